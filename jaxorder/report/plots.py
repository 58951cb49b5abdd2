"""Plots of a sweep. Each is a new matplotlib `Figure`, which pyplot knows nothing of."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from jaxorder.checks import Numbers
from jaxorder.demand.base import Demand
from jaxorder.errors import InputError
from jaxorder.planning.curves import Curves, Guides, evenly
from jaxorder.problem.products import Products
from jaxorder.solvers.plan import Plan

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure, SubFigure

__all__ = ["plot_costs", "plot_levels", "plot_sweep"]

MOST_PANELS, _COLUMNS, _LONGEST_NAME = 12, 3, 32
_WIDTH, _PANEL_HEIGHT, _LEGEND_HEIGHT, _COST_HEIGHT = 10, 2.6, 1.1, 3.8  # inches
_COLOURS = ("#1f4e9c", "#2a9bc4", "#2e9e6b", "#c9a400", "#e0701a", "#8f2d6b")
_GUIDE: dict[str, Any] = {"color": "0.35", "linewidth": 1}


def plot_costs(plan: Plan, capacities: Numbers, alphas: Numbers) -> "Figure":
    """The total expected cost of a `sweep` against capacity, for up to six of its alphas.

    Example:
        >>> import jaxorder as jo
        >>> from jaxorder.report.plots import plot_costs
        >>> product, demand = jo.Products([10], 12, 30), jo.Normal(mean=[100], sd=30)
        >>> plan = jo.sweep(product, demand, [0, 40], [0.5, 1], each=True)
        >>> plot_costs(plan, [0, 40], [0.5, 1]).savefig("costs.png")
    """
    figure = new_figure(0.7 * _WIDTH, _COST_HEIGHT)
    _draw_costs(figure, Curves.of(plan, capacities, alphas))
    return figure


def plot_levels(
    plan: Plan,
    products: Products,
    demand: Demand,
    capacities: Numbers,
    alphas: Numbers,
    *,
    names: Sequence[str] | None = None,
    show: Sequence[int] | None = None,
    information: Numbers | None = None,
) -> "Figure":
    """Each product's level against alpha, for up to six of the capacities of a `sweep`.

    The bounds, the linear piece and the critical alpha are those of the largest capacity. They
    are left out under factories or rules on the orders, where they need not hold.

    Args:
        plan: What `sweep` returned for the next four arguments.
        names: A title for each product.
        show: The positions of the products to draw, by default the first twelve.
        information: As given to `sweep`. Below 1 there is no linear piece or critical alpha.

    Example:
        >>> import jaxorder as jo
        >>> from jaxorder.report.plots import plot_levels
        >>> product, demand = jo.Products([10], 12, 30), jo.Normal(mean=[100], sd=30)
        >>> plan = jo.sweep(product, demand, [0, 40], [0.5, 1], each=True)
        >>> plot_levels(plan, product, demand, [0, 40], [0.5, 1]).savefig("levels.png")
    """
    curves = Curves.of(plan, capacities, alphas)
    titles = _titles(curves, names, show)
    figure = new_figure(_WIDTH, _levels_height(titles))
    guides = (
        Guides.of(curves, products, demand, information) if Guides.hold(plan, products) else None
    )
    _draw_levels(figure, curves, guides, titles)
    return figure


def plot_sweep(
    plan: Plan,
    products: Products,
    demand: Demand,
    capacities: Numbers,
    alphas: Numbers,
    *,
    names: Sequence[str] | None = None,
    show: Sequence[int] | None = None,
    information: Numbers | None = None,
) -> "Figure":
    """`plot_costs` above `plot_levels`, whose arguments it takes.

    Example:
        >>> import jaxorder as jo
        >>> from jaxorder.report.plots import plot_sweep
        >>> product, demand = jo.Products([10], 12, 30), jo.Normal(mean=[100], sd=30)
        >>> plan = jo.sweep(product, demand, [0, 40], [0.5, 1], each=True)
        >>> plot_sweep(plan, product, demand, [0, 40], [0.5, 1]).savefig("sweep.png")
    """
    curves = Curves.of(plan, capacities, alphas)
    titles = _titles(curves, names, show)
    heights = _COST_HEIGHT, _levels_height(titles)
    figure = new_figure(_WIDTH, sum(heights))
    top, bottom = figure.subfigures(2, squeeze=False, height_ratios=heights).flat
    _draw_costs(top, curves)
    guides = (
        Guides.of(curves, products, demand, information) if Guides.hold(plan, products) else None
    )
    _draw_levels(bottom, curves, guides, titles)
    return figure


def new_figure(width: float = _WIDTH, height: float = _COST_HEIGHT) -> "Figure":
    try:
        from matplotlib.figure import Figure
        from matplotlib.layout_engine import ConstrainedLayoutEngine
    except ImportError as cause:
        raise ImportError(
            "Plots need matplotlib. Install jaxorder's plot extra, or run: pip install matplotlib"
        ) from cause
    return Figure(figsize=(width, height), layout=ConstrainedLayoutEngine(h_pad=0.1, w_pad=0.1))


def _titles(
    curves: Curves, names: Sequence[str] | None, show: Sequence[int] | None
) -> dict[int, str]:
    count = curves.level.shape[-1]
    if names is not None and len(names) != count:
        raise InputError(f"There are {len(names)} names for {count} products. Give one for each.")
    shown = list(range(min(count, MOST_PANELS)) if show is None else show)
    if not shown or any(product not in range(count) for product in shown):
        raise InputError(f"show is {shown}. Give positions of products, from 0 to {count - 1}.")
    listed = None if names is None else list(names)  # a pandas column is indexed by label
    return {int(i): f"Product {i}" if listed is None else str(listed[int(i)]) for i in shown}


def _levels_height(titles: dict[int, str]) -> float:
    return _LEGEND_HEIGHT + _PANEL_HEIGHT * -(-len(titles) // _COLUMNS)


def _draw_costs(figure: "Figure | SubFigure", curves: Curves) -> None:
    axes, finite = figure.subplots(), np.isfinite(curves.capacity)
    for column, colour in zip(evenly(len(curves.alpha)), _COLOURS, strict=False):
        cost, converged = curves.cost[:, column], np.min(curves.converged[:, column], axis=-1)
        label = f"α = {curves.alpha[column]:.4g}"
        _draw_curve(axes, curves.capacity[finite], cost[finite], converged[finite], colour, label)
        if not finite[-1]:
            label = "Unlimited capacity" + ("" if converged[-1] else ", not converged")
            axes.axhline(cost[-1], color=colour, linestyle=":", label=label)
    whose = "of each product" if curves.each else "shared by all products"
    whose = "of all factories together" if curves.factories else whose
    _label(axes, f"In-season capacity {whose} (units)", "Total expected cost")
    axes.legend(*_entries([axes]), loc="center left", bbox_to_anchor=(1, 0.5), frameon=False)


def _draw_levels(
    figure: "Figure | SubFigure", curves: Curves, guides: Guides | None, titles: dict[int, str]
) -> None:
    columns, alpha = min(len(titles), _COLUMNS), curves.alpha
    largest = f" at K = {curves.capacity[-1]:,.7g}" if len(curves.capacity) > 1 else ""
    for place, (product, title) in enumerate(titles.items(), start=1):
        axes = figure.add_subplot(-(-len(titles) // columns), columns, place)
        for row, colour in zip(evenly(len(curves.capacity)), _COLOURS, strict=False):
            level, converged = curves.level[row, :, product], curves.converged[row, :, product]
            _draw_curve(axes, alpha, level, converged, colour, f"K = {curves.capacity[row]:,.7g}")
        if guides is not None:
            _draw_guides(axes, curves, guides, product, largest)
        short = title if len(title) <= _LONGEST_NAME else title[: _LONGEST_NAME - 1] + "…"
        axes.set_title(short, fontsize="medium", parse_math=False)
        _label(axes, "Variability α", "Level (units)")
        if len(alpha) == 1:
            axes.set_xticks(alpha, [f"{alpha[0]:.4g}"])
    if len(titles) < curves.level.shape[-1]:
        figure.suptitle(f"{len(titles)} of {curves.level.shape[-1]:,} products")
    handles, labels = _entries(figure.axes)
    across = len(labels) if len(labels) <= 5 and not largest else 4
    figure.legend(handles, labels, loc="outside lower center", ncols=across, frameon=False)


def _draw_guides(axes: "Axes", curves: Curves, guides: Guides, product: int, largest: str) -> None:
    alpha = curves.alpha
    floor = "Newsvendor level less K" if curves.each else "Level with all of K to itself"
    lower, upper = guides.lower[:, product], guides.upper[:, product]
    ends = {**_GUIDE, "marker": "_" if len(alpha) == 1 else "", "markersize": 20}
    axes.fill_between(alpha, lower, upper, color="0.94", zorder=0)
    axes.plot(alpha, upper, linestyle="--", label="Newsvendor level", **ends)
    axes.plot(alpha, lower, linestyle="-.", label=floor + largest, **ends)
    if guides.line is not None and guides.critical_alpha is not None:
        critical = guides.critical_alpha[product]
        if critical > alpha[0]:
            axes.set_ylim(axes.get_ylim())  # beyond its use, the line may leave the bounds
            label = "Linear piece" + largest
            axes.plot(alpha, guides.line[:, product], ":", label=label, **_GUIDE)
        if alpha[0] < critical <= alpha[-1]:
            axes.axvline(critical, color="#b03030", linewidth=0.8, label="Critical α" + largest)


def _draw_curve(
    axes: "Axes", x: np.ndarray, y: np.ndarray, converged: np.ndarray, colour: str, label: str
) -> None:
    axes.plot(x, y, color=colour, marker="o" if len(x) <= 12 else "", markersize=3, label=label)
    if not converged.all():
        axes.plot(x[~converged], y[~converged], "x", color="red", label="Not converged")


def _label(axes: "Axes", x: str, y: str) -> None:
    axes.set(xlabel=x, ylabel=y)
    axes.spines[["top", "right"]].set_visible(False)
    axes.locator_params(nbins=5)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_formatter("{x:,.12g}")


def _entries(panels: Sequence["Axes"]) -> tuple[list[Any], list[str]]:
    """One legend entry for each label."""
    lines = {str(line.get_label()): line for axes in panels for line in axes.lines}
    return list(lines.values()), list(lines)
