"""Seeded awkward problems, and what is wrong with a plan for one, according to HiGHS."""

import numpy as np

from tests.oracles import Rules, highs_with_rules, random_case, random_rules

CONTINUOUS = ("capacity_use", "factory", "maximum_order", "budget", "min_total")
SHAPES = ((6, 8), (12, 40), (10, 16), (30, 64))


def awkward(seed, shapes=SHAPES):
    """`random_case` has counts, zeros and ties. This adds thin margins, far scales and rules."""
    rng = np.random.default_rng([seed, 1])
    kind = ("plain", "plain", "rules", "rules", "packs")[seed % 5]
    n, scenarios = (10, 16) if kind == "packs" else shapes[rng.integers(len(shapes))]
    case = random_case(seed, n, scenarios)
    if rng.random() < 0.25:
        late, p = (case.c * (1 + rng.uniform(0, most, n)) for most in (0.01, 0.03))
        case = case._replace(late=late, p=p, h=np.maximum(case.h, -0.9 * case.c))
    if rng.random() < 0.25:
        money = 10 ** rng.uniform(-3, 3, n)
        case = case._replace(
            **{name: getattr(case, name) * money for name in ("c", "late", "p", "h")}
        )
    if rng.random() < 0.1:
        case = case._replace(stock=-case.stock)
    names = [name for name in CONTINUOUS if rng.random() < 0.5 and kind != "plain"]
    if kind == "packs":
        names = [*(name for name in names if name != "min_total"), "pack_size"]
        names += ["minimum_order"] * (rng.random() < 0.5)
    case, rules = random_rules(seed, case, names)
    if kind != "plain":  # every rule is given, if only slack, so that these compile alike
        least = np.zeros(n) if kind == "packs" else None
        slack = Rules(np.ones(n), np.zeros(n), least, None, np.full(n, np.inf), np.inf, 0.0)
        rules = slack._replace(**{name: getattr(rules, name) for name in names})
        case = case._replace(capacity=np.append(case.capacity, [0, 0])[:3])
    # Exact in float32, so that both solvers see one problem.
    return (type(each)(*map(in_float32, each)) for each in (case, rules))


def in_float32(value):
    return None if value is None else np.float32(value).astype(float)


def faults(case, rules, plan):
    best, order = highs_with_rules(case, rules, mip_rel_gap=1e-7)[0], np.asarray(plan.order, float)
    cost, bound, gap = float(plan.expected_cost), float(plan.lower_bound), float(plan.gap)
    size = (cost - bound) / gap if gap else 0
    found = {
        "unconverged": not plan.converged,
        "false bound": bound > best + 1e-8 * size,
        "wrong cost": abs(highs_with_rules(case, rules, order)[0] - cost) > 2e-6 * size,
        "broken rule": not rules.allow(case, order),
    }
    return [name for name, fault in found.items() if fault]
