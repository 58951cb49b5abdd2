import jax
import numpy as np
import pytest

import jaxorder as jo
from tests.oracles import highs, ordinary_case

PRODUCTS = jo.Products([10, 8], [12, 9], [30, 20], [2, 1])


@pytest.mark.parametrize(("platform", "batches"), [("gpu", 2), ("cpu", 9)])
def test_every_point_is_optimal_in_uneven_batches_or_in_turn(platform, batches):
    case = ordinary_case()
    case = case._replace(demand=np.tile(case.demand, (64, 1)), weights=np.tile(case.weights, 64))
    capacities, done = [0, case.capacity, np.inf], []
    alphas = np.array([[0.0] * 6, [1.0] * 6, [0, 0.5, 1, 1.5, 2, 3]])
    with jo.tuned_for(platform, memory=16 * 7 * case.demand.size):  # room for 7 points
        plan = jo.sweep(*case.arguments[:2], capacities, alphas, progress=done.append)
    assert plan.order.shape == (3, 3, 6)
    assert plan.converged.all()
    np.testing.assert_allclose(done, np.arange(1, batches + 1) / batches)
    mean = np.average((case := ordinary_case()).demand, axis=0, weights=case.weights)
    for i, j in np.ndindex(3, 3):
        point = case._replace(
            demand=mean + alphas[j] * (case.demand - mean), capacity=capacities[i]
        )
        assert plan.expected_cost[i, j] == pytest.approx(highs(point)[0], rel=1e-5)


@pytest.mark.slow
def test_the_cost_falls_with_capacity_at_the_margin_that_is_lost():
    def cost(capacities):
        return jo.sweep(
            jo.Products(10, 12, 30, 2), jo.Uniform([0], 100), capacities, 1
        ).expected_cost

    # Equation (7) for this law is 14·X + 18·(X + K) = 2,000, and the price is 18·P(D > X + K).
    capacities = np.array([0, 20.0])
    beyond = 1 - ((2000 - 18 * capacities) / 32 + capacities) / 100
    slopes = jax.grad(lambda capacities: cost(capacities).sum())(capacities)
    np.testing.assert_allclose(slopes, -18 * beyond, rtol=2e-3)


def test_each_matches_solve_each_under_jit_too():
    capacities, alphas = np.array([[0, 10.0], [40, 40]]), np.array([0, 1, 2.5])
    demand = jo.Normal([100, 80], [30, 20])
    stretched = jo.Normal([100, 80], np.outer(alphas, [30, 20]))
    expected = jo.solve_each(PRODUCTS, stretched, capacities[:, None]).level
    for sweep in (jo.sweep, jax.jit(jo.sweep, static_argnames="each")):
        plan = sweep(PRODUCTS, demand, capacities, alphas, each=True)
        np.testing.assert_allclose(plan.level, expected, rtol=1e-5)
        assert plan.gap.shape == (2, 3, 2)


@pytest.mark.parametrize(
    ("capacities", "alphas", "cause"),
    [
        ([1], [1, -0.5], r"alpha\[1\]: -0.5"),
        ([-1], [1], "capacity"),
        ([], [1], "capacities"),
        ([1], [[1, 1, 1]], "alphas has 3"),
    ],
)
def test_bad_grids_are_refused(capacities, alphas, cause):
    with pytest.raises(ValueError, match=cause):
        jo.sweep(PRODUCTS, jo.Normal([100, 80], [30, 20]), capacities, alphas)
