"""Users' files in, plans out."""
