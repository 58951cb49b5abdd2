"""A job is one solver on one problem. Rows share jobs, and a run measures each once."""

from collections.abc import Callable
from functools import partial
from importlib import import_module
from typing import Any, NamedTuple

from benchmarks.problems import ACCURACY
from benchmarks.timing import Result, apart

Key = tuple[str, str]
Results = dict[Key, Result]

PEER_LIMIT, PROCESS_LIMIT = 40.0, 480.0


class Job(NamedTuple):
    problem: str
    solver: str
    function: str  # by name, so that a process loads no library but its own solver's
    keywords: dict[str, Any]

    @property
    def key(self) -> Key:
        return self.problem, self.solver


class Row(NamedTuple):
    """`judge` takes the jobs' results, and gives the figure and whether it meets the target."""

    name: str
    work: str
    target: str
    jobs: list[Job]
    judge: Callable[..., tuple[str, bool | None]]


def job(problem: str, solver: str, function: str, **keywords: Any) -> Job:
    return Job(problem, solver, function, keywords)


def costs_of(problem: str, results: Results) -> list[float]:
    answers = (result for (name, _), result in results.items() if name == problem)
    return [each.cost for each in answers if each.cost is not None and not each.failure]


def measure(job: Job, earlier: Results) -> Result:
    keywords = dict(job.keywords)
    if "goal" in keywords:
        if not (costs := costs_of(job.problem, earlier)):
            return Result(failure="no optimum to aim at")
        keywords["goal"] = min(costs) + ACCURACY * abs(min(costs))
    if job.solver.startswith("HiGHS"):
        # Only the faster method counts, so the second may stop once it has lost.
        for (problem, solver), result in earlier.items():
            if problem == job.problem and solver.startswith("HiGHS") and not result.failure:
                keywords["limit"] = min(keywords["limit"], max(1.0, result.seconds))
    limit = 2.5 * max(PEER_LIMIT, keywords["limit"]) if "limit" in keywords else PROCESS_LIMIT
    return apart(partial(_call, job.function, keywords), limit)


def _call(function: str, keywords: dict[str, Any]) -> Result:
    module, _, name = function.rpartition(".")
    return getattr(import_module(f"benchmarks.{module}"), name)(**keywords)
