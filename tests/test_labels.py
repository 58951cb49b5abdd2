"""Pandas inputs whose labels disagree are refused, wherever they meet."""

import jax
import numpy as np
import pandas as pd
import pytest

import jaxorder as jo

COSTS = pd.DataFrame({"price": [200.0, 20.0], "cost": [80.0, 8.0]}, index=["parka", "hat"])
SAMPLES = pd.DataFrame(
    {"sample": [0, 0, 1, 1], "sku": ["parka", "hat"] * 2, "units": [10, 1000, 12, 1200]}
)
PIVOT = SAMPLES.pivot(index="sample", columns="sku", values="units")  # hat, parka
MEAN = PIVOT.mean()


def products():
    return jo.Products.from_prices(COSTS.price, COSTS.cost)


def test_a_pivot_is_refused_and_each_remedy_gives_the_right_orders():
    with pytest.raises(ValueError, match=r"demand is labelled 'hat', 'parka'.*reindex.*to_numpy"):
        jo.solve(products(), jo.Scenarios(PIVOT), 0)
    for values in (PIVOT.reindex(columns=COSTS.index), PIVOT.to_numpy()[:, ::-1]):
        plan = jo.solve(products(), jo.Scenarios(values), 0)
        np.testing.assert_allclose(plan.order, [12, 1200], rtol=1e-3)


@pytest.mark.parametrize(
    "call",
    [
        lambda: jo.Products(COSTS.cost, COSTS.cost.sort_index(), COSTS.price),
        lambda: jo.Products.from_prices(COSTS.price, COSTS.cost, on_hand=MEAN),
        lambda: jo.Normal(MEAN, COSTS.cost),
        lambda: jo.solve(products(), jo.Scenarios(SAMPLES.pivot(index="sample", columns="sku")), 0),
        lambda: jo.solve(products(), jo.Scenarios(PIVOT).spread(2), 0),
        lambda: jo.solve(products(), jo.Correlated(jo.Gamma(MEAN, 3), 0.2).spread(2), 0),
        lambda: jo.solve(products(), jo.GammaPoisson(MEAN, MEAN, [0.5, 0.5]).total, 0),
        lambda: jo.solve(products(), jo.concatenate([jo.Poisson(MEAN)]), 0),
        lambda: jo.solve(
            products(), jo.update_gamma_poisson(jo.NegativeBinomial(MEAN, MEAN), 5, elapsed=0.5), 0
        ),
        lambda: jo.solve_each(products(), jo.Normal(9, 1), capacity=MEAN),
        lambda: jo.evaluate(products(), jo.Normal(9, 1), 5, order=MEAN),
        lambda: jo.allocate(products(), MEAN, 5, 0),
        lambda: jo.sweep(products(), jo.Normal(MEAN, 3), [0], [1]),
        lambda: jo.Correlated(jo.Normal(COSTS.price, 1), PIVOT.corr()),
        lambda: jo.solve_season(products(), jo.GammaPoisson(MEAN, MEAN, [0.5, 0.5]), 5, None),
        lambda: jo.fit(PIVOT, forecast=COSTS.price),
        lambda: jo.analysis.newsvendor_level(products(), jo.Normal(MEAN, 3)),
        lambda: jo.Normal(pd.Series([5, 6], [7, 3]), pd.Series([1, 2], ["3", "7"])),
    ],
)
def test_another_order_is_refused(call):
    with pytest.raises(ValueError, match="Put them in one order"):
        call()


def test_other_products_are_refused_and_other_names_get_a_warning():
    with pytest.raises(ValueError, match="'scarf' is in only one"):
        jo.Normal(MEAN, pd.Series([1, 2], ["hat", "scarf"]))
    with pytest.warns(UserWarning, match="matched by position"):
        jo.Normal(MEAN, pd.Series([1, 2], ["sd 1", "sd 2"]))


def test_row_numbers_and_the_labels_of_other_axes_are_not_products():
    assert jo.Normal(MEAN, pd.Series([1, 2])).sd.tolist() == [1, 2]
    assert jo.Normal(pd.Series([5, 6], [2, 4]), pd.Series([1, 2], [4, 9])).sd.tolist() == [1, 2]
    weights = pd.Series([1, 3], ["dry", "wet"])
    assert jo.Scenarios(PIVOT, weights).mean.tolist() == [1150, 11.5]


def test_labels_are_no_part_of_the_pytree():
    plain = jo.Products.from_prices([200, 20], [80, 8])
    assert jax.tree.structure(products()) == jax.tree.structure(plain)
