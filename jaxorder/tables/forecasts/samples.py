"""Scenarios or history, in a wide table or a long one."""

import numpy as np
from jaxtyping import Float

from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import MOST_PROBLEMS
from jaxorder.tables.files.headers import normalise, quoted
from jaxorder.tables.files.limits import check_size
from jaxorder.tables.forecasts.joined import ROLES, Index, Joined, numbered, places

_SUMMARIES = {"total", "totals", "grand total", "sum", "mean", "average", "sd", "std dev"}
_Values = Float[np.ndarray, "scenarios products"]


def wide_scenarios(file: Joined) -> Scenarios:
    """A row for each scenario, and a column for each product."""
    headers = file.sheet.headers
    found = places(headers, file.skus)
    file.taken.update((header, "") for header, at in zip(headers, found, strict=True) if at >= 0)
    weight, sample = file.take("weight"), file.take("sample")
    period = file.take("period") if sample or "period" in file.columns else None
    label = sample or period
    if label is None and headers[0] in file.free:
        label = headers[0]
        file.taken[label] = "a label"
    # A history often dates its rows twice, as by week and date.
    dates = {normalise(name) for name in (*ROLES["period"], "")}
    file.taken.update((header, "a label") for header in file.free if normalise(header) in dates)
    named = [header for header in headers if not file.taken.get(header)]
    product = file.match(named, "column")
    if len(again := np.flatnonzero(np.bincount(product[product >= 0]) > 1)):
        twice = quoted([file.skus[at] for at in again])
        raise file.error(f"{twice} heads a column twice. Give each product one column.")
    file.taken.update(dict.fromkeys(named, ""))
    rows = _without_summaries(file, label)
    check_size(len(file.skus), len(rows))
    values = file.numbers([named[at] for at in np.argsort(product) if product[at] >= 0], rows)
    if len(values) > 2 and values[-1].any() and np.allclose(values[-1], values[:-1].sum(axis=0)):
        file.warn(
            f"row {file.sheet.rows[rows[-1]]} is the sum of the rows above it, and was read as a "
            "scenario. If it holds totals, remove it."
        )
    scenario = np.arange(len(rows))
    if sample and period:
        names, scenario = file.labels(sample, rows)
        _, time = file.labels(period, rows)
        _, first = np.unique(scenario * len(rows) + time, return_index=True)
        if again := np.setdiff1d(np.arange(len(rows)), first)[: MOST_PROBLEMS + 1].tolist():
            text = f': repeats an earlier row\'s "{sample}" and "{period}". Remove one.'
            raise file.row_error((rows[at], text) for at in again)
        periods, values = values, np.zeros((len(names), len(file.skus)))
        np.add.at(values, scenario, periods)
        _say_summed(file, np.bincount(scenario))
    elif label is not None and file.sheet.text(label).gather(rows).is_duplicated().any():
        file.warn(
            f'labels repeat in column "{label}", and each row was read as a whole season. To add '
            "periods up, name two columns with --column sample=HEADER --column period=HEADER."
        )
    return _scenarios(file, values, _weights(file, weight, rows, scenario))


def long_scenarios(
    file: Joined, sku: str, value: str, rows: Index, sample: str, period: str | None
) -> Scenarios:
    """A row for each product and sample, or for each of a sample's periods."""
    weight = file.take("weight")
    rows, product = file.products(sku, rows)
    names, scenario = file.labels(sample, rows)
    check_size(len(file.skus), len(names))
    shape, cell = (len(names), len(file.skus)), scenario * len(file.skus) + product
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    if not counts.all():
        raise file.error(
            *(
                f'sku "{file.skus[at]}" has no row where "{sample}" is '
                f"{quoted([names[each] for each in np.flatnonzero(counts[:, at] == 0)])}. "
                "Add the rows, with 0 where there was no demand."
                for at in np.flatnonzero(~counts.all(axis=0))[: MOST_PROBLEMS + 1]
            )
        )
    if period is not None:
        times, time = file.labels(period, rows)
        file.refuse_repeats(cell * len(times) + time, rows, product, "Give each period once.")
    elif counts.min() != counts.max():
        remedy = "Remove one, or name the column of periods with --column period=HEADER."
        file.refuse_repeats(cell, rows, product, remedy)
    elif counts.max() > 1:
        file.warn(
            f"each sku has {counts.max()} rows in each sample, which were taken for periods. "
            "To confirm it, name their column with --column period=HEADER."
        )
    _say_summed(file, counts)
    values = np.bincount(cell, file.numbers([value], rows, sku)[:, 0]).reshape(shape)
    return _scenarios(file, values, _weights(file, weight, rows, scenario))


def _without_summaries(file: Joined, label: str | None) -> Index:
    rows = np.arange(len(file.sheet.rows))
    if label is None:
        return rows
    names, index = numbered(file.sheet.text(label))
    summaries = {normalise(name) for name in _SUMMARIES}
    skipped = np.array([normalise(name) in summaries for name in names])[index]
    # Among scenarios called low, average and high, the average is one of them.
    if len(rows) < 6:
        skipped &= np.array(["total" in name.lower() for name in names])[index]
    for row in rows[skipped]:
        file.warn(f'skipped row {file.sheet.rows[row]}, "{names[index[row]]}", as a summary.')
    return rows[~skipped]


def _say_summed(file: Joined, counts: Index) -> None:
    if counts.min() != counts.max():
        short = np.flatnonzero(counts.min(axis=0) < counts.max()).tolist()
        whose = f" for {quoted([file.skus[at] for at in short])}" if counts.ndim > 1 else ""
        file.warn(
            f"the samples were summed over {counts.min()} to {counts.max()} periods, so a period "
            f"with no row counts as no demand. Check that none is missing{whose}."
        )
    elif counts.max() > 1:
        file.note(f"summed {counts.max()} periods within each sample.")


def _weights(
    file: Joined, header: str | None, rows: Index, scenario: Index
) -> Float[np.ndarray, " scenarios"] | None:
    if header is None:
        return None
    each = file.numbers([header], rows)[:, 0]
    weights = each[np.unique(scenario, return_index=True)[1]]
    for bad, complaint in (
        (each < 0, "is negative. Give a weight of 0 or more."),
        (each != weights[scenario], "differs within its sample. Give each sample one weight."),
        (np.full(len(each), not each.any()), "is every weight. Make at least one positive."),
    ):
        if bad.any():
            raise file.row_error(
                (rows[at], f', column "{header}": {each[at]:g} {complaint}')
                for at in np.flatnonzero(bad)[: MOST_PROBLEMS + 1]
            )
    return weights / weights.sum()


def _scenarios(
    file: Joined, values: _Values, weights: Float[np.ndarray, " scenarios"] | None
) -> Scenarios:
    file.note(f"read {len(values):,} scenarios of {len(file.skus):,} products.")
    if len(values) == 1:
        file.warn("there is only one scenario, so demand is taken as certain.")
    if len(negative := np.flatnonzero(values.min(axis=0) < 0)):
        skus = quoted([file.skus[at] for at in negative])
        file.warn(
            f"demand is negative in some scenarios for {skus}. "
            "It is used as given. If these are returns, replace them with 0."
        )
    return Scenarios(values, weights)
