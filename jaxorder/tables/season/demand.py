"""Demand by period, from a forecast file or from a season's law and a selling curve."""

from collections.abc import Sequence
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from jaxorder.compiled import compiled
from jaxorder.demand.base import Demand
from jaxorder.demand.correlated import Correlated
from jaxorder.demand.processes.base import random_scores
from jaxorder.demand.processes.counts import GammaPoisson
from jaxorder.demand.processes.paths import Paths
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.files.limits import check_size
from jaxorder.tables.files.sources import Source
from jaxorder.tables.forecast import read_forecast

_PATHS = 3072


def with_curve(
    demand: Demand, curve: Sequence[float], skus: Sequence[str]
) -> tuple[GammaPoisson, list[str]]:
    """Counts with the law's mean and sd, and warnings. The `curve` need not add up to 1."""
    correlation = demand.correlation if isinstance(demand, Correlated) else None
    if isinstance(demand, Scenarios) or (correlation is not None and correlation.ndim):
        raise InputError(
            "--curve takes a mean and an sd for the season, and one number for --correlation. "
            "For more, give a --forecast with a row for each period."
        )
    mean, sd = (np.broadcast_to(each, len(skus)) for each in _moments(demand))
    narrow = [skus[at] for at in np.flatnonzero(sd**2 < mean * 0.999).tolist()]
    warnings = []
    if narrow:
        warnings.append(f"the sd of {quoted(narrow, most=5)} was raised to that of Poisson sales.")
    shares = np.divide(curve, np.sum(curve))
    return GammaPoisson(
        mean, np.maximum(sd, np.sqrt(abs(mean))), shares, correlation=correlation
    ), warnings


def read_paths(
    source: Source,
    skus: Sequence[str],
    periods: Sequence[str],
    correlation: float | None,
    **options: Any,
) -> Paths:
    """A forecast's `periods`, each read as a season of its own. `options` are `read_forecast`'s."""
    options = {name: each for name, each in options.items() if not name.endswith("t_period")}
    between = options.pop("period_correlation", None)
    forecasts = [
        read_forecast(source, skus, first_period=each, last_period=each, **options)
        for each in periods
    ]
    laws = [each.demand for each in forecasts]
    if isinstance(laws[0], Scenarios):
        # Each period's samples come sorted by label, so equal labels make whole paths.
        everyone = {sample for each in forecasts for sample in each.samples}
        values = [np.asarray(each.values) for each in laws if isinstance(each, Scenarios)]
        for period, each in zip(periods, forecasts, strict=True):
            if lacking := sorted(everyone - {*each.samples}):
                raise InputError(
                    f"{source}: the period {quoted([period])} has no row for the sample "
                    f"{quoted(lacking, most=5)}. Give each sample every period."
                )
        if not everyone and max(map(len, values)) > 1:
            raise InputError(
                f"{source}: nothing says which rows of different periods belong together. "
                "Add a column named sample."
            )
        return Paths(np.maximum(np.stack(values, axis=1), 0), laws[0].weights)
    if between is None or between < 0:
        raise InputError("Give --period-correlation, from 0 to 1: it is what early sales reveal.")
    check_size(len(skus) * len(periods), _PATHS)
    laws = [law if correlation is None else Correlated(law.marginal, correlation) for law in laws]
    like = np.empty((_PATHS, len(skus)), bool)
    return Paths(
        np.stack([_draw(law, number, between, like) for number, law in enumerate(laws, 1)], axis=1)
    )


@compiled
def _moments(demand: Demand) -> tuple[Any, Any]:
    return demand.mean, demand.sd


@compiled
def _draw(law: Demand, period: int, correlation: float, like: Any) -> Any:
    shared, own = (random_scores(law, jax.random.key(seed), *like.shape) for seed in (0, period))
    scores = jnp.sqrt(correlation) * shared + jnp.sqrt(1 - correlation) * own
    return jnp.maximum(law.marginal.sampler()(scores), 0)
