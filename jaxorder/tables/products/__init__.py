"""A sheet with a row for each product: its names, costs, stock, rules and laws."""
