"""Users' files in, plans out."""

from jaxorder.tables.assortment import Assortment, read_assortment
from jaxorder.tables.column import read_column
from jaxorder.tables.correlation import read_correlation
from jaxorder.tables.forecast import Forecast, read_forecast

__all__ = [
    "Assortment",
    "Forecast",
    "read_assortment",
    "read_column",
    "read_correlation",
    "read_forecast",
]
