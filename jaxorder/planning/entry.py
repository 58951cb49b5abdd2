"""`jo.plan` and `jo.load`. They import polars only when called, to keep `jaxorder` light."""

from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from jaxorder.planning.buy import Buy
    from jaxorder.planning.result import Place
    from jaxorder.tables.files.sources import Source


def plan(
    table: "Source",
    capacity: Any,
    *,
    report: "Place | None" = None,
    season: "Place | None" = None,
    **options: Any,
) -> "Buy":
    """The first order in whole units, for a table of products. This is `jaxorder solve`.

    Args:
        table: A row for each product, as a path or a pandas or polars frame.
        capacity: The units that can be reordered: one number, or a mapping from factories' names.
            With `reviews` it is each review's own, and may be a list with one for each.
        report, season: Files to write as well, as `Buy.report` and `Buy.save` do.
        **options: The command's other flags, with underscores for hyphens, such as `forecast`,
            `history`, `reviews=[2, 4]`, `lead_time` and `budget`. A frame may stand for any file.

    Example:
        >>> import jaxorder as jo
        >>> import polars as pl
        >>> table = pl.DataFrame({"sku": "Parka", "price": 30, "cost": 10, "mean": 100, "sd": 20})
        >>> jo.plan(table, capacity=0).to_frame()["order"].to_list()
        [109]
    """
    from jaxorder.planning.buy import planned

    return planned(table, capacity, season, {"report": report, **options})


def load(path: "Place") -> "Buy":
    """A season that `Buy.save`, or `jaxorder solve --season`, wrote.

    A file of format version 1 holds no costs and no first buy. Give its `reorder` the `table`.

    Example:
        >>> import jaxorder as jo
        >>> weeks = {"curve": [1, 2, 1], "reviews": [1]}
        >>> jo.plan("examples/obermeyer.csv", 5000, **weeks).save("season.json")
        >>> jo.load("season.json").summary["capacity"]
        {'review 1': 5000.0}
    """
    from jaxorder.planning.buy import loaded

    return loaded(path)
