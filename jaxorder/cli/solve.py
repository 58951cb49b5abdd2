"""`jaxorder solve`: the first buy for a table of products."""

from pathlib import Path

from jaxorder.cli import flags
from jaxorder.cli.call import call
from jaxorder.cli.console import say, show_rows, show_summary, status

_SHOWN = (
    *("order", "buyer_forecast", "forecast", "forecast_low", "forecast_high", "margin"),
    *("expected_reorder", "fill_rate", "reason"),
)


def solve(
    table: flags.Table,
    /,
    *,
    capacity: flags.Capacity,
    alpha: flags.Alpha = None,
    information: flags.Information = None,
    output: flags.Output = None,
    bom: flags.Bom = False,
    sending: flags.Sending = flags.SENDING,
    report: Path | None = None,
    season: Path | None = None,
    reviewing: flags.Reviewing = flags.REVIEWING,
    buying: flags.Buying = flags.BUYING,
    promising: flags.Promising = flags.PROMISING,
    layout: flags.Layout = flags.LAYOUT,
    forecasting: flags.Forecasting = flags.FORECASTING,
    solving: flags.Solving = flags.SOLVING,
    device: flags.Device = None,
    memory: flags.Memory = None,
    cache: flags.Cache = True,
) -> int:
    """Find the first buy that minimises the expected cost.

    Args:
        report: Write a page that explains the plan to this .html file.
        season: With --reviews, write what `jaxorder reorder` needs to this .json file.
    """
    buy = call("plan", locals())
    show_rows(buy, _SHOWN)
    show_summary(buy._headlines())
    if buy.summary.get("in_sample"):
        say(
            "\nThese figures are in-sample: the plan was fitted to the scenarios that price it, "
            "which flatters it.\nFor a fair figure, give other scenarios to "
            "jaxorder evaluate --held-out."
        )
    if reviewing.reviews is not None and season is None:
        say("\nTo reorder later, add --season season.json: jaxorder reorder needs that file.")
    return status(buy.summary)
