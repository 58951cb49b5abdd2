"""A season with several reorders: its calendar, the reorder rule, and a bound on every rule."""
