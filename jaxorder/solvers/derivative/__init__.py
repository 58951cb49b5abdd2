"""How an optimum moves with its problem."""
