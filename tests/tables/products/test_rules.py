import numpy as np
import polars as pl
import pytest
import xlsxwriter

from jaxorder.errors import InputError
from jaxorder.tables import read_assortment

BASE = {
    "sku": ["A", "B", "C"],
    "price": [9] * 3,
    "cost": [4] * 3,
    "mean": [100] * 3,
    "sd": [40] * 3,
}


def read(columns, **keywords):
    return read_assortment(pl.DataFrame(BASE | columns), **keywords)


def test_usual_headers_and_blanks():
    table = read(
        {
            "Plant": ["Porto", "Izmir", "PORTO"],
            "Minutes per unit": [2.5, None, 3],
            "MOQ": [None, 600, 0],
            "Case Pack": [12, None, 6],
            "Max Order Qty": [None, 900, 0],
        }
    )
    products = table.products
    assert table.factories == ["Porto", "Izmir"]
    assert products.factory.tolist() == [0, 1, 0]
    assert products.capacity_use.tolist() == [2.5, 1, 3]
    assert products.minimum_order.tolist() == [0, 600, 0]
    assert products.pack_size.tolist() == [12, 1, 6]
    assert products.maximum_order.tolist() == [np.inf, 900, 0]
    (warning,) = table.warnings
    assert 'took a blank as 1 for "B"' in warning


def test_a_rule_that_binds_nobody_is_none():
    idle = {
        "factory": "",
        "capacity_use": 1,
        "minimum_order": 0,
        "pack_size": 1,
        "maximum_order": "",
    }
    products = read({name: [value] * 3 for name, value in idle.items()}).products
    assert [getattr(products, name) for name in idle] == [None] * 5


@pytest.mark.parametrize(
    ("columns", "message"),
    [
        ({"MOQ": [0, 60, 0], "Max Order": [9, 50, 9]}, r'"B".*"MOQ".*above the "Max Order"'),
        ({"MOQ": [0, 70, 0], "Pack": [1, 60, 1], "Max Order": [9, 99, 9]}, r'"B".*"MOQ", "Pack"'),
        ({"Pack": [1.0, 2.5, 1.0]}, r'"B".*"Pack".*not a whole number'),
        ({"Pack": [1, 0, 1]}, r'"B".*"Pack".*Give 1'),
    ],
)
def test_rules_that_cannot_hold(columns, message):
    with pytest.raises(InputError, match=message):
        read(columns)


@pytest.mark.parametrize("forecast", [None, pl.DataFrame(BASE)["sku", "mean", "sd"]])
def test_the_warning_of_negative_demand_follows_alpha(forecast):
    assert not read({}, forecast=forecast, largest_alpha=1.5).warnings  # Φ(−100/60) is 4.8%
    assert "(up to 11%)" in read({}, forecast=forecast, largest_alpha=2).warnings[0]


def test_a_correlation_workbook_has_no_flag_for_its_sheet(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "r.xlsx") as book:
        for name in ("old", "new"):
            pl.DataFrame(BASE).write_excel(book, name)
    with pytest.raises(InputError, match=r"several sheets\. Save the .* of its own\.$"):
        read({}, correlation=tmp_path / "r.xlsx")
