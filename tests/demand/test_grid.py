import jax
import jax.numpy as jnp
import numpy as np
import pytest
from scipy.stats import qmc

import jaxorder as jo
from jaxorder.demand.grid import Grid, by_slabs
from jaxorder.demand.scores import _reverse_bits, _sobol_directions


@pytest.mark.parametrize("size", [3, 5, 10, 11])
def test_slabs_cover_every_row_once(size):
    values, scale = np.arange(20.0).reshape(10, 2), np.arange(10.0)
    total, scaled = by_slabs(lambda a, b: (a.sum(axis=1), a * b[:, None]), size, values, scale)
    np.testing.assert_array_equal(total, values.sum(axis=1))
    np.testing.assert_array_equal(scaled, values * scale[:, None])


@pytest.mark.parametrize("shape", [(53, 7), (1031, 67), (13, 5101), (5, 13_200)])
def test_sums_over_slabs_count_each_scenario_once(shape, monkeypatch):
    monkeypatch.setattr("jaxorder.demand.grid.FEW_CELLS", 0)
    rng = np.random.default_rng(0)
    values, weights = rng.normal(size=shape), rng.dirichlet(np.ones(shape[0]))
    mean, top = jax.jit(lambda grid: (grid.mean(jnp.square), grid.largest(jnp.negative)))(
        Grid(values, weights)
    )
    np.testing.assert_allclose(mean, weights @ values**2, rtol=1e-5)
    np.testing.assert_allclose(top, -values.min(axis=0), rtol=1e-6)


def test_changes_follow_scenarios_into_their_new_order():
    values, change = np.random.default_rng(0).normal(size=(2, 3, 5))
    index = np.array([3, 0, 4, 2, 1, 0, 0])  # with two columns of padding

    def draw(values):
        return jo.Scenarios(values).take(index).draws[:, :5]

    (forward,) = jax.jit(lambda: jax.jvp(draw, (values,), (change,))[1:])()
    (back,) = jax.jit(lambda: jax.vjp(draw, values)[1](forward))()
    np.testing.assert_allclose(forward, change[:, index[:5]], rtol=1e-6)
    np.testing.assert_allclose(back, change, rtol=1e-6)


def test_a_gradient_returns_through_a_batch_of_orders_of_products():
    indices, worth = np.array([[0, 1, 2], [2, 0, 1]]), np.array([1.0, 10, 100])

    def total(demand):
        draw = jax.vmap(lambda index: demand.take(index).draws)
        return (draw(indices) * worth).sum()

    demand = jo.Scenarios(np.ones((1, 3)))
    for wide in (False, True):  # the scenarios stay float32
        with jax.enable_x64(wide):
            np.testing.assert_array_equal(jax.jit(jax.grad(total))(demand).draws, [[11, 110, 101]])


def test_the_stored_direction_numbers_give_scipys_sobol_points():
    directions = _sobol_directions()
    sobol = qmc.Sobol(directions.shape[1], scramble=False, bits=32)
    for bit, row in enumerate(
        directions[:16]
    ):  # in Gray code, point 2^(bit + 1) − 1 has one bit set
        point = sobol.reset().fast_forward(2 ** (bit + 1) - 1).random(1)[0]
        np.testing.assert_array_equal(_reverse_bits(row) / 2**32, point)
