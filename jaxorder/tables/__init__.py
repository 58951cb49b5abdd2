"""Users' files in, plans out."""

from jaxorder.tables.assortment import Assortment, read_assortment
from jaxorder.tables.column import read_column

__all__ = ["Assortment", "read_assortment", "read_column"]
