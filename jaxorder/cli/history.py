"""Demand from a sales history. Importing this loads JAX."""

import dataclasses

import numpy as np

from jaxorder.history.model import fit_past
from jaxorder.history.past import Labels, Past
from jaxorder.tables import Assortment, History
from jaxorder.tables.files.headers import quoted


def with_demand(assortment: Assortment, history: History) -> Assortment:
    """The assortment with the process that its history gives, and with what was learned."""
    model, count = fit_past(Past.of(**history.keywords())), len(assortment.skus)
    forecast = np.full(count, np.nan) if assortment.forecast is None else assortment.forecast
    process, doubts = model._predict(assortment.groups, forecast)
    notes, groups = (
        [*history.notes, *model.describe()],
        Labels.of("group", assortment.groups, count),
    )
    if new := groups.strangers(list(model.levels)):
        notes.append(f"The history has no group {quoted(new, most=5)}, so those get its average.")
    for field, past, coming in (
        ("group", model.levels, groups.names),
        ("forecast", model.forecast_bias is not None, assortment.forecast is not None),
    ):
        if past and not coming:
            doubts.append(f"the history has a {field} for each product, but the table has none.")
    return dataclasses.replace(
        assortment,
        demand=process.total,
        process=process,
        notes=[*assortment.notes, *notes],
        warnings=[*assortment.warnings, *history.warnings, *model.warnings, *doubts],
    )
