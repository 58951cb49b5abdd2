"""The backtests of docs/history.md: python examples/real_backtests.py FOLDER

The folder holds fashion_seasons.csv, retail_weeks.csv and retail_products.csv, as that page
describes them. The costs are assumptions.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

import jaxorder as jo
from jaxorder.history.results import Backtest

WAYS = "jaxorder", "tuned chase", "chase", "single reorder", "newsvendor", "mean"
# The capacity of all reviews as a share of usual demand, the lead time, and whether only sales show
SETTINGS = {
    "40% capacity, lead time 2": (0.4, 2, False),
    "Reviews see only sales": (0.4, 2, True),
    "20% capacity": (0.2, 2, False),
    "80% capacity": (0.8, 2, False),
    "Lead time 0": (0.4, 0, False),
    "Lead time 4": (0.4, 4, False),
}


def row(name: str, result: Backtest, *seasons: str) -> str:
    totals = {each["way"]: each for each in result.totals(*seasons)}
    known, tuned = totals["known demand"]["profit"], totals["tuned chase"]
    lead, low, high = (100 * tuned[part] / known for part in ("lead", "lead_low", "lead_high"))
    shares = " | ".join(f"{totals[way]['share']:.1%}" for way in WAYS)
    return (
        f"| {name} | {shares} | {lead:+.1f} ({low:+.1f} to {high:+.1f}) | {tuned['coverage']:.0%} |"
    )


def fashion(folder: Path) -> None:
    history = jo.tables.read_history(folder / "fashion_seasons.csv")
    products = jo.Products.from_prices(price=1, cost=0.35, in_season_cost=0.42, salvage=0.15)
    for name, (share, lead_time, sales_only) in SETTINGS.items():
        result = jo.backtest(
            products,
            capacity=share / 3,
            calendar=jo.Calendar(12, [2, 4, 6], lead_time),
            relative=True,
            sales_only=sales_only,
            **history.keywords(),
        )
        print(row(name, result, "SS18", "AW18"), flush=True)


def retail(folder: Path) -> None:
    """Four quarters. What sold in one is on offer in the next, with those sales as its forecast."""
    history = jo.tables.read_history(folder / "retail_weeks.csv", season_length=13)
    prices = dict(pl.read_csv(folder / "retail_products.csv", infer_schema=False)[:, :2].rows())
    count = len(prices)
    before = np.append(np.zeros(count), np.nansum(history.sales, axis=0)[:-count])
    kept = np.flatnonzero(before > 0)
    price = np.array([prices[sku] for sku in history.skus], float)[kept]
    result = jo.backtest(
        jo.Products.from_prices(price, 0.45 * price, 0.55 * price, 0.25 * price),
        history.sales[:, kept],
        0.4 / 3,
        jo.Calendar(13, [2, 4, 6], 2),
        season=np.array(history.season)[kept],
        forecast=before[kept],
        relative=True,
    )
    for name in result.seasons:
        print(row(f"Giftware, {name.replace('season', 'quarter')}", result, name))


if __name__ == "__main__":
    fashion(Path(sys.argv[1]))
    retail(Path(sys.argv[1]))
