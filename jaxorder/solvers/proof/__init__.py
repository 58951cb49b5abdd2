"""The lower bound that comes with a plan, and the price that it puts on capacity."""
