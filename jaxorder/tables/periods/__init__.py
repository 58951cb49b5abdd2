"""The one parser of dates and periods, for sales, stock and forecasts."""
