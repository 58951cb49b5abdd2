"""Redraw the figures of Abillama (1993): python examples/paper_figures.py examples/images

The paper describes its six figures but gives no numbers for them, so these costs are our own.
"""

import argparse
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import jaxorder as jo
from jaxorder.analysis import hot_product_limit, regime
from jaxorder.report.plots import plot_levels

CAPACITY = 40
SHAPES = {
    1: "falls, then rises",
    2: "rises",
    3: "falls",
    4: "rises, then falls",
    5: "falls",
    6: "rises",
}


def six_regimes() -> Figure:
    """Section 4.2: a product in each regime, with a capacity of its own."""
    products = jo.Products(
        off_season_cost=10,
        in_season_cost=[12, 30, 12, 8, 5, 8],
        shortage_cost=[40, 60, 18, 18, 13, 30],
        disposal_cost=[2, 2, 2, 6, 2, 2],
    )
    demand, alphas = jo.Triangular(low=40, mode=100, high=160), np.linspace(0, 2.5, 101)
    plan = jo.sweep(products, demand, [CAPACITY], alphas, each=True)
    names = [f"Figure {number}: {SHAPES[number]}" for number in regime(products, demand).tolist()]
    return plot_levels(plan, products, demand, [CAPACITY], alphas, names=names)


def two_products() -> Figure:
    """Section 6.1: only the hot product's demand grows more variable."""
    products = jo.Products([10, 8], [12, 9], [30, 20], [2, 1])
    demand = jo.Normal(mean=[100, 80], sd=[30, 20])
    hot = 8 * np.linspace(0, 1, 33) ** 2  # closer together where the curves bend
    alphas = np.column_stack([hot, np.ones_like(hot)])
    plan = jo.sweep(products, demand, [CAPACITY], alphas, method="quadrature", tolerance=1e-6)
    names = ["Product 1 (hot)", "Product 2"]
    figure = plot_levels(plan, products, demand, [CAPACITY], alphas, names=names)
    for axes in figure.axes:
        axes.set_xlabel("Variability α of product 1")
    limit, other = float(hot_product_limit(products, demand, CAPACITY)), figure.axes[1]
    other.axhline(limit, color="#b03030", linewidth=0.8)
    other.annotate(f"Limit (59): {limit:.1f}", (3, limit), (0, 4), textcoords="offset points")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Redraw the figures of Abillama (1993).")
    parser.add_argument("folder", type=Path, help="where to write the two PNG files")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    for name, draw in (("paper-figures.png", six_regimes), ("two-products.png", two_products)):
        draw().savefig(folder / name, dpi=90, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
