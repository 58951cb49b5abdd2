"""The targets, and the measurements that decide each."""

from collections.abc import Iterator
from functools import partial
from pathlib import Path

from benchmarks.jobs import PEER_LIMIT, Job, Row, job
from benchmarks.ours import LAWS
from benchmarks.peers.linear import HIGHS
from benchmarks.problems import retail_case, scenario_case
from benchmarks.reading import FORMS
from benchmarks.verdicts import (
    agrees,
    as_good,
    beside,
    dearer,
    earns_more,
    faster,
    first_call,
    fits,
    flat,
    growth,
    kernels,
    more_memory,
    near,
    nearly_as_good,
    slower,
    succeeds,
)
from tests.promised import NAMES

OURS = "jaxorder"
SOLVERS = {
    OURS: ("ours.given", {}),
    "Under `jit`": ("ours.jitted", {}),
    "One read": ("ours.read", {}),
    **{
        f"HiGHS, {method}": ("peers.linear.highs", {"method": method, "limit": PEER_LIMIT})
        for method in reversed(HIGHS)
    },
    "MPAX": ("peers.linear.mpax", {"goal": None, "limit": PEER_LIMIT}),
    "NumPy + SciPy": ("peers.descent.lbfgsb", {"goal": None, "limit": PEER_LIMIT}),
    "JAX + Adam": ("peers.descent.adam", {"goal": None, "limit": PEER_LIMIT}),
}
BOTH_HIGHS = [name for name in SOLVERS if name.startswith("HiGHS")]
SMALL, MEDIUM, LARGE, HUGE = (10, 128), (100, 1024), (1024, 4096), (16_384, 4096)


def size(count: int, scenarios: int) -> str:
    return f"{count:,} x {scenarios:,}"


class Suite:
    """With `quick`, every size shrinks, so that a run shows only that the suite works."""

    def __init__(self, data: Path | None, quick: bool) -> None:
        self.data, self.quick = data, quick

    def shape(self, count: int, scenarios: int) -> tuple[int, int]:
        return (
            (max(4, count // 256), max(32, scenarios // 64)) if self.quick else (count, scenarios)
        )

    def count(self, count: int) -> int:
        return count // 100 if self.quick else count

    def on(self, shape: tuple[int, int], *solvers: str) -> list[Job]:
        return self.solving(size(*shape), partial(scenario_case, *shape), *solvers)

    def solving(self, problem: str, make: partial, *solvers: str) -> list[Job]:
        return [job(problem, s, SOLVERS[s][0], make=make, **SOLVERS[s][1]) for s in solvers]

    def drawn(self, law: str, shape: tuple[int, int], solver: str = OURS, **more: object) -> Job:
        keywords = {"law": law, "count": shape[0], "scenarios": shape[1], **more}
        return job(f"{size(*shape)}, {law}", solver, "ours.drawn", **keywords)

    def on_huge_pages(self, shape: tuple[int, int]) -> Job:
        make = partial(scenario_case, *shape)
        return job(f"{size(*shape)}, huge pages", OURS, "ours.on_huge_pages", make=make)

    def rows(self) -> list[Row]:
        return [
            *self.device(),
            *self.first_answers(),
            *self.peers(),
            *self.scale(),
            *self.files(),
            *self.gradients(),
            *self.features(),
            *self.promises(),
            *self.seasons(),
            *self.on_a_gpu(),
        ]

    def device(self) -> Iterator[Row]:
        jobs = [job("Eight kinds of problem", OURS, "device.compare", count=self.count(400))]
        work = f"{jobs[0].problem}, against the CPU in float64"
        yield Row("device", work, "Within 1e-4", jobs, partial(agrees, 1e-4))

    def peers(self) -> Iterator[Row]:
        small, medium, large = (self.shape(*each) for each in (SMALL, MEDIUM, LARGE))
        jobs = self.on(small, OURS, *BOTH_HIGHS)
        yield Row("once", f"{size(*small)}, solved once, compiling included", "", jobs, first_call)
        jobs = self.on(medium, OURS, *BOTH_HIGHS, "MPAX", "NumPy + SciPy", "JAX + Adam")
        target = "1,000 times the faster of HiGHS and MPAX"
        yield Row("lp", size(*medium), target, jobs, partial(faster, 1000, 3))
        jobs = self.on(medium, "Under `jit`", *BOTH_HIGHS, "MPAX")
        yield Row("lp", "The same, under `jax.jit`", target, jobs, partial(faster, 1000, 3))
        jobs = self.on(large, OURS, "NumPy + SciPy", "JAX + Adam")
        work = f"{size(*large)}, against NumPy + SciPy"
        yield Row("numpy", work, "", jobs, partial(faster, 1, 1))
        work = f"{size(*medium)}, against NumPy + SciPy"
        jobs = self.solving(work, partial(scenario_case, *medium), OURS, "NumPy + SciPy")
        yield Row("small", work, "2.5 times NumPy + SciPy", jobs, partial(faster, 2.5, 1))
        jobs = self.solving("Retail", partial(retail_case, self.data), OURS, *BOTH_HIGHS)
        yield Row("retail", "Retail sales", "20 times HiGHS", jobs, partial(faster, 20, 2))

        many, few = self.count(1_000_000), self.count(2000)
        problem, keywords = f"{many:,} normal products", {"count": many, "share": 0.15}
        plain = f"{few:,} normal products, no capacity"
        jobs = [
            job(problem, "`solve_each`", "ours.each", **keywords),
            job(problem, "`find_root`", "peers.single.find_root", limit=PEER_LIMIT, **keywords),
            job(plain, "`solve_each`", "ours.each", count=few, share=0.0),
            job(plain, "stockpyl", "peers.single.stockpyl", count=few),
        ]
        work = f"`solve_each`, {problem}, against SciPy's `find_root`"
        yield Row("each", work, "", jobs, partial(faster, 1, 1))

    def scale(self) -> Iterator[Row]:
        huge = self.shape(*HUGE)
        jobs, judge = self.on(huge, OURS, "One read"), partial(slower, 40, "reads")
        yield Row("reads", size(*huge), "", jobs, judge)
        jobs, judge = [self.case_job(HUGE, "memory", OURS, "ours.held")], partial(more_memory, 0.3)
        yield Row("reads", "Its further memory", "", jobs, judge)
        for law in LAWS:
            most = 2 if law.endswith("normal") else 4
            jobs, judge = (
                [self.drawn(law, huge), *self.on(huge, OURS)],
                partial(slower, most, "times as long"),
            )
            name, target = law.lower().replace(" ", "-"), f"At most {most} times given scenarios"
            yield Row(name, f"{size(*huge)}, drawn from {law}", target, jobs, judge)

        count, scenarios = self.shape(100, 4096)
        problem, keywords = f"64 points, {size(count, scenarios)}", {"count": count, "side": 8}
        jobs = [
            job(problem, solver, "ours.grid", scenarios=scenarios, loop=loop, **keywords)
            for solver, loop in (("`sweep`", False), ("A loop", True))
        ]
        target = "4 times a loop over the jitted `solve`"
        yield Row("sweep", f"`sweep`, {problem}", target, jobs, partial(faster, 4, 1))

        for side, most in ((32, 200), (100, 300)):
            count, side = self.count(1000), 6 if self.quick else side
            problem = f"`sweep`, {count:,} products, {side} x {side} points, in warm solves"
            jobs = [job(problem, OURS, "ours.in_solves", count=count, side=side)]
            yield Row("sweep", problem, f"At most {most}", jobs, partial(beside, most))

        base = count, scenarios = self.shape(*LARGE)
        tenfold = {"products": (10 * count, scenarios), "scenarios": (count, 10 * scenarios)}
        for name, shape in tenfold.items():
            work, target = f"10 times the {name} of {size(*base)}", "At most 12 times"
            jobs, judge = self.on(shape, OURS) + self.on(base, OURS), partial(growth, 12, "peak")
            yield Row(name, work, target, jobs, judge)
            jobs = [self.on_huge_pages(shape), self.on_huge_pages(base)]
            yield Row(name, "The same, on huge pages", target, jobs, judge)

        shape = count, scenarios = self.shape(1_000_000, 1024)
        held = self.drawn("lognormal", shape, "With all the memory", warm=False)
        keywords = {"memory": 2.5e9, **held.keywords}
        lean = job(held.problem, OURS, "ours.within", **keywords)
        work = f"{held.problem}, sized for 2.5 GB"
        yield Row("million", work, "Converges in 2.5 GB", [lean], partial(fits, 2.5e9))
        work, target = "The same, with the memory to hold it", "5 times as fast"
        yield Row("million", work, target, [held, lean], partial(faster, 5, 1))

        problem = f"{(count := self.count(10_000)):,} lognormal products"
        jobs = [
            job(problem, method, "ours.by_method", count=count, method=method)
            for method in ("factors", "sampled")
        ]
        work, target = f'{problem}, `method="factors"`', "5 times the sampled solve, within 1e-5"
        yield Row("factors", work, target, jobs, partial(as_good, 5))

    def files(self) -> Iterator[Row]:
        def command(count: int, flags: str = "") -> Job:
            problem = f"`jaxorder solve`, {(count := self.count(count)):,} rows"
            return job(problem, flags or OURS, "tables.command", count=count, flags=flags)

        jobs, times = [command(1_000_000), command(100_000)], "times as long"
        work, target = f"{jobs[0].problem}, to a written plan", "At most 12 times a tenth of them"
        yield Row("table", work, target, jobs, partial(slower, 12, times))
        yield Row("table", "Its memory", "At most 2.5 GB", jobs[:1], partial(fits, 2.5e9))
        jobs = [command(10_000, "--report plan.html"), command(10_000)]
        work, target = f"{jobs[0].problem}, with `--report`", "At most 1.5 times a plain run"
        yield Row("report", work, target, jobs, partial(slower, 1.5, times))

        sizes = self.count(1_000_000), self.count(100_000)
        for form in FORMS:
            jobs = [
                job(f"Reading {n:,} rows", form, "reading.read", form=form, rows=n) for n in sizes
            ]
            if form == "plain CSV":
                work = f"{jobs[0].problem} of CSV, against `polars.read_csv`"
                yield Row("reading", work, "", jobs[:1], partial(beside, 5))
            work, judge = f"Reading 10 times the rows, {form}", partial(growth, 15, "scratch")
            yield Row("reading", work, "At most 15 times", jobs, judge)

        work = f"Reading {(count := self.count(10_000_000)):,} order lines from pandas"
        jobs = [job(work, OURS, "reading.from_pandas", rows=count)]
        yield Row("frames", work, "At most 2 times from polars", jobs, partial(beside, 2))

        work = f"`fit`, {(count := self.count(100_000)):,} products x 26 weeks"
        jobs = [job(work, OURS, "tables.fitted", count=count)]
        yield Row("history", work, "At most 5 times reading them", jobs, partial(beside, 5))
        yield Row("history", "Its memory", "At most 2 GB", jobs, partial(fits, 2e9))

    def first_answers(self) -> Iterator[Row]:
        for name, work, most in (
            ("solve", "`jaxorder solve`, 200 correlated products, first run", 2.5),
            ("next", "The next run, with one more product", 1.3),
            ("report", "A first run with `--report`", 4),
            ("information", "A first run with `--information`", 4),
            ("evaluate", "A first `jaxorder evaluate`", 4),
            ("allocate", "A first `jaxorder allocate`", 2.5),
            ("sweep", "A first `jaxorder sweep`, 8 points", 4),
            ("season", "A first `jaxorder solve --reviews`, 200 products", 6),
            ("next season", "The next season, with one more product", 2),
            ("python", "The README's Python example", 2),
        ):
            jobs = [job("First answer", name, "first.run", name=name)]
            yield Row(
                "first", work, f"At most {most} times the imports", jobs, partial(beside, most)
            )

    def case_job(self, shape: tuple, topic: str, solver: str, function: str, **more: object) -> Job:
        shape = self.shape(*shape)
        make = partial(scenario_case, *shape)
        return job(f"{size(*shape)}, {topic}", solver, function, make=make, **more)

    def gradients(self) -> Iterator[Row]:
        jobs = [
            self.case_job(LARGE, "gradient", OURS, "layer.with_gradient"),
            self.case_job(LARGE, "gradient", "The jitted solve alone", "layer.solve_only"),
        ]
        target, judge = "At most 3 times the solve", partial(slower, 3, "times as long")
        yield Row("gradient", jobs[0].problem, target, jobs, judge)
        jobs = [
            self.case_job(SMALL, "gradient", OURS, "layer.with_gradient"),
            self.case_job(SMALL, "gradient", "cvxpylayers", "layer.cvxpylayers"),
        ]
        yield Row("layer", jobs[0].problem, "100 times cvxpylayers", jobs, partial(faster, 100, 1))
        jobs = [
            self.case_job((256, 1024), "gradient", f"{n:,} steps", "layer.scratch", max_steps=n)
            for n in (3000, 10)
        ]
        yield Row("steps", "A gradient's memory, 3,000 steps against 10", "No more", jobs, flat)

    def promises(self) -> Iterator[Row]:
        plain = self.case_job(LARGE, "no promise", OURS, "ours.given")
        target = "5 times a plain solve, 1.5 its memory"
        for name in NAMES:
            jobs = [self.case_job(LARGE, f"`{name}`", OURS, "promises.ours", name=name), plain]
            yield Row("promises", jobs[0].problem, target, jobs, partial(dearer, 5, 1.5))
        risk = partial(self.case_job, MEDIUM, "CVaR", name="risk")
        jobs = [risk(OURS, "promises.ours")] + [
            risk(solver, "promises.highs", **SOLVERS[solver][1]) for solver in BOTH_HIGHS
        ]
        yield Row("promises", jobs[0].problem, "300 times HiGHS", jobs, partial(faster, 300, 2))
        problem = f"{(count := self.count(210)):,} awkward problems with promises"
        jobs = [job(problem, OURS, "promises.awkward", count=count)]
        target = "Within 3e-5 of HiGHS, and no false bound"
        yield Row(
            "promises", problem, target, jobs, lambda ours: succeeds(f"No fault, {ours.note}", ours)
        )

    def seasons(self) -> Iterator[Row]:
        count = self.count(1000)
        problem = f"{count:,} products, 12 periods, 3 reviews"
        ours, base, reorder = (
            job(problem, name, f"season.{name}", count=count)
            for name in ("planned", "solved", "reordered")
        )
        judge = partial(slower, 30, "times as long")
        yield Row("season", problem, "At most 30 times a `solve`", [ours, base], judge)
        yield Row(
            "season",
            "One `reorder`",
            "Less than a `solve`",
            [reorder, base],
            partial(slower, 1, "times as long"),
        )
        jobs = [
            job(f"{10 * count:,} products in a season", OURS, "season.planned", count=10 * count),
            ours,
        ]
        judge = partial(growth, 6, "peak")
        yield Row("season", "10 times the products", "At most 6 times", jobs, judge)
        yield Row("season", "Their memory", "At most 1.5 GB", jobs[:1], partial(fits, 1.5e9))
        jobs = [
            job("A first season of 20 products", name, "season.first_call", weekly=weekly)
            for name, weekly in (("52 periods, 49 reviews", not self.quick), ("12 and 3", False))
        ]
        work = "A first call with 52 periods and 49 reviews, against 12 and 3"
        yield Row("season", work, "At most 3 times", jobs, partial(slower, 3, "times as long"))
        yield Row(
            "season", "The longer one's memory", "At most 1.2 GB", jobs[:1], partial(fits, 1.2e9)
        )
        problem = f"4 x 4 seasons of {self.count(200):,} products"
        jobs = [
            job(problem, solver, "season.swept", count=self.count(200), loop=loop)
            for solver, loop in (("`sweep`", False), ("A loop", True))
        ]
        yield Row("season", f"`sweep`, {problem}", "2 times a loop", jobs, partial(faster, 2, 1))
        problem = "2 products, 2 reviews"
        jobs = [
            job(problem, OURS, "season.small"),
            job(problem, "Tree", "season.tree", limit=1 if self.quick else 60),
        ]
        work = f"{problem}, beside HiGHS on its largest tree in a minute"
        yield Row("season", work, "Cost within 5e-3", jobs, partial(near, 5e-3))
        work = "Real styles on their launch dates, reviewed weekly"
        data = None if self.quick else self.data
        jobs = [job(work, OURS, "launches.planned_and_played", data=data)]
        yield Row("launches", work, "More than the tuned chase", jobs, earns_more)
        yield Row("launches", "Their memory", "At most 2 GB", jobs, partial(fits, 2e9))

    def features(self) -> Iterator[Row]:
        count = self.count(1000)
        jobs = [job(f"{count:,} awkward problems", OURS, "awkward.compare", count=count)]
        target, judge = "None unconverged, and no false bound", partial(succeeds, "No fault")
        yield Row("awkward", f"{jobs[0].problem}, against HiGHS", target, jobs, judge)

        topic = "packs, minimums and a budget"
        jobs = [
            self.case_job((20, 128), topic, OURS, "rules.ours", minimums=True),
            self.case_job((20, 128), topic, "HiGHS, MILP", "rules.milp", limit=PEER_LIMIT),
        ]
        yield Row("rules", jobs[0].problem, "Cost within 5e-4 of HiGHS", jobs, partial(near, 5e-4))
        jobs = [
            self.case_job((10_000, 1024), "packs and a budget", OURS, "rules.ours", minimums=False)
        ]
        yield Row("packs", jobs[0].problem, "Converges", jobs, partial(succeeds, "Converged"))

        shape = self.shape(1000, 4096)
        jobs = [
            self.drawn("lognormal", shape, f"`information={r}`", information=r) for r in (0.7, 1)
        ]
        work = f"{size(*shape)}, an early signal, against known demand"
        yield Row("information", work, "", jobs, partial(slower, 6, "times as long"))
        problem = f"{shape[0]:,} products, an early signal"
        quick, usual = (
            job(problem, name, "ours.by_method", count=shape[0], information=0.7, **keywords)
            for name, keywords in (
                ("512 scenarios", {"method": "sampled", "scenarios": 512}),
                ("Sampled", {"method": "sampled"}),
            )
        )
        work, target = "The same, with `scenarios=512`", "At most 6 times, within 1e-4"
        yield Row("information", work, target, [quick, jobs[1], usual], partial(nearly_as_good, 6))

    def on_a_gpu(self) -> Iterator[Row]:
        def counted(work: str, count: int) -> Job:
            problem = f"A100 kernels: `{work}`, {(count := self.count(count)):,} products"
            return job(problem, OURS, "kernels.counted", work=work, products=count)

        for work, count, most in (
            ("solve", 3000, 350),
            ("solve", 100_000, 700),
            ("sweep", 3000, 4000),
        ):
            jobs, points = [counted(work, count)], ", 32 x 32" * (work == "sweep")
            yield Row(
                "kernels",
                jobs[0].problem + points,
                f"At most {most:,}",
                jobs,
                partial(kernels, most),
            )
        jobs = [counted("season", 10_000), counted("season", 1000)]
        work = f"{jobs[0].problem}, against a tenth of them"
        yield Row("kernels", work, "At most 1.2 times", jobs, partial(kernels, 1.2))
