"""`jaxorder solve --reviews`: the first order of a season with several reorders."""

import dataclasses
from pathlib import Path
from typing import Any

import numpy as np

from jaxorder.cli import files, flags, rules
from jaxorder.cli.console import DONE, say, show_summary, show_table, working
from jaxorder.cli.promises import with_promises
from jaxorder.cli.ranges import parse_number
from jaxorder.demand.processes.base import Process
from jaxorder.errors import InputError
from jaxorder.problem.calendar import Calendar
from jaxorder.report.season import SeasonDecision
from jaxorder.tables import Assortment
from jaxorder.tables.forecasts.order import doubt_of_order, gap_among
from jaxorder.tables.season.demand import read_paths, with_curve
from jaxorder.tables.season.saved import Saved, encode_season


def plan_season(
    assortment: Assortment,
    capacity: str,
    reviewing: flags.Reviewing,
    forecasting: flags.Forecasting,
    layout: flags.Layout,
    budget: float | None = None,
    **promised: Any,
) -> SeasonDecision:
    assortment, process = _process(assortment, reviewing, forecasting, layout)
    calendar = calendar_of(assortment, process.periods, reviewing)
    assortment, units, factories = capacities(assortment, capacity, len(calendar.reviews))
    assortment, options = with_promises(assortment, promised, factories)
    return SeasonDecision(assortment, process, units, factories, calendar, budget, options)


def calendar_of(assortment: Assortment, periods: int, reviewing: flags.Reviewing) -> Calendar:
    reviews = _numbers("--reviews", reviewing.reviews or "")
    lead_time: Any = reviewing.lead_time
    if lead_time is None:
        lead_time = 0 if assortment.lead_time is None else assortment.lead_time
        if assortment.lead_time is None:
            say("Reorders are taken to arrive at once. If they do not, give --lead-time.")
    with rules.own_names(assortment):
        return Calendar(periods, reviews, lead_time, not reviewing.demand_waits)


def capacities(
    assortment: Assortment, text: str, reviews: int
) -> tuple[Assortment, np.ndarray, list[str]]:
    """[reviews, factories], from one capacity for all reviews or several between slashes."""
    given = [flags.parse_capacity(each) for each in text.split("/")]
    if len(given) not in (1, reviews) or len({type(each) for each in given}) > 1:
        raise InputError(
            f"--capacity {text}: give one capacity, or one like it for each of the {reviews} "
            "reviews, between slashes."
        )
    matched = [
        rules.match_factories(assortment, each, "--capacity", not at)
        for at, each in enumerate(given)
    ]
    rows = [list(each.values()) if isinstance(each, dict) else [each] for _, each in matched]
    factories = assortment.factories if isinstance(given[0], dict) else []
    return matched[0][0], np.broadcast_to(rows, (reviews, len(rows[0]))).astype(float), factories


def planned_capacity(
    assortment: Assortment, saved: Saved
) -> tuple[Assortment, np.ndarray, list[str]]:
    """The same from a saved season, whose factories the table may now list in another order."""
    places = {name: at for at, name in enumerate(saved.factories)} or 0
    assortment, found = rules.match_factories(assortment, places, "--capacity", warn=False)
    if isinstance(found, dict):
        return assortment, saved.capacity[:, list(found.values())], assortment.factories
    return assortment, saved.capacity, []


def finish(
    decision: SeasonDecision,
    inputs: list[Path],
    output: Path | None,
    bom: bool,
    report: Path | None,
    saved: Path | None,
) -> int:
    assortment, others = decision.assortment, {}
    with working("Planning the season"), rules.own_names(assortment):
        season = decision.solve()
        decision = decision.with_promise_costs(season)
    if saved:
        others[saved] = encode_season(season._policy, assortment.skus, decision.factories)
    if report:
        from jaxorder.report.season_page import render_season

        texts = (
            files.without_folders(each, inputs) for each in (assortment.notes, assortment.warnings)
        )
        with working("Writing the report"):
            others[report] = render_season(decision, season, inputs[0].stem, *texts).encode(
                errors="replace"
            )
    rows = assortment.in_table_order(decision.table(season))
    files.write_results(output, bom, assortment, rows, decision.summary(season), others)
    show_table(rows.to_dict())
    show_summary(decision.headlines(season))
    if not saved:
        say("\nTo reorder later, add --season season.json: jaxorder reorder needs that file.")
    return DONE


def _process(
    assortment: Assortment,
    reviewing: flags.Reviewing,
    forecasting: flags.Forecasting,
    layout: flags.Layout,
) -> tuple[Assortment, Process]:
    if assortment.process is not None:
        if reviewing.curve is not None:
            raise InputError("--curve does not go with --history, from which the curve is learned.")
        return assortment, assortment.process
    if reviewing.curve is not None:
        curve = _numbers("--curve", reviewing.curve)
        if not sum(curve):
            raise InputError("--curve is 0 throughout. Give each period's share of the season.")
        with rules.own_names(assortment):
            counts, warnings = with_curve(assortment.demand, curve, assortment.skus)
        process: Process = counts
        notes = [
            f"Took sales as Poisson at an unknown rate, over the curve's {len(curve)} periods."
        ]
    elif len(assortment.periods) > 1 and forecasting.season_length is None:
        options = forecasting.keywords()
        source, correlation = options.pop("forecast"), options.pop("correlation", None)
        if isinstance(correlation, Path):
            raise InputError("With --reviews, give one number for --correlation.")
        with working("Reading"):
            process = paths = read_paths(
                source,
                assortment.skus,
                assortment.periods,
                correlation,
                decimal=layout.decimal,
                columns=files.table_columns(layout),
                **options,
            )
        if len(paths.values) == 1:
            raise InputError(
                f"{source} holds one season. Give samples, or each period's mean and sd."
            )
        notes = [f"Planned over the forecast's {process.periods} periods."]
        doubts = doubt_of_order(assortment.periods), gap_among(assortment.periods)
        said = " ".join(assortment.warnings)
        warnings = [f"{source}: {each}." for each in doubts if each and each not in said]
    else:
        raise InputError(
            "--reviews needs demand by period. Give --history, or --curve with each period's share "
            "of the season, or a --forecast with samples, quantiles or sds for each period."
        )
    files.tell(notes, warnings)
    texts = {"notes": [*assortment.notes, *notes], "warnings": [*assortment.warnings, *warnings]}
    return dataclasses.replace(assortment, **texts), process  # type: ignore[arg-type]


def _numbers(flag: str, text: str) -> list[Any]:
    return [parse_number(flag, each, False) for each in text.split(",")]
