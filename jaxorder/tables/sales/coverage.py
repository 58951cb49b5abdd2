"""Which days a file covers. No line may mean that nothing sold, or that the export lacks it."""

import numpy as np

from jaxorder.tables.forecasts.joined import Index

_SURE = 8  # products and days with a line in a week, from which an empty one is no chance
_EARLIER_WEEKS = 8


def is_daily(product: Index, time: Index, step: int) -> bool:
    """Whether lines are single days, and not whole weeks that each carry one date."""
    if step == 1:
        return False
    weekdays = np.bincount(product * step + time % step, minlength=(product.max() + 1) * step)
    return bool(weekdays.reshape(-1, step).max(axis=1).sum() < 0.95 * len(time))


def gaps(product: Index, time: Index, step: int, daily: bool) -> list[tuple[int, int, bool]]:
    """Each stretch of a period or more with no line at all.

    Returns:
        The last time before it, the first after it, and whether so many products sold on both
        sides that the file must lack it.
    """
    times = np.unique(time)
    found = []
    for at in np.flatnonzero(np.diff(times) >= (step + 1 if daily else 2 * step)).tolist():
        before, after = int(times[at]), int(times[at + 1])
        sides = (time > before - step) & (time <= before), (time >= after) & (time < after + step)
        busy = min(len(np.unique(product[each] * step + time[each] % step)) for each in sides)
        found.append((before, after, busy >= (_SURE if daily else 3)))
    return found


def evidence_of_a_cut(time: Index, last: int, lacking: int) -> float:
    """How sure it is that daily lines were cut off at the day `last`, before their week's end.

    A shop may be closed on the `lacking` days, or sell too little for them to have had a line.

    Returns:
        Minus the logarithm of the chance that those days are empty by luck: 3 is one in 20.
    """
    start = last + lacking - 6
    recent = time[(time < start) & (time >= start - 7 * _EARLIER_WEEKS)]
    if not len(recent):  # a first week, of which any day is as likely as another
        return float(np.sum(time >= start) * -np.log1p(-lacking / 7))
    share = min(np.mean((recent - start) % 7 >= 7 - lacking), 0.95)
    # Either many lines avoided those days, or the week before promised many, even if sales fall.
    avoided = np.sum(time >= start) * -np.log1p(-share)
    return float(max(avoided, share * np.sum(recent >= start - 7) / 3))
