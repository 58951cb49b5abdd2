"""Branch and bound over accepted quantities, for as long as the problem's size allows.

Each node is the ordinary problem within narrower bounds. Its optimum is rounded at its own prices,
which gives a plan, and its certificate gives a bound. Small problems are solved outright. In large
ones no single product matters much, and the first rounding is already close.
"""

from dataclasses import replace
from typing import NamedTuple

import jax
import numpy as np
from jaxtyping import Array, Bool, Float

from jaxorder.arrays import choose, each_of, put, while_loop, xp
from jaxorder.compiled import stage
from jaxorder.model.capacity import Scalar, Vector
from jaxorder.model.objectives.expected import Model
from jaxorder.problem.products import Products
from jaxorder.problem.quantities import Quantities
from jaxorder.solvers.packs.moves import breach
from jaxorder.solvers.proof.certificate import Certificate
from jaxorder.solvers.search.descent import Count
from jaxorder.solvers.search.loop import Search, find_optimum
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.shadow import shadow_prices
from jaxorder.solvers.search.start import Guess

_CELLS = 2**24  # the most scenarios × products × nodes, which limits the size of the tree
_MOST_NODES = 512
_NODE_STEPS = 256
_CLOSE_ENOUGH = 5  # times the tolerance, since every bound is itself only within it

Sides = Float[Array, "2 products"]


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
    """The search so far. `closed` is the least lower bound of the nodes that were not split.

    A place in `nodes` with a bound of +∞ is empty or done. Place 0 is not part of the tree: it
    solves again with the best plan's choice of which products to order.
    """

    root: Certificate
    best: Rounded
    nodes: Node
    closed: Scalar
    solved: Count
    steps: Count

    @property
    def lower_bound(self) -> Scalar:
        return xp.minimum(self.closed, self.nodes.bound[1:].min())


def branch(
    model: Model, products: Products, scaling: Scaling, guess: Guess, search: Search
) -> Tree:
    """Solve nodes, lowest bound first, until none can beat the best plan or too many are solved."""
    quantities = Quantities.of(products)
    stock, most_nodes, infinity = products.on_hand, 1, xp.asarray(np.inf)
    # Packs alone are rounded well at one set of prices, and need no tree.
    if products.minimum_order is not None or model.limits.present:
        most_nodes = max(2, min(_MOST_NODES, _CELLS // model.grid.size))

    relaxation = replace(model, limits=model.limits.attainable(products))

    def visit(tree: Tree) -> Tree:
        place, first = xp.argmin(tree.nodes.bound), tree.solved == 0
        node = Node(*(field[place] for field in tree.nodes))
        low, high = stock + node.low, stock + node.high
        inside = scaling._replace(lowest=low, highest=xp.clip(scaling.highest, low, high))
        possible = first | model.limits.allow(products, node.low, node.high)
        most = possible * xp.where(
            first, search.max_steps, xp.minimum(search.max_steps, _NODE_STEPS)
        )
        proof, steps = find_optimum(
            relaxation,
            inside,
            Guess(xp.clip(node.start, low, inside.highest), tree.root.price),
            search._replace(max_steps=most),
        )
        rounded, children = _split(model, quantities, node, proof)
        bound = xp.where(possible & (place > 0), children.bound[0], infinity)
        divides = (children.high[0] != node.high).any()

        nodes = tree.nodes._replace(bound=put(tree.nodes.bound, place, infinity))
        children = children._replace(bound=xp.full(2, xp.where(divides, bound, infinity)))
        nodes = _put(nodes, 2 * tree.solved + np.array([2, 3]), children)
        better = first | possible & (rounded.cost < tree.best.cost)
        if products.minimum_order is not None:  # a bound of −∞ makes place 0 the next to be solved
            ordered, due = rounded.order > 0, better & divides & (place > 0)
            low = xp.where(ordered & (products.minimum_order > 0), quantities.least, 0)
            high = xp.where(ordered | (products.minimum_order == 0), quantities.most, 0)
            nodes = _put(
                nodes, 0, Node(low, high, stock + rounded.order, xp.where(due, -infinity, infinity))
            )
        return Tree(
            root=choose(first, proof, tree.root),
            best=choose(better, rounded, tree.best),
            nodes=nodes,
            closed=xp.minimum(tree.closed, xp.where(divides, infinity, bound)),
            solved=tree.solved + 1,
            steps=tree.steps + steps,
        )

    def promising(tree: Tree) -> Bool[Array, ""]:
        near = _CLOSE_ENOUGH * search.tolerance * tree.root.divisor
        return (tree.solved < most_nodes) & (tree.nodes.bound.min() < tree.best.cost - near)

    zero, none = xp.zeros_like(stock), xp.asarray(0)
    whole = Node(zero, quantities.most, guess.level, -infinity)
    nodes = _put(
        Node(*(xp.full((2 * most_nodes + 2, *each.shape), infinity) for each in whole)), 1, whole
    )
    root = Certificate.of_nothing(model, *guess)
    return while_loop(
        promising, visit, Tree(root, Rounded(zero, infinity), nodes, infinity, none, none)
    )


def _put(nodes: Node, place: Array | int, new: Node) -> Node:
    return jax.tree.map(lambda field, value: put(field, place, value), nodes, new)


def _split(
    model: Model, quantities: Quantities, node: Node, proof: Certificate
) -> tuple[Rounded, Node]:
    """The optimum rounded, and two child nodes, split at the order that is hardest to round."""
    products, stock = model.products, model.products.on_hand
    order = xp.clip(proof.level - stock, node.low, node.high)
    below, above = sides = xp.clip(xp.stack(list(quantities.around(order))), node.low, node.high)
    changes = each_of(
        lambda side: model.priced_change(proof.level, stock + side, proof.prices),
        sides,
        model.grid.size,
    )
    rounded = (
        _within_limits(model, sides, changes)
        if model.limits.present
        else _cheaper(sides, changes, 0)
    )
    cost = xp.where(breach(model, rounded) == 0, model.cost(stock + rounded).total, np.inf)

    # Each product's priced cost φ is convex, so if it rises towards both accepted neighbours, every
    # accepted order costs at least the smaller rise. That raises the bound.
    surcharge = proof.shadow.surcharge(products)
    lift = xp.maximum((changes + surcharge * (sides - order)).min(axis=0), 0).sum()
    worth = products.early_cost + products.disposal_cost + abs(surcharge)
    rounding_cost = worth * xp.minimum(order - below, above - order)
    parted = (np.arange(len(order)) == xp.argmax(rounding_cost)) & (rounding_cost > 0)
    return Rounded(rounded, cost), Node(
        low=xp.stack([node.low, xp.where(parted, above, node.low)]),
        high=xp.stack([xp.where(parted, below, node.high), node.high]),
        start=xp.stack([proof.level] * 2),
        bound=xp.full(2, xp.maximum(node.bound, proof.lower_bound + lift)),
    )


def _cheaper(sides: Sides, changes: Sides, surcharge: Vector | int) -> Vector:
    return xp.where(changes[1] + surcharge * (sides[1] - sides[0]) < changes[0], sides[1], sides[0])


@stage
def _within_limits(model: Model, sides: Sides, changes: Sides) -> Vector:
    shadow = shadow_prices(model, lambda surcharge: _cheaper(sides, changes, surcharge))
    return _cheaper(sides, changes, shadow.surcharge(model.products))
