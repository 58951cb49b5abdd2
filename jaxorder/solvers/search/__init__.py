"""Levels that cost less: where a search starts, how it steps, and when it stops."""
