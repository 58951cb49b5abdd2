"""Plans over a grid of capacities and variability multipliers."""
