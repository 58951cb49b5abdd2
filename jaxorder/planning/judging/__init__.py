"""Orders that are given, judged: beside the optimum or each other, under stress, and afterwards."""
