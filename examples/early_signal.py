"""Reordering parkas on an early signal: python examples/early_signal.py examples/images

Fisher and Raman drop the in-season capacity, and put a minimum on the first order's total in its
place. This prices their first order under the true capacity, with the best reorders that it allows.
It then shows what a better signal is worth.

The minimum in the case (see README.md in this folder) is 10,000 units. The rest is assumed here:
demands are independent and normal, and 70% of their variance is known at the reorder.
"""

import argparse
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
from scipy.optimize import minimize_scalar

import jaxorder as jo
from jaxorder.report.plots import new_figure

if TYPE_CHECKING:
    from matplotlib.figure import Figure

PARKAS = np.genfromtxt(Path(__file__).with_name("obermeyer.csv"), None, delimiter=",", names=True)
PRODUCTS = jo.Products.from_prices(PARKAS["price"], PARKAS["cost"], salvage=PARKAS["salvage"])
DEMAND = jo.Normal(PARKAS["mean"], PARKAS["sd"])
INFORMATION, USUAL_MINIMUM = 0.7, 10_000
CAPACITIES = (0, 1000, 2500, 5000, 7500, 10_000, 12_500, 15_000, 17_500, 20_000)
SHARES, SHOWN_CAPACITIES = np.arange(11) / 10, (2500, 5000, 10_000, 20_000)
COLOURS = ("#1f4e9c", "#e0701a", "#2e9e6b", "#8f2d6b")


class Comparison(NamedTuple):
    capacity: float
    first_order: float  # the total of the optimal plan
    profit: float
    usual_loss: float
    best_minimum: float
    least_loss: float


def first_order(capacity: float, minimum: float = 0, share: float = INFORMATION) -> np.ndarray:
    plan = jo.solve(PRODUCTS, DEMAND, capacity, min_total=minimum, information=share)
    if not plan.converged:
        print(f"Not converged: capacity {capacity}, minimum {minimum}, r {share}, gap {plan.gap}")
    return np.asarray(plan.order)


def profit(order: np.ndarray, capacity: float, share: float = INFORMATION) -> float:
    # Every order is priced on the same scenarios, which are not those that it was planned on.
    cost = jo.expected_cost(PRODUCTS, DEMAND, capacity, order, key=1, information=share)
    return float(PARKAS["price"] @ PARKAS["mean"] - float(cost))


def compare(capacity: float, share: float = INFORMATION) -> Comparison:
    optimal = first_order(capacity, share=share)
    most = profit(optimal, capacity, share)

    def loss(minimum: float) -> float:
        return most - profit(first_order(np.inf, minimum, share), capacity, share)

    widest = (0, 1.5 * PARKAS["mean"].sum())
    best = minimize_scalar(loss, bounds=widest, method="bounded", options={"xatol": 50})
    return Comparison(capacity, optimal.sum(), most, loss(USUAL_MINIMUM), best.x, best.fun)


def plot_losses(rows: list[Comparison]) -> "Figure":
    capacity, _, most, usual, _, least = np.transpose(rows)
    figure = new_figure(9, 3.6)
    losses = {f"Minimum of {USUAL_MINIMUM:,}": usual, "Best minimum for each capacity": least}
    panels = zip(figure.subplots(1, 2), losses.items(), COLOURS, strict=False)
    for axes, (title, loss), colour in panels:
        axes.plot(capacity, 100 * loss / most, "o-", color=colour, markersize=4, clip_on=False)
        axes.set(title=title, xlabel="In-season capacity, units", ylabel="Optimal profit lost, %")
        axes.set(ylim=(0, None), xticks=capacity[capacity % 5000 == 0])
        axes.xaxis.set_major_formatter("{x:,.0f}")
        axes.grid(color="0.9")
    return figure


def plot_profits(profits: dict[int, list[float]]) -> "Figure":
    figure = new_figure(7, 3.8)
    axes = figure.subplots()
    for (capacity, values), colour in zip(profits.items(), COLOURS, strict=True):
        thousands = np.divide(values, 1000)
        axes.plot(SHARES, thousands, "o-", color=colour, markersize=4, label=f"{capacity:,}")
    axes.set_xlabel("Share r of demand's variance known at the reorder")
    axes.set_ylabel("Expected profit, $ thousand")
    axes.legend(title="In-season capacity", reverse=True)
    axes.grid(color="0.9")
    return figure


def main() -> None:
    parser = argparse.ArgumentParser(description="Plan the parkas for a reorder on a signal.")
    parser.add_argument("folder", type=Path, help="where to write the two PNG files")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)

    rows = [compare(capacity) for capacity in CAPACITIES]
    print(*(f"{name.replace('_', ' '):>12}" for name in Comparison._fields))
    for row in rows:
        print(*(f"{value:>12,.0f}" for value in row))

    profits = {
        capacity: [profit(first_order(capacity, share=r), capacity, r) for r in SHARES]
        for capacity in SHOWN_CAPACITIES
    }
    print(f"\n{'profit at r':>12}", *(f"{r:>8.1f}" for r in SHARES))
    for capacity, values in profits.items():
        print(f"{capacity:>12,}", *(f"{value:>8,.0f}" for value in values))

    figures = {"minimum-for-capacity": plot_losses(rows), "early-signal": plot_profits(profits)}
    for name, figure in figures.items():
        figure.savefig(folder / f"{name}.png", dpi=90, pil_kwargs={"optimize": True})


if __name__ == "__main__":
    main()
