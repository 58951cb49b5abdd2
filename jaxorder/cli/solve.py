"""`jaxorder solve`: the off-season orders for a table of products."""

import dataclasses
from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.cache import use_cache
from jaxorder.cli.console import convergence, say, show_summary, show_table, working
from jaxorder.cli.device import use_device


def solve(
    table: flags.Table,
    /,
    *,
    capacity: flags.Capacity,
    alpha: flags.Alpha = None,
    information: flags.Information = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    report: Path | None = None,
    reviewing: flags.Reviewing = flags.REVIEWING,
    buying: flags.Buying = flags.BUYING,
    promising: flags.Promising = flags.PROMISING,
    layout: flags.Layout = flags.LAYOUT,
    forecasting: flags.Forecasting = flags.FORECASTING,
    solving: flags.Solving = flags.SOLVING,
    device: flags.Device = None,
    cache: flags.Cache = True,
) -> int:
    """Find the off-season orders that minimise the expected cost.

    Args:
        report: Write a page that explains the plan to this .html file.
    """
    limits, reviews = buying.keywords(), reviewing.reviews is not None
    units = flags.parse_capacity(capacity.split("/")[0] if reviews else capacity)
    promised = promising.keywords()
    reviewing.check(
        **{name: name in promised for name in ("fill_rate", "risk_tail", "risk_weight")},
        information=information is not None,
        min_total="min_total" in limits,
        alpha=alpha is not None and reviewing.curve is None,
        **{name: value != getattr(flags.SOLVING, name) for name, value in vars(solving).items()},
    )
    where = use_device(device)
    use_cache(cache)
    from jaxorder.cli import files, rules
    from jaxorder.cli.information import with_information
    from jaxorder.cli.method import solving_options
    from jaxorder.cli.promises import with_promises
    from jaxorder.report.decision import decide
    from jaxorder.report.rules import factories_of
    from jaxorder.tables.write import TABLE_SUFFIXES

    inputs = [table, *forecasting.files()]
    files.check_outputs(
        inputs,
        (output, TABLE_SUFFIXES),
        (report, (".html", ".htm")),
        (reviewing.season, (".json",)),
    )
    assortment = files.read_products(
        table, layout, forecasting, alpha, reviews=reviews, groups="group_budget" in promised
    )
    say(where)
    if reviews:
        from jaxorder.cli.season import finish, plan_season

        planned = plan_season(
            assortment, capacity, reviewing, forecasting, layout, **limits, **promised
        )
        return finish(planned, inputs, output, bom, report, reviewing.season)
    assortment = with_information(assortment, information)
    assortment, units = rules.match_factories(assortment, units, "--capacity")
    rules.check_limits(assortment, limits)
    assortment, options = with_promises(assortment, promised, factories_of(units))
    options |= solving_options(assortment, solving, options)
    with working("Solving"), rules.own_names(assortment):
        decision = decide(assortment, units, **limits, **options)
    rows, pages = assortment.in_table_order(decision.table()), {}
    if report:
        from jaxorder.report.page import render_report

        notes, warnings = (
            files.without_folders(each, inputs) for each in (decision.notes, decision.warnings)
        )
        shown = dataclasses.replace(decision, notes=notes, warnings=warnings)
        with working("Writing the report"), rules.own_names(assortment):
            pages[report] = render_report(shown, table.stem).encode(errors="replace")
    files.write_results(output, bom, assortment, rows, decision.summary(), pages)

    show_table(rows.drop("shortage_premium", strict=False).to_dict())
    show_summary(decision.headlines())
    if decision.in_sample:
        say(
            "\nThese figures are in-sample: the plan was fitted to the scenarios that price it, "
            "which flatters it.\nFor a fair figure, give other scenarios to "
            "jaxorder evaluate --held-out."
        )
    return convergence(bool(decision.plan.converged), solving.tolerance)
