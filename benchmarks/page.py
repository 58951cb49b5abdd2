"""The measurements on file, and the tables that the page shows of them."""

import json
import os
import platform
from importlib import metadata
from pathlib import Path

from benchmarks.jobs import Results, Row, costs_of
from benchmarks.timing import Result
from benchmarks.verdicts import Verdict, faster, figure, first_call, near

START, END = "<!-- results: written by python -m benchmarks -->", "<!-- end of results -->"
PACKAGES = ("jaxorder", "jax", "optax", "numpy", "scipy", "mpax", "stockpyl", "cvxpylayers")


def machine() -> Result:
    import jax

    processor = platform.processor() or platform.machine()
    if (listing := Path("/proc/cpuinfo")).exists():
        names = [line for line in listing.read_text().splitlines() if "model name" in line]
        processor = names[0].partition(":")[2].strip() if names else processor
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    installed = {each.name.lower(): each.version for each in metadata.distributions()}
    versions = ", ".join(f"{name} {installed[name]}" for name in PACKAGES if name in installed)
    precision = "float64" if jax.config.jax_enable_x64 else "float32"
    return Result(
        machine=f"device `{jax.devices()[0].device_kind}`, {precision}, {cores} cores of "
        f"{processor}; Python {platform.python_version()}, {versions}"
    )


def load(path: Path) -> Results:
    records = json.loads(path.read_text()) if path.exists() else []
    return {(each.pop("problem"), each.pop("solver")): Result(**each) for each in records}


def save(path: Path, results: Results) -> None:
    lines = []
    for (problem, solver), result in results.items():
        known = {name: value for name, value in result._asdict().items() if value not in (None, "")}
        lines.append(json.dumps({"problem": problem, "solver": solver, **known}))
    path.write_text("[\n" + ",\n".join(lines) + "\n]\n")


def verdict(row: Row, results: Results) -> Verdict:
    if any(job.key not in results for job in row.jobs):
        return "Not measured", None
    ours, *others = measured = [results[job.key] for job in row.jobs]
    if ours.failure:
        return f"Failed: {ours.failure}", False
    weighs_failures = getattr(row.judge, "func", row.judge) in (faster, first_call, near)
    if not weighs_failures and any(each.failure for each in others):
        return "Its baseline failed", None
    return row.judge(*measured)


def write(page: Path, content: str) -> None:
    """Put `content` between the page's two markers, and keep the prose around them."""
    text = page.read_text(encoding="utf-8") if page.exists() else ""
    before, _, rest = text.partition(START)
    after = rest.partition(END)[2] or "\n"
    page.write_text(f"{before}{START}\n\n{content}\n\n{END}{after}", encoding="utf-8")


def figures(rows: list[Row], results: Results) -> str:
    """The manual's part: the machine, what was measured, and the plot."""
    machines = {results[job.key].machine for row in rows for job in row.jobs if job.key in results}
    # A machine is named once, though some rows ran without the peers installed.
    longest = [one for one in machines if not any(one in other for other in machines - {one})]
    measured = [[f"`{row.name}`", row.work, verdict(row, results)[0]] for row in rows]
    parts = [
        *(f"Measured on {each}." for each in sorted(longest)),
        _table("Name | Work | Measured", measured),
        *(["![Warm time and peak memory against size](images/scaling.png)"] if machines else []),
    ]
    return "\n\n".join(parts)


def targets(rows: list[Row], results: Results) -> str:
    """Each row's target, and whether it is met."""
    answers = {True: "Yes", False: "**No**", None: ""}
    lines = [
        [f"`{row.name}`", row.work, row.target, answers[verdict(row, results)[1]]]
        for row in rows
        if row.target
    ]
    return _table("Name | Work | Target | Met", lines)


def cells(key: tuple[str, str], results: Results) -> list[str]:
    result = results[key]
    excess, costs = result.excess, costs_of(key[0], results)
    least = min(costs) if len(costs) > 1 or (costs and result.bound is None) else result.bound
    if result.cost is not None and least is not None:
        excess = (result.cost - least) / abs(least)
    notes = [
        result.failure,
        result.note,
        result.scratch and f"{_bytes(result.scratch)} of working memory",
        result.device_peak and f"{_bytes(result.device_peak)} on the device",
    ]
    errors = (
        "" if each is None else f"{each:.0e}" if each else "0" for each in (excess, result.gap)
    )
    times = map(_seconds, (result.first, result.warm))
    return [*key, *times, _bytes(result.peak), *errors, "; ".join(filter(None, notes))]


def _seconds(value: float | None) -> str:
    if value is None:
        return ""
    return f"{figure(value)} s" if value >= 1 else f"{figure(1e3 * value)} ms"


def _bytes(value: float | None) -> str:
    return "" if value is None else f"{figure(value / 1e6)} MB"


def _table(header: str, rows: list[list[str]]) -> str:
    rule = "|---" * (header.count("|") + 1) + "|"
    return "\n".join([f"| {header} |", rule, *(f"| {' | '.join(row)} |" for row in rows)])
