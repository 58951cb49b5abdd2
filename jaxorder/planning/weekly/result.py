"""A review's result: its orders, and the page on how the season is going."""

from dataclasses import dataclass

from jaxorder.planning.result import Orders, Reported, drawing
from jaxorder.planning.weekly.position import Standing


@dataclass(frozen=True, repr=False, eq=False)
class Reorder(Orders, Reported):
    """One review's orders, with each line's sales against plan, its cover and its prospects."""

    _standing: Standing

    _UNITS, _WORDING = "reorder", "reorder_lines"

    @property
    def _occasion(self) -> str:
        return f"Reorder after {self._table.period_name} {self.summary['review']}"

    def _html(self) -> str:
        return drawing("weekly_page").render_week(self)
