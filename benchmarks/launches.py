"""A real season on its real launch dates, reviewed weekly, beside the tuned chase."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import polars as pl

import jaxorder as jo
from benchmarks.timing import Result, timed
from jaxorder.demand.processes.base import delayed
from jaxorder.history.backtest import trial_of
from jaxorder.history.rivals import Trial, tuned_scales
from jaxorder.solvers.season.solve import season_problem

FILE, SEASON = "fashion_seasons_full.csv", "AW18"
WEEKS, LEAD_TIME, CAPACITY = 12, 2, 0.4  # the last is a share of the usual demand
PRICE, COST = 1, 0.35
PRODUCTS = jo.Products.from_prices(PRICE, COST, in_season_cost=0.42, salvage=0.15)


class Styles(NamedTuple):
    """Sales from each style's launch, with the day of that launch and its week in the season."""

    sales: np.ndarray
    season: np.ndarray
    category: np.ndarray
    day: np.ndarray
    launch: np.ndarray

    def of(self, marked: np.ndarray) -> "Styles":
        return Styles(*(field[..., marked] for field in self))

    @property
    def calendar(self) -> jo.Calendar:
        periods = WEEKS + int(self.launch.max())
        return jo.Calendar(periods, range(1, periods - LEAD_TIME), LEAD_TIME)

    @property
    def demand(self) -> np.ndarray:
        return delayed(self.sales, self.launch, self.calendar.periods)


def styles(data: Path | None) -> Styles:
    """The file's styles, or without one a few simulated ones."""
    if data is None:
        random = np.random.default_rng(0)
        sales = random.poisson(random.gamma(2, 10, 40) * np.ones((WEEKS, 1)))
        season = np.repeat(["SS18", SEASON], [32, 8])
        return Styles(sales, season, np.zeros(40), np.full(40, None), np.arange(40) % 3)
    table = pl.read_csv(data / FILE, try_parse_dates=True)
    monday = pl.col("release_date").dt.truncate("1w")
    launch = table.select((monday - monday.min().over("season")).dt.total_days() // 7)
    sales = table.select(pl.selectors.starts_with("week_")).to_numpy().T.clip(0)
    return Styles(
        sales,
        *(table[x].to_numpy() for x in ("season", "category", "release_date")),
        launch[:, 0].to_numpy(),
    )


def planned_and_played(data: Path | None) -> Result:
    """`cost` is the plan's share of the profit with known demand, and `bound` the chase's."""
    everything = styles(data)
    past, new = (everything.of((everything.season == SEASON) == now) for now in (False, True))
    model = jo.fit(past.sales, past.season, past.category, launch=past.day)

    def problem(own: Styles) -> tuple:
        calendar, usual = own.calendar, past.sales.sum(axis=0).mean() * len(own.launch)
        process = model.predict(own.category, launch=own.day).launched(own.launch)
        return PRODUCTS, process, CAPACITY * usual / len(calendar.reviews), calendar

    result, season = timed(lambda: jo.solve_season(*problem(new)), warm=False)
    ours = float(season.play(new.demand).profit)

    def trial(own: Styles) -> Trial:
        return trial_of(season_problem(*problem(own)), season, own.demand, model.curve)

    scales = tuned_scales([trial(past.of(past.season == each)) for each in set(past.season)])
    chase = trial(new).chased(scales, rounded=True)[1].cost.sum()
    known = (PRICE - COST) * new.sales.sum()
    shares = ours / known, float(PRICE * new.sales.sum() - chase) / known
    note = f"{len(new.launch):,} styles, {len(new.calendar.reviews)} reviews"
    return result._replace(cost=shares[0], bound=shares[1], note=note)
