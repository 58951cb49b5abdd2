"""From a file's bytes to a sheet of cells. Knows nothing of products."""
