"""Add the orders that were decided before the search, and their cost, back into its plan."""

from dataclasses import replace

import jax

from jaxorder.arrays import is_eager, xp
from jaxorder.checks import on_host
from jaxorder.problem.commitment import Commitment
from jaxorder.problem.products import Products
from jaxorder.solvers.plan import Plan
from jaxorder.solvers.proof.certificate import gap_divisor, rounding_error


def with_commitment(
    plan: Plan, commitment: Commitment | None, products: Products, each: bool = False
) -> Plan:
    """The plan with the committed units included. With `each`, costs stay per product."""
    if commitment is None:
        return plan
    rest, paid = on_host(plan), on_host(products).early_cost * commitment.least
    paid = paid if each else paid.sum(axis=-1)
    objective, rounding = rest.objective + paid, rounding_error(abs(paid))
    excess = rest.objective - rest.lower_bound + rounding
    divisor = gap_divisor(objective, abs(paid) + abs(rest.objective))
    gap = xp.minimum(excess / divisor, rest.gap + rounding / divisor)
    whole = replace(
        plan,
        order=commitment.whole_order(rest.order),
        expected_cost=rest.expected_cost + paid,
        expected_profit=None if rest.expected_profit is None else rest.expected_profit - paid,
        objective=objective,
        lower_bound=rest.lower_bound + paid - rounding,
        gap=gap if is_eager() else jax.lax.stop_gradient(gap),
    )
    return jax.device_put(whole) if is_eager() else whole
