"""The files of a season with several reviews."""
