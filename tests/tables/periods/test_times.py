"""The parser of periods, against Python's own calendar."""

import datetime

import numpy as np
import polars as pl
import pytest

from jaxorder.tables import read_history, read_sales
from jaxorder.tables.periods.times import Conventions, LabelError, as_date, read_times

# Thirteen Mondays that run over the end of a year with 53 weeks.
MONDAYS = [datetime.date(2020, 11, 16) + datetime.timedelta(weeks=each) for each in range(13)]
MONTHS = [datetime.date(2024 + each // 12, each % 12 + 1, 1) for each in range(9, 16)]


def units_in_order(labels, header="period"):
    """Sales of 1, 2, 3, ... under these labels, as both readers find them in shuffled lines."""
    frame = pl.DataFrame({"sku": "A", header: labels, "units": range(1, len(labels) + 1)})
    frame = frame.sample(fraction=1, shuffle=True, seed=0)
    history, sales = read_history(frame), read_sales(frame, ["A"])
    assert history.sales.tolist() == sales.units.tolist()
    return sales.units[:, 0].tolist()


@pytest.mark.parametrize(
    "form",
    [
        *("%Y-%m-%d", "%Y/%m/%d", "%Y%m%d", "%d/%m/%Y", "%m/%d/%Y", "%d.%m.%Y", "%d.%m.%y"),
        *("%m/%d/%y", "%d-%b-%y", "%d %B %Y", "%b %d, %Y", "%A, %d %B %Y", "w/c %d/%m/%Y"),
        *("Week of %b %d %Y", "%Y-%m-%dT09:30:00", "%m/%d/%Y 9:05 PM", "%Y-%m-%d 10:00:00 -0500"),
    ],
)
def test_dates_as_people_write_them(form):
    times = read_times(pl.Series([each.strftime(form) for each in MONDAYS]))
    assert [as_date(each) for each in times.time] == MONDAYS


@pytest.mark.parametrize(
    "form", ["%G-W%V", "%GW%V", "%G%V", "Week %V %G", "W%V-%G", "KW %V/%G", "FY%g W%V", "Wk %V"]
)
def test_weeks_run_on_over_a_years_end(form):
    labels = [each.strftime(form) for each in MONDAYS]
    assert units_in_order(labels, "week") == list(range(1, 14))


@pytest.mark.parametrize("form", ["%b %Y", "%B %Y", "%b-%y", "%Y-%m", "%m/%Y", "%Y %b", "%B", "%F"])
def test_months_run_on_over_a_years_end(form):
    assert units_in_order([each.strftime(form) for each in MONTHS], "month") == list(range(1, 8))


@pytest.mark.parametrize("weeks", [[4, 5, 4] * 3, [4, 4, 5] * 3, [4] * 9, [2] * 9])
def test_retail_periods_each_count_once(weeks):
    days = [MONDAYS[0] + datetime.timedelta(weeks=int(each)) for each in np.cumsum(weeks)]
    assert units_in_order([str(each) for each in days], "date") == list(range(1, 10))


def test_a_year_in_a_column_of_its_own():
    years, weeks, _ = zip(*(each.isocalendar() for each in MONDAYS), strict=True)
    frame = pl.DataFrame({"sku": "A", "Year": years, "Week": weeks, "units": range(13)}).reverse()
    assert read_sales(frame, ["A"]).units[:, 0].tolist() == list(range(13))


@pytest.mark.parametrize(
    "label",
    ["Drop 3", "Week 3b", "Xmas 2024", "31/02/2025", "2025-13-01", "Week 3 and 4", "3 wks ago"],
)
def test_a_label_is_never_reduced_to_its_number(label):
    with pytest.raises(LabelError, match=f'"{label}"'):
        read_times(pl.Series(["Week 1", "Week 2", label]))


def test_day_and_month_are_never_guessed():
    labels = pl.Series(["01/02/2025", "01/03/2025", "01/04/2025"])
    with pytest.raises(LabelError, match="day or with the month"):
        read_times(labels)
    days = [np.diff(read_times(labels, "", Conventions(each)).time) for each in ("dmy", "mdy")]
    assert [each.tolist() for each in days] == [[28, 31], [1, 1]]


def test_a_zone_follows_daylight_saving():
    labels = pl.Series(["2025-01-06T06:30:00Z", "2025-07-07T06:30:00Z"])
    times = read_times(labels, "", Conventions(time_zone="America/Denver"))
    assert [str(as_date(each)) for each in times.time] == ["2025-01-05", "2025-07-07"]
