"""In-season orders in whole units."""
