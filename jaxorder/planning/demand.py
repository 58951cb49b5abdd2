"""The demand to plan for: learned from a history, by period, and how much is known of it."""

from dataclasses import replace
from typing import Any

import numpy as np

from jaxorder.demand.correlated import Correlated
from jaxorder.demand.processes.paths import FEW_PATHS, few_paths
from jaxorder.demand.scenarios import Scenarios
from jaxorder.errors import InputError
from jaxorder.planning.log import Log, stage
from jaxorder.planning.options import FORECAST, Options
from jaxorder.planning.reading import table_columns
from jaxorder.tables import Assortment, History
from jaxorder.tables.files.headers import quoted
from jaxorder.tables.forecasts.order import doubt_of_order, gap_among


def learned(assortment: Assortment, history: History, log: Log) -> Assortment:
    """The assortment with the process of demand that a fit to its history predicts."""
    from jaxorder.history.labels import Labels
    from jaxorder.history.model import fit_past
    from jaxorder.history.past import Past

    model, count = fit_past(Past.of(**history.keywords())), len(assortment.skus)
    forecast = np.full(count, np.nan) if assortment.forecast is None else assortment.forecast
    dates = assortment.launches if assortment.launches and assortment.launches.dated else None
    launch = None if dates is None or history.launch is None else dates.when.astype("datetime64[D]")
    process, doubts = model._predict(assortment.groups, forecast, launch, assortment.features)
    log.note(*model.describe(history.period_name))
    log.warn(*model.warnings, *doubts)
    groups = Labels.of("group", assortment.groups, count)
    if new := groups.strangers(list(model.levels)):
        log.note(f"The history has no group {quoted(new, most=5)}, so those get its average.")
    for field, in_history, in_table in (
        ("group", model.levels, groups.names),
        ("forecast", model.forecast_bias is not None, assortment.forecast is not None),
        ("launch date", history.launch is not None, dates is not None),
    ):
        if in_history and not in_table:
            log.warn(f"the history has a {field} for each product, but the table has none.")
    if dates is not None and history.launch is None:
        log.note("The history has no launch dates, so nothing is learned from the table's.")
    periods: dict[str, Any] = {
        "period_days": history.period_days,
        "period_name": history.period_name,
    }
    return replace(assortment, demand=process.total, process=process, **periods)


def by_period(assortment: Assortment, options: Options, log: Log) -> Assortment:
    """The assortment with a process: its history's, or one from a curve or a forecast's periods."""
    from jaxorder.tables.season.demand import read_paths, with_curve

    if assortment.process is not None:
        if options.curve is not None:
            raise InputError("--curve does not go with --history, from which the curve is learned.")
        return assortment
    if (curve := options.curve) is not None:
        if not sum(curve):
            raise InputError("--curve is 0 throughout. Give each period's share of the season.")
        counts, warnings = with_curve(assortment.demand, curve, assortment.skus)
        log.note(
            f"Took sales as Poisson at an unknown rate, over the curve's {len(curve)} periods."
        )
        log.warn(*warnings)
        # A first day puts the curve on a calendar, whose periods are then weeks.
        name = "period" if options.start is None else "week"
        return replace(assortment, process=counts, period_name=name)
    if len(assortment.periods) < 2 or options.season_length is not None:
        raise InputError(
            "--reviews needs demand by period. Give --history, or --curve with each period's share "
            "of the season, or a --forecast with samples, quantiles or sds for each period."
        )
    if not isinstance(options.correlation, float | None):
        raise InputError("With --reviews, give one number for --correlation.")
    with stage("Reading"):
        paths = read_paths(
            options.forecast,
            assortment.skus,
            assortment.periods,
            options.correlation,
            decimal=options.decimal,
            columns=table_columns(options),
            **options.given(*{*FORECAST} - {"forecast"}),
        )
    if len(paths.values) == 1:
        raise InputError(
            f"{options.forecast} holds one season. Give samples, or each period's mean and sd."
        )
    if paths.independent_paths < FEW_PATHS:
        log.warn(f"{options.forecast}: {few_paths(paths.independent_paths)}")
    log.note(f"Planned over the forecast's {paths.periods} periods.")
    for doubt in (doubt_of_order(assortment.periods), gap_among(assortment.periods)):
        if doubt and doubt not in " ".join(log.warnings):
            log.warn(f"{options.forecast}: {doubt}.")
    return replace(assortment, process=paths)


def information(
    assortment: Assortment, given: float | None, log: Log, held_out: bool = False
) -> np.ndarray | None:
    """The share of variance known at the reorder, from the option or the table; None if all is."""
    share = assortment.information
    source = f"the column {quoted([assortment.headers.get('information', '')])}"
    if given is not None:
        if not 0 <= given <= 1:
            raise InputError(
                f"--information {given:g} is not from 0 to 1. "
                "Give the share of demand's variance that is known at the reorder."
            )
        if share is not None:
            log.note(f"--information {given:g} replaces {source}.")
        share, source = np.array(given), "--information"
    if share is None or (share == 1).all():
        return None
    if held_out or isinstance(assortment.demand, Scenarios):
        whose = "--held-out" if held_out else "the forecast"
        remedy = "Leave out --held-out" if held_out else "Forecast with a distribution or quantiles"
        raise InputError(
            f"With {source} below 1, reorders follow an early signal. The scenarios of {whose} "
            f"hold only final demand, and no such signal. {remedy}, or give --information 1."
        )
    if not np.ptp(share):
        return np.array(share.flat[0])
    if isinstance(assortment.demand, Correlated):
        raise InputError(
            f"The values in {source} differ, which would change the --correlation of demand. "
            "Give one number with --information, or leave out --correlation."
        )
    return share
