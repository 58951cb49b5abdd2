"""The files and the refusals of a season with reviews. docs/season.md plays one through."""

import numpy as np
import polars as pl
import pytest

from jaxorder.tables import read_assortment, read_sales, read_stock
from jaxorder.tables.season.demand import read_paths


@pytest.fixture
def saved(tmp_path):
    def write(text):
        (path := tmp_path / "file.csv").write_text(text.replace("|", "\n"))
        return path

    return write


@pytest.mark.parametrize(
    ("text", "start"),
    [
        ("sku,Week 1,Week 2,Week 3|B,0,4,|A,3,5,|Total,3,9,", None),
        ("sku,Week 2,Total,Week 1|B,4,4,0|A,5,8,3", None),
        ("Week,B,A|1,0,3|2,4,5", None),
        ("sku,week,units|B,W11,4|A,W10,3|A,W11,5|C,W10,9", None),
        ("sku;date;qty|A;2026-03-02;3|A;2026-03-09;5|B;2026-03-09;4", None),
        (
            "Name,Created at,Lineitem quantity,Lineitem sku|#1,2026-03-03 10:00:00 +0100,3,A|"
            "#2,2026-03-09 09:00:00 +0100,6,A|#2,2026-03-15 09:00:00 +0100,4,B|"
            "#3,2026-03-15 11:00:00 +0100,-1,A",
            "2026-03-02",
        ),
    ],
)
def test_sales_in_every_layout(saved, text, start):
    assert read_sales(saved(text), ["A", "B"], start=start).units.tolist() == [[3, 0], [5, 4]]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("sku,date,qty|A,2026-03-02,3|A,2026-03-04,5", "--start"),
        ("sku,date,qty|A,02/03/2026,3|A,09/03/2026,5", "order of the periods"),
        ("sku,week,sales|A,1,$30|A,2,$50", "money"),
        ("sku,week,qty|X,1,3", "no row is for a product"),
        ("sku,qty|A,3", "neither a column for each period"),
    ],
)
def test_sales_that_are_refused(saved, text, cause):
    with pytest.raises(ValueError, match=cause):
        read_sales(saved(text), ["A", "B"])


def test_sold_out_by_a_column_or_by_an_empty_shelf(saved):
    sales = read_sales(
        saved("sku,week,qty,sold out|A,1,3,yes|A,2,5,|A,3,1,no|B,1,2,|B,2,4,|B,3,0,"), ["A", "B"]
    )
    assert sales.with_empty_shelves(np.array([7, 0])).T.tolist() == [[1, 0, 0], [0, 1, 1]]


def test_stock_from_a_shop(saved):
    stock = read_stock(
        saved("Variant SKU,On hand (current),Incoming|C,1,1|B,5,|A,-2,30"), ["A", "B"]
    )
    assert (stock.on_hand.tolist(), stock.on_order.tolist()) == ([-2, 5], [30, 0])


def test_paths_from_samples_and_from_sds():
    table = pl.DataFrame({"sku": ["A"], "price": [9], "cost": [4], "Lead time (weeks)": [2]})
    values = np.arange(12).reshape(4, 3)
    samples = pl.DataFrame(
        {
            "sku": "A",
            "sample": np.repeat(range(4), 3),
            "week": [3, 2, 1] * 4,
            "value": values[:, ::-1].ravel(),
        }
    )
    read = read_assortment(table, forecast=samples, need_lead_time=True)
    assert read.lead_time.tolist() == [2]
    np.testing.assert_array_equal(
        read_paths(samples, ["A"], read.periods, None).values[..., 0], values
    )
    weekly = pl.DataFrame({"sku": "A", "week": [1, 2], "mean": [100, 200], "sd": [10, 30]})
    drawn = np.asarray(read_paths(weekly, ["A"], ["1", "2"], None, period_correlation=0.5).values)[
        ..., 0
    ]
    np.testing.assert_allclose(drawn.mean(axis=0), [100, 200], rtol=0.01)
    np.testing.assert_allclose(np.cov(drawn.T), [[100, 150], [150, 900]], rtol=0.12)


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--lead-time 2", "--lead-time needs --reviews"),
        ("--reviews 2", "needs demand by period"),
        ("--reviews 2,5 --curve 1,1,1,1", "5 is after the end"),
        ("--reviews 3 --curve 1,1,1,1 --lead-time 2", "cannot arrive"),
        ("--reviews 2 --curve 1,1,1 --information 0.5", "--information does not go with --reviews"),
    ],
)
def test_flags_that_are_refused(command, parkas, flags, cause):
    status, _, err = command("solve", parkas, "--capacity", 500, *flags.split())
    assert status == 2 and cause in err


def test_a_column_of_information_is_refused_as_the_flag_is(command, parkas, tmp_path):
    pl.read_csv(parkas).with_columns(information=0.5).write_csv(table := tmp_path / "table.csv")
    status, _, err = command("solve", table, "--capacity", 500, "--reviews", 2, "--curve", "1,1,1")
    assert status == 2 and '"information" does not go with --reviews' in err
