"""`python -m benchmarks`: `solve` against HiGHS, and against reading its scenarios."""

import jax
import jax.numpy as jnp

import jaxorder as jo
from benchmarks.problems import scenario_case
from benchmarks.timing import Timing, once, timed
from tests.oracles import highs


def report(name: str, solve: Timing, comparison: str) -> None:
    times = f"first call {solve.first:.1f} s, warm {1e3 * solve.warm:.1f} ms"
    print(f"{name}: {times}, gap {solve.result.gap:.1e}; {comparison}")


small = scenario_case(100, 1024)
arguments = small.arguments
solve = timed(lambda: jo.solve(*arguments))
peer = min(once(lambda method=each: highs(small, method))[0] for each in ("highs", "highs-ipm"))
report("100 x 1,024", solve, f"{peer / solve.warm:,.0f} times HiGHS ({peer:.1f} s)")

arguments = scenario_case(16_384, 4096).arguments
solve = timed(lambda: jo.solve(*arguments))
total = jax.jit(jnp.sum)
read = timed(lambda: total(arguments[1].values)).warm
report("16,384 x 4,096", solve, f"{solve.warm / read:.0f} reads of {1e3 * read:.1f} ms")
