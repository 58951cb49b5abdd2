"""Bad concrete input raises a ValueError that names the field, the product and the remedy."""

import jax
import numpy as np
import pytest
from numpy import inf, nan

import jaxorder as jo

PRODUCTS, LAW = jo.Products([10, 11, 12], 13, 30), jo.Normal([100, 90, 80], 20)
TABLE = [[1, 2, 3], [4, 5, 6]]
IMPOSSIBLE = [[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]

COMPLAINTS = {
    "off_season_cost, product 1: nan .*correct": lambda: jo.Products([1, nan], 2, 3),
    "in_season_cost, product 1: nan .*Give a cost": lambda: jo.Products(1, [2, nan], 3),
    "shortage_cost, product 0: inf .*finite": lambda: jo.Products(1, 2, [inf, 3]),
    "on_hand, product 1: inf .*finite": lambda: jo.Products(1, 2, 3, on_hand=[0, inf]),
    "disposal_cost, product 1: .*Lower the salvage": lambda: jo.Products([2, 1], 2, 3, -1),
    "in_season_cost, product 0: .*below the salvage": lambda: jo.Products(5, [1, 6], 9, -2),
    "shortage_cost, product 1: .*below the salvage": lambda: jo.Products(5, 6, [9, 1], -2),
    "salvage, product 1: 5 .*Lower": lambda: jo.Products.from_prices(9, 5, salvage=[1, 5]),
    "salvage, product 0: 6 .*Lower": lambda: jo.Products.from_prices(9, 5, salvage=[6, 1]),
    "price, product 1: nan": lambda: jo.Products.from_prices([9, nan], 5),
    "off_season_cost must be numbers": lambda: jo.Products(["ten"], 2, 3),
    "off_season_cost has 2, in_season_cost has 3": lambda: jo.Products([1, 1], [2, 2, 2], 3),
    "off_season_cost is empty.*at least one product": lambda: jo.Products([], 2, 3),
    "mean, product 1: nan": lambda: jo.Normal([1, nan], 1),
    "sd, product 2: -1 .*0 or more": lambda: jo.Normal(5, [1, 1, -1]),
    "mean has 2, sd has 3.*one value per product": lambda: jo.Normal([1, 2], [1, 2, 3]),
    "mean is empty": lambda: jo.Normal([], []),
    "mean, product 0: -1 ": lambda: jo.LogNormal([-1, 1], 1),
    "sd, product 0: .*mean of 0": lambda: jo.LogNormal([0, 1], 1),
    "alpha, product 1: -1 ": lambda: LAW.spread([1, -1, 1]),
    "alpha: -2 ": lambda: jo.Scenarios(TABLE).spread(-2),
    r"values\[1, 0\], product 0: nan": lambda: jo.Scenarios([[1, 2], [nan, 4]]),
    "values has shape .*row for each scenario": lambda: jo.Scenarios([1, 2, 3]),
    r"weights\[1\]: -1 .*0 or more": lambda: jo.Scenarios(TABLE, [2, -1]),
    "weights: 0 is their sum.*positive weight": lambda: jo.Scenarios(TABLE, [0, 0]),
    "weights .*one weight per scenario": lambda: jo.Scenarios(TABLE, [1, 1, 1]),
    "correlation: .*not positive semi-definite.*Shrink": lambda: jo.Correlated(LAW, IMPOSSIBLE),
    "correlation: -0.6 is outside -0.5 to 1": lambda: jo.Correlated(LAW, -0.6),
    "correlation: 1.1 is outside": lambda: jo.Correlated(LAW, 1.1),
    "correlation: nan": lambda: jo.Correlated(LAW, nan),
    "correlation.*symmetric": lambda: jo.Correlated(LAW, np.eye(3) + np.eye(3, k=1) / 2),
    "correlation, product 0: .*not covariances": lambda: jo.Correlated(LAW, 4 * np.eye(3)),
    "law has 3, correlation has 2": lambda: jo.Correlated(LAW, np.eye(2)),
    "loadings, product 1: .*at most 1": lambda: jo.Correlated(LAW, loadings=[[0], [1.1], [0]]),
    "either correlation or loadings": lambda: jo.Correlated(LAW),
    "capacity: -1 .*0 or more": lambda: jo.solve(PRODUCTS, LAW, -1),
    "capacity: nan": lambda: jo.solve(PRODUCTS, LAW, nan),
    "capacity .*one number": lambda: jo.solve(PRODUCTS, LAW, [1, 2, 3]),
    "products has 3, demand has 2": lambda: jo.solve(PRODUCTS, jo.Normal([1, 2], 1), 5),
    "demand is a list.*Scenarios": lambda: jo.solve(PRODUCTS, TABLE, 5),
    "1 column for 3 products": lambda: jo.solve(PRODUCTS, jo.Scenarios([[1], [2]]), 5),
    "scenarios: 0 ": lambda: jo.solve(PRODUCTS, LAW, 5, scenarios=0),
    "tolerance: 0 ": lambda: jo.solve(PRODUCTS, LAW, 5, tolerance=0),
    "max_steps: -1 ": lambda: jo.solve(PRODUCTS, LAW, 5, max_steps=-1),
    "order, product 1: -1 ": lambda: jo.expected_cost(PRODUCTS, LAW, 5, [1, -1, 1]),
    "order has 2": lambda: jo.evaluate(PRODUCTS, LAW, 5, [1, 1]),
    "demand, product 2: nan": lambda: jo.allocate(PRODUCTS, [1, 2, nan], 5, 0),
}


@pytest.mark.parametrize(("message", "call"), COMPLAINTS.items(), ids=COMPLAINTS)
def test_the_error_names_the_cause(message, call):
    with pytest.raises(ValueError, match=message):
        call()


def test_one_error_lists_every_bad_product():
    with pytest.raises(ValueError, match=r"product 0: -1 .*\n.*product 2: -3 "):
        jo.Normal(5, [-1, 2, -3])


def test_a_long_list_of_problems_is_cut_short():
    with pytest.raises(ValueError, match="more problems") as error:
        jo.Normal(5, np.full(1000, -1))
    assert len(str(error.value).splitlines()) < 30


@pytest.mark.parametrize(
    ("demand", "good", "bad"),
    [
        (lambda sd: jo.Normal(LAW.mean, sd), 20.0, -20.0),
        (lambda correlation: jo.Correlated(LAW, correlation), 0.5, -0.6),
        (lambda matrix: jo.Correlated(LAW, matrix), np.eye(3), IMPOSSIBLE),
    ],
    ids=["sd", "correlation", "matrix"],
)
def test_bad_traced_demand_costs_nan(demand, good, bad):
    def cost(value):
        return jo.expected_cost(PRODUCTS, demand(value), 30, 90, scenarios=16)

    costs = jax.jit(jax.vmap(cost))(np.array([good, bad]))
    assert np.isnan(costs).tolist() == [False, True]
