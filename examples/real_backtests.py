"""The backtests of docs/history.md: python examples/real_backtests.py FOLDER

The folder holds the fashion and retail files that that page describes. The costs are assumptions.
Further arguments pick some of the parts: full, seeds, fashion and retail.
"""

import sys
from pathlib import Path

import numpy as np
import polars as pl

import jaxorder as jo
from jaxorder.history.results import Backtest

WAYS = "jaxorder", "regression", "tuned chase", "chase", "single reorder", "newsvendor"
FASHION = jo.Products.from_prices(price=1, cost=0.35, in_season_cost=0.42, salvage=0.15)
THREE, WEEKLY, PLAYED = [2, 4, 6], list(range(1, 9)), ("SS18", "AW18")
# The reviews, their capacity as a share of usual demand, the lead time, and whether only sales show
SETTINGS = {
    "40% capacity, lead time 2": (THREE, 0.4, 2, False),
    "Reviews after weeks 1 to 8": (WEEKLY, 0.4, 2, False),
    "Reviews see only sales": (THREE, 0.4, 2, True),
    "20% capacity": (THREE, 0.2, 2, False),
    "80% capacity": (THREE, 0.8, 2, False),
    "Lead time 0": (THREE, 0.4, 0, False),
    "Lead time 4": (THREE, 0.4, 4, False),
}


def row(name: str, result: Backtest, *seasons: str) -> str:
    totals = {each["way"]: each for each in result.totals(*seasons)}
    known, best = totals["known demand"]["profit"], result.best_rival(*seasons)
    lead, low, high = (100 * best[part] / known for part in ("lead", "lead_low", "lead_high"))
    shares = " | ".join(f"{totals[way]['share']:.1%}" for way in WAYS)
    held = f"{best['coverage']:.0%} | {best['range_held'] * len(seasons):.0f} of {len(seasons)}"
    return f"| {name} | {shares} | {lead:+.1f} ({low:+.1f} to {high:+.1f}) | {held} |"


def played(history: jo.tables.History, setting: str, key: int | None = None) -> Backtest:
    reviews, share, lead_time, sales_only = SETTINGS[setting]
    return jo.backtest(
        FASHION,
        capacity=share / len(reviews),
        calendar=jo.Calendar(12, reviews, lead_time),
        relative=True,
        sales_only=sales_only,
        key=key,
        **history.keywords(),
    )


def all_styles(folder: Path) -> jo.tables.History:
    return jo.tables.read_history(folder / "fashion_seasons_full.csv", features=["color", "fabric"])


def full(folder: Path) -> None:
    for name in SETTINGS:
        print(row(name, played(all_styles(folder), name), *PLAYED), flush=True)


def seeds(folder: Path) -> None:
    """jaxorder alone in the first two settings, as the mean of the seasons, for three keys."""
    history = all_styles(folder)
    season, group = np.array(history.season), np.array(history.group)

    def told(some: np.ndarray) -> dict:
        features = {name: each[some] for name, each in history.features.items()}
        return {"group": group[some], "launch": history.launch[some], "features": features}

    shares = np.zeros((2, 3))
    for name in PLAYED:
        now, before = season == name, np.arange(len(season)) < np.argmax(season == name)
        past, demand = history.sales[:, before], history.sales[:, now].clip(0)
        process = jo.fit(past, season[before], **told(before)).predict(**told(now))
        capacity = 0.4 * past.clip(0).sum(axis=0).mean() * now.sum()
        for at, key in np.ndindex(shares.shape):
            calendar = jo.Calendar(12, (THREE, WEEKLY)[at], 2)
            plan = jo.solve_season(
                FASHION, process, capacity / len(calendar.reviews), calendar, key=key
            )
            shares[at, key] += plan.play(demand).profit / (0.65 * demand.sum()) / len(PLAYED)
    for name, each in zip(SETTINGS, shares, strict=False):
        print(f"{name}: {each.mean():.2%}, from {each.min():.2%} to {each.max():.2%}", flush=True)


def fashion(folder: Path) -> None:
    history, name = jo.tables.read_history(folder / "fashion_seasons.csv"), next(iter(SETTINGS))
    print(row("A tenth of the styles", played(history, name), *PLAYED), flush=True)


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
        print(row(f"Giftware, {name.replace('season', 'quarter')}", result, name), flush=True)


if __name__ == "__main__":
    for part in (full, seeds, fashion, retail):
        if part.__name__ in (sys.argv[2:] or [part.__name__]):
            part(Path(sys.argv[1]))
