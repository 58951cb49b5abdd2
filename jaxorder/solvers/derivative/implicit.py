"""The derivative of an optimum: one rule, for every solver.

The optimiser is never differentiated. Where the slopes g(X, θ) vanish, the implicit function
theorem gives dX = −(∂g/∂X)⁻¹·∂g/∂θ·dθ, which is the derivative of one Newton step from the optimum.
So each solver supplies a *surrogate*: a plain function of the problem that takes that step, and
whose derivatives, though not its values, are those of the plan.
"""

from collections.abc import Callable
from typing import Any

import equinox as eqx
import jax
import jax.numpy as jnp
from jax import lax
from jaxtyping import Array

from jaxorder.arrays import choose, is_eager
from jaxorder.problem.features import refuse_conflicts
from jaxorder.solvers.plan import Plan
from jaxorder.tangents import SECOND_DERIVATIVE, undifferentiable

Solver = Callable[..., tuple[Plan, Any]]


def implicitly(solver: Solver, surrogate: Callable[..., Plan]) -> Callable[..., Plan]:
    """Make `solver(problem, *settings)` differentiable in `problem`.

    `solver` returns the plan and the optimum that `surrogate(problem, plan, optimum, *settings)`
    starts from.
    """
    traced = jax.jit(solver)

    @eqx.filter_custom_jvp
    def solve(problem: Any, *settings: Any) -> Plan:
        return _batch_first(traced(problem, *settings)[0])

    @solve.def_jvp
    def _(primals: tuple, tangents: tuple) -> tuple[Plan, Plan]:
        refuse_conflicts({"derivatives", *primals[0].features})
        problem, *settings = undifferentiable(primals, SECOND_DERIVATIVE)
        plan, optimum = _solve_and_widen(lambda problem: traced(problem, *settings), problem)
        _, change = eqx.filter_jvp(
            lambda problem: surrogate(problem.widened(), plan, optimum, *settings),
            (problem,),
            tangents[:1],
        )
        return _batch_first(plan), change

    return lambda *arguments: solver(*arguments)[0] if is_eager() else solve(*arguments)


def _batch_first(plan: Plan) -> Plan:
    """The plan unchanged, but under `vmap` with each batch axis moved to the front.

    JAX assumes, without checking, that a function and its `custom_jvp` rule put that axis in the
    same place. A loop that never runs is enough to move it.
    """
    return lax.while_loop(lambda _: False, lambda plan: jax.tree.map(jnp.zeros_like, plan), plan)


def _solve_and_widen(solver: Solver, problem: Any) -> tuple[Plan, Any]:
    """The plan, and the optimum once any certain demand has been given a little spread.

    How an order responds to spread cannot be read from a problem that has none.
    """
    wide = problem.widened()
    pairs = zip(jax.tree.leaves(problem), jax.tree.leaves(wide), strict=True)
    changes = [(abs(old - new) > 0).any() for old, new in pairs if old is not new]
    if not changes:
        return solver(problem)

    def solve(index: Array, solved: tuple[Plan, Any]) -> tuple[Plan, Any]:
        plan, optimum = solver(choose(index == 0, problem, wide))
        return choose(index == 0, plan, solved[0]), optimum

    # As a loop, the solver is compiled once, and the second pass is paid for only when needed.
    empty = jax.tree.map(jnp.zeros_like, jax.eval_shape(solver, problem))
    return lax.fori_loop(0, 1 + jnp.array(changes).any().astype(int), solve, empty)
