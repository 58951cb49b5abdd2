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
from jaxorder.model.products import Products
from jaxorder.season.calendar import Calendar
from jaxorder.season.pricing import Policy
from jaxorder.season.rule import Rule, Weights
from jaxorder.tables.files.headers import quoted

SEASON_VERSION = 1
_KIND = "jaxorder season"
_RULE, _FILTER = ("usual", "swing", "season_swing"), ("mean", "loading", "covariance")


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
    """In the order of `skus`, which must be those that were planned."""
    remedy = "Give the file that jaxorder solve --reviews wrote with --season."
    try:
        content = json.loads(path.read_bytes())
        if content["format"] != _KIND:
            raise KeyError
        if content["format_version"] != SEASON_VERSION:
            raise InputError(
                f"{path} has format version {content['format_version']}. Upgrade jaxorder."
            )
        place = {sku: at for at, sku in enumerate(content["skus"])}
        if odd := sorted(place.keys() ^ set(skus)):
            raise InputError(
                f"{quoted(odd)}: not in both the table and {path}. Give the table that was planned."
            )
        index = [place[sku] for sku in skus]
        fields = {
            name: as_host_floats(name, content[name])
            for name in (*_RULE, *Weights._fields, *_FILTER)
        }
        fields = {
            name: each[..., index] if each.ndim > 1 else each for name, each in fields.items()
        }
        lead_time = np.array(content["lead_time"])[index]
        calendar = Calendar(
            content["periods"], content["reviews"], lead_time, content["lost_sales"]
        )
        capacity = np.nan_to_num(np.array(content["capacity"], float), nan=np.inf)
        rows = {len(each) for name, each in fields.items() if name not in _FILTER} | {len(capacity)}
        if rows != {len(calendar.reviews)} or {len(fields[name]) for name in _FILTER} != {
            calendar.periods
        }:
            raise KeyError
        if "offset" in content:
            fields["offset"] = as_host_floats("offset", content["offset"])[index]
        return Saved(calendar, capacity, content["factories"], fields)
    except InputError:
        raise
    except OSError as cause:
        raise InputError(f"{path} cannot be read: {cause.strerror}. {remedy}") from None
    except (ValueError, KeyError, TypeError, IndexError):
        raise InputError(f"{path} is not a season's file, or is damaged. {remedy}") from None
