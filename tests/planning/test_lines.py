"""Written order lines: the table's own columns, packs, spend, delivery and a planner's words."""

import datetime
import json
from pathlib import Path

import fastexcel
import polars as pl
import pytest

import jaxorder as jo
from tests.planning.test_buy import SEASON, WEEK_2, frame

pytestmark = pytest.mark.usefixtures("season")
DEMAND = {"forecast": "forecast.csv"}
RELEASED = (
    "sku order newsvendor_order expected_reorder expected_leftover expected_shortage fill_rate"
)
OWN = {
    "Supplier": ["McKay", "eWool"] * 3,
    "Colour": ["=1+1", "007", "1E5", "", "-", "Größe"],
    "Quantity": ["1"] * 6,
    "Spend": ["high"] * 6,
}


@pytest.fixture
def table():
    return frame("products.csv").with_columns(**{k: pl.Series(x) for k, x in OWN.items()})


@pytest.mark.parametrize("suffix", [".csv", ".xlsx", ".parquet", ".json"])
def test_a_plan_keeps_the_tables_columns_and_reads_back(table, suffix):
    table = table.with_columns(pack=12)
    buy = jo.plan(table, 800, start="2027-03-01", output=f"plan{suffix}", **DEMAND)
    rows = buy.to_frame()
    assert rows.columns[:7] == RELEASED.split()
    assert rows.columns[-5:] == ["Description", *[*OWN][:2], "Quantity (table)", "Spend (table)"]
    assert rows["Colour"].to_list() == OWN["Colour"]
    assert (rows["packs"] * 12 == rows["order"]).all()
    assert rows["spend"].to_list() == pytest.approx(rows["order"] * table["Unit Cost"])
    assert {*rows["delivery_date"]} == {datetime.date(2027, 3, 1)}
    again = jo.tables.read_column(f"plan{suffix}", rows["sku"], "order")
    assert again.tolist() == rows["order"].to_list()


def test_suppliers_have_capacities_only_by_name(table):
    assert not any("factories" in each for each in jo.plan(table, 800, **DEMAND).warnings)
    capacity = {"mckay": 800, "eWool": 0}
    rows = jo.plan(table, capacity, **DEMAND).to_frame()
    assert (rows["expected_reorder"] > 0).to_list() == [True, False] * 3


def test_a_reorder_is_dated_and_goes_to_its_suppliers(table):
    buy = jo.plan(table, 600, start="2027-03-01", **SEASON)
    week = buy.reorder(*WEEK_2, purchase_orders="po.xlsx", output="week.json")
    rows = week.to_frame()
    assert rows.columns[:7] == ["sku", "reorder", "sold", "stock", "on_order", "forecast", "reason"]
    assert rows["spend"].to_list() == pytest.approx(rows["reorder"] * table["In-season cost"])
    written = json.loads(Path("week.json").read_text())["products"]
    dates = [row["delivery_date"] for row in written]
    assert dates == ["2027-03-29"] * 6
    book = fastexcel.read_excel("po.xlsx")
    for supplier in book.sheet_names:
        lines = book.load_sheet(supplier, header_row=3).to_polars()
        assert lines["Units"][-1] == rows.filter(Supplier=supplier)["reorder"].sum()
    assert {*book.sheet_names} == {*rows.filter(pl.col("reorder") > 0)["Supplier"]}
    with pytest.raises(ValueError, match="also another output"):
        buy.reorder(*WEEK_2, purchase_orders="{supplier}.xlsx", output="McKay.xlsx")


def test_people_are_shown_no_raw_names(table, command):
    table.drop("Spend", "Quantity").write_csv("table.csv")
    flags = "--forecast", "forecast.csv", "--capacity", "McKay=500,eWool=300", "--output", "a.xlsx"
    out = command("solve", "table.csv", *flags)[1].partition("Device")[2]
    book = fastexcel.read_excel("a.xlsx")
    visible = [name for name in book.sheet_names if book.load_sheet(name).visible == "visible"]
    assert visible == ["products", "overview"] and "summary" in book.sheet_names
    overview = book.load_sheet("overview", header_row=None).to_polars().to_series().to_list()
    figures = " ".join(overview[: overview.index(None)])
    for text in (out, figures):
        assert "First buy spend" in text and "at McKay" in text and "at eWool" in text
        assert not any(word in text.lower() for word in ("_", "newsvendor", "off-season"))
