"""The paper has no buying rules. Each of its results either keeps a rule or refuses it."""

import jax.numpy as jnp

from jaxorder.demand.base import Values
from jaxorder.errors import InputError
from jaxorder.model.alone import Alone
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities


def refuse_rules(products: Products, rules: tuple[str, ...], name: str) -> None:
    if given := [rule for rule in rules if getattr(products, rule) is not None]:
        raise InputError(
            f"{name} does not hold under {' and '.join(given)}. "
            "Leave that out of the products, or compare plans from sweep, which keeps every rule."
        )


def highest_level(products: Products) -> Values:
    return products.on_hand + Quantities.of(products).most


def accepted_level(alone: Alone, level: Values) -> Values:
    """The cheaper of the levels next to `level` that an accepted order reaches.

    The cost is convex, so the best level gives the best accepted one, and a bound stays a bound.
    """
    products, stock = alone.products, alone.products.on_hand
    level = jnp.clip(level, stock, highest_level(products))
    if not products.discrete:
        return level
    less, more = (stock + order for order in Quantities.of(products).around(level - stock))
    return jnp.where(sum(alone.cost_terms(more)) < sum(alone.cost_terms(less)), more, less)
