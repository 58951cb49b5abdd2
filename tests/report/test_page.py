"""The page's numbers against HiGHS and NumPy, and the page itself in headless Chromium."""

import dataclasses
import functools

import jax
import numpy as np
import polars as pl
import pytest
from selenium.webdriver.common.keys import Keys

import jaxorder as jo
from jaxorder.planning.buy import Buy
from jaxorder.planning.expected import Expected
from jaxorder.planning.first.decision import Decision, UpFront
from jaxorder.planning.first.study import Curve, Study, capacity_axis
from jaxorder.planning.first.summary import rows_of, summary_of
from jaxorder.planning.log import Log
from jaxorder.planning.problem import NamedProblem
from jaxorder.planning.ranges import DemandRange
from jaxorder.report.page import render_plan
from jaxorder.report.svg import Axis
from jaxorder.report.text import plan_lines
from jaxorder.tables import Assortment
from jaxorder.tables.season.saved import Why
from tests.oracles import highs, ordinary_case, play

CASE = ordinary_case()._replace(stock=np.array([0.0, 10, 0, 0, 5, 0]))
PRICE = 0.9 * CASE.p
MEAN = np.average(CASE.demand, axis=0, weights=CASE.weights)
SKUS = ["A10", "<b>x</b>", "</script><!--", "A9", "00412", '{{ 1 }} &lt; "é"']
NOTES, WARNINGS = ["Ignored <img src=x>."], ["Check <i>this</i>."]
CHARTS = ["orders", "spread", "capacity", "alpha", "each-alpha"]


@functools.cache
def decided(capacity=CASE.capacity, **options):
    """A decision made without the solver, which is then compiled only for the curves."""
    case = CASE._replace(capacity=capacity)
    (best, order), (up_front, newsvendor) = highs(case), highs(case._replace(capacity=0))
    order = np.rint(order)
    cost, reorder, leftover, short = (
        np.average(each, axis=0, weights=case.weights) for each in play(case, order)
    )
    profit, sales = PRICE @ MEAN - cost, MEAN - short
    products = jo.Products(case.c, case.late, case.p, case.h, case.stock, price=PRICE, pack_size=1)
    assortment = Assortment(SKUS, products, jo.Scenarios(case.demand, case.weights))
    figures = order + case.stock, cost, profit, best, 1 - best / cost, True, 1.5, 9
    plan = jo.Plan(order, *figures, objective=cost, capacity=capacity, loose=False)
    reasons = pl.Series(["No limit"] * len(SKUS))
    return Decision(
        NamedProblem(assortment, np.array(capacity, float), [], options),
        plan,
        Expected(order, sales, reorder, leftover, short, cost, profit),
        Why(MEAN, MEAN / 2, 2 * MEAN, reasons),
        dataclasses.replace(plan, order=np.rint(newsvendor), expected_cost=up_front),
        UpFront(np.rint(newsvendor), up_front),
    )


def page_of(decision, study, title):
    (log := Log()).note(*NOTES)
    log.warn(*WARNINGS)
    table = decision.problem.assortment
    buy = Buy(summary_of(decision), rows_of(decision), table, log, title, decision, None)
    return render_plan(buy, decision, study or Study.of(decision))


@pytest.fixture(scope="module")
def study():
    return Study.of(decided())


def repeated(study, count):
    """The decision and its study for `count` products, of which the nth orders n units."""
    index, decision = np.arange(count) % len(SKUS), decided()

    def widen(tree):
        return jax.tree.map(lambda leaf: np.asarray(leaf)[index] if np.ndim(leaf) else leaf, tree)

    skus, problem = [f"P{n}" for n in range(count)], decision.problem
    assortment = Assortment(skus, widen(decision.products), problem.demand)
    decision = Decision(
        dataclasses.replace(problem, assortment=assortment),
        dataclasses.replace(widen(decision.plan), order=np.arange(count)),
        widen(decision.expected)._replace(order=np.arange(count)),
        Why(*widen(decision.why[:3]), decision.why.reason.gather(index)),
        widen(decision.up_front),
        widen(decision.lines_up_front),
    )
    curves = (Curve(c.at, c.result, c.order[:, index], c.converged) for c in study[2:4])
    return decision, Study(DemandRange(*widen(study.forecast)), study.spread, *curves)


def test_the_capacity_curve_is_the_optimum_at_each_capacity(study):
    curve = study.by_capacity
    assert {0, CASE.capacity, np.inf} < set(curve.at) and curve.converged.all()
    costs = [highs(CASE._replace(capacity=each))[0] for each in curve.at]
    np.testing.assert_allclose(PRICE @ MEAN - curve.result, costs, rtol=2e-5)


def test_the_orders_are_optimal_at_each_alpha(study):
    for alpha, order in zip(study.by_alpha.at, study.by_alpha.order, strict=True):
        case = CASE._replace(demand=MEAN + alpha * (CASE.demand - MEAN))
        cost = np.average(play(case, order)[0], weights=case.weights)
        assert cost == pytest.approx(highs(case)[0], rel=2e-5)


def test_each_season_earns_its_sales_less_its_cost(study):
    cost, reorder, _, _ = play(CASE, decided().plan.order)
    np.testing.assert_allclose(study.spread.result, CASE.demand @ PRICE - cost, rtol=1e-5)
    np.testing.assert_allclose(study.spread.reordered, reorder.sum(axis=1), atol=1e-3)
    ends = np.quantile(CASE.demand, [0.1, 0.9], 0, weights=CASE.weights, method="inverted_cdf")
    np.testing.assert_allclose(study.forecast, [MEAN, *ends], rtol=1e-5)


@pytest.mark.parametrize(
    ("capacity", "points"),
    [
        (0, [0, 100, 250, 450, 700, 1000]),
        (1, [0, 1, 100, 250, 450, 700, 1000]),
        (260, [0, 100, 260, 450, 700, 1000]),
        (2000, [0, 100, 250, 450, 700, 1000, 2000]),
        (1e9, [0, 100, 250, 450, 700, 1000]),
        (np.inf, [0, 100, 250, 450, 700, 1000]),
    ],
)
def test_capacities_span_what_can_be_used(capacity, points):
    assert capacity_axis(capacity, 1000).tolist() == [*points, np.inf]


def test_ticks_cover_the_data_and_read_as_their_values():
    rng = np.random.default_rng(0)
    drawn = rng.normal(size=(300, 2)) * 10.0 ** rng.integers(-3, 11, (300, 1))
    for values in [[0, 0], [5, 5], [-3e6, -3e6], [1e7, 1e7 + 300], *drawn]:
        axis = Axis.over("", values, np.nan)
        assert 2 <= len(axis.ticks) <= 8
        assert np.abs(axis.share(values) - 0.5).max() <= 0.5 + 1e-6
        read = [float(text.replace(",", "").replace("M", "e6")) for text in axis.ticks.values()]
        assert read == pytest.approx(list(axis.ticks), rel=1e-9)


@pytest.mark.parametrize("capacity", [0, CASE.capacity, 1e9, np.inf])
def test_the_page_is_whole_and_needs_nothing_else(tab, capacity):
    decision = decided(capacity)
    html = page_of(decision, None, "Winter")
    tab.open(html)
    assert tab.each("figure", "id") == CHARTS
    assert tab.each("dt") == list(plan_lines(summary_of(decision), decision.problem.assortment))
    assert tab.each("dd")[1].split() == [f"{CASE.c @ decision.plan.order:,.0f}"]
    assert tab.each("dd")[2].split() == [f"{decision.plan.expected_profit:,.0f}", "in-sample"]
    assert tab.column(2) == [f"{each:z.0f}" for each in decision.plan.order]
    assert len(tab.each("#capacity circle.chosen")) == 1 and not tab.each(".unconverged")
    assert "ignore whole units" in html
    assert tab.each("[src], [href]", "href") == ["data:,"]
    assert not any(each in html for each in ("://", "url(", "@import"))


def test_the_histogram_holds_every_season_at_its_weight(tab, study):
    tab.open(page_of(decided(), study, "Winter"))
    profit = CASE.demand @ PRICE - play(CASE, decided().plan.order)[0]
    total = 0
    for tip in tab.each("#spread rect"):
        low, _, high, share = (word.strip(":%").replace(",", "") for word in tip.split())
        inside = (float(low) <= profit) & (profit < float(high))
        assert float(share) == pytest.approx(100 * np.average(inside, 0, CASE.weights), abs=0.051)
        total += inside.sum()
    assert total == len(profit)


def test_users_text_stays_text(tab, study):
    title = "</title><script>oops()</script>"
    tab.open(page_of(decided(), study, title))
    assert tab.each("head title, h1") == [title, title]
    assert tab.column(1) == SKUS
    assert set(SKUS) <= set(tab.each("#orders text"))
    assert tab.each("#notes li") == NOTES
    assert tab.each("#cautions li")[-1:] == WARNINGS
    assert not tab.each("b, img, #cautions i") and len(tab.each("script")) == 1


def test_points_that_did_not_converge_are_marked(tab):
    decision = decided(max_steps=0)
    study = Study.of(decision)
    plan = dataclasses.replace(decision.plan, converged=False)
    tab.open(page_of(dataclasses.replace(decision, plan=plan), study, "Winter"))
    for name, curve in (("capacity", study.by_capacity), ("alpha", study.by_alpha)):
        assert len(tab.each(f"#{name} svg .unconverged")) == np.sum(~curve.converged) > 0
        assert "Not converged" in tab.each(f"#{name} .legend")[0]
    assert "did not converge" in tab.each("#cautions")[0]


def test_without_prices_it_shows_cost(tab):
    decision = dataclasses.replace(
        decided(),
        problem=decided().problem.with_field("price", None),
        plan=dataclasses.replace(decided().plan, expected_profit=None),
        expected=decided().expected._replace(profit=None),
    )
    tab.open(page_of(decision, None, "Winter"))
    assert "profit" not in tab.each("main")[0].lower()
    worst = play(CASE, decision.plan.order)[0].max()
    assert f"costs {worst:,.0f}." in tab.each("#spread p")[0]
    assert f"cost is {decision.up_front.expected_cost:,.0f} with no" in tab.each("#capacity p")[0]


def test_one_product(tab, study):
    tab.open(page_of(*repeated(study, 1), "Winter"))
    assert tab.each("figure", "id") == CHARTS[:-1] and tab.column(1) == ["P0"]


def test_4000_products_sort_and_filter(tab, study):
    tab.open(page_of(*repeated(study, 4000), "Winter"))
    assert "every-order" in tab.each("figure", "id") and len(tab.each("svg *")) < 1000
    assert tab.column(2) == [f"{n:,}" for n in range(3999, 3899, -1)]
    tab.find("th:nth-child(2) button").click()
    assert tab.column(2) == [str(n) for n in range(100)]
    tab.find("#ordered").click()
    assert tab.column(1)[0] == "P1"

    tab.find("#filter").send_keys("p39")  # most of these were out of sight
    matches = [39, *range(390, 400), *range(3900, 4000)]
    assert tab.each("#count") == ["Showing 100 of 111 that match, from 4,000"]
    assert tab.each("tfoot td")[1] == f"{sum(matches):,}"
    tab.find("#all").click()
    assert tab.column(1) == [f"P{n}" for n in matches]
    tab.find("#filter").send_keys("(")
    assert tab.column(1) == []

    tab.find("#filter").send_keys(Keys.BACKSPACE * 3)
    tab.find("th:nth-child(1) button").click()
    assert tab.column(1) == [f"P{n}" for n in range(1, 101)]  # P9 comes before P10
