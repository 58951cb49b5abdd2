import jax
import jax.numpy as jnp
import numpy as np
import pandas as pd
import polars as pl
import pytest

import jaxorder as jo

COLUMNS = {
    "list": list,
    "tuple": tuple,
    "numpy": np.array,
    "jax": jnp.array,
    "pandas": lambda values: pd.Series(values, index=[1, 0]),
    "nullable pandas": lambda values: pd.Series(values, dtype="Int64"),
    "polars": pl.Series,
}


@pytest.mark.parametrize("column", COLUMNS.values(), ids=COLUMNS)
def test_any_kind_of_column(column):
    products = jo.Products.from_prices(column([30, 20]), column([10, 8]), salvage=column([2, 1]))
    demand = jo.Scenarios([[100, 50], [40, 90]], column([3, 1]))
    cost = jo.expected_cost(products, demand, 25, column([60, 60]))
    first, second = 25 * 10 + 15 * 30 - 10 * 1, -20 * 2 + 25 * 8 + 5 * 20
    assert float(cost) == pytest.approx(60 * 18 + 0.75 * first + 0.25 * second)


@pytest.mark.parametrize("table", [pd.DataFrame, pl.DataFrame])
def test_a_data_frame_of_scenarios(table):
    demand = jo.Scenarios(table({"a": [1, 2, 3], "b": [4.5, 5, 6]}))
    np.testing.assert_array_equal(demand.values, [[1, 4.5], [2, 5], [3, 6]])


@pytest.mark.parametrize("column", [pd.Series, pl.Series])
def test_an_empty_cell_is_refused(column):
    with pytest.raises(ValueError, match="mean, product 1"):
        jo.Normal(column([1, None]), 1)


def test_from_prices():
    products = jo.Products.from_prices(30, 10, 12, salvage=4, goodwill=5, on_hand=7)
    expected = jo.Products(10, 12, 35, disposal_cost=-4, on_hand=7, price=30)
    assert jax.tree.leaves(products) == jax.tree.leaves(expected)
    assert jo.Products.from_prices(30, 10).in_season_cost == 10


def test_products_are_immutable():
    with pytest.raises(AttributeError):
        jo.Products(1, 2, 3).on_hand = 5
