"""The pages of the tutorial's season, in headless Chromium."""

from pathlib import Path

import polars as pl
import pytest

import jaxorder as jo

SHOP = Path(__file__).parents[2] / "examples" / "shop"
pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def buy():
    table = pl.read_csv(SHOP / "styles.csv").with_columns(
        Description="<b>" + pl.col("Description"),
        Category=pl.col("Category").replace("Tops", "<i>Tops"),
        Supplier=pl.col("Supplier").replace("Porto", "McKay"),
    )
    terms = {"history": SHOP / "history.csv", "reviews": [2, 5], "lead_time": 2}
    return jo.plan(table, {"McKay": 300, "Izmir": 300}, start="2027-03-01", **terms)


def opened(tab, result):
    """Open a result's page. Returns its headlines, and its table's columns by their headings."""
    result.report(tab.path)
    tab.open(tab.path.read_text())
    assert not tab.each("main b, svg i, main img") and "_" not in tab.each("#headlines")[0]
    assert tab.each(".scroll", "scrollWidth") == tab.each(".scroll", "clientWidth")
    columns = {x: tab.column(at) for at, x in enumerate(tab.each("#products th"), 1)}
    return dict(zip(tab.each("dt"), tab.each("dd"), strict=True)), columns


def test_the_first_buy(tab, buy):
    _, columns = opened(tab, buy)
    assert columns["Why"] == buy.to_frame()["reason"].to_list()
    assert columns["Sku"][0] == "S168 / S <b>Navy top"
    assert "Week 2 McKay" in tab.each("#use text") and "12 weeks" in tab.each("header")[0]


def test_the_weekly_page(tab, buy):
    week = buy.reorder(SHOP / "sales-week-5.csv", SHOP / "stock-week-5.csv")
    headlines, columns = opened(tab, week)
    sold = pl.read_csv(SHOP / "sales-week-5.csv")[:, 2:].to_numpy().sum()
    stock = pl.read_csv(SHOP / "stock-week-5.csv")["Stock"].sum()
    assert headlines["Sold so far"].startswith(f"{sold:,}")
    assert headlines["Sell-through"].strip() == f"{sold / (sold + stock):.1%}"
    assert "Weeks of cover" in headlines and "the planned spend" in str(headlines)
    assert tab.each("figure", "id") == ["plan", "ahead", "out", "left"]
    weeks = sorted(week.to_frame()["runs_out"].drop_nulls(), reverse=True)
    place = [*columns].index("Runs out in week") + 1
    tab.find(f"th:nth-child({place}) button").click()
    assert weeks and tab.column(place) == [*map(str, weeks), *[""] * (48 - len(weeks))]
    tab.find("#filter").send_keys("navy coat")
    assert len(tab.column(1)) == 4


def test_the_review(tab, buy):
    found = buy.hindsight(SHOP / "sales.csv", SHOP / "orders.csv")
    headlines, columns = opened(tab, found)
    assert headlines["Real profit"].strip() == f"{found.summary['profit']:,.0f}"
    assert tab.each("tfoot td")[[*columns].index("Sold")] == f"{found.summary['sold']:,.0f}"
    assert len(tab.each("#causes rect")) == 3 and "<i>Tops" in tab.each("#demand text")
