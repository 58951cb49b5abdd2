"""What later reviews need from the first plan, as plain JSON."""

import json
from collections.abc import Sequence
from pathlib import Path
from typing import Any, NamedTuple

import jax
import numpy as np

from jaxorder.checks import as_host_floats
from jaxorder.demand.processes.filter import LinearFilter
from jaxorder.errors import InputError
from jaxorder.problem.calendar import Calendar
from jaxorder.problem.products import Products
from jaxorder.solvers.season.pricing import Policy
from jaxorder.solvers.season.rule import Rule, Weights
from jaxorder.tables.files.headers import quoted, shorten
from jaxorder.tables.files.sources import record

SEASON_VERSION = 1
_KIND = "jaxorder season"
_RULE, _FILTER = ("usual", "swing", "season_swing"), ("mean", "loading", "covariance")
_REMEDY = "Give the file that jaxorder solve --reviews wrote with --season."
_LARGEST = float(np.finfo(np.float32).max)
_Shape = tuple[int | None, ...]


class Saved(NamedTuple):
    """`capacity` is [reviews, factories], and `factories` is empty if all share one."""

    calendar: Calendar
    capacity: np.ndarray
    factories: list[str]
    fields: dict[str, np.ndarray]

    def policy(self, products: Products, capacity: np.ndarray) -> Policy:
        """With today's costs and capacities."""
        fields, count = self.fields, self.fields["usual"].shape[1]
        products = jax.tree.map(lambda field: np.broadcast_to(field, count), products)
        usual, swing, season_swing = (fields[name] for name in _RULE)
        weights = Weights(*(fields[name] for name in Weights._fields))  # type: ignore[arg-type]
        rule = Rule(products, self.calendar, capacity, usual, swing, season_swing, weights)  # type: ignore[arg-type]
        moments: dict[str, Any] = {name: fields.get(name) for name in (*_FILTER, "offset")}
        return Policy(rule, LinearFilter(**moments))


def encode_season(policy: Policy, skus: Sequence[str], factories: Sequence[str]) -> bytes:
    rule, forecaster, calendar = policy.rule, policy.forecaster, policy.rule.calendar
    assert isinstance(forecaster, LinearFilter)

    def plain(values: Any) -> Any:
        return np.asarray(values).astype(str).astype(float).tolist()

    capacity = [[None if np.isinf(each) else each for each in row] for row in plain(rule.capacity)]
    content = {
        "format": _KIND,
        "format_version": SEASON_VERSION,
        "skus": list(skus),
        "periods": calendar.periods,
        "reviews": calendar.reviews,
        "lead_time": plain(np.broadcast_to(calendar.lead_time, len(skus))),
        "lost_sales": calendar.lost_sales,
        "factories": list(factories),
        "capacity": capacity,
        **{name: plain(getattr(rule, name)) for name in _RULE},
        **{name: plain(each) for name, each in rule.weights._asdict().items()},
        **{name: plain(getattr(forecaster, name)) for name in _FILTER},
        **({} if forecaster.offset is None else {"offset": plain(forecaster.offset)}),
    }
    lines = (
        f' "{name}": {json.dumps(value, ensure_ascii=False)}' for name, value in content.items()
    )
    return ("{\n" + ",\n".join(lines) + "\n}\n").encode()


def read_season(path: Path, skus: Sequence[str]) -> Saved:
    """Read a saved season, in the order of `skus`, which must be those that were planned.

    Every entry is checked, since a damaged one could otherwise give orders that look right.
    """
    file = _Entries(path)
    planned, factories = file.names("skus"), file.names("factories")
    place = {sku: at for at, sku in enumerate(planned)}
    if odd := sorted(place.keys() ^ set(skus)):
        raise InputError(
            f"{quoted(odd)}: not in both the table and {path}. Give the table that was planned."
        )
    index, count = [place[sku] for sku in skus], len(planned)

    if not isinstance(lost_sales := file.get("lost_sales"), bool):
        raise file.error("lost_sales", "is neither true nor false")
    length, held = file.numbers("periods", ()), file.numbers("reviews", (None,))
    lead_time = file.numbers("lead_time", (count,))[index]
    try:
        # Version 1 allowed a season none of whose reviews could order in time.
        waiting = Calendar(length.item(), held.tolist(), lead_time, lost_sales=False)
        calendar = waiting.changed(lost_sales=lost_sales)
    except InputError as error:
        raise InputError(*(f"{path} is damaged: {each}" for each in error.problems)) from None

    periods, reviews = calendar.periods, len(calendar.reviews)
    shapes: dict[str, _Shape] = {
        **dict.fromkeys(("usual", "swing", *Weights._fields), (reviews, count)),
        **dict.fromkeys(("mean", "loading"), (periods, count)),
        "season_swing": (reviews,),
        "covariance": (periods, periods, None),
        **({"offset": (count,)} if "offset" in file.content else {}),
    }
    fields = {name: file.numbers(name, shape) for name, shape in shapes.items()}
    if fields["covariance"].shape[-1] not in (1, count):
        raise file.error("covariance", "is neither one for all products nor one for each")
    if (np.diagonal(fields["covariance"]) < 0).any():
        raise file.error("covariance", "has a variance below 0")
    for name in ("swing", "season_swing", "offset"):  # divisors, and what a logarithm is taken of
        if name in fields and (fields[name] <= 0).any():
            raise file.error(name, "has a number that is not above 0")
    for name, values in fields.items():
        by_product = name != "season_swing" and values.shape[-1] == count
        fields[name] = as_host_floats(name, values[..., index] if by_product else values)

    capacity = file.numbers("capacity", (reviews, len(factories) or 1), null=np.inf)
    if (capacity < 0).any():
        raise file.error("capacity", "has a number below 0")
    if unknown := sorted(file.content.keys() - file.read):
        raise file.error(unknown[0], "is no part of a saved season")
    return Saved(calendar, capacity, factories, fields)


class _Entries:
    """The entries of a season's file, each of which is checked as it is asked for."""

    def __init__(self, path: Path) -> None:
        self.path, self.read = path, {"format"}
        try:
            self.content = json.loads(path.read_bytes(), object_pairs_hook=record)
        except OSError as cause:
            raise InputError(f"{path} cannot be read: {cause.strerror}. {_REMEDY}") from None
        except (ValueError, RecursionError) as cause:
            raise InputError(
                f"{path} is not a season's file, or is damaged: {cause}. {_REMEDY}"
            ) from None
        if not isinstance(self.content, dict) or self.content.get("format") != _KIND:
            raise InputError(f"{path} is not a season's file. {_REMEDY}")
        version = self.numbers("format_version", ())
        if version != SEASON_VERSION:
            raise InputError(f"{path} has format version {version:g}. Upgrade jaxorder.")

    def error(self, name: str, complaint: str) -> InputError:
        return InputError(f"{self.path} is damaged: {quoted([name])} {complaint}. {_REMEDY}")

    def get(self, name: str) -> Any:
        if name not in self.content:
            raise self.error(name, "is missing")
        self.read.add(name)
        return self.content[name]

    def names(self, name: str) -> list[str]:
        names = self.get(name)
        if not isinstance(names, list) or not all(isinstance(each, str) for each in names):
            raise self.error(name, "is not a list of names")
        if len(set(names)) < len(names):
            raise self.error(name, "has a name twice")
        return names

    def numbers(self, name: str, shape: _Shape, null: float | None = None) -> np.ndarray:
        """Finite numbers of a shape in which None is any length. A `null` may have a meaning."""
        # As objects, since NumPy would turn null into NaN, true into 1 and "5" into 5.
        cells = np.array(self.get(name), object)
        if cells.ndim != len(shape) or any(
            wanted not in (None, found) for wanted, found in zip(shape, cells.shape, strict=True)
        ):
            sizes = " by ".join("any" if each is None else str(each) for each in shape)
            raise self.error(name, f"does not hold {sizes} numbers" if shape else "is no number")
        for cell in cells.ravel().tolist():
            number = type(cell) in (int, float) and abs(cell) <= _LARGEST
            if not number and (cell is not None or null is None):
                raise self.error(name, f"has {shorten(json.dumps(cell))} in place of a number")
        values = cells.astype(float)
        return values if null is None else np.where(np.isnan(values), null, values)
