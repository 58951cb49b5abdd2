"""Forecasts whose products run across the page, or go unnamed, given a column of skus."""

import dataclasses
import re
from collections.abc import Sequence

import numpy as np

from jaxorder.errors import InputError
from jaxorder.tables.files.cells import end_to_end, text_column
from jaxorder.tables.files.headers import candidates, normalise, quoted
from jaxorder.tables.files.sheet import Sheet
from jaxorder.tables.files.summaries import summary_labels
from jaxorder.tables.forecasts.joined import ROLES
from jaxorder.tables.forecasts.levels import describe_a_law, quantile_columns
from jaxorder.tables.products.names import places

_MEASURE = re.compile(
    r"(.+?)[-_ .]+((?:[pq]|lo-|hi-)\d*[.,]?\d+|s\d+|mean|median|sd|std|sigma|mu|lower|upper)",
    re.IGNORECASE,
)
_NO_NAME = {"", "0", "yhat", "quantiles", "coverage", *map(normalise, ROLES["value"])}
_MOST_MEASURES = 200


def with_skus(sheet: Sheet, skus: Sequence[str]) -> Sheet | None:
    """A sheet with a column "sku", if one without it is laid out in any of these ways."""
    if (places(sheet.headers, skus) >= 0).any():
        return sheet.turn() if _measures_down(sheet) else None
    parts = {
        at: found for at, each in enumerate(sheet.headers) if (found := _MEASURE.fullmatch(each))
    }
    names = list(dict.fromkeys(found[1] for found in parts.values()))
    if "yhat" not in sheet.headers and (places(names, skus) >= 0).any():
        return _stacked(sheet, {at: (found[1], found[2]) for at, found in parts.items()})
    models = quantile_columns(sheet.headers)
    if "yhat" in sheet.headers or (models and {*map(normalise, models)} <= _NO_NAME):
        if len(skus) > 1:
            raise InputError(
                f"{sheet.name} holds the forecast of one series, and the table has {len(skus):,} "
                "products. Put their forecasts below each other, with a column sku."
            )
        sheet.notes.append(f"{sheet.name}: names no product, and was taken for {quoted(skus)}.")
        return sheet.with_column("sku", text_column([skus[0]] * len(sheet.rows)))
    return None


def _measures_down(sheet: Sheet) -> bool:
    """Whether the rows are a mean and an sd, or quantiles, and not scenarios."""
    roles = {normalise(name) for name in (*ROLES["weight"], *ROLES["sample"], *ROLES["period"])}
    if len(sheet.rows) > _MOST_MEASURES or roles & {*map(normalise, sheet.headers)}:
        return False
    labels = sheet.columns[0].text().fill_null("")
    names = labels.to_list()
    levels = [each for found in quantile_columns(names).values() for each in found]
    mean, sd, law = (candidates(names, field) for field in ("mean", "sd", "distribution"))
    measures = {
        *mean,
        *sd,
        *law,
        *(name for _, name in levels),
        *labels.filter(summary_labels(labels)),
    }
    return measures == {*names} and bool((mean and sd) or describe_a_law([at for at, _ in levels]))


def _stacked(sheet: Sheet, parts: dict[int, tuple[str, str]]) -> Sheet:
    """Columns such as A_q0.1 and B_q0.1, as darts and sktime write them, below each other."""
    place = {part: at for at, part in parts.items()}
    names, measures = (list(dict.fromkeys(each)) for each in zip(*parts.values(), strict=True))
    if len(place) < len(parts):
        raise InputError(f"{sheet.name} has two columns with one header. Remove one.")
    if missing := [f"{n}_{m}" for n in names for m in measures if (n, m) not in place]:
        raise InputError(
            f"{sheet.name} has no column {quoted(missing)}. Give every product the same columns."
        )
    if all(re.fullmatch(r"s\d+", each) for each in measures):
        labels = dict(zip(("sku", "sample"), zip(*place, strict=True), strict=True))
        values = {"value": list(place.values())}
    else:
        labels = {"sku": tuple(names)}
        values = {measure: [place[name, measure] for name in names] for measure in measures}
    block, row = np.divmod(np.arange(len(labels["sku"]) * len(sheet.rows)), len(sheet.rows))
    rest = [at for at in range(len(sheet.headers)) if at not in parts]
    return dataclasses.replace(
        sheet,
        # A frame that is saved with an index of no name has its periods there.
        headers=[
            *labels,
            *(sheet.headers[at] or ("period" if len(rest) == 1 else "") for at in rest),
            *values,
        ],
        columns=[
            *(text_column(each).take(block) for each in labels.values()),
            *(sheet.columns[at].take(row) for at in rest),
            *(end_to_end([sheet.columns[at] for at in each]) for each in values.values()),
        ],
        rows=sheet.rows[row],
    )
