"""Write the shop of the tutorial: python examples/simulated_shop.py FOLDER

Nothing in it is real. The styles are those of simulated_history.py, and each has its own shares of
four sizes around its category's. The new season is then lived through: the buyer follows jaxorder,
but adds to one style's first buy and skips one style's reorders.
"""

import datetime
import sys
from pathlib import Path

import numpy as np
import polars as pl
from simulated_history import CATEGORIES, SEASONS, simulate

import jaxorder as jo

SIZES, STYLES, WEEKS = ["S", "M", "L", "XL"], 12, 12
CURVES = {"Tops": [3, 4, 2, 1], "Dresses": [3, 4, 2, 1], "Knitwear": [2, 3, 3, 2]}
CURVES["Coats"] = [1, 3, 4, 2]
SUPPLIERS = {"Tops": "Porto", "Dresses": "Porto", "Knitwear": "Izmir", "Coats": "Izmir"}
KINDS = {"Tops": "top", "Dresses": "dress", "Knitwear": "jumper", "Coats": "coat"}
START, REVIEWS, LEAD_TIME, CAPACITY = datetime.date(2027, 3, 1), [2, 5], 2, 600


def main(folder: Path) -> None:
    per_season, random = 3 * STYLES, np.random.default_rng(1)
    demand, season, group, forecast = simulate(len(SEASONS), per_season, seed=3)
    shares = np.array([random.dirichlet(6 * np.array(CURVES[name])) for name in group])
    by_size = random.multinomial(demand, shares).reshape(WEEKS, -1)
    style = np.repeat(np.arange(len(group)), len(SIZES))
    rows = pl.DataFrame(
        {
            "Style": [f"S{at:03}" for at in style],
            "Size": SIZES * len(group),
            "Season": np.array(SEASONS)[season[style]],
            "Category": group[style],
            "Buyer forecast": forecast[style].round().astype(int),
        }
    )
    past, new = slice(-per_season * len(SIZES)), slice(-STYLES * len(SIZES), None)
    rows.with_columns(weeks(by_size))[past].write_csv(folder / "history.csv")

    rows, price = rows[new].drop("Season"), [CATEGORIES[x][1] for x in group[style][new]]
    colours = np.repeat(["Navy", "Ecru", "Rust"], len(rows) // 3)
    costs = {"Price": 1, "Cost": 0.35, "Reorder cost": 0.42, "Salvage": 0.15}
    rows.with_columns(
        Description=pl.Series(colours) + " " + pl.col("Category").replace(KINDS),
        Supplier=pl.col("Category").replace(SUPPLIERS),
        **{name: np.round(np.multiply(price, share), 2) for name, share in costs.items()},
        **{"Case pack": pl.lit(6), "Style MOQ": pl.lit(60)},
    ).write_csv(folder / "styles.csv")
    live_through(folder, rows.select("Style", "Size"), by_size[:, new])


def live_through(folder: Path, names: pl.DataFrame, demand: np.ndarray) -> None:
    """Write the sales and the stock at each review, and at the end the sales and all orders."""
    terms = {"reviews": REVIEWS, "lead_time": LEAD_TIME, "start": START}
    buy = jo.plan(folder / "styles.csv", CAPACITY, history=folder / "history.csv", **terms)
    style = np.arange(len(names)) // len(SIZES)
    arriving, sales = np.zeros((WEEKS, len(names)), int), np.zeros_like(demand)
    arriving[0] = buy.to_frame()["order"].to_numpy() + 24 * (style == 3)
    for week in range(WEEKS):
        stock = arriving[: week + 1].sum(axis=0) - sales.sum(axis=0)
        if week in REVIEWS:
            so_far = names.with_columns(weeks(sales[:week]))
            held = names.with_columns(Stock=stock, **{"On order": arriving[week + 1 :].sum(axis=0)})
            so_far.write_csv(folder / f"sales-week-{week}.csv")
            held.write_csv(folder / f"stock-week-{week}.csv")
            reorder = buy.reorder(so_far, held).to_frame()["reorder"].to_numpy()
            arriving[week + LEAD_TIME] = reorder * (style != 2)
        sales[week] = np.minimum(demand[week], stock)
    names.with_columns(weeks(sales)).write_csv(folder / "sales.csv")
    week, line = np.nonzero(arriving)
    dates = pl.Series([START + datetime.timedelta(weeks=int(each)) for each in week])
    orders = names[line].with_columns(Units=arriving[week, line], **{"Delivery date": dates})
    orders.write_csv(folder / "orders.csv")


def weeks(units: np.ndarray) -> list[pl.Series]:
    return [pl.Series(f"Week {week}", each) for week, each in enumerate(units, 1)]


if __name__ == "__main__":
    main(Path(sys.argv[1]))
