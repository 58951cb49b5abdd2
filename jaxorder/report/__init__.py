"""Presentation: pages, plots and lines of text. Nothing here solves or decides."""
