"""Demand in a file of its own: scenarios, history, quantiles or a stated law."""
