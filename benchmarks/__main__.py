"""Measure jaxorder and its peers on the same problems, and write docs/performance.md."""

import argparse
import os
import sys
import time
from importlib.util import find_spec
from pathlib import Path
from tempfile import mkdtemp

from benchmarks import kernels, page, plot
from benchmarks.jobs import PROCESS_LIMIT, Results, measure
from benchmarks.rows import Suite
from benchmarks.timing import apart

HERE = Path(__file__).resolve().parent
PAGE = HERE.parent / "docs" / "performance.md"
# The public files, and the rows that need them.
DATA = {
    "retail_products.csv": "retail",
    "retail_weeks.csv": "retail",
    "fashion_seasons_full.csv": "launches",
}


def arguments() -> argparse.Namespace:
    names = list(dict.fromkeys(row.name for row in Suite(None, quick=False).rows()))
    parser = argparse.ArgumentParser("python -m benchmarks", description=__doc__)
    add = parser.add_argument
    add("--data", type=Path, metavar="FOLDER", help=f"holds {', '.join(DATA)}")
    add("--cuda", type=Path, metavar="FOLDER", help="for JAX's CUDA compiler, of 600 MB")
    add("--only", nargs="+", choices=names, metavar="NAME", help=f"from {', '.join(names)}")
    add("--quick", action="store_true", help="tiny sizes, written to a scratch page")
    add("--page", type=Path, help="another page to write")
    options = parser.parse_args()
    for name, row in DATA.items():
        if row in (options.only or ()) and not options.data:
            parser.error(f"the {row} row needs --data FOLDER")
        if options.data and row in (options.only or [row]) and not (options.data / name).is_file():
            parser.error(f"{options.data} has no {name}")
    if not find_spec("matplotlib"):
        parser.error('the plot needs matplotlib: pip install -e ".[bench]"')
    if options.only and "kernels" in options.only and not options.cuda:
        parser.error("the kernels rows need --cuda FOLDER")
    if options.cuda:
        os.environ[kernels.FOLDER] = str(options.cuda.resolve())
    missing = {"kernels": not options.cuda} | dict.fromkeys(DATA.values(), not options.data)
    options.only = options.only or [name for name in names if not missing.get(name)]
    return options


def main() -> int:
    options, began = arguments(), time.perf_counter()
    path = options.page or (Path(mkdtemp(), PAGE.name) if options.quick else PAGE)
    path.parent.mkdir(parents=True, exist_ok=True)
    rows = Suite(options.data, options.quick).rows()
    record, targets = path.with_suffix(".json"), path.with_suffix(".targets.md")
    if path == PAGE:
        record, targets = HERE / "results.json", HERE / "README.md"
    wanted = {job.key for row in rows for job in row.jobs}
    results = {key: result for key, result in page.load(record).items() if key in wanted}
    # Asked in another process, since this one must not hold a GPU's memory.
    machine = apart(page.machine, PROCESS_LIMIT).machine
    fresh: Results = {}
    missed = False
    for row in (row for row in rows if row.name in options.only):
        for job in (job for job in row.jobs if job.key not in fresh):
            fresh[job.key] = measure(job, fresh)._replace(machine=machine)
            line = " | ".join(page.cells(job.key, fresh))
            print(f"{time.perf_counter() - began:5.0f} s  {line}", flush=True)
        results |= fresh
        page.save(record, results)
        page.write(path, page.figures(rows, results))
        page.write(targets, page.targets(rows, results))
        plot.draw(path.parent / "images" / "scaling.png", results)
        measured, met = page.verdict(row, results)
        met = met if row.target else None
        missed |= met is False
        print(f"{row.name}: {measured}{' (target missed)' if met is False else ''}", flush=True)
    print(f"Wrote {path}")
    failed = any(result.failure.startswith(("raised", "the process")) for result in fresh.values())
    return int(failed or (missed and not options.quick))


if __name__ == "__main__":
    sys.exit(main())
