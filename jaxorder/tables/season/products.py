"""The products of a saved season: their costs, their names, their own columns and their sizes."""

from dataclasses import replace
from typing import Any

import numpy as np
import polars as pl

from jaxorder.demand.sizes import SizeCurves, per_style
from jaxorder.errors import InputError
from jaxorder.problem.products import Products
from jaxorder.tables.assortment import Assortment, Sizes
from jaxorder.tables.products.details import ROLES, Details
from jaxorder.tables.season.entries import Entries, plain

# What null stands for, in the fields that may hold a number which JSON lacks.
_NULLS = {"in_season_cost": np.inf, "maximum_order": np.inf, "fixed_order": np.nan}
_COSTS = ("off_season_cost", "in_season_cost", "shortage_cost", "disposal_cost", "holding_cost")


def encode_assortment(table: Assortment) -> dict[str, Any]:
    """The entries that `read_saved_assortment` reads."""
    found: dict[str, Any] = _rows(table) | {"period_name": table.period_name}
    if (sizes := table.sizes) is not None:
        numbers = sizes.curves._asdict() | {"prepack": sizes.prepack, "minimum": sizes.minimum}
        names = {"skus": sizes.table.skus, "labels": sizes.labels}
        found["sizes"] = names | _rows(table.lines) | {k: plain(x) for k, x in numbers.items()}
    return found


def read_saved_assortment(file: Entries, skus: list[str], factories: list[str]) -> Assortment:
    """The products, without their demand."""
    table = _read_rows(file, skus, factories)
    if "period_name" in file.content:
        if not isinstance(name := file.get("period_name"), str):
            raise file.error("period_name", "is no text")
        table = replace(table, period_name=name)
    return replace(
        table, sizes=_sizes(file.part("sizes"), table) if "sizes" in file.content else None
    )


def _rows(table: Assortment) -> dict[str, Any]:
    given = {name: each for name, each in vars(table.products).items() if each is not None}
    return {
        "products": {name: plain(np.broadcast_to(x, len(table.skus))) for name, x in given.items()},
        "name_parts": table.name_parts,
        "table_order": np.asarray(table.table_order).tolist(),
        "details": {header: each.to_list() for header, each in table.details.columns.items()},
        "roles": table.details.roles,
    } | ({} if table.forecast is None else {"buyer_forecast": plain(table.forecast)})


def _read_rows(file: Entries, skus: list[str], factories: list[str]) -> Assortment:
    count, own, parts = len(skus), file.part("products"), file.part("name_parts")
    # The costs and the stock are needed, and any other field is read if it is there.
    names = {*_COSTS, "on_hand", *own.content.keys() & Products.__annotations__}
    names |= {"factory"} if factories else set()
    fields = {name: own.numbers(name, (count,), _NULLS.get(name)) for name in sorted(names)}
    own.refuse_others()
    try:
        products = Products(**fields)
    except InputError as error:
        raise file.error("products", f"cannot be used, as {str(error.problems[0])[:-1]}") from None
    if factories and fields["factory"].max() >= len(factories):
        raise own.error("factory", "has a number that no factory has")
    order = file.numbers("table_order", (count,))
    if (np.sort(order) != np.arange(count)).any():
        raise file.error("table_order", "does not list each product once")
    stated = "buyer_forecast" in file.content
    return Assortment(
        skus,
        products,
        demand=None,
        factories=factories,
        name_parts={header: parts.texts(header, count) for header in parts.content},
        forecast=file.numbers("buyer_forecast", (count,), np.nan) if stated else None,
        table_order=order.astype(int),
        details=_details(file, count) if "details" in file.content else Details({}, {}),
    )


def _details(file: Entries, count: int) -> Details:
    own, roles = file.part("details"), file.part("roles").content
    columns = {x: pl.Series(own.texts(x, count), dtype=pl.String) for x in own.content}
    if not all(role in ROLES and header in [*columns] for role, header in roles.items()):
        raise file.error("roles", "does not name columns of the details")
    return Details(columns, roles)


def _sizes(file: Entries, styles: Assortment) -> Sizes:
    table = _read_rows(file, file.names("skus"), styles.factories)
    count = len(table.skus)
    shapes = dict.fromkeys(("style", "share", "prepack"), count)
    shapes |= dict.fromkeys(("certainty", "minimum"), len(styles.skus))
    found = {name: file.numbers(name, (length,)) for name, length in shapes.items()}
    for name in filter(lambda name: (found[name] < 0).any(), found):
        raise file.error(name, "has a number below 0")
    style = found["style"].astype(int)
    if (np.diff(style) < 0).any() or {*found["style"]} != {*range(len(styles.skus))}:
        raise file.error("style", "does not run through the styles in turn")
    if not np.allclose(per_style(found["share"], style), 1):
        raise file.error("share", "does not add up to 1 in each style")
    if not found["certainty"].all():
        raise file.error("certainty", "has a number that is not above 0")
    curves, labels = (
        SizeCurves(style, found["share"], found["certainty"]),
        file.texts("labels", count),
    )
    file.refuse_others()
    stated = np.ones(len(styles.skus), bool)
    return Sizes(table, labels, curves, stated, found["prepack"], found["minimum"])
