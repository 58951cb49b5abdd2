"""What a solver minimises: the expected cost, and its forms under risk and booking."""
