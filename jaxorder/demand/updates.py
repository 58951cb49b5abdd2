"""Forecasts updated from early sales. Each is a law of the whole season, those sales included."""

from collections.abc import Callable, Iterable
from typing import Any

import jax.numpy as jnp

from jaxorder.checks import (
    Numbers,
    Requirement,
    as_floats,
    common_shape,
    enforce,
    finite,
    holds,
    not_negative,
    on_host,
    void_unless,
)
from jaxorder.demand.base import Law, Values, positive_part, root
from jaxorder.demand.laws.counts import NegativeBinomial
from jaxorder.demand.laws.normal import Normal
from jaxorder.demand.laws.shifted import Shifted
from jaxorder.demand.laws.skewed import Beta
from jaxorder.errors import InputError
from jaxorder.labels import checks_labels

_LEAST_SHAPES = 1e-3  # one customer buys or does not, which a beta law only nears as a + b falls


@checks_labels
def update_normal(
    forecast: Normal,
    sales: Numbers,
    *,
    early_mean: Numbers,
    early_sd: Numbers,
    correlation: Numbers,
) -> Normal:
    """The season's demand, where it and early sales are jointly normal.

    Args:
        forecast: The season's demand, as forecast before any sale.
        sales: Demand so far.
        early_mean: What those sales were forecast to be.
        early_sd: The standard deviation of that forecast.
        correlation: Between early sales and the season's demand. Its square is `information`.

    Example:
        >>> import jaxorder as jo
        >>> forecast = jo.Normal(mean=100, sd=30)
        >>> season = jo.update_normal(forecast, 30, early_mean=20, early_sd=10, correlation=0.8)
        >>> round(float(season.mean)), round(float(season.sd))
        (124, 18)
    """

    def requirements(sales: Any, early_mean: Any, early_sd: Any, correlation: Any) -> Any:
        yield from (not_negative("sales", sales), not_negative("early_mean", early_mean))
        complaint = "is not above 0. Give the standard deviation of early sales."
        yield Requirement("early_sd", early_sd, early_sd > 0, complaint)
        complaint = "is not from -1 to 1. Correct it."
        yield Requirement("correlation", correlation, abs(correlation) <= 1, complaint)

    _check_kind(forecast, Normal)
    early = {"early_mean": early_mean, "early_sd": early_sd, "correlation": correlation}
    sales, early_mean, early_sd, correlation = _checked(
        forecast, requirements, sales=sales, **early
    )
    mean = forecast.mean + forecast.sd * correlation * (sales - early_mean) / early_sd
    unknown = root((1 - correlation) * (1 + correlation))
    return Normal(mean, forecast.sd * unknown)


@checks_labels
def update_gamma_poisson(forecast: NegativeBinomial, sales: Numbers, *, elapsed: Numbers) -> Law:
    """The season's demand, where sales are Poisson at a rate that follows a gamma law.

    Args:
        forecast: The season's demand, as forecast before any sale.
        sales: Demand so far, in whole units.
        elapsed: The share of a season's demand that has usually arrived by now.

    Example:
        >>> import jaxorder as jo
        >>> forecast = jo.NegativeBinomial(mean=100, sd=30)
        >>> season = jo.update_gamma_poisson(forecast, sales=40, elapsed=0.25)
        >>> round(float(season.mean)), round(float(season.sd))
        (145, 18)
    """

    def requirements(sales: Any, elapsed: Any) -> Any:
        yield _whole("sales", sales)
        complaint = "is not from 0 to 1. Give the share of the season's demand that is due by now."
        yield Requirement("elapsed", elapsed, (elapsed >= 0) & (elapsed <= 1), complaint)
        complaint = "is impossible where `elapsed` or the forecast's mean is 0. Raise that above 0."
        possible = (sales == 0) | ((elapsed != 0) & (forecast.mean != 0))
        yield Requirement("sales", sales, possible, complaint)

    _check_kind(forecast, NegativeBinomial)
    sales, elapsed = _checked(forecast, requirements, sales=sales, elapsed=elapsed)
    # Written with 1 / shape, which is 0 where the rate is certain and sales teach nothing.
    mean = jnp.where(forecast.mean > 0, forecast.mean, 1)
    dispersion = positive_part(forecast.sd**2 / mean - 1) / mean
    exposure = (1 - elapsed) * forecast.mean / (1 + dispersion * forecast.mean * elapsed)
    rest = exposure * (1 + dispersion * sales)
    return Shifted(NegativeBinomial(rest, root(rest * (1 + dispersion * exposure))), sales)


@checks_labels
def update_beta_binomial(
    a: Numbers, b: Numbers, sales: Numbers, *, seen: Numbers, customers: Numbers
) -> Beta:
    """The season's demand, where each customer buys one unit with a chance that is Beta(a, b).

    The result is the continuous law with the exact range, mean and variance of that count.

    Args:
        a: The prior's first shape, which counts like earlier customers who bought.
        b: Its second, which counts like those who did not.
        sales: Demand so far, in whole units.
        seen: The customers so far.
        customers: Those of the whole season, `seen` included.

    Example:
        >>> import jaxorder as jo
        >>> season = jo.update_beta_binomial(a=2, b=18, sales=18, seen=80, customers=1000)
        >>> round(float(season.mean)), round(float(season.sd))
        (202, 39)
    """

    def requirements(a: Any, b: Any, sales: Any, seen: Any, customers: Any) -> Any:
        for name, shape in (("a", a), ("b", b)):
            yield Requirement(name, shape, shape > 0, "is not above 0, as a shape must be.")
        yield from (_whole("sales", sales), _whole("seen", seen), _whole("customers", customers))
        complaint = "is above `seen`, but a customer buys at most one unit. Correct one of them."
        yield Requirement("sales", sales, ~(sales > seen), complaint)
        complaint = "is above `customers`. Count all the season's customers there."
        yield Requirement("seen", seen, ~(seen > customers), complaint)

    a, b, sales, seen, customers = _checked(
        None, requirements, a=a, b=b, sales=sales, seen=seen, customers=customers
    )
    a, b, coming = a + sales, b + (seen - sales), customers - seen
    scale = jnp.maximum((coming - 1) / (a + b + coming), _LEAST_SHAPES / (a + b))
    return Beta(scale * a, scale * b, sales, sales + coming)


def _whole(field: str, value: Any) -> Requirement:
    complaint = "is not a whole number of 0 or more. Correct it."
    return Requirement(field, value, (value >= 0) & (value % 1 == 0), complaint)


def _check_kind(forecast: Any, kind: type) -> None:
    if not isinstance(forecast, kind):
        raise InputError(
            f"forecast is a {type(forecast).__name__}, for which this update does not hold. "
            f"Give a jaxorder.{kind.__name__}."
        )


def _checked(
    forecast: Law | None, requirements: Callable[..., Iterable[Requirement]], **given: Numbers
) -> list[Values]:
    """The arguments as arrays, which are NaN for a product whose traced input is bad."""
    fields = {name: as_floats(name, value) for name, value in given.items()}
    shapes = {name: value.shape for name, value in fields.items()}
    common_shape({"forecast": () if forecast is None else forecast.shape, **shapes})

    def needs(fields: dict[str, Any]) -> Iterable[Requirement]:
        yield from (finite(name, value) for name, value in fields.items())
        yield from requirements(**fields)
        yield from () if forecast is None else forecast.requirements()

    known = on_host(fields)
    enforce(needs(known))
    return void_unless(holds(needs(known), each=True), list(fields.values()))
