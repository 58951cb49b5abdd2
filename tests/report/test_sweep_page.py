"""A sweep's page in headless Chromium, against the sweep's own table."""

import re

import numpy as np
import polars as pl
import pytest
from selenium.webdriver import ActionChains
from selenium.webdriver.common.keys import Keys

import jaxorder as jo
from jaxorder.errors import InputError
from jaxorder.report import sweep_page

TABLE = pl.DataFrame(
    {
        "sku": ["coat", "</script><b>hat", "boot"],
        "price": [30, 20, 45],
        "cost": [10, 8, 20],
        "in_season_cost": [11, 9, 23],
        "mean": [3000, 2000, 1000],
        "sd": [600, 500, 200],
    }
)
CAPACITIES, ALPHAS = [np.inf, *range(0, 3001, 250)], [1, 0, 0.5, 1.25]  # neither is sorted


@pytest.fixture(scope="module")
def sweep():
    return jo.planning.sweep(TABLE, CAPACITIES, ALPHAS)


@pytest.fixture
def page(tab, sweep):
    sweep.report(tab.path)
    tab.session.get(tab.path.as_uri())
    return tab


def number(text):
    return float(text.replace(",", ""))


def assert_shows(page, sweep, capacity, alpha):
    rows = sweep.to_frame().filter(capacity=capacity, alpha=alpha)
    orders = dict(zip(page.column(1), map(number, page.column(2)), strict=True))
    assert orders == pytest.approx(dict(rows.select("sku", "order").rows()), abs=0.51)
    assert number(page.find("#money").text) == pytest.approx(rows["total_profit"][0], abs=0.51)
    assert number(page.find("#spend").text) == pytest.approx(rows["order"] @ TABLE["cost"], abs=1)
    assert number(page.find("#price").text) == pytest.approx(rows["capacity_price"][0], abs=0.006)


def test_the_keyboard_alone_reaches_every_point(page, sweep):
    assert_shows(page, sweep, 1750, 1)
    ActionChains(page.session).send_keys(Keys.TAB, Keys.LEFT, Keys.LEFT, Keys.DOWN).perform()
    assert_shows(page, sweep, 1250, 0.5)
    ActionChains(page.session).send_keys(Keys.TAB, Keys.END, Keys.TAB, Keys.END).perform()
    assert_shows(page, sweep, np.inf, 1.25)
    assert page.each("#capacity", "ariaValueText") == ["unlimited"]
    assert any(map(number, page.column(3)))
    ActionChains(page.session).send_keys(Keys.TAB, Keys.TAB, Keys.ENTER).perform()  # compare
    assert page.column(3) == ["0"] * 3 and "unlimited" in page.find("#pinned").text


def test_a_click_on_the_map_chooses_its_cell(page, sweep):
    area = page.find("#map")
    corner = 3 - area.size["width"] // 2, 3 - area.size["height"] // 2
    ActionChains(page.session).move_to_element_with_offset(area, *corner).click().perform()
    assert_shows(page, sweep, 0, 1.25)


@pytest.mark.parametrize("fee", [0.5, 4])
def test_capacity_stops_paying_where_profit_net_of_it_peaks(page, sweep, fee):
    page.find("#fee").clear()
    page.find("#fee").send_keys(str(fee))
    rows = sweep.to_frame().filter(pl.col("capacity").is_finite(), alpha=1, sku="coat")
    best = rows["capacity"][int((rows["total_profit"] - fee * rows["capacity"]).arg_max())]
    assert 0 < best < 3000 and number(page.find("#enough").text) == best


def test_products_are_found_and_sorted(page):
    page.find("th button").click()
    assert page.column(1) == ["</script><b>hat", "boot", "coat"]
    page.find("#filter").send_keys("OA")
    assert page.column(1) == ["coat"]


def test_a_page_that_cannot_hold_every_order_says_how_far_off_they_are(tab, sweep, monkeypatch):
    monkeypatch.setattr(sweep_page, "_MOST_NUMBERS", 2 * (56 + 3))
    sweep.report(tab.path)
    tab.session.get(tab.path.as_uri())
    stated = float(re.search(r"within ([\d.]+) units", tab.find("#accuracy").text)[1])
    exact = dict(sweep.to_frame().filter(capacity=1750, alpha=1).select("sku", "order").rows())
    shown = dict(zip(tab.column(1), map(number, tab.column(2)), strict=True))
    assert shown == pytest.approx(exact, abs=stated + 0.5) and stated > 0.5


def test_too_many_points_are_refused_before_any_is_solved(tmp_path):
    with pytest.raises(InputError, match="--report takes up to 40,000 points"):
        jo.planning.sweep(TABLE, "0:9:201", "0:1:200", report=tmp_path / "page.html")


@pytest.mark.slow
def test_the_axis_follows_the_factories_that_are_swept(tab):
    table = TABLE.with_columns(factory=pl.Series(["Porto", "Porto", "Izmir"]))

    def show(capacities):
        jo.planning.sweep(table, capacities, report=tab.path)
        tab.session.get(tab.path.as_uri())
        assert tab.find("#capacity-title").text == "Capacity of Porto"
        assert tab.each("#capacity-ticks span")[:3] == ["0", "429", "857"]

    show("Porto=0:3000:8,Izmir=inf")
    tab.find("#fee").clear()
    tab.find("#fee").send_keys("100")
    assert tab.find("#enough").text == "0"
    show("Porto=0:3000:8,Izmir=3000:0:8")
    assert not tab.find("#enough").is_displayed()
