"""Sweeps of the seeded awkward problems, and what is wrong with each of their points."""

from collections import Counter

import numpy as np

import jaxorder as jo
from tests.awkward import SHAPES, awkward, in_float32
from tests.oracles import highs_with_rules


def awkward_sweep(seed, shapes=SHAPES):
    """A problem with no packs, and a grid that has 0 on both axes, and an infinite capacity."""
    case, rules = awkward(seed + seed // 4, shapes)  # every fifth has packs
    rng, count = np.random.default_rng([seed, 2]), len(case.c)
    if rules.min_total == 0:
        rules = rules._replace(min_total=None)
    usual = (
        np.where(np.isfinite(case.capacity), case.capacity, 0) + case.demand.std(axis=0).sum() / 9
    )
    capacities = np.multiply.outer(np.append(np.linspace(0, 2, 12), np.inf), usual)
    if capacities.ndim > 1 and rng.random() < 0.5:  # one factory stays as it is
        capacities[:-1, 0] = usual[0]
    # The same alpha for all, or each product's own along a line that may miss the origin.
    first = rng.uniform(0, 1, count) * (rng.random() < 0.25)
    alphas = first + np.outer(np.linspace(0, 1.5, 9), rng.uniform(0.5, 1, count) ** rng.integers(2))
    return case, rules, in_float32(capacities), in_float32(alphas)


def sweep_faults(case, rules, capacities, alphas, every=1):
    """Counts of faults in `every` nth point, by HiGHS and by `solve`, and of points `mixed`."""
    products = jo.Products(*case[:5], 0, None, *rules[:5])
    demand, limits = case.arguments[1], {"budget": rules.budget, "min_total": rules.min_total}
    plans = jo.sweep(products, demand, capacities, alphas, **limits)
    order, cost, bound, gap, steps, converged = (
        np.asarray(getattr(plans, name), float)
        for name in ("order", "expected_cost", "lower_bound", "gap", "steps", "converged")
    )
    mean, found = np.average(case.demand, axis=0, weights=case.weights), Counter()
    for at in list(np.ndindex(cost.shape))[::every]:
        capacity, alpha = capacities[at[0]], alphas[at[1]]
        point = case._replace(demand=mean + alpha * (case.demand - mean), capacity=capacity)
        alone = jo.solve(products, demand.spread(alpha), capacity, **limits)
        best, own = (highs_with_rules(point, rules, given)[0] for given in (None, order[at]))
        size = (cost[at] - bound[at]) / gap[at] if gap[at] else 0
        # The stretched demand is rounded to float32 in jaxorder, and not in HiGHS.
        found += {
            "unconverged": not converged[at] and bool(alone.converged),
            "false bound": bound[at] > min(best, alone.expected_cost) + 2e-7 * size,
            "wrong cost": not -2e-6 * size <= cost[at] - own <= 1e-5 * size,
            "broken rule": not rules.allow(point, order[at]),
            "mixed": steps[at] == 0,
        }
    return found
