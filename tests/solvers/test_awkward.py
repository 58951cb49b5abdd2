"""The first of the thousand problems that the benchmarks compare with HiGHS."""

import pytest

from tests.awkward import awkward, faults


@pytest.mark.parametrize("seed", range(100))
def test_awkward_problems(seed):
    case, rules = awkward(seed, shapes=[(10, 16)])
    assert faults(case, rules, rules.solve(case)) == []
