"""The one reader of sales, under both a history and the sales so far."""
