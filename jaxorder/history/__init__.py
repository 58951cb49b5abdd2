"""Past seasons: a process of demand fitted to them, and backtests of its plans."""
