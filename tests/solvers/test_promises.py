"""Service levels, fixed orders, group budgets, fill rates, risk and booked capacity."""

import jax
import numpy as np
import pytest
from scipy import optimize, stats

import jaxorder as jo
from tests.oracles import Rules, ordinary_case, play
from tests.promised import NAMES, Promised, optimum, promise_faults, promised_problem

PLAIN, RULES, PACKS = (0, 1, 5, 6, 10, 11, 15, 16), (2, 3, 7, 8), (9, 59)
CASE = ordinary_case()
PRODUCTS, SCENARIOS, CAPACITY = CASE.arguments
MEAN, SD = np.array([100.0, 60, 150, 80, 40, 200]), np.array([30.0, 25, 40, 30, 15, 70])
LAW = jo.LogNormal(MEAN, SD)
GROUP = np.array([0, 1, 0, 1, 2, 2])


def products(**promises):
    return jo.Products(*CASE[:5], **promises)


@pytest.mark.parametrize(
    ("names", "seeds"),
    [
        *(([name], PLAIN) for name in NAMES),
        pytest.param(NAMES, PLAIN, marks=pytest.mark.slow),
        pytest.param(NAMES[:4], RULES + PACKS, marks=pytest.mark.slow),
        pytest.param(NAMES[4:], RULES, marks=pytest.mark.slow),
    ],
    ids=lambda each: "+".join(each) if isinstance(each[0], str) else "",
)
def test_promises_against_highs(names, seeds):
    for seed in seeds:
        assert promise_faults(*promised_problem(seed, names, shapes=[(10, 16)])) == [], seed


def test_the_objective_is_the_cost_and_the_charges():
    promised = Promised(risk=[0.3, 0.6], capacity_cost=1.0, price=0.9 * CASE.p)
    plan = promised.solve(CASE, Rules())
    costs = play(CASE._replace(capacity=float(plan.capacity)), plan.order)[0]
    loss, chance = costs - CASE.demand @ promised.price, CASE.weights / CASE.weights.sum()
    cvar = min(each + chance @ np.maximum(loss - each, 0) / 0.3 for each in loss)
    assert plan.expected_cost == pytest.approx(chance @ costs, rel=1e-6)
    assert plan.expected_profit == pytest.approx(-chance @ loss, rel=1e-5)
    charges = 0.6 * (cvar - chance @ loss) + plan.capacity
    assert plan.objective == pytest.approx(float(plan.expected_cost + charges), rel=1e-6)


def test_a_service_level_is_the_laws_quantile():
    chance = np.array([0.95, 0, 0.99, 0.01, 0.9, 0.8])
    width = np.sqrt(np.log1p((SD / MEAN) ** 2))
    floor = stats.lognorm(width, scale=MEAN * np.exp(-(width**2) / 2)).ppf(chance)
    for solve in (jo.solve, jo.solve_each):
        free, plan = (solve(products(service_level=each), LAW, 1e4) for each in (None, chance))
        np.testing.assert_allclose(plan.order, np.maximum(floor, free.order), rtol=3e-3)
        assert np.all(plan.order >= floor * (1 - 1e-6)) and plan.converged.all()
    counts = jo.solve(products(service_level=0.95), jo.Poisson(MEAN / 20), 1e4)
    np.testing.assert_array_equal(counts.order, stats.poisson(MEAN / 20).ppf(0.95))


@pytest.mark.parametrize("information", [None, 0.6])
def test_a_fill_rate_holds_when_the_plan_is_priced(information):
    arguments, keywords = (PRODUCTS, LAW, CAPACITY), {"information": information}
    plan = jo.solve(*arguments, fill_rate=0.985, **keywords)
    outcome = jo.evaluate(
        *arguments, plan.order, shortage_premium=plan.shortage_premium, **keywords
    )
    assert plan.converged and plan.fill_rate_price > 1
    assert outcome.sales.sum() / MEAN.sum() == pytest.approx(0.985, abs=4e-4)
    assert outcome.cost == pytest.approx(float(plan.expected_cost), rel=1e-3)
    # No plan that keeps it can beat the bound, and the plan at its price is such a one.
    dearer = jo.Products(CASE.c, CASE.late, CASE.p + plan.fill_rate_price, CASE.h)
    priced = jo.solve(dearer, LAW, CAPACITY, **keywords).expected_cost
    penalty = plan.fill_rate_price * 0.015 * MEAN.sum()
    assert priced - penalty == pytest.approx(float(plan.objective), rel=3e-5)


def test_reorders_at_a_loss_keep_a_fill_rate():
    case = CASE._replace(late=CASE.p + np.arange(6) / 10 + 0.1, capacity=200.0)
    promised = Promised(fill_rate=0.995)
    plan = promised.solve(case, Rules())
    assert plan.objective == pytest.approx(optimum(case, Rules(), promised), rel=3e-5)

    def filled(premium):
        reorder = jo.allocate(*case.arguments, plan.order, shortage_premium=premium)
        sold = np.minimum(case.demand, plan.level + reorder).sum(axis=1)
        return case.weights @ sold / (case.weights @ case.demand.sum(axis=1))

    assert filled(None) < 0.99 < 0.995 - 1e-5 < filled(plan.shortage_premium)


def test_one_products_booking_is_two_newsvendors():
    (c, late, p, h), fee, law = (10, 11, 30, -3), 2.0, stats.norm(100, 20)
    plan = jo.solve(jo.Products(c, late, p, h), jo.Normal(100, 20), np.inf, capacity_cost=fee)
    top = law.isf(fee / (p - late))
    level = optimize.brentq(lambda x: c + h - fee - (late + h) * law.sf(x), 0, 200)
    np.testing.assert_allclose([*plan.order, plan.capacity], [level, top - level], atol=0.2)
    assert plan.capacity_price == pytest.approx(fee, rel=1e-3)


def test_prices_are_what_the_promises_cost():
    budgets = np.array([2500.0, 700, 1e4])

    def best(**promises):
        return optimum(CASE, Rules(), Promised(group=GROUP, **promises))

    plan = Promised(group=GROUP, group_budget=budgets).solve(CASE, Rules())
    slopes = [best(group_budget=budgets) - best(group_budget=budgets + each) for each in np.eye(3)]
    np.testing.assert_allclose(plan.group_budget_price, slopes, atol=2e-3)
    assert min(slopes[:2]) > 0.05

    plan = Promised(fill_rate=0.99).solve(CASE, Rules())
    units = 1e-5 * np.average(CASE.demand.sum(axis=1), weights=CASE.weights)
    slope = (best(fill_rate=0.99 + 1e-5) - best(fill_rate=0.99)) / units
    assert plan.fill_rate_price == pytest.approx(slope, rel=0.02) and slope > 1


@pytest.mark.slow
def test_promises_under_vmap_and_in_a_sweep():
    fixed = np.array([np.nan, 50, np.nan, np.nan, np.nan, np.nan])
    promised = Promised(fixed_order=fixed, risk=[0.3, 0.5], capacity_cost=1.0)
    own = promised.products(CASE, Rules())

    def solve(share, weight):
        keywords = {"fill_rate": share, "risk": jo.CVaR(0.3, weight), "capacity_cost": 1.0}
        return jo.solve(own, SCENARIOS, CAPACITY, **keywords)

    plans = jax.jit(jax.vmap(solve))(np.array([0.5, 0.97, 1.5]), np.array([0.2, 0.8, 0.5]))
    for at, (share, weight) in enumerate([(0.5, 0.2), (0.97, 0.8)]):
        best = optimum(CASE, Rules(), promised._replace(fill_rate=share, risk=[0.3, weight]))
        assert plans.lower_bound[at] <= best == pytest.approx(float(plans.objective[at]), rel=3e-5)
    assert np.isnan(plans.order[2]).all() and not plans.converged[2]

    swept = jo.sweep(own, SCENARIOS, [0, 40], [1], **promised.keywords(Rules()))
    best = [optimum(CASE._replace(capacity=each), Rules(), promised) for each in (0, 40)]
    np.testing.assert_allclose(swept.objective[:, 0], best, rtol=3e-5)


@pytest.mark.slow
def test_derivatives_in_floors_and_group_budgets():
    fixed = np.array([np.nan, 50, np.nan, np.nan, np.nan, np.nan])

    def results(change):
        own = products(
            service_level=(0.9 + change[0] / 100) * (np.arange(6) == 4),
            fixed_order=fixed + change[1],
            group=GROUP,
        )
        plan = jo.solve(
            own, LAW, CAPACITY, group_budget=np.array([2500, 750, 1e4]) + 20 * change[2]
        )
        return jax.numpy.append(plan.order, plan.expected_cost)

    slopes = jax.jit(jax.jacfwd(results))(np.zeros(3))
    differences = np.array([(results(each) - results(-each)) / 2 for each in np.eye(3)]).T
    np.testing.assert_allclose(slopes[:-1], differences[:-1], atol=0.2)
    np.testing.assert_allclose(slopes[-1], differences[-1], rtol=0.03)


@pytest.mark.parametrize(
    "promise", [{"risk": jo.CVaR(0.1, 0.5)}, {"fill_rate": 0.9}, {"capacity_cost": 1.0}]
)
def test_other_derivatives_are_refused(promise):
    def cost(capacity):
        return jo.solve(PRODUCTS, SCENARIOS, capacity, **promise).objective

    with pytest.raises(ValueError, match=f"under {next(iter(promise))} has no derivatives"):
        jax.eval_shape(jax.grad(cost), 90.0)


def test_the_nearest_fill_rate_is_the_highest():
    with pytest.raises(ValueError, match=r"fill_rate: 0\.99 conflicts with the budget") as refusal:
        jo.solve(PRODUCTS, SCENARIOS, CAPACITY, fill_rate=0.99, budget=4000)
    nearest = float(str(refusal.value).split("at most ")[1][:6])
    for share, possible in ((nearest, True), (nearest + 2e-4, False)):
        found = optimum(CASE, Rules(budget=4000), Promised(fill_rate=share))
        assert (found is not None) == possible


@pytest.mark.parametrize(
    ("own", "keywords", "message"),
    [
        ({"service_level": 95}, {}, "service_level.* is not from 0 to 1"),
        ({"service_level": 1}, {}, "infinite order"),
        ({"service_level": 0.9, "maximum_order": MEAN}, {}, r"maximum_order.*at most 0\.5"),
        ({"service_level": 0.9, "fixed_order": MEAN}, {}, r"fixed_order.*at most 0\.5"),
        ({"fixed_order": 10}, {"budget": 600}, "budget.*fixed_order, which needs 630"),
        ({"fixed_order": 10, "group": GROUP}, {"group_budget": [240, 139, 250]}, "needs 140"),
        ({"fixed_order": 10}, {"min_total": 61}, "fixed_order, which is 60 units"),
        ({"fixed_order": 10, "pack_size": 6}, {}, "pack_size. The nearest order .* is 12"),
        ({"fixed_order": -1}, {}, "fixed_order"),
        ({}, {"group_budget": [1, 2]}, "needs groups"),
        ({"group": GROUP}, {"group_budget": [1, 2]}, "group_budget lists 2"),
        ({}, {"fill_rate": 95}, "fill_rate.* is not from 0 to 1"),
        ({}, {"capacity_cost": -1}, "capacity_cost"),
        ({}, {"risk": 0.1}, "Give a jaxorder.CVaR"),
        ({}, {"risk": jo.CVaR(0.1, 0.5), "information": 0.5}, "risk does not go with"),
        ({}, {"risk": jo.CVaR(0.1, 0.5), "method": "factors"}, "cannot keep a risk"),
        ({}, {"fill_rate": 0.9, "method": "factors"}, "cannot keep a fill_rate"),
    ],
)
def test_conflicts_are_named(own, keywords, message):
    with pytest.raises(ValueError, match=message):
        jo.solve(products(**own), LAW, CAPACITY, **keywords)
