"""Users' files in, plans out."""

from jaxorder.tables.assortment import Assortment
from jaxorder.tables.column import read_column
from jaxorder.tables.correlation import read_correlation
from jaxorder.tables.forecast import Forecast, read_forecast
from jaxorder.tables.history.read import History, read_history
from jaxorder.tables.products.read import read_assortment
from jaxorder.tables.season.sales import Sales, read_sales
from jaxorder.tables.season.stock import Stock, read_stock

__all__ = [
    "Assortment",
    "Forecast",
    "History",
    "Sales",
    "Stock",
    "read_assortment",
    "read_column",
    "read_correlation",
    "read_forecast",
    "read_history",
    "read_sales",
    "read_stock",
]
