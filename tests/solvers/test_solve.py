"""`solve` against HiGHS. Nearly all cases are 6 products x 8 scenarios, to share a compilation."""

import jax
import numpy as np
import optax
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import jaxorder as jo
from tests.oracles import Case, highs, ordinary_case, random_case, tied_margins, true_cost

BASE = ordinary_case()
ODD = np.arange(6) % 2 == 1
VOLUMES = np.array([1, 1e4, 1, 100, 1e4, 1])
COUNTS = np.random.default_rng(1).poisson(1.5, (8, 6)).astype(float)
CHANGES = {
    "few scenarios": {},
    "one scenario has all the weight": {"weights": np.eye(8)[3]},
    "certain demand": {"demand": np.tile(BASE.demand[0], (8, 1))},
    "small counts": {"demand": COUNTS, "capacity": 3.0},
    "tied priorities": {"late": BASE.c + 1, "p": BASE.c + 9},
    "reorder cheaper than first order": {"late": np.where(ODD, 0.8 * BASE.c, BASE.late)},
    "shortage cheaper than first order": {
        "p": np.where(ODD, 0.9 * BASE.c, BASE.p),
        "late": np.where(ODD, 0.7 * BASE.c, BASE.late),
    },
    "shortage cheaper than reorder": {"late": np.where(ODD, 1.2 * BASE.p, BASE.late)},
    "cannot be reordered": {"late": np.where(ODD, np.inf, BASE.late)},
    "stock above the level": {"stock": np.array([500.0, 10, 0, 90, 0, 1000])},
    "demand already owed": {"stock": -np.arange(6.0), "demand": COUNTS, "capacity": 3.0},
    "no capacity": {"capacity": 0.0},
    "infinite capacity": {"capacity": np.inf},
    "some never sell": {"demand": BASE.demand * ODD},
    "volumes far apart": {"demand": BASE.demand * VOLUMES, "capacity": 2e5},
    "volumes far apart, little capacity": {"demand": BASE.demand * VOLUMES},
    "disposal costs money": {"h": 0.3 * BASE.c},
}
CASES = {name: BASE._replace(**change) for name, change in CHANGES.items()}
every_case = pytest.mark.parametrize("case", CASES.values(), ids=CASES)


def assert_optimal(plan, case, tolerance=1e-5):
    optimum, _ = highs(case)
    assert plan.converged
    assert 0 <= plan.gap <= tolerance
    assert float(plan.lower_bound) <= optimum
    assert float(plan.expected_cost) == pytest.approx(optimum, rel=tolerance)
    assert true_cost(case, plan.order) == pytest.approx(optimum, rel=tolerance)
    assert np.min(plan.order) >= 0
    np.testing.assert_allclose(plan.level, case.stock + plan.order, rtol=1e-6)


@every_case
def test_float32_matches_highs(case):
    plan = jo.solve(*case.arguments)
    assert plan.order.dtype == np.float32
    assert_optimal(plan, case)


@every_case
def test_float64_reaches_a_tighter_tolerance(case, float64):
    plan = jo.solve(*case.arguments, tolerance=1e-7)
    assert plan.order.dtype == np.float64
    assert_optimal(plan, case, 1e-7)


@pytest.mark.parametrize("seed", range(5))
def test_one_scenario_of_many_products(seed):
    case = random_case(seed, products=37, scenarios=1)
    assert_optimal(jo.solve(*case.arguments), case)


@pytest.mark.parametrize("share", [0, 0.05, 0.15])
def test_whole_units_take_few_steps(share):
    """The best levels are kinks, about which a search that never lands on one would circle."""
    rng = np.random.default_rng(0)
    c, mean = rng.uniform(5, 20, 20), rng.uniform(5, 50, 20)
    late, p = c * rng.uniform(1.05, 1.3, 20), c * rng.uniform(1.6, 4, 20)
    demand = rng.poisson(mean * rng.lognormal(0, 0.2, (256, 1))).astype(float)
    case = Case(c, late, p, -0.4 * c, 0 * c, demand, np.ones(256), share * mean.sum())
    plan = jo.solve(*case.arguments)
    assert_optimal(plan, case)
    assert plan.steps <= 10


@settings(max_examples=150)
@given(seed=st.integers(0, 2**32 - 1))
def test_random_problems_match_highs(seed):
    case = random_case(seed, products=6, scenarios=8)
    assert_optimal(jo.solve(*case.arguments), case)


@settings(max_examples=60)
@given(seed=st.integers(0, 2**32 - 1), max_steps=st.integers(0, 12))
def test_the_bound_holds_wherever_the_search_stops(seed, max_steps):
    case = random_case(seed, products=6, scenarios=8)
    plan = jo.solve(*case.arguments, max_steps=max_steps)
    assert float(plan.lower_bound) <= highs(case)[0]
    assert plan.steps <= max_steps
    assert plan.converged == (plan.gap <= 1e-5)


@settings(max_examples=20)
@given(shuffle=st.permutations(range(6)), money=st.integers(-3, 4), units=st.integers(-2, 4))
def test_units_and_the_order_of_products_do_not_matter(shuffle, money, units):
    costs = {name: getattr(BASE, name)[shuffle] * 10.0**money for name in ("c", "late", "p", "h")}
    scale = 10.0**units
    case = BASE._replace(
        **costs, demand=BASE.demand[:, shuffle] * scale, capacity=BASE.capacity * scale
    )
    plan = jo.solve(*case.arguments)
    assert plan.converged
    order = np.asarray(plan.order)[np.argsort(shuffle)] / scale
    assert true_cost(BASE, order) == pytest.approx(highs(BASE)[0], rel=1e-5)


def test_nothing_sells():
    plan = jo.solve(*BASE._replace(demand=0 * BASE.demand).arguments)
    assert plan.converged
    assert plan.expected_cost == plan.gap == 0
    np.testing.assert_array_equal(plan.order, 0)


def test_a_plan_cut_short_says_so():
    plan = jo.solve(*BASE.arguments, max_steps=1)
    cost = float(plan.expected_cost)
    assert not plan.converged
    assert cost == pytest.approx(true_cost(BASE, plan.order), rel=1e-6)
    assert float(plan.lower_bound) <= highs(BASE)[0] < cost * (1 - 1e-5)
    assert float(plan.gap) == pytest.approx(1 - float(plan.lower_bound) / cost, rel=1e-3)


def test_a_tolerance_beyond_float32_is_not_claimed():
    assert not jo.solve(*BASE.arguments, tolerance=1e-10, max_steps=500).converged


@pytest.mark.parametrize("capacity", [10.0, 50.0, 90.0, 200.0, 5000.0])
def test_capacity_price_is_the_slope_of_the_optimum(capacity):
    less, at, more = (highs(BASE._replace(capacity=capacity + by))[0] for by in (-2, 0, 2))
    plan = jo.solve(*BASE._replace(capacity=capacity).arguments)
    # The prices prove a bound at every capacity, so their mean can miss by the gap and no more.
    slack = 1e-5 * at
    assert at - more - slack <= 2 * float(plan.capacity_price) <= less - at + slack


def test_capacity_price_between_two_margins():
    """Shortages sum to exactly K, and one more unit saves c − c̄, which is no product's margin."""
    demand = np.tile(100 * np.eye(6)[2], (8, 1))
    costs = {"c": 10.0, "late": 9.0, "p": 30.0, "h": 0.0}
    costs = {name: np.full(6, cost) for name, cost in costs.items()}
    plan = jo.solve(*BASE._replace(**costs, demand=demand, capacity=40.0).arguments)
    assert plan.converged
    assert float(plan.capacity_price) == pytest.approx(1, abs=1e-3)
    np.testing.assert_allclose(plan.order, 60 * np.eye(6)[2], atol=0.01)


def test_no_price_means_no_profit():
    assert jo.solve(*BASE.arguments).expected_profit is None


def test_new_numbers_do_not_recompile(caplog):
    jo.solve(*BASE.arguments)
    other = random_case(3, products=6, scenarios=8)
    with jax.log_compiles():
        jo.solve(*other.arguments, tolerance=1e-4, max_steps=777, key=5)
        assert not caplog.records
        jax.jit(lambda x: x + 1)(1.0)
        assert caplog.records, "compilations must be visible to this test"


def test_adam_with_a_schedule():
    adam = optax.adam(optax.exponential_decay(0.1, 250, 0.1))
    assert_optimal(jo.solve(*BASE.arguments, optimizer=adam), BASE)


def test_lbfgs_does_not_stall_on_the_kinks_of_few_scenarios():
    assert_optimal(jo.solve(*BASE.arguments, optimizer=optax.lbfgs()), BASE)


def test_the_callers_optimiser_takes_the_first_steps():
    still = optax.sgd(0.0)
    start, later = (jo.solve(*BASE.arguments, optimizer=still, max_steps=n) for n in (0, 20))
    np.testing.assert_array_equal(later.order, start.order)
    assert jo.solve(*BASE.arguments, max_steps=20).expected_cost < start.expected_cost


def test_counts_with_tied_margins_and_prices_far_apart():
    case = tied_margins()
    assert highs(case)[0] == pytest.approx(6002.839, abs=1e-3)
    assert_optimal(jo.solve(*case.arguments), case)


@pytest.mark.parametrize("seed", range(40))
def test_a_first_unit_of_capacity_is_worth_what_highs_saves_with_it(seed):
    case = random_case(seed, products=6, scenarios=8)._replace(capacity=0.0)
    case = case._replace(demand=np.round(case.demand / np.maximum(case.demand.max(axis=0), 1) * 6))
    saving = (highs(case)[0] - highs(case._replace(capacity=1e-3))[0]) / 1e-3
    assert float(jo.solve(*case.arguments).capacity_price) == pytest.approx(saving, abs=0.01)


def test_assortments_of_many_sizes_share_their_code(caplog):
    def work(count):
        mean = np.linspace(50, 500, count)
        products, law = jo.Products(10, 12, np.linspace(20, 30, count)), jo.Normal(mean, mean / 4)
        plan = jo.solve(products, law, 100, scenarios=256)
        jo.evaluate(products, law, 100, plan.order, scenarios=256)
        jo.allocate(products, mean, 100, plan.order)
        jo.sweep(products, law, [100, 200], [0.5, 1], scenarios=256)
        jo.solve_each(products, law, 10)

    work(17)
    with jax.log_compiles():
        for count in range(18, 25):
            work(count)
    assert not [each for each in caplog.messages if "advance" not in each]


@jax.jit
@jax.vmap
def solve_batch(case):
    return jo.solve(*case.arguments)


def solve_together(*cases):
    plans = solve_batch(jax.tree.map(lambda *fields: np.stack(fields), *cases))
    return [jax.tree.map(lambda field, i=i: np.asarray(field)[i], plans) for i in range(len(cases))]


def test_jit_and_vmap():
    cases = [CASES[name] for name in ("small counts", "infinite capacity", "tied priorities")]
    for plan, case in zip(solve_together(*cases), cases, strict=True):
        assert_optimal(plan, case)


def with_one(field, value):
    changed = getattr(BASE, field).copy()
    changed.flat[2] = value
    return {field: changed}


BAD = {
    "NaN cost": with_one("c", np.nan),
    "NaN reorder cost": with_one("late", np.nan),
    "NaN demand": with_one("demand", np.nan),
    "infinite demand": with_one("demand", np.inf),
    "minus infinite demand": with_one("demand", -np.inf),
    "salvage at cost": with_one("h", -BASE.c[2]),
    "NaN stock": with_one("stock", np.nan),
    "negative weight": with_one("weights", -0.1),
    "no weight": {"weights": np.zeros(8)},
    "negative capacity": {"capacity": -1.0},
    "NaN capacity": {"capacity": np.nan},
}


@pytest.mark.parametrize("change", BAD.values(), ids=BAD)
def test_a_bad_traced_member_spoils_only_itself(change):
    first, bad, last = solve_together(BASE, BASE._replace(**change), CASES["no capacity"])
    assert not bad.converged
    for field in ("order", "level", "expected_cost", "lower_bound", "gap", "capacity_price"):
        assert np.isnan(getattr(bad, field)).all(), field
    assert_optimal(first, BASE)
    assert_optimal(last, CASES["no capacity"])


def test_float32_arguments_serve_a_float64_solve():
    arguments = BASE.arguments
    with jax.enable_x64(True):
        assert_optimal(jo.solve(arguments[0], *BASE.arguments[1:]), BASE)
