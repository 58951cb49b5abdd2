"""A review during the season: what has changed, where each product stands, and its reorder."""
