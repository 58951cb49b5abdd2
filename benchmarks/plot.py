"""Time and memory against the size of the scenario matrix."""

import re
from pathlib import Path

from benchmarks.jobs import Results
from benchmarks.rows import OURS, SOLVERS


def draw(path: Path, results: Results) -> None:
    from matplotlib.figure import Figure

    figure = Figure(figsize=(10, 4.2), layout="constrained")
    time, memory = figure.subplots(1, 2, sharex=True)
    for index, name in enumerate(SOLVERS):
        points = sorted(
            (int(shape[1]) * int(shape[2]), result.seconds, result.peak / 1e6)
            for (problem, solver), result in results.items()
            if solver == name
            and not result.failure
            and (shape := re.fullmatch(r"(\d+) x (\d+)", problem.replace(",", "")))
        )
        if points:
            cells, seconds, megabytes = zip(*points, strict=True)
            style = {"color": f"C{index}", "marker": "o*_sD^vP"[index], "lw": 1 + (name == OURS)}
            time.plot(cells, seconds, label=name, **style)
            memory.plot(cells, megabytes, **style)
    for axes, label in ((time, "Warm time (s)"), (memory, "Peak RSS of the process (MB)")):
        axes.set(xscale="log", yscale="log", xlabel="Products x scenarios", ylabel=label)
        axes.spines[["top", "right"]].set_visible(False)
        axes.tick_params(axis="x", which="minor", labelbottom=False)
        axes.grid(alpha=0.25)
    if time.lines:
        figure.legend(loc="outside upper center", ncols=4, frameon=False, fontsize=9)
    path.parent.mkdir(exist_ok=True)
    figure.savefig(path, dpi=110)
