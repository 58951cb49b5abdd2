"""`jaxorder solve`: the off-season orders for a table of products."""

from pathlib import Path

from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import DONE, NOT_CONVERGED, amount, complain, show_summary, show_table


def solve(
    table: Path,
    /,
    *,
    capacity: float,
    correlation: float | None = None,
    alpha: float | None = None,
    output: Path | None = None,
    tolerance: float = 1e-5,
    max_steps: int = 10_000,
    cache: bool = True,
) -> int:
    """Find the off-season orders that minimise the expected cost.

    Args:
        table: A CSV file with a row for each product.
        capacity: Units that all products together can reorder in season; inf for no limit.
        correlation: The correlation of demand between every pair of products.
        alpha: Multiply every demand's deviation from its mean by this.
        output: Write the plan to this CSV file.
        tolerance: The relative gap at which the plan counts as optimal.
        max_steps: The most optimiser steps to take.
        cache: Keep compiled code on disk, so that the next run starts quickly.
    """
    use_cache(cache)
    import numpy as np
    import polars as pl

    import jaxorder as jo
    from jaxorder.tables.assortment import read_assortment
    from jaxorder.tables.write import check_output, write_table

    if output:
        check_output(output, [table])
    assortment = read_assortment(table)
    products, law = assortment.products, assortment.demand
    demand = law if correlation is None else jo.Correlated(law, correlation)
    demand = demand if alpha is None else demand.spread(alpha)
    plan, up_front = (
        jo.solve(products, demand, each, tolerance=tolerance, max_steps=max_steps)
        for each in (capacity, 0)
    )
    order = np.rint(plan.order).astype(np.int64)
    cost = float(jo.expected_cost(products, demand, capacity, order))
    if output:
        write_table(pl.DataFrame({"sku": assortment.skus, "order": order}), output)

    show_table({"sku": assortment.skus, "order": order.tolist()})
    revenue = float(plan.expected_cost) + float(plan.expected_profit or 0)
    priced = plan.expected_profit is not None
    result, before = (revenue - each if priced else each for each in (cost, up_front.expected_cost))
    gap = float(plan.gap) + (cost - float(plan.expected_cost)) / (abs(cost) or 1)
    show_summary(
        {
            "Units to order": amount(order.sum()),
            "Expected profit" if priced else "Expected cost": amount(float(result)),
            "Gain over ordering everything up front": (
                f"{amount(float(up_front.expected_cost) - cost)} (from {amount(float(before))})"
            ),
            "One more unit of capacity is worth": amount(float(plan.capacity_price)),
            "Gap to the best possible plan": f"at most {gap:.5%} of cost",
        }
    )
    if not (plan.converged and up_front.converged):
        complain(f"Not converged: the gap is above the tolerance {tolerance:g}. Raise --max-steps.")
        return NOT_CONVERGED
    return DONE
