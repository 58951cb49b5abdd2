"""`tuned_for` changes how work is cut up, and not the plan."""

import jax
import numpy as np
import pytest

import jaxorder as jo
from benchmarks.kernels import launches
from benchmarks.problems import assortment
from jaxorder.errors import InputError
from jaxorder.hardware import hardware

ITEMS = assortment(600)
DEMAND = jo.Correlated(jo.LogNormal(ITEMS.mean, ITEMS.sd), 0.3)
PRODUCTS = jo.Products(*ITEMS[:4])


def assert_same(plan, other):
    assert plan.converged and other.converged
    np.testing.assert_allclose(plan.expected_cost, other.expected_cost, rtol=2e-6)
    np.testing.assert_allclose(plan.order, other.order, rtol=5e-3)


@pytest.mark.parametrize("tuning", [("gpu", 80e9), ("gpu", 2e7), ("cpu", 2e7)], ids=str)
def test_a_matrix_that_is_held_or_made_in_pieces_gives_one_plan(tuning):
    usual = jo.solve(PRODUCTS, DEMAND, ITEMS.capacity)
    with jo.tuned_for(*tuning):
        assert (hardware().most_held < 600 * 4096) == (tuning[1] < 1e9)
        assert_same(jo.solve(PRODUCTS, DEMAND, ITEMS.capacity), usual)


@pytest.mark.slow
@pytest.mark.parametrize("tuning", [("gpu", 80e9), ("cpu", 2e7)], ids=str)
def test_factories_on_given_scenarios(tuning):
    products = jo.Products(*ITEMS[:4], factory=np.arange(600) % 3)
    draws = np.random.default_rng(0).gamma(9, ITEMS.mean / 9, (4096, 600))
    arguments = products, jo.Scenarios(draws), ITEMS.capacity * np.array([0.1, 0.2, 0.3])
    usual = jo.solve(*arguments)
    with jo.tuned_for(*tuning):
        assert_same(jo.solve(*arguments), usual)


@pytest.mark.slow
def test_a_traced_season_and_its_bound():
    process = jo.GammaPoisson([30, 20, 25], [15, 8, 9], [0.1, 0.2, 0.25, 0.2, 0.15, 0.1])
    arguments = jo.Products(10, 11, 30, -3), process, 15.0, jo.Calendar(6, [1, 3])
    usual = jo.solve_season(*arguments)
    with jo.tuned_for("gpu", 80e9):
        eager, traced = jo.solve_season(*arguments), jax.jit(jo.solve_season)(*arguments)
    np.testing.assert_allclose(eager.lower_bound, usual.lower_bound, rtol=1e-5)
    np.testing.assert_allclose(traced.expected_cost, usual.expected_cost, rtol=1e-4)
    np.testing.assert_array_equal(traced.order, usual.order)


def test_a_jitted_function_is_traced_again_for_other_hardware():
    solve, loops = jax.jit(jo.solve), []
    for platform in ("cpu", "gpu"):
        with jo.tuned_for(platform, 80e9):
            text = solve.lower(PRODUCTS, DEMAND, ITEMS.capacity).as_text()
        loops.append(text.count("stablehlo.while") + text.count("stablehlo.case"))
    assert loops[1] < loops[0]


def test_running_out_of_memory_gives_the_remedy():
    many = jo.Normal(np.full(2**20, 100.0), 30)
    with jo.tuned_for("cpu", 1e18), pytest.raises(MemoryError, match="Use fewer scenarios"):
        jo.solve(jo.Products(10, 12, 30), many, 5, scenarios=2**23)  # 35 TB


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [(["tpu"], "platform"), (["cpu", 8], "give 8e9"), (["gpu", "8"], "bytes")],
)
def test_bad_hardware_is_refused(arguments, cause):
    with pytest.raises(InputError, match=cause):
        jo.tuned_for(*arguments)


def test_kernels_are_counted_through_loops_and_branches():
    program = """%body (a: f32[]) -> f32[] {
  %one = f32[] fusion(%a), kind=kLoop
}
%empty (a: f32[]) -> f32[] {
  %a = f32[] parameter(0)
}
ENTRY %main (a: f32[]) -> f32[] {
  %fixed = f32[] while(%a), condition=%empty, body=%body, config={"known_trip_count":{"n":"7"}}
  %open = f32[] while(%a), condition=%empty, body=%body
  %either = f32[] conditional(%a), branch_computations={%empty, %body}
}"""
    assert launches(program) == (7 + 1 + 1, 2)
