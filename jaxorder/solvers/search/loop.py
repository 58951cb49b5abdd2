"""The search for the best levels: a descent, then primal-dual steps until the proof holds."""

from typing import Any, NamedTuple

from jaxorder.arrays import YES, choose, only_if, while_loop, xp
from jaxorder.model.capacity import Scalar
from jaxorder.model.objectives.expected import Model
from jaxorder.model.objectives.quadrature import QuadratureModel
from jaxorder.solvers.proof.certificate import Candidate, Certificate, certify
from jaxorder.solvers.search.descent import Count, Optimizer, descend
from jaxorder.solvers.search.primal_dual import advance
from jaxorder.solvers.search.scaling import Scaling
from jaxorder.solvers.search.start import Guess
from jaxorder.solvers.search.tuning import SHORTEST_ROUND, USUAL_ROUND


class Search(NamedTuple):
    """How to search, and for how long. If `thorough`, until even the smallest order is settled."""

    tolerance: Scalar
    max_steps: Count
    optimizer: Optimizer
    thorough: Any = YES


class Optimum(NamedTuple):
    proof: Certificate
    steps: Count


class _Rounds(NamedTuple):
    """The loop's state. `length` is the next round's count of primal-dual steps, at first 0."""

    latest: Candidate
    balance: Scalar
    steps: Count
    length: Count
    best: Certificate


def find_optimum(model: Model, scaling: Scaling, guess: Guess, search: Search) -> Optimum:
    """The best levels within `scaling`, starting from a `guess`."""
    allowed = search.tolerance * abs(model.products.early_cost * scaling.mean).sum()
    if isinstance(model, QuadratureModel):
        # The proof keeps the quadrature nodes fixed, so it takes a slope to be constant up to the
        # nearest node. That overstates the gap, so descend as far as possible.
        allowed *= 0

    def primal_dual_round(now: _Rounds) -> _Rounds:
        steps = xp.minimum(now.length, search.max_steps - now.steps)
        found, balance = advance(model, scaling, now.latest, now.balance, steps)
        return now._replace(latest=found, balance=balance, steps=now.steps + steps)

    def one_round(now: _Rounds) -> _Rounds:
        now = only_if(now.length > 0, primal_dual_round, now)
        proof = certify(model, scaling, now.latest, search.tolerance)
        # Of two plans within the tolerance, the later has had longer to settle.
        better = (proof.gap <= xp.maximum(now.best.gap, search.tolerance)) | (now.length == 0)
        ended = proof.finished | (now.steps >= search.max_steps)
        ended |= ~search.thorough & (proof.gap <= search.tolerance)
        # Restarts help only if rounds are long enough for the problem, so hard ones get longer.
        length = xp.clip(2 * now.length, SHORTEST_ROUND, xp.maximum(USUAL_ROUND, now.steps // 4))
        return now._replace(
            length=length, best=choose(better, proof, now.best)._replace(finished=ended)
        )

    found, steps = descend(model, scaling, guess, allowed, search.max_steps, search.optimizer)
    start = _Rounds(found, xp.ones(()), steps, 0 * steps, Certificate.of_nothing(model, *guess))
    end = while_loop(lambda now: ~now.best.finished, one_round, start)
    return Optimum(end.best, end.steps)
