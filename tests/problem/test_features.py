"""Every pair of features is refused by name, or is part of a problem that is really solved."""

import itertools
from pathlib import Path

import jax
import numpy as np
import polars as pl
import pytest

import jaxorder as jo
from jaxorder.problem.features import (
    FEATURES,
    LIMITS,
    PROMISES,
    REORDER_LIMITS,
    as_markdown,
    conflicts,
)
from jaxorder.tangents import with_slope_of

MEAN = np.array([100.0, 80])
FIELDS = {
    "minimum_order": [20, 0],
    "pack_size": [5, 1],
    "maximum_order": [150, 200],
    "capacity_use": [1, 2],
    "factory": [0, 0],
    "service_level": [0.3, 0],
    "fixed_order": [np.nan, 70],
}
KEYWORDS = {
    "budget": 1700,
    "min_total": 140,
    "group_budget": [1100, 700],
    "risk": jo.CVaR(0.2, 0.5),
    "fill_rate": 0.8,
    "capacity_cost": 0.5,
    "information": 0.6,
    "total_budget": 2100,
    "maximum_reorder": [30, 30],
}
PAIRS = list(itertools.combinations(FEATURES, 2))


def can_be_asked(pair):
    """A call has one method and one function, and a backtest has no keywords for the rest."""
    pair = set(pair)
    if "backtest" in pair:
        return pair <= {"backtest", *FIELDS, *KEYWORDS} - {"information"}
    if pair & {*REORDER_LIMITS}:  # which only a season has
        return not conflicts({"reviews", *pair})
    return pair not in ({"quadrature", "factors"}, {"reviews", "each"}, {"reviews", "Scenarios"})


def first_order(features):
    """The first order of a small problem with these features, from the function that takes them."""
    fields = {name: value for name, value in FIELDS.items() if name in features}
    keywords = {name: value for name, value in KEYWORDS.items() if name in features}
    for method in {"quadrature", "factors"} & {*features}:
        keywords["method"] = method
    demand = jo.Normal(MEAN, 20)
    if "Scenarios" in features:
        demand = jo.Scenarios(np.random.default_rng(0).normal(MEAN, 20, (64, 2)))

    def order(capacity):
        products = jo.Products([10, 8], 12, [30, 20], 1, group=[0, 1], **fields)
        if "backtest" in features:
            tiled = jax.tree.map(lambda field: np.resize(field, 24), products)
            sales = np.random.default_rng(0).poisson(np.resize(MEAN, 24) / 3, (3, 24))
            if "maximum_reorder" in keywords:
                keywords["maximum_reorder"] = 30
            played = jo.backtest(
                tiled, sales, capacity, jo.Calendar(3, [1]), [0] * 22 + [1, 1], **keywords
            )
            return played.order["jaxorder"]
        if "each" in features:
            capacities = jax.numpy.reshape(capacity, 1)
            return jo.sweep(products, demand, capacities, [1], True, **keywords).order[0, 0]
        if not {"reviews", *REORDER_LIMITS} & {*features}:
            return jo.solve(products, demand, capacity, scenarios=256, **keywords).order
        if keywords.keys() & {"information", "method"}:  # only `plan` has these
            options = {name: keywords[name] for name in keywords.keys() - {"risk"}}
            jo.plan(pl.DataFrame(), capacity, reviews=[1], **options)
        process = jo.GammaPoisson(MEAN, 20, [0.5, 0.5])
        season = jo.solve_season(products, process, capacity, jo.Calendar(2, [1]), **keywords)
        # Of a season, only the cost has a derivative.
        return with_slope_of(season.expected_cost + np.zeros(2), season.order)

    if "derivatives" not in features:
        return order(40.0)
    found, slope = jax.jvp(order, (40.0,), (1.0,))
    assert np.isfinite(slope).all()
    return found


def largest_sets():
    """Sets of features that go together, with every such pair in at least one."""
    left = [pair for pair in PAIRS if can_be_asked(pair) and not conflicts(pair)]
    while left:
        chosen = list(left[0])
        uncovered = [name for pair in left for name in pair]
        for name in sorted(FEATURES, key=uncovered.count, reverse=True):
            fits = all(can_be_asked((name, each)) for each in chosen)
            if name not in chosen and fits and not conflicts([*chosen, name]):
                chosen.append(name)
        left = [pair for pair in left if not {*pair} <= {*chosen}]
        yield sorted(chosen)


@pytest.mark.parametrize(
    "pair", [pair for pair in PAIRS if conflicts(pair) and can_be_asked(pair)], ids="+".join
)
def test_a_conflict_is_refused_by_both_names(pair):
    with pytest.raises(ValueError, match="does not go with") as caught:
        first_order(pair)
    for name in pair:
        assert name in str(caught.value).replace("-", "_")


@pytest.mark.slow
@pytest.mark.parametrize("features", list(largest_sets()), ids="+".join)
def test_features_that_go_together_are_all_kept(features):
    order = np.asarray(first_order(features), float)
    spend = order * [10, 8]
    # The 30th percentile is near 89.5, and near 75 in a backtest, which pools the two products.
    kept = {
        "minimum_order": order[0] == 0 or order[0] >= 20,
        "pack_size": order[0] % 5 == 0,
        "maximum_order": order[0] <= 150,
        "service_level": order[0] >= (70 if "backtest" in features else 85),
        "fixed_order": order[1] == pytest.approx(70),
        "budget": spend.sum() <= 1700.01,
        "min_total": order.sum() >= 139.99,
        "group_budget": (spend <= [1100.01, 700.01]).all(),
    }
    assert (order > 0).all() and all(kept.get(name, True) for name in features)


@pytest.mark.parametrize("name", REORDER_LIMITS)
def test_limits_on_reorders_need_a_season(name):
    arguments = jo.Products(10, 12, 30), jo.Normal(100, 20)
    for function, more in ((jo.evaluate, (40, 100)), (jo.sweep, ([40], [1]))):
        with pytest.raises(ValueError, match=f"{name} does not go with one reorder"):
            function(*arguments, *more, **{name: 50})


def test_the_tests_know_every_limit_and_promise():
    assert {*LIMITS, *REORDER_LIMITS, *PROMISES} <= KEYWORDS.keys()


def test_the_manual_has_the_table():
    assert as_markdown() in (Path(__file__).parents[2] / "docs" / "rules.md").read_text()
