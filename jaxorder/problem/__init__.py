"""What is asked: products, a calendar, limits and promises, and the `Problem` that holds them."""
