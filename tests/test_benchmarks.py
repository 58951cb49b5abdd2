import os
import time
from functools import partial

import numpy as np
import pytest
from scipy.stats import norm

from benchmarks import page
from benchmarks.peers import descent, linear, single
from benchmarks.problems import ACCURACY, assortment, price_each, scenario_case
from benchmarks.rows import Suite
from benchmarks.timing import OUT_OF_TIME, Result, apart
from benchmarks.verdicts import faster
from tests.oracles import highs

make = partial(scenario_case, 40, 48)  # more products than one block holds


@pytest.fixture(autouse=True)
def no_repeats(monkeypatch):
    monkeypatch.setattr("benchmarks.timing.WARM_SECONDS", 0)


@pytest.fixture(scope="module")
def optimum():
    return highs(make())[0]


@pytest.mark.parametrize("peer", [descent.lbfgsb, descent.adam])
def test_descent_reaches_the_optimum(peer, optimum):
    result = peer(make, goal=optimum * (1 + ACCURACY), limit=60)
    assert not result.failure
    assert result.cost == pytest.approx(optimum, rel=ACCURACY)


@pytest.mark.parametrize("method", linear.HIGHS)
def test_highs_orders_are_priced_at_the_optimum(method, optimum):
    assert linear.highs(make, method, limit=60).cost == pytest.approx(optimum, rel=ACCURACY)


def test_a_peer_short_of_its_goal_has_failed(optimum):
    assert descent.lbfgsb(make, goal=0.99 * optimum, limit=0).failure


def test_find_root_agrees_with_highs():
    items = assortment(1)
    demand = norm.ppf((np.arange(1000)[:, None] + 0.5) / 1000, items.mean, items.sd)
    cost, order = highs(scenario_case(1, 1000)._replace(demand=demand))
    found = single.root_orders(items, 0.15 * items.mean, 1e-9)
    assert found == pytest.approx(order, abs=0.005 * items.sd[0])
    assert price_each(items, items.capacity, found) == pytest.approx(cost, rel=2e-4)


def test_a_crash_or_a_hang_is_a_failed_result():
    assert "status 3" in apart(partial(os._exit, 3), 60).failure
    assert "no answer" in apart(partial(time.sleep, 60), 0.1).failure


def test_a_peer_without_a_time_cannot_meet_a_target():
    ours, late = Result(warm=1), Result(first=30, failure=OUT_OF_TIME)
    assert faster(20, 1, ours, late) == ("over 30.0 times as fast", True)
    assert faster(40, 1, ours, late)[1] is None
    assert faster(20, 2, ours, Result(warm=50), Result(failure="not installed"))[1] is None
    assert faster(20, 2, ours, Result(warm=50), Result(warm=10)) == ("10.0 times as fast", False)


def test_the_page_keeps_its_prose_and_the_record_its_results(tmp_path):
    path, record = tmp_path / "page.md", tmp_path / "page.json"
    path.write_text(f"Above\n{page.START}\nstale\n{page.END}\nBelow\n")
    rows = Suite(None, quick=False).rows()
    ours, read = next(row.jobs for row in rows if row.name == "reads")
    page.save(record, {ours.key: Result(9, 0.9), read.key: Result(1, 0.01)})
    page.write(path, page.figures(rows, page.load(record)))
    text = path.read_text()
    assert text.startswith("Above\n") and text.endswith("\nBelow\n") and "stale" not in text
    assert "| 90.0 reads |" in text and "Not measured" in text


def test_the_targets_page_has_verdicts_and_no_row_that_is_only_measured():
    rows = Suite(None, quick=False).rows()
    ours, peer = next(row.jobs for row in rows if row.name == "small")
    for seconds, verdict in ((2, "**No**"), (3, "Yes")):
        text = page.targets(rows, {ours.key: Result(9, 1), peer.key: Result(9, seconds)})
        assert f"| 2.5 times NumPy + SciPy | {verdict} |" in text and "`reads`" not in text
