"""`python -m benchmarks.information`: `solve` with an early signal, against demand fully known."""

import sys

import jaxorder as jo
from benchmarks.problems import CORRELATION, assortment
from benchmarks.timing import Timing, timed

PRODUCTS, INFORMATION = 1000, 0.7
MOST_RATIO = 30


def run(information: float) -> Timing:
    products, mean, sd, capacity = assortment(PRODUCTS)
    demand = jo.Correlated(jo.LogNormal(mean, sd), CORRELATION)
    timing = timed(lambda: jo.solve(products, demand, capacity, information=information), 3)
    first, warm, plan = timing
    print(
        f"{PRODUCTS:,} products, r = {information}: first call {first:.1f} s, warm {warm:.3f} s, "
        f"{plan.steps} steps, gap {plan.gap:.1e}, converged {plan.converged}",
        flush=True,
    )
    return timing


def main() -> int:
    known, signalled = run(1), run(INFORMATION)
    ratio = signalled.warm / known.warm
    print(f"{ratio:.1f} times as long, against a target of at most {MOST_RATIO}")
    converged = known.result.converged and signalled.result.converged
    return int(not (converged and ratio <= MOST_RATIO))


if __name__ == "__main__":
    sys.exit(main())
