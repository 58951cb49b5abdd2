"""Awkward problems, each checked against HiGHS."""

from collections import Counter

from benchmarks.timing import Result, once
from tests.awkward import awkward, faults


def compare(count: int) -> Result:
    def check() -> Counter:
        problems = (tuple(awkward(seed)) for seed in range(count))
        return Counter(
            fault for case, rules in problems for fault in faults(case, rules, rules.solve(case))
        )

    seconds, found = once(check)
    return Result(
        seconds, failure=", ".join(f"{number} {fault}" for fault, number in found.items())
    )
