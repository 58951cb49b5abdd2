"""What a higher minimum order costs Sport Obermeyer: python examples/minimum_orders.py

In the case (see README.md in this folder), a style must be ordered in at least 600 units from Hong
Kong, or 1,200 from China, which is cheaper. The first order must total at least 10,000 units.

The rest is assumed here. Demands are independent and normal, and fully known before the reorder.
Reorders have no minimum, and share each of the capacities below in turn. Both places charge the
same, so the result is the discount at which China would be the better source for the first order.
"""

from pathlib import Path

import numpy as np

import jaxorder as jo

PARKAS = np.genfromtxt(Path(__file__).with_name("obermeyer.csv"), None, delimiter=",", names=True)
MINIMUMS = (0, 600, 1200)
FIRST_ORDER = 10_000
CAPACITIES = (5000, 10_000, np.inf)


def plan_for(minimum_order: float, capacity: float) -> jo.Plan:
    products = jo.Products.from_prices(
        PARKAS["price"], PARKAS["cost"], salvage=PARKAS["salvage"], minimum_order=minimum_order
    )
    demand = jo.Normal(PARKAS["mean"], PARKAS["sd"])
    return jo.solve(products, demand, capacity, min_total=FIRST_ORDER)


def compare(capacity: float) -> None:
    # The default key is fixed, so all three plans are priced on the same scenarios.
    plans = _, hong_kong, china = [plan_for(minimum, capacity) for minimum in MINIMUMS]
    rows = {"Minimum order": MINIMUMS}
    rows |= zip(PARKAS["sku"], np.transpose([plan.order for plan in plans]), strict=True)
    rows["Total"] = [plan.order.sum() for plan in plans]
    rows["Expected profit, $"] = [plan.expected_profit for plan in plans]
    rows["Most left to gain, $"] = [plan.expected_cost - plan.lower_bound for plan in plans]
    print(f"In-season capacity: {'unlimited' if np.isinf(capacity) else f'{capacity:,}'}")
    for name, values in rows.items():
        print(f"  {name:<20}", *(f"{value:>9,.0f}" for value in values))
    if not all(plan.converged for plan in plans):
        print("  Not every plan converged.")
    loss = china.expected_cost - hong_kong.expected_cost
    print(
        f"  The higher minimum costs ${loss:,.0f}. A discount of "
        f"{loss / (PARKAS['cost'] @ china.order):.2%} on the first order repays it.\n"
    )


if __name__ == "__main__":
    for capacity in CAPACITIES:
        compare(capacity)
