"""The first buy: deciding it, and explaining it."""
