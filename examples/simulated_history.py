"""Write the simulated history in examples/history: python examples/simulated_history.py FOLDER

Nothing in it is real. Each style has a lognormal level around its category's and its season's, a
taste that drifts from week to week, and Poisson sales on a selling curve.
"""

import sys
from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

CURVE = np.array([4, 9, 12, 13, 13, 12, 10, 9, 7, 5, 3, 3]) / 100
CATEGORIES = {"Tops": (600, 25), "Dresses": (400, 60), "Knitwear": (300, 50), "Coats": (150, 120)}
SEASONS = ["2023 spring", "2023 autumn", "2024 spring", "2024 autumn", "2025 spring"]


class Simulated(NamedTuple):
    demand: np.ndarray
    season: np.ndarray
    group: np.ndarray
    forecast: np.ndarray


def simulate(
    seasons: int, styles: int, seed: int = 0, shock: float = 0.15, size: float = 1
) -> Simulated:
    """The buyer's forecast is 20% high, and knows about half of what makes a style differ."""
    random, count = np.random.default_rng(seed), seasons * styles

    def factor(sd: float, shape: int) -> np.ndarray:
        return random.lognormal(-(sd**2) / 2, sd, shape)

    season, group = np.repeat(np.arange(seasons), styles), np.arange(count) % len(CATEGORIES)
    known = size * np.array([mean for mean, _ in CATEGORIES.values()])[group] * factor(0.5, count)
    level = known * factor(0.5, count) * factor(shock, seasons)[season]
    taste = np.cumprod([factor(0.12, count) for _ in CURVE], axis=0)
    demand = random.poisson(CURVE[:, None] * level * taste)
    return Simulated(demand, season, np.array(list(CATEGORIES))[group], np.round(1.2 * known, 1))


def sold(demand: np.ndarray, stock: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The sales from one delivery, and where they stopped for lack of stock."""
    so_far = np.cumsum(demand, axis=0)
    return np.diff(np.minimum(so_far, stock), axis=0, prepend=0), so_far >= stock


def main(folder: Path) -> None:
    styles = 40
    demand, season, group, forecast = simulate(len(SEASONS), styles)
    price = np.array([CATEGORIES[name][1] for name in group])
    table = pl.DataFrame(
        {
            "sku": [f"SIM-{number:03}" for number in range(len(season))],
            "season": np.array(SEASONS)[season],
            "category": group,
            "forecast": forecast.round().astype(int),
            **{f"week {week}": units for week, units in enumerate(demand, 1)},
        }
    )
    table[:-styles].write_csv(folder / "simulated-history.csv")
    shares = {"price": 1, "cost": 0.35, "reorder cost": 0.42, "salvage": 0.15}
    costs = pl.DataFrame({name: np.round(price * share, 2) for name, share in shares.items()})
    table.select("sku", "category", "forecast").hstack(costs)[-styles:].write_csv(
        folder / "new.csv"
    )
    # The new styles' first two weeks, after a buy close to the one that jaxorder plans.
    new, bought = table[-styles:].select("sku"), np.round(0.7 * forecast[-styles:]).astype(int)
    sales = sold(demand[:2, -styles:], bought)[0]
    new.with_columns(week_1=sales[0], week_2=sales[1]).write_csv(folder / "sales.csv")
    new.with_columns(stock=bought - sales.sum(axis=0)).write_csv(folder / "stock.csv")


if __name__ == "__main__":
    main(Path(sys.argv[1]))
