"""The first buy: deciding it, explaining it, and saving it."""
