"""Size curves from simulated sales, whose real curves are known."""

import numpy as np
import pytest
from scipy.stats import poisson

from jaxorder.history.sizes import SizeSales, fit_sizes, mean_from

SIZES, CURVE = ["S", "M", "L", "XL"], np.array([0.15, 0.45, 0.3, 0.1])
NEW = np.zeros(4, int), SIZES, ["new"]


def demand_of(styles, level, curve=CURVE, certainty=30, seed=0):
    random = np.random.default_rng(seed)
    shares = random.dirichlet(certainty * curve, styles).ravel()
    return random.poisson(level / 10 * shares, (10, 4 * styles)).astype(float)


def fitted(sales, sold_out=None, groups=None):
    styles = sales.shape[1] // 4
    marks = np.zeros(sales.shape, bool) if sold_out is None else sold_out
    past = SizeSales(np.repeat(np.arange(styles), 4), SIZES * styles, sales, marks)
    return fit_sizes(past, [str(at) for at in range(styles)], groups or [""] * styles)


def test_the_curve_and_its_certainty_are_found():
    fit = fitted(demand_of(300, 400))
    np.testing.assert_allclose(fit.predict(*NEW, [""]).share, CURVE, atol=0.01)
    assert fit.certainty == pytest.approx(30, rel=0.25)


def test_stockouts_are_corrected_for():
    demand = demand_of(300, 400)
    so_far = np.cumsum(demand, axis=0)  # of which 90 of each size were bought
    sales = np.diff(np.minimum(so_far, 90), axis=0, prepend=0)
    raw = sales.reshape(-1, 4).sum(axis=0) / sales.sum()
    fit = fitted(sales, so_far >= 90)
    assert raw[1] < 0.35
    np.testing.assert_allclose(fit.predict(*NEW, [""]).share, CURVE, atol=0.015)
    shown = ~fit.sold_out
    real = demand.reshape(10, -1, 4).sum(axis=-1)
    assert fit.demand[shown].sum() == pytest.approx(real[shown].sum(), rel=0.03)


def test_few_sales_are_drawn_towards_the_category_and_many_speak_for_themselves():
    sales = np.hstack([demand_of(100, 200), demand_of(100, 200, CURVE[::-1]), np.zeros((10, 12))])
    sales[0, -9], sales[:, -5], sales[0, -1] = 2, 100, 2  # three styles that sold XL alone
    fit = fitted(sales, groups=["Tops"] * 100 + ["Coats"] * 100 + ["Tops", "Tops", "Rare"])

    def of_xl(name, group):
        return fit.predict(*NEW[:2], [name], [group]).share[3]

    assert 0.1 < of_xl("200", "Tops") < 0.2 and of_xl("201", "Tops") > 0.95
    assert of_xl("new", "Coats") == pytest.approx(0.15, abs=0.02)
    assert 0.12 < of_xl("new", "Rare") < 0.2


def test_a_style_with_fewer_sizes_shares_their_weights():
    curves = fitted(demand_of(300, 400)).predict(np.zeros(2, int), ["m", " X L"], ["new"], [""])
    np.testing.assert_allclose(curves.share, [0.45 / 0.55, 0.1 / 0.55], atol=0.015)


def test_the_mean_of_a_count_from_a_least_value():
    least, mean = np.array([0, 1, 3, 12, 500.0]), np.array([2, 0.3, 4, 5, 1.0])
    pairs = zip(least[:-1], mean, strict=False)
    right = [poisson.expect(args=(mu,), lb=int(x), conditional=True) for x, mu in pairs]
    np.testing.assert_allclose(mean_from(least, mean), [*right, 500], rtol=1e-6)
