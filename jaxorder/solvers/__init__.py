"""Finding the best orders, and proving how close to optimal they are."""
