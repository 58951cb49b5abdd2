"""Demand over the periods of a season, and what each period reveals of the rest."""
