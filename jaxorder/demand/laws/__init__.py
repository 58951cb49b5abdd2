"""The distribution of one product's demand, and the numerics behind it."""
