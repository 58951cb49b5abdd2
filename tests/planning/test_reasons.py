"""Each reason for a first buy, checked by planning again without the limit that it names."""

import numpy as np
import polars as pl
import pytest

import jaxorder as jo
from tests.planning.test_buy import SEASON, frame

pytestmark = pytest.mark.usefixtures("season")
ONE_REORDER = {"forecast": "forecast.csv"}
N = None
# The columns and options of a limit, and the reasons that it gives with the way that they move.
LIMITS = [
    ({}, {"budget": 130_000}, {"Cut to fit the budget": -1}),
    ({}, {"group_budget": {"A": 60_000}}, {"Cut to fit the category's budget": -1}),
    ({}, {"min_total": 8000}, {"Raised to reach the minimum total": 1}),
    ({"fixed_order": [N, 50, N, N, N, N]}, {}, {"Fixed in the table": -1}),
    ({"maximum_order": [500, 9000, N, N, N, N]}, {}, {"Held to the maximum order": -1}),
    ({"service_level": [0.97, 0.05, N, N, N, N]}, {}, {"Raised to keep the service level": 1}),
    (
        {"minimum_order": [1500, 10, 9000, N, N, N]},
        {},
        {"Raised to the minimum order": 1, "Not bought: the need is below the minimum order": -1},
    ),
    (
        {"pack_size": [N, 700, 500, N, N, N]},
        {},
        {"Rounded down to whole packs": -1, "Rounded up to whole packs": 1},
    ),
]
SLOW_LIMITS = [
    ({}, {"fill_rate": 0.995}, {"Raised to keep the fill rate": 1}),
    ({}, {"risk_tail": 0.1}, {"Cut to guard against bad seasons": -1}),
]


def planned(capacity, columns, options):
    own = {name: pl.Series(values) for name, values in columns.items()}
    table = frame("products.csv").with_columns(category=pl.Series([*"AAABBB"]), **own)
    return jo.plan(table, capacity, **options).to_frame()


@pytest.mark.parametrize(
    ("demand", "columns", "options", "reasons"),
    [
        *((ONE_REORDER, *each) for each in LIMITS),
        *(pytest.param(ONE_REORDER, *each, marks=pytest.mark.slow) for each in SLOW_LIMITS),
        *(pytest.param(SEASON, *LIMITS[at], marks=pytest.mark.slow) for at in (0, 4, 6)),
    ],
)
def test_an_order_moves_once_the_limit_that_it_names_is_relaxed(demand, columns, options, reasons):
    rows, free = planned(800, columns, demand | options), planned(800, {}, demand)
    for reason, way in reasons.items():
        named = (rows["reason"] == reason).to_numpy()
        assert named.any(), rows["reason"].to_list()
        assert (np.sign(rows["order"] - free["order"]).to_numpy()[named] == way).all()
    for own in columns.values():  # a product without the rule is not said to be held by it
        assert not {*rows.filter(pl.Series(own).is_null())["reason"]} & {*reasons}


def test_capacity_is_named_only_while_more_would_move_the_order():
    tight, ample, unlimited = (planned(each, {}, ONE_REORDER) for each in (800, 50_000, np.inf))
    named = tight["reason"] == "Raised, since the capacity for reorders is limited"
    assert named.any() and (tight["order"] > unlimited["order"]).filter(named).all()
    assert {*ample["reason"], *unlimited["reason"]} == {"No limit: this is the best order"}


def test_a_limit_with_room_to_spare_is_not_named():
    slack = {"budget": 1e6, "min_total": 100, "group_budget": {"A": 1e6}}
    rows = planned(np.inf, {"minimum_order": [5] * 6}, ONE_REORDER | slack)
    assert {*rows["reason"]} == {"No limit: this is the best order"}


def test_budgets_that_hide_each_other_are_named_together():
    limits = {"budget": 100_000, "group_budget": {"A": 100_000}}
    table = frame("products.csv").with_columns(category=pl.lit("A"))
    rows = jo.plan(table, np.inf, **ONE_REORDER, **limits).to_frame()
    free = jo.plan(table, np.inf, **ONE_REORDER).to_frame()
    cut = free["order"] - rows["order"] > 10
    assert cut.any() and {*rows.filter(cut)["reason"]} == {"Cut to fit the budgets together"}


def test_an_order_of_nothing_says_why_beside_the_forecast_and_the_margin():
    table = pl.DataFrame({"sku": [*"abc"], "price": [30, 9, 30], "cost": 10, "stock": [500, 0, 0]})
    rows = jo.plan(table.with_columns(mean=100, sd=20), 0).to_frame()
    assert rows["reason"].to_list() == [
        "No limit: the stock covers the forecast",
        "No limit: a sale earns no more than the unit costs",
        "Raised, since the capacity for reorders is limited",
    ]
    assert rows["margin"].to_list() == [20, -1, 20]
    assert rows["forecast", "forecast_low", "forecast_high"].row(0) == (100, 74.4, 125.6)


@pytest.mark.slow
def test_explaining_odd_packs_does_not_lose_the_plan():
    columns = {"pack_size": [5] * 6, "fixed_order": [105, N, N, N, N, N]}
    assert planned(600, columns, SEASON)["order", "reason"].row(0) == (105, "Fixed in the table")
