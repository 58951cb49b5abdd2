"""From measurements to a figure and a verdict. None is a verdict that the run cannot give."""

from benchmarks.timing import OUT_OF_TIME, Result

Verdict = tuple[str, bool | None]


def figure(value: float) -> str:
    return f"{value:,.0f}" if value >= 100 else f"{value:#.3g}".rstrip(".")


def faster(least: float, rivals: int, ours: Result, *others: Result) -> Verdict:
    """Against the fastest of the first `rivals` peers. The rest are measured only to be shown."""
    peers = others[:rivals]
    timed = [each for each in peers if each.failure in ("", OUT_OF_TIME)]
    if not timed:
        return f"The peer failed: {peers[0].failure}", None
    best = min(timed, key=lambda each: (each.seconds, bool(each.failure)))
    ratio = best.seconds / ours.seconds
    text, met = f"{'over ' if best.failure else ''}{figure(ratio)} times as fast", ratio >= least
    if len(timed) < len(peers):
        return f"{text}, but a peer gave no time", met and None
    return text, None if best.failure and not met else met


def slower(most: float, unit: str, ours: Result, base: Result) -> Verdict:
    ratio = ours.seconds / base.seconds
    return f"{figure(ratio)} {unit}", ratio <= most


def beside(most: float, ours: Result) -> Verdict:
    ratio = ours.seconds / ours.base
    return f"{figure(ratio)} times as long", ratio <= most


def growth(most: float, memory: str, large: Result, small: Result) -> Verdict:
    time = large.seconds / small.seconds
    before, after = (each.device_peak or getattr(each, memory) for each in (small, large))
    if not before:
        return "Too little memory to measure", None
    space = after / before
    text = f"{figure(time)} times the time, {figure(space)} times the memory"
    return text, max(time, space) <= most


def dearer(most_time: float, most_memory: float, ours: Result, base: Result) -> Verdict:
    text, time = growth(most_time, "peak", ours, base)
    space = (ours.device_peak or ours.peak) / (base.device_peak or base.peak)
    return text, time and space <= most_memory


def fits(most: float, ours: Result) -> Verdict:
    peak = max(ours.peak, ours.device_peak or 0)
    return f"{figure(peak / 1e9)} GB at the peak", peak <= most


def first_call(ours: Result, *peers: Result) -> Verdict:
    best = min((each.first for each in peers if not each.failure), default=None)
    if best is None:
        return "The peer failed", None
    winner = "HiGHS" if best < ours.first else "jaxorder"
    return f"{winner} is {figure(max(best / ours.first, ours.first / best))} times as fast", None


def near(most: float, ours: Result, peer: Result) -> Verdict:
    if peer.failure:
        return f"The peer failed: {peer.failure}", None
    excess = ours.cost / peer.cost - 1
    speed = figure(peer.seconds / ours.seconds)
    cost = f"{excess:.1e} above" if excess else "The same cost"
    return f"{cost}, {speed} times as fast", excess <= most and ours.bound <= peer.cost


def earns_more(ours: Result) -> Verdict:
    text = f"{ours.cost:.1%} of known demand's profit, and the tuned chase {ours.bound:.1%}"
    return text, ours.cost > ours.bound


def succeeds(text: str, ours: Result) -> Verdict:
    return text, not ours.failure


def flat(many: Result, few: Result) -> Verdict:
    return f"{figure(many.scratch / few.scratch)} times the memory", many.scratch <= few.scratch


def agrees(most: float, ours: Result) -> Verdict:
    return f"Within {ours.excess:.0e}", ours.excess <= most


def more_memory(most: float, ours: Result) -> Verdict:
    share = ours.scratch / ours.base
    return f"{figure(share)} of the matrix", share <= most


def as_good(least: float, ours: Result, other: Result) -> Verdict:
    ratio, excess = other.seconds / ours.seconds, ours.cost / other.cost - 1
    return f"{figure(ratio)} times as fast, cost {excess:+.0e}", ratio >= least and excess <= 1e-5


def nearly_as_good(most: float, ours: Result, base: Result, best: Result) -> Verdict:
    """The time against `base`, if the cost is within 1e-4 of that of `best`."""
    ratio, excess = ours.seconds / base.seconds, ours.cost / best.cost - 1
    return f"{figure(ratio)} times as long, cost {excess:+.0e}", ratio <= most and excess <= 1e-4


def kernels(most: float, ours: Result, base: Result | None = None) -> Verdict:
    """A count of kernels, or its ratio to another."""
    if base is None:
        return f"{ours.kernels:,} kernels", ours.kernels <= most
    ratio = ours.kernels / base.kernels
    return f"{ours.kernels:,} kernels, {figure(ratio)} times as many", ratio <= most
