"""Products, in-season allocation, expected cost and outcomes. Optimises nothing."""
