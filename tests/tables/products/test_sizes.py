"""Tables and histories with a row for each size."""

import io

import numpy as np
import polars as pl
import pytest

from jaxorder.tables import read_assortment, read_history

SIZES = ["S", "M", "XL"]


def frame(text):
    return pl.read_csv(io.StringIO(text.replace("|", "\n")), infer_schema=False)


def table(**columns):
    names = {"Style": ["Tee"] * 3 + ["Cap"] * 3, "Size": SIZES * 2}
    return pl.DataFrame(names | {"price": 30, "cost": 10} | columns)


def styles(source, **keywords):
    return read_assortment(
        source, by_sku=True, **{"by_style": True, "need_demand": False} | keywords
    )


@pytest.mark.parametrize(
    "names",
    [
        "Style,Size|Tee,S|Cap,S|Tee,M|Cap,M",
        "sku,Style,Size|17,Tee,S|4,Cap,S|9,Tee,M|2,Cap,M",
        "sku,Parent SKU,Größe|17,Tee,S|4,Cap,S|9,Tee,M|2,Cap,M",
        "sku,Size|Tee-S,S|Cap_s,S|Tee-M,M|Cap_m,M",
    ],
)
def test_each_way_of_naming_a_style(names):
    found = styles(frame(names).with_columns(price=30, cost=pl.Series([10, 4, 12, 4])))
    assert found.skus == ["Cap", "Tee"] and found.table_order.tolist() == [1, 0]
    assert np.array(found.sizes.labels)[found.lines.table_order].tolist() == ["S", "S", "M", "M"]
    assert found.products.off_season_cost.tolist() == [4, 11]


def test_a_colour_is_a_style_of_its_own():
    found = styles(table(Style="Tee", Colour=["Red"] * 3 + ["Blue"] * 3))
    assert found.skus == ["Tee / Blue", "Tee / Red"] and [*found.name_parts] == ["Style", "Colour"]


@pytest.mark.parametrize("shares", [["20%", "50%", "30%"], [0.2, 0.5, 0.3], [2, 5, 3]])
def test_shares_in_any_unit_ask_for_styles(shares):
    source = table(**{"Size share": shares * 2, "mean": 100, "sd": 20})
    found = read_assortment(source, by_style=None)
    assert found.demand.mean.tolist() == [100, 100] and not found.warnings
    np.testing.assert_allclose(found.sizes.curves.share, [0.2, 0.5, 0.3] * 2)
    by_row = read_assortment(source)
    assert len(by_row.skus) == 6 and "was not used" in by_row.warnings[0]


def test_forecasts_by_size_add_up_and_give_the_shares():
    source = table(mean=[20, 50, 30, 5, 5, 10], sd=2, **{"Style MOQ": 50})
    found = read_assortment(source, by_style=None)
    assert (found.demand.mean.tolist(), found.demand.sd.tolist()) == ([100, 20], [6, 6])
    np.testing.assert_allclose(found.sizes.curves.share, [0.2, 0.5, 0.3, 0.25, 0.25, 0.5])
    once = styles(table(**{"Buyer forecast": [90, None, None, 40, 40, 40]}), need_forecast=True)
    assert once.forecast.tolist() == [40, 90]


def test_the_rules_of_a_styles_total():
    rules = {"Prepack": [1, 2, 1, None, None, None], "pack": [4, 4, 4, 6, 4, 4]}
    rules |= {"Max order": [9, 50, 50, 13, 13, 13], "Style MOQ": [None] * 3 + [20] * 3}
    own = read_assortment(table(**rules), need_demand=False, by_style=None).products
    assert (own.pack_size.tolist(), own.maximum_order.tolist()) == ([4, 2], [36, 36])
    assert own.minimum_order.tolist() == [0, 24]


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"size_share": [1, None, 1, 1, 1, 1]}, "row 2 .* is blank, where its style has other"),
        ({"size_share": [1, -1, 1, 1, 1, 1]}, "below 0"),
        ({"size_share": ["1", "half", "1", "1", "1", "1"]}, "not a finite number"),
        ({"prepack": [1.5, 1, 1, 1, 1, 1]}, "not a whole number"),
        ({"prepack": 1, "pack": 5}, "neither 1 nor the units"),
        ({"style_minimum": [50, 60, 60, 9, 9, 9]}, "Give each style one minimum"),
        ({"prepack": 1, "forecast": [90, 90, 9, 40, 40, 40]}, "row 3 .* differs from another"),
        ({"prepack": 1, "factory": [*"ABAAAA"]}, '"Tee" differ in "factory"'),
        ({"prepack": 1, "fixed_order": [5, None, None, 1, 1, 1]}, 'only some sizes of "Tee"'),
        ({"prepack": 1, "sku": [*"abcdef"], "Size": [*"SSMSML"]}, "repeat a size of one style"),
    ],
)
def test_what_is_refused(columns, message):
    with pytest.raises(ValueError, match=message):
        styles(table(**columns), need_forecast=True)


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (table(size_share=[20, 50, 30, 20, 5, 30]), 'does not add up to 100% for "Cap"'),
        (table(Style=["Tee", "Tee", "TEE.", *["Cap"] * 3]), "write them alike"),
        (table(MOQ=300), "style_minimum="),
        (table(sku=[*"abcdef"], prepack=1).drop("Style"), "no style has several rows"),
        (frame("sku,price,cost|A-S,3,1|A-M,3,1|A-2XL,3,1"), "look like sizes"),
    ],
)
def test_what_is_warned_of(source, message):
    assert message in styles(source).warnings[0]


@pytest.mark.parametrize(
    "names",
    [
        "Style,Size|Top,S|Top,M|Hat,S|Hat,XL",
        "sku,Style,Size|1,Top,S|2,Top,M|3,Hat,S|4,Hat,XL",
        "sku,Size|Top-S,S|Top-M,M|Hat-S,S|Hat-XL,XL",
        "sku|Top / S|Top / M|Hat / S|Hat / XL",
    ],
)
def test_a_history_by_size_is_read_by_style(names):
    units = {"week 1": pl.Series([4, 9, 0, 2]), "week 2": pl.Series([0, 8, 7, 1])}
    source = frame(names).with_columns(bought=pl.Series([4, 30, 9, 9]), **units)
    history = read_history(source, table=styles(table())).by_sku()
    assert history.skus == ["Hat", "Top"] and history.sales.tolist() == [[2, 13], [8, 8]]
    sizes = history.sizes
    assert (sizes.style.tolist(), sizes.labels) == ([0, 0, 1, 1], ["s", "xl", "s", "m"])
    assert sizes.sales.tolist() == [[0, 2, 4, 9], [7, 1, 0, 8]]
    assert sizes.sold_out.tolist() == [[False, False, True, False]] * 2
