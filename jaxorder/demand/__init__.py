"""Laws of demand, their dependence, and the grids drawn from them. Knows nothing of costs."""
