"""Scenarios or history, in a wide table or a long one."""

import re

import numpy as np
from jaxtyping import Float

from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import MOST_PROBLEMS
from jaxorder.tables.files.headers import is_period, normalise, quoted
from jaxorder.tables.files.limits import check_size
from jaxorder.tables.files.summaries import summary_labels
from jaxorder.tables.forecasts.joined import ROLES, Index, Joined
from jaxorder.tables.forecasts.summaries import without_summaries
from jaxorder.tables.forecasts.timeline import chosen_rows, seasons, warn_of_periods
from jaxorder.tables.periods.times import is_period_label
from jaxorder.tables.products.names import natural_key, places

_MOST_LABELS = 10
_SCENARIO = re.compile(r"(?i)[-+dpst]?[ _]?[\d.]{1,6}$")  # 7, S7 or P90 is more often no period
_Values = Float[np.ndarray, "scenarios products"]


def wide_scenarios(file: Joined) -> Scenarios:
    """A row for each scenario, and a column for each product."""
    headers = file.sheet.headers
    found = places(headers, file.skus)
    file.taken.update((header, "") for header, at in zip(headers, found, strict=True) if at >= 0)
    weight, sample = file.take("weight"), file.take("sample")
    period = file.take("period") if sample else _period_column(file)
    label = period if sample is None else sample
    if label is None and (label := _label_column(file)) is not None:
        file.taken[label] = "a label"
    file.taken.update(
        (header, "a label") for header in file.free if not header or is_period(header)
    )
    named = [header for header in headers if not file.taken.get(header)]
    product = file.match(named, "column")
    if len(again := np.flatnonzero(np.bincount(product[product >= 0]) > 1)):
        twice = quoted([file.skus[at] for at in again])
        raise file.error(f"{twice} heads a column twice. Give each product one column.")
    file.taken.update(dict.fromkeys(named, ""))
    demands = [named[at] for at in np.argsort(product) if product[at] >= 0]
    rows = np.arange(len(file.sheet.rows))
    if label is not None and label != period:
        rows = without_summaries(file, label, rows, demands)
    if period is not None:
        rows = chosen_rows(file, period, rows)
    names, scenario = None, np.arange(len(rows))
    if sample and period:
        names, scenario = _samples(file, sample, rows)
    elif period is not None and file.option("season_length") is not None:
        rows, names, scenario = seasons(file, period, rows)
    elif period is not None and weight is None:
        warn_of_periods(file, period, len(rows))
    check_size(len(file.skus), len(rows))
    values = file.numbers(demands, rows)
    if len(values) > 2 and values[-1].any() and np.allclose(values[-1], values[:-1].sum(axis=0)):
        file.warn(
            f"row {file.sheet.rows[rows[-1]]} is the sum of the rows above it, and was read as a "
            "scenario. If it holds totals, remove it."
        )
    if names is not None and period is not None:
        _, time = file.labels(period, rows)
        _, first = np.unique(scenario * len(rows) + time, return_index=True)
        if again := np.setdiff1d(np.arange(len(rows)), first)[: MOST_PROBLEMS + 1].tolist():
            both = " and ".join(quoted([each]) for each in (sample, period) if each is not None)
            text = f": repeats an earlier row's {both}. Remove one."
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
    file: Joined, sku: str, value: str, rows: Index, sample: str | None, period: str | None
) -> Scenarios:
    """A row for each product and sample, or for each of a sample's periods."""
    weight = file.take("weight")
    everyone, product = file.products(sku, rows)
    rows = everyone if period is None else chosen_rows(file, period, everyone)
    if sample is not None:
        rows = without_summaries(file, sample, rows)
        names, scenario = _samples(file, sample, rows)
    else:
        assert period is not None
        rows, names, scenario = seasons(file, period, rows)
    product = product[np.isin(everyone, rows)]
    check_size(len(file.skus), len(names))
    shape, cell = (len(names), len(file.skus)), scenario * len(file.skus) + product
    counts = np.bincount(cell, minlength=shape[0] * shape[1]).reshape(shape)
    if not counts.all():
        raise file.error(
            *(
                f'sku "{file.skus[at]}" has no row where "{sample or period}" is '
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
    each = file.numbers([value], rows, sku)[:, 0]
    _warn_of_money(file, value, each)
    values = np.bincount(cell, each).reshape(shape)
    return _scenarios(file, values, _weights(file, weight, rows, scenario))


def _samples(file: Joined, header: str, rows: Index) -> tuple[list[str], Index]:
    """The samples and each row's, sorted so that the order of the rows plays no part."""
    names, index = file.labels(header, rows)
    order = sorted(range(len(names)), key=lambda at: natural_key(names[at]))
    file.samples = [names[at] for at in order]
    return file.samples, np.argsort(order)[index]


def _label_column(file: Joined) -> str | None:
    """The first column, if it is no product's, or else the first that holds text."""
    first, sheet = file.sheet.headers[0], file.sheet
    once = (each for each in file.free[:_MOST_LABELS] if sheet.headers.count(each) == 1)
    worded = (each for each in once if sheet.text(each).str.contains(r"\p{L}|\d[-/]\d").all())
    return first if first in file.free else next(worded, None)


def _period_column(file: Joined) -> str | None:
    """A wide file's column of weeks or dates, which its header or its labels show."""
    if "period" in file.columns:
        return file.take("period")
    usual = {normalise(name) for name in ROLES["period"]}
    found = [each for each in file.free if normalise(each) in usual or is_period(each)]
    # A history often dates its rows twice, and its weeks may start again each year.
    found.sort(key=lambda header: -file.sheet.text(header).n_unique())
    file.taken.update(dict.fromkeys(found, "a label"))
    if not found and (first := _label_column(file)) is not None:
        labels = file.sheet.text(first)
        labels = labels.filter(~summary_labels(labels))
        dated = (is_period_label(each) and not _SCENARIO.match(each) for each in labels.unique())
        found = [first] if len(labels) and all(dated) else []
    file.taken.update(dict.fromkeys(found[:1], "period"))
    return found[0] if found else None


def _warn_of_money(file: Joined, header: str, values: Float[np.ndarray, " rows"]) -> None:
    cents = (values % 1 != 0).any() and np.allclose(values, values.round(2), rtol=0, atol=1e-9)
    if "sales" in normalise(header).split("_") and cents:
        file.warn(f"{quoted([header])} has decimals, as money does, but was taken as units.")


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
    each = file.numbers([header], rows, units=False)[:, 0]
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
