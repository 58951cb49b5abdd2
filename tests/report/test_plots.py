"""What is drawn, read back from the figure and compared with closed forms."""

import dataclasses
import runpy
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text

import jaxorder as jo
from jaxorder.errors import InputError
from jaxorder.report.plots import plot_costs, plot_levels, plot_sweep

PRODUCTS, DEMAND = jo.Products(10, [12, 8], 30, 2), jo.Uniform(40, 160)
CAPACITIES, ALPHAS = [40, 0, 20], np.linspace(1, 0, 11)  # out of order, as a caller may give them
ALPHA = ALPHAS[::-1]
NEWSVENDOR = 100 + ALPHA * (120 * 20 / 32 - 60)


@pytest.fixture(scope="module")
def plan():
    return jo.sweep(PRODUCTS, DEMAND, CAPACITIES, ALPHAS, each=True)


def drawn(axes):
    return {line.get_label(): np.array(line.get_data()) for line in axes.lines}


def made_up(capacities, alphas, products):
    """A plan for a shared capacity, whose cost counts the points."""
    cost = np.arange(capacities * alphas, dtype=float).reshape(capacities, alphas)
    level = cost[..., None] + np.arange(products)
    return jo.Plan(level, level, cost, None, cost, 0 * cost, cost >= 0, 0 * cost, 0 * cost)


@pytest.mark.parametrize(
    ("product", "start", "slope", "critical"),
    [(0, 100, 120 * 2 / 14 - 60, 40 / (120 * 12 / 14)), (1, 60, 120 * 20 / 22 - 60, 44 / 120)],
)
def test_levels_and_guides_match_the_closed_forms(plan, product, start, slope, critical):
    lines = drawn(plot_levels(plan, PRODUCTS, DEMAND, CAPACITIES, ALPHAS).axes[product])
    line, straight = start + slope * ALPHA, critical > ALPHA
    np.testing.assert_allclose(lines["K = 0"], [ALPHA, NEWSVENDOR], rtol=1e-5)
    np.testing.assert_allclose(lines["K = 40"][1, straight], line[straight], rtol=1e-5)
    np.testing.assert_allclose(lines["Newsvendor level"][1], NEWSVENDOR, rtol=1e-5)
    lower = lines["Newsvendor level less K at K = 40"][1]
    np.testing.assert_allclose(lower, NEWSVENDOR - 40, rtol=1e-5)
    np.testing.assert_allclose(lines["Linear piece at K = 40"][1], line, rtol=1e-5)
    np.testing.assert_allclose(lines["Critical α at K = 40"][0], critical, rtol=1e-5)


def test_costs_are_totals_for_six_alphas(plan):
    lines = drawn(plot_costs(plan, CAPACITIES, ALPHAS).axes[0])
    assert list(lines) == [f"α = {alpha}" for alpha in (0, 0.2, 0.4, 0.6, 0.8, 1)]
    # With known demand, each unit of capacity saves the second product 2.
    np.testing.assert_allclose(lines["α = 0"], [[0, 20, 40], [2000, 1960, 1920]], rtol=1e-5)


def test_unlimited_capacity_is_a_level_line():
    lines = drawn(plot_costs(made_up(3, 1, 2), [0, np.inf, 5], [1]).axes[0])
    assert lines["α = 1"].tolist() == [[0, 5], [0, 2]]
    assert lines["Unlimited capacity"][1].tolist() == [1, 1]


def test_a_point_that_did_not_converge_is_marked(plan):
    converged = np.array(plan.converged)
    converged[2, 0, 1] = False
    plan = dataclasses.replace(plan, converged=converged)
    cost, first, second = map(drawn, plot_sweep(plan, PRODUCTS, DEMAND, CAPACITIES, ALPHAS).axes)
    assert cost["Not converged"][0].tolist() == [20]
    assert second["Not converged"][0].tolist() == [1]
    assert "Not converged" not in first


def test_a_shared_capacity_is_drawn_against_the_alpha_that_varies():
    alphas = [[1, 0], [1, 0.2]]
    figure = plot_levels(made_up(1, 2, 2), PRODUCTS, DEMAND, [40], alphas, show=[1])
    (lines,) = map(drawn, figure.axes)
    assert list(lines) == ["K = 40", "Newsvendor level", "Level with all of K to itself"]
    np.testing.assert_allclose(lines["K = 40"], [[0, 0.2], [1, 2]])
    alone = [60, 60 + 0.2 * (120 * 20 / 22 - 60)]
    np.testing.assert_allclose(lines["Level with all of K to itself"][1], alone, rtol=1e-5)


def test_many_products_with_awkward_names_stay_legible():
    names = [rf"$\x$ {number} " + "long name " * 9 for number in range(50)]
    products = jo.Products(np.full(50, 10), 12, 30)
    figure = plot_sweep(made_up(2, 2, 50), products, DEMAND, [0, 1e7], [0, 1], names=names)
    figure.draw_without_rendering()
    assert "12 of 50 products" in [text.get_text() for text in figure.findobj(Text)]
    assert len(figure.axes) == 13
    assert all(axes.get_xlabel() and axes.get_ylabel() for axes in figure.axes)
    boxes = [each.get_tightbbox() for each in (*figure.axes, *figure.subfigs[1].legends)]
    assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)
    assert all(figure.bbox.contains(*corner) for box in boxes for corner in box.corners())


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"capacities": [0, 1]}, "2 capacities and 11 alphas"),
        ({"capacities": np.ones((3, 2))}, "several columns"),
        ({"alphas": np.outer(ALPHAS, [1, 2])}, "different ways"),
        ({"products": jo.Products([1, 2, 3], 4, 5)}, "products has 3"),
        ({"names": ["one"]}, "1 names for 2 products"),
        ({"show": [2]}, "from 0 to 1"),
        ({"show": []}, "from 0 to 1"),
    ],
)
def test_arguments_that_do_not_fit_the_plan_are_refused(plan, change, cause):
    arguments = {"products": PRODUCTS, "demand": DEMAND, "capacities": CAPACITIES, "alphas": ALPHAS}
    with pytest.raises(InputError, match=cause):
        plot_levels(plan, **arguments | change)


def test_matplotlib_loads_late_and_pyplot_never():
    code = """
import sys
from jaxorder.report.plots import new_figure
print("matplotlib" in sys.modules)
new_figure().draw_without_rendering()
print("matplotlib.pyplot" in sys.modules)
"""
    assert subprocess.check_output([sys.executable, "-c", code], text=True) == "False\nFalse\n"


def test_the_six_figures_have_the_shapes_that_the_paper_describes():
    example = runpy.run_path(str(Path(__file__).parents[2] / "examples" / "paper_figures.py"))
    ends = [(-1, 1), (1, 1), (-1, -1), (1, -1), (-1, -1), (1, 1)]
    for number, (axes, signs) in enumerate(zip(example["six_regimes"]().axes, ends, strict=True)):
        lines = drawn(axes)
        assert axes.get_title().startswith(f"Figure {number + 1}:")
        assert tuple(np.sign(np.diff(lines["K = 40"][1]))[[0, -1]]) == signs
        assert "Critical α" in lines
