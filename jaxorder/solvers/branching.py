"""Branch and bound over accepted quantities, for as long as the problem's size allows.

Each node is the ordinary problem within narrower bounds. Its optimum is rounded at its own prices,
which gives a plan, and its certificate gives a bound. Small problems are solved outright. In large
ones no single product matters much, and the first rounding is already close.
"""

from collections.abc import Callable
from typing import NamedTuple

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array, Bool, Float, Int

from jaxorder.model.quantities import Quantities
from jaxorder.model.season import Scalar, Season, Vector
from jaxorder.solvers.guess import first_guess
from jaxorder.solvers.moves import breach
from jaxorder.solvers.optimum import Count, Optimum, Stopping
from jaxorder.solvers.shadow import settle
from jaxorder.solvers.terrain import Terrain
from jaxorder.trees import choose

Relax = Callable[[Terrain, Vector, Stopping], Optimum]

_CELLS = 2**24  # scenario cells, summed over the nodes
_MOST_NODES = 512
_NODE_STEPS = 256
_CLOSE_ENOUGH = 5  # times the tolerance, since every bound is itself only within it


class Node(NamedTuple):
    """Bounds on the orders, levels to start from, and a lower bound on the cost within them."""

    low: Vector
    high: Vector
    start: Vector
    bound: Scalar


class Rounded(NamedTuple):
    """Accepted orders and their cost, which is infinite if they break a limit."""

    order: Vector
    cost: Scalar


class Tree(NamedTuple):
    """The search so far. Open nodes have a finite bound, and `closed` is the least of the others'.

    The first place in `nodes` is for solving again with the best plan's choice of products.
    """

    root: Optimum
    best: Rounded
    nodes: Node
    closed: Scalar
    solved: Int[Array, ""]
    steps: Count

    @property
    def lower_bound(self) -> Scalar:
        return jnp.minimum(self.closed, self.nodes.bound[1:].min())


def branch(season: Season, terrain: Terrain, stopping: Stopping, relax: Relax) -> Tree:
    """`relax(terrain, start, stopping)` finds the optimum that ignores packs and minimum orders."""
    products, quantities = season.products, Quantities.of(season.products)
    stock, most_nodes = products.on_hand, 1
    # Packs alone are rounded well at one set of prices, and need no tree.
    if products.minimum_order is not None or season.limits.present:
        most_nodes = max(2, min(_MOST_NODES, _CELLS // season.grid.values.size))

    def visit(tree: Tree) -> Tree:
        place, first = jnp.argmin(tree.nodes.bound), tree.solved == 0
        node = jax.tree.map(lambda field: field[place], tree.nodes)
        inside = _within(terrain, stock + node.low, stock + node.high)
        possible = first | season.limits.allow(products, node.low, node.high)
        steps = jnp.where(first, stopping.max_steps, jnp.minimum(stopping.max_steps, _NODE_STEPS))
        optimum = relax(
            inside, inside.clip(node.start), stopping._replace(max_steps=possible * steps)
        )
        rounded, children = _split(season, quantities, node, optimum)
        bound = jnp.where(possible & (place > 0), children.bound[0], jnp.inf)
        divides = (children.high[0] != node.high).any()

        nodes = tree.nodes._replace(bound=tree.nodes.bound.at[place].set(jnp.inf))
        children = children._replace(bound=jnp.full(2, jnp.where(divides, bound, jnp.inf)))
        nodes = _put(nodes, 2 * tree.solved + jnp.array([2, 3]), children)
        better = first | possible & (rounded.cost < tree.best.cost)
        if products.minimum_order is not None:
            ordered, due = rounded.order > 0, better & divides & (place > 0)
            low = jnp.where(ordered & (products.minimum_order > 0), quantities.least, 0)
            high = jnp.where(ordered | (products.minimum_order == 0), quantities.most, 0)
            again = Node(low, high, stock + rounded.order, jnp.where(due, -jnp.inf, jnp.inf))
            nodes = _put(nodes, 0, again)
        return Tree(
            root=choose(first, optimum, tree.root),
            best=choose(better, rounded, tree.best),
            nodes=nodes,
            closed=jnp.minimum(tree.closed, jnp.where(divides, jnp.inf, bound)),
            solved=tree.solved + 1,
            steps=tree.steps + optimum.steps,
        )

    def promising(tree: Tree) -> Bool[Array, ""]:
        near = _CLOSE_ENOUGH * stopping.tolerance * tree.root.certificate.divisor
        return (tree.solved < most_nodes) & (tree.nodes.bound.min() < tree.best.cost - near)

    zero, never = jnp.zeros_like(stock), jnp.full((), jnp.inf)
    whole = Node(zero, quantities.most, first_guess(season, terrain), -never)
    nodes = jax.tree.map(lambda field: jnp.zeros((2 * most_nodes + 2, *field.shape)), whole)
    nodes = _put(nodes._replace(bound=nodes.bound + never), 1, whole)
    blank = jax.tree.map(jnp.zeros_like, jax.eval_shape(relax, terrain, stock, stopping))
    tree = Tree(blank, Rounded(zero, never), nodes, never, jnp.zeros((), int), blank.steps)
    return lax.while_loop(promising, visit, tree)


def _within(terrain: Terrain, low: Vector, high: Vector) -> Terrain:
    bounds = (low, jnp.clip(terrain.highest, low, high))
    return eqx.tree_at(lambda each: (each.lowest, each.highest), terrain, bounds)


def _put(nodes: Node, place: Array | int, new: Node) -> Node:
    return jax.tree.map(lambda field, value: field.at[place].set(value), nodes, new)


def _split(
    season: Season, quantities: Quantities, node: Node, optimum: Optimum
) -> tuple[Rounded, Node]:
    """The optimum rounded, and the two nodes that part at its largest unaccepted order."""
    products, proof, stock = season.products, optimum.certificate, season.products.on_hand
    order = jnp.clip(proof.level - stock, node.low, node.high)
    below, above = sides = jnp.clip(jnp.stack(quantities.around(order)), node.low, node.high)
    changes: Float[Array, "2 products"] = lax.map(
        lambda side: season.priced_change(proof.level, stock + side, proof.prices), sides
    )

    def order_at(surcharge: Vector) -> Vector:
        return jnp.where(changes[1] + surcharge * (above - below) < changes[0], above, below)

    rounded = order_at(settle(season, order_at).surcharge(products))
    feasible = breach(season, products.off_season_cost * rounded, rounded) == 0
    cost = jnp.where(feasible, season.cost(stock + rounded), jnp.inf)

    # Each φ is convex, so if it is higher at both accepted neighbours, it is at all of them.
    surcharge = proof.shadow.surcharge(products)
    lift = jnp.maximum((changes + surcharge * (sides - order)).min(axis=0), 0).sum()
    worth = products.early_cost + products.disposal_cost + jnp.abs(surcharge)
    lump = worth * jnp.minimum(order - below, above - order)
    parted = (jnp.arange(len(order)) == jnp.argmax(lump)) & (lump > 0)
    return Rounded(rounded, cost), Node(
        low=jnp.stack([node.low, jnp.where(parted, above, node.low)]),
        high=jnp.stack([jnp.where(parted, below, node.high), node.high]),
        start=jnp.stack([proof.level] * 2),
        bound=jnp.full(2, jnp.maximum(node.bound, proof.lower_bound + lift)),
    )
