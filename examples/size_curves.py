"""How much demand a size split meets: python examples/size_curves.py FILE [WEEKS]

FILE has the columns style, size and category, and week_1 to week_17, with a row for each size. The
curves are learned from the first weeks. Each style then gets as many units as it went on to sell,
so that every way of splitting has the same stock, and only the split can lose a sale.
"""

import sys

import numpy as np
import polars as pl

import jaxorder as jo
from jaxorder.checks import on_host
from jaxorder.demand.sizes import per_style, within_style
from jaxorder.history.sizes import SizeSales, fit_sizes
from jaxorder.solvers.packs.sizes import split

LEARNED_WEEKS = 8


def in_proportion(weights: np.ndarray, style: np.ndarray, total: np.ndarray) -> np.ndarray:
    """Whole units by the largest remainders, as a spreadsheet would give them."""
    exact = within_style(weights, style) * total[style]
    order = np.floor(exact)
    luck = np.random.default_rng(0).random(len(style))
    ranked = np.lexsort((luck, order - exact, style))
    rank = np.arange(len(style)) - np.searchsorted(style, style)
    order[ranked] += rank < np.rint(total - per_style(order, style))[style]
    return order


def shares_met(rows: pl.DataFrame, weeks: int = LEARNED_WEEKS) -> dict[str, float]:
    """For each way of splitting, the share of the later weeks' demand that it meets."""
    rows = rows.filter(pl.len().over("style") > 1).sort("style", maintain_order=True)
    sales = rows.select(pl.col("^week_.*$")).to_numpy().T.astype(float)
    _, first, style = np.unique(rows["style"].to_numpy(), return_index=True, return_inverse=True)
    names, groups = (rows[each].cast(pl.String)[first].to_list() for each in ("style", "category"))
    labels, past, later = rows["size"].fill_null("").to_list(), sales[:weeks], sales[weeks:]
    sold, wanted = np.nansum(past, axis=0), np.nansum(later, axis=0)
    total, none = per_style(wanted, style), np.zeros(len(style))

    fit = fit_sizes(SizeSales(style, labels, past, np.zeros(past.shape, bool)), names, groups)
    products = on_host(jo.Products(none + 1, none + 1, none + 3, none, none, none, None))
    products = products._replace(pack_size=products.on_hand + 1)

    def ours(names: list[str]) -> np.ndarray:
        return split(
            products, fit.predict(style, labels, names, groups), none, total[None], total, total
        )

    summed = pl.col("sold").sum().over("category", "size")
    in_category = rows.with_columns(sold=sold).select(summed).to_series().to_numpy()
    orders = {
        "Equal shares": in_proportion(none, style, total),
        "The category's raw shares": in_proportion(in_category, style, total),
        "The style's raw shares": in_proportion(sold, style, total),
        "jaxorder, for a new style": ours([""] * len(names)),
        "jaxorder, with the style's own sales": ours(names),
    }
    return {way: np.minimum(order, wanted).sum() / wanted.sum() for way, order in orders.items()}


if __name__ == "__main__":
    table = pl.read_csv(sys.argv[1], schema_overrides={"size": pl.String}, infer_schema_length=None)
    for way, share in shares_met(table, *map(int, sys.argv[2:])).items():
        print(f"{way:<40}{share:.1%}")
