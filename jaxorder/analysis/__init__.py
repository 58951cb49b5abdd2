"""Sweeps, and the paper's structural results."""
