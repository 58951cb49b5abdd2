"""What a planner meant by a table: real exports, and columns that hold something else."""

import numpy as np
import pytest
import xlsxwriter

from jaxorder.errors import InputError
from jaxorder.tables import read_assortment, read_column, read_forecast


def table(**more):
    columns = {"sku": "A|B", "price": "20|30", "cost": "8|9", "mean": "100|50", "sd": "30|5"} | more
    cells = [[header, *each.split("|")] for header, each in columns.items() if each is not None]
    return "|".join(map(",".join, zip(*cells, strict=True)))


@pytest.mark.parametrize(
    ("text", "stock"),
    [
        (  # Shopify, with a row for a further picture
            "Handle,Title,Option1 Value,Variant SKU,Variant Inventory Qty,Variant Price,"
            "Variant Compare At Price,Cost per item|t,Tee,S,A,4,20,25,8|t,,,,,,,|t,,M,B,-1,30,35,9",
            [4, -1],
        ),
        (  # WooCommerce, with the style above its variations
            "ID,Type,SKU,Name,In stock?,Stock,Backorders allowed?,Regular price,Cost of goods"
            "|1,variable,T,Tee,1,,0,,|2,variation,A,S,1,4,0,20,8|3,variation,B,M,1,2,0,30,9",
            [4, 2],
        ),
        (  # Odoo
            "Internal Reference,Name,Sales Price,Cost,Quantity On Hand,Incoming"
            "|A,x,20,8,4,10|B,y,30,9,2,0",
            [14, 2],
        ),
        (  # ERPNext
            "Item Code,Item Name,Standard Selling Rate,Valuation Rate,Actual Qty,Ordered Qty"
            "|A,x,20,8,4,10|B,y,30,9,2,1",
            [14, 3],
        ),
        ("sku,price,cost,Stock,In Transit,Backorders|A,20,8,4,,7|B,30,9,2,5,", [-3, 7]),
        ("sku,price,cost,Stock (units),Stock (€)|A,20,8,4,32|B,30,9,2,18", [4, 2]),
        ("Style,A,B|Unit Price,20,30|Unit Cost,8,9|Stock,4,2", [4, 2]),
        ("A,Style,B|20,price,30|8,cost,9|4,stock,2", [4, 2]),
        ("sku,price,cost,stock|A,20,8,4|B,30,9,2|Average,25,8.5,3|Max,30,9,4", [4, 2]),
    ],
)
def test_exports(saved, text, stock):
    read = read_assortment(saved(text), need_demand=False)
    assert (read.skus, read.warnings) == (["A", "B"], [])
    found = [read.products.price, read.products.off_season_cost, read.products.on_hand]
    assert np.asarray(found).tolist() == [[20, 30], [8, 9], stock]


@pytest.mark.parametrize(
    ("more", "cause"),
    [
        ({"Stock (EUR)": "1|2"}, "headed with a currency"),
        ({"mean": None, "Forecast £": "1|2"}, "headed with a currency"),
        ({"MOQ (USD)": "500|500"}, "headed with a currency"),
        ({"mean": "100 €|50 €"}, '"100 €" is money'),
        ({"On Order": "CHF 5|CHF 0"}, "is money"),
        ({"sd": "₹30|₹5"}, "is money"),
        ({"price": "$20|$30", "cost": "€8|€9"}, "different currencies"),
        ({"price": None, "cost": None, "Price (USD)": "9|9", "Cost (CAD)": "8|8"}, "currencies"),
        ({"On Order": "-1|2"}, "still to arrive"),
        ({"sku": "A|A", "Week": "1|2"}, 'a row for each sku and "Week"'),
        ({"sku": "A|A", "Fabric": "silk|wool"}, 'sku="sku\\+Fabric"'),
        ({"price": None, "cost": None, "date": "1|1"}, "looks like a forecast"),
    ],
)
def test_the_first_problem_is_the_cause(saved, more, cause):
    with pytest.raises(InputError) as error:
        read_assortment(saved(table(**more)))
    with pytest.raises(InputError, match=cause):
        raise InputError(error.value.problems[0])


@pytest.mark.parametrize(
    ("more", "warning"),
    [
        ({"Lead Time (days)": "30|45"}, "taken to arrive in time"),
        ({"Service Level": "Gold|Silver"}, "chances such as 95%"),
        ({"Qty on open POs": "5|0"}, "--column on_order="),
        ({"Reserved": "5|0"}, "--column backorders="),
        ({"Stock Value": "50|0"}, "It holds money"),
        ({"Freight": "1|1"}, "cost includes it"),
        ({"Currency": "EUR|USD"}, "several currencies"),
        ({"price": "8|9", "cost": "20|30"}, "not swapped"),
        ({"sd": "0.3|0.2"}, 'share of "mean"'),
        ({"Reorder Cost": "1|1"}, "surcharge"),
        ({"Reorder Cost": "500|500"}, "not for each order"),
        ({"law": "uniform|normal", "low": "0|0", "high": "20|0"}, "10.0 against 100.0"),
        ({"sku": "A|Max"} | {"mean": "100|500"}, "read as a product"),
    ],
)
def test_warnings(saved, more, warning):
    assert warning in " ".join(read_assortment(saved(table(**more))).warnings)


@pytest.mark.parametrize(
    "more", [{"Lead Time": "0|0"}, {"Currency": "EUR|EUR"}, {"Colour": "red|blue", "Name": "x|y"}]
)
def test_no_false_alarm(saved, more):
    read = read_assortment(saved(table(**more)))
    assert (read.skus, read.warnings) == (["A", "B"], [])


def test_a_chosen_header_that_speaks_of_weeks(saved):
    path = saved(table(mean=None, **{"Weekly Sales": "100|50"}))
    assert "whole season" in read_assortment(path, columns={"mean": "Weekly Sales"}).warnings[0]


def test_a_workbook_that_only_shows_a_currency(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "t.xlsx") as book:
        sheet, money = book.add_worksheet(), book.add_format({"num_format": "[$€-407]#,##0"})
        sheet.write_row(0, 0, ["sku", "price", "cost", "mean", "sd"])
        sheet.write_row(1, 0, ["A", 20, 8, 2000, 600], money)
    with pytest.raises(InputError, match=r'"mean": "2000" is money'):
        read_assortment(tmp_path / "t.xlsx")


@pytest.mark.parametrize(
    "names",
    [
        ["Store,Style,Colour", "Leeds,Tee,Red", "York,Tee,Red"],
        ["sku", "Tee / Red / Leeds", "Tee / Red / York"],
        ["unique_id", "Tee_Red_Leeds", "tee_red_york"],
    ],
)
def test_names_of_several_parts_join_every_file(saved, names):
    text = "Style,Store,Colour,price,cost|Tee,York,Red,20,8|Tee,Leeds,Red,20,8"
    skus = read_assortment(saved(text), need_demand=False).skus
    assert skus == ["Tee / Red / York", "Tee / Red / Leeds"]
    joined = saved("{},order,p10,p90|{},1,1,3|{},2,5,7".format(*names), "f.csv")
    assert read_column(joined, skus, "order").tolist() == [2, 1]
    assert np.asarray(read_forecast(joined, skus).demand.values).tolist() == [[5, 1], [7, 3]]
