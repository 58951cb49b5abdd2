"""Sales histories, as they are kept."""
