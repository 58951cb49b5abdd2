"""`python -m benchmarks.rules`: packs and minimum orders, against HiGHS's MILP and at scale.

Every plan is checked against its rules, and priced, in float64 and without the solver's code.
"""

import argparse
import sys

import numpy as np

import jaxorder as jo
from benchmarks.problems import scenario_case
from benchmarks.timing import once, timed
from tests.oracles import Case, Rules, highs_with_rules, true_cost

SMALL, SMALL_SCENARIOS = (10, 20, 30), 128
LARGE, LARGE_SCENARIOS = 10_000, 1024
MOST_EXCESS = 5e-4  # over the MILP's cost


def rules_for(case: Case) -> Rules:
    """Packs of 2% to 20% of mean demand, minimums of 30% to 150%, and a budget for 70% of it."""
    rng, mean = np.random.default_rng(0), case.demand.mean(axis=0, dtype=float)
    return Rules(
        minimum_order=np.ceil(mean * rng.uniform(0.3, 1.5, len(mean))),
        pack_size=np.ceil(mean * rng.uniform(0.02, 0.2, len(mean))),
        budget=float(np.float32(np.round(0.7 * case.c @ mean))),
    )


def feasible(case: Case, rules: Rules, order: np.ndarray) -> bool:
    least = 0 if rules.minimum_order is None else rules.minimum_order
    accepted = (order % rules.pack_size == 0) & ((order == 0) | (order >= least))
    return bool(accepted.all() and case.c @ order <= rules.budget)


def run(case: Case, rules: Rules, repeats: int) -> tuple[jo.Plan, float, bool]:
    """The plan, its cost, and whether it converged and keeps the rules."""
    products = jo.Products(*case[:5], minimum_order=rules.minimum_order, pack_size=rules.pack_size)
    _, demand, capacity = case.arguments
    first, warm, plan = timed(
        lambda: jo.solve(products, demand, capacity, budget=rules.budget), repeats
    )
    order = np.asarray(plan.order, float)
    cost, kept = true_cost(case, order), feasible(case, rules, order)
    print(
        f"{len(order):,} x {len(case.demand):,}: first call {first:.1f} s, warm {warm:.3f} s, "
        f"cost {cost:,.2f}, gap {plan.gap:.1e}, converged {plan.converged}, feasible {kept}, "
        f"{rules.budget - case.c @ order:,.2f} of {rules.budget:,.0f} unspent",
        flush=True,
    )
    return plan, cost, kept and bool(plan.converged)


def matches_milp(count: int, repeats: int, time_limit: float) -> bool:
    case = scenario_case(count, SMALL_SCENARIOS)
    rules = rules_for(case)
    plan, cost, sound = run(case, rules, repeats)
    try:
        seconds, (best, _) = once(lambda: highs_with_rules(case, rules, time_limit=time_limit))
    except AssertionError as failure:
        if "Time limit" not in str(failure):
            raise
        print(f"  HiGHS proved no optimum in {time_limit:g} s")
        return sound
    excess, bounded = cost / best - 1, bool(plan.lower_bound <= best)
    print(f"  HiGHS {seconds:.1f} s, cost {best:,.2f}: excess {excess:.1e}, bound holds {bounded}")
    return sound and bounded and excess <= MOST_EXCESS


def main() -> int:
    parser = argparse.ArgumentParser(description="Packs and minimum orders against HiGHS.")
    parser.add_argument("--time-limit", type=float, default=120, help="seconds for each MILP")
    parser.add_argument("--repeats", type=int, default=3, help="warm calls to take the best of")
    options = parser.parse_args()
    print("Packs, minimum orders and a budget")
    passed = [matches_milp(count, options.repeats, options.time_limit) for count in SMALL]
    print("Packs and a budget")
    case = scenario_case(LARGE, LARGE_SCENARIOS)
    passed.append(run(case, rules_for(case)._replace(minimum_order=None), options.repeats)[2])
    return int(not all(passed))


if __name__ == "__main__":
    sys.exit(main())
