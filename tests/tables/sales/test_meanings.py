"""What a line stands for: a sale, a return, a box, a repeat, or nothing."""

import polars as pl
import pytest

from jaxorder.tables import read_assortment, read_history, read_sales

CLEAN = "sku,week,qty,{}|A,1,3,{ok}|A,2,5,{ok}|B,1,2,{ok}|B,2,4,{ok}"
RIGHT = [[3, 2], [5, 4]]


def both(path, **keywords):
    """The sales so far, after a check that a history reads the same units."""
    sales = read_sales(path, ["A", "B"], **keywords)
    assert read_history(path, **keywords).sales.tolist() == sales.units.tolist()
    return sales


@pytest.mark.parametrize(
    ("header", "ok", "other"),
    [
        ("Status", "Shipped", "Canceled"),
        ("order-status", "Shipped", "Cancelled"),
        ("Financial Status", "paid", "voided"),
        ("Financial Status", "paid", "refunded"),
        ("Order Status", "wc-completed", "wc-failed"),
        ("Cancelled at", "", "2025-03-01 10:00"),
        ("is_cancelled", "0", "1"),
        ("Entry Type", "Sale", "Transfer"),
        ("Transaction type", "Sale", "Stock adjustment"),
        ("docstatus", "1", "2"),
    ],
)
def test_lines_that_are_no_sales_are_left_out_and_counted(saved, header, ok, other):
    sales = both(saved(CLEAN.format(header, ok=ok) + f"|A,2,70,{other}"))
    assert (sales.units.tolist(), sales.warnings) == (RIGHT, [])
    assert "left out 70 units in row 6" in str(sales.notes)


@pytest.mark.parametrize(
    "row", ["A,2,1,Refund", "A,2,-1,Return", "A,2,-1,Sale", "A,2,1,Credit Memo"]
)
def test_a_return_is_taken_off_whatever_its_sign(saved, row):
    assert both(saved(CLEAN.format("Type", ok="Sale") + f"|{row}")).units[1, 0] == 4


def test_an_orders_status_covers_its_further_lines(saved):
    text = (
        "Name,Financial Status,week,Lineitem quantity,Lineitem sku|#1,paid,1,3,A|#1,,1,2,B|"
        "#2,voided,2,9,A|#2,,2,9,B|#3,paid,2,5,A|#3,,2,4,B"
    )
    assert both(saved(text)).units.tolist() == RIGHT


def test_an_unknown_status_is_counted_with_a_warning(saved):
    sales = both(saved(CLEAN.format("Status", ok="Shipped") + "|A,2,1,Zeta"))
    assert sales.units[1, 0] == 6 and '"Zeta"' in sales.warnings[0]


@pytest.mark.parametrize(("box", "units"), [("Box of 6", 11), ("Dozen", 17), ("10 pack", 15)])
def test_boxes_become_single_units(saved, box, units):
    assert both(saved(CLEAN.format("UOM", ok="Each") + f"|A,2,1,{box}")).units[1, 0] == units


@pytest.mark.parametrize("header", ["Returned qty", "Cases", "Lost sales", "Qty cancelled"])
def test_a_column_that_could_change_the_units_gets_a_warning(saved, header):
    assert (
        f'"{header}" could change the units' in both(saved(CLEAN.format(header, ok=2))).warnings[0]
    )


def test_totals_are_no_products_and_no_periods(saved):
    for text in (
        "sku,W1,W2,Total|A,3,5,8|B,2,4,6|Grand Total,5,9,14",
        "week,A,B,Total|1,3,2,5|2,5,4,9|Total,8,6,14",
        "sku,store,week,qty|A,N,1,1|A,S,1,2|A,All,1,3|A,N,2,5|B,N,1,2|B,S,2,4",
    ):
        assert read_sales(saved(text), ["A", "B"]).units.tolist() == RIGHT


@pytest.mark.parametrize("across", [True, False])
def test_sizes_and_stores_follow_the_tables_key(across):
    frame = pl.DataFrame(
        {"style": "Tee", "size": [*"SSMM"], "store": [*"NWNW"], "1": [1, 2, 4, 8], "2": 10}
    )
    if not across:
        frame = frame.unpivot(["1", "2"], index=frame.columns[:3], variable_name="week")
    costs = {"style": "Tee", "price": 9, "cost": 4}
    for rows, right in (({"size": [*"SM"]}, [[3, 12], [20, 20]]), ({"mean": [1]}, [[15], [40]])):
        table = read_assortment(pl.DataFrame(costs | rows), need_demand=False)
        assert read_sales(frame, table.skus).units.tolist() == right
        assert read_history(frame, table=table).sales.tolist() == right


@pytest.mark.parametrize(
    ("header", "ok", "other"),
    [
        ("Measure", "Sales units", "Closing stock"),
        ("Version", "Actual", "Plan"),
        ("Type", "Actual", "Forecast"),
        ("TY/LY", "TY", "LY"),
        ("Estado", "Enviado", "Cancelado"),
        ("Statut", "Livrée", "Annulée"),
        ("Reason for Rejection", "", "Too expensive"),
    ],
)
def test_plans_stock_and_rejections_are_no_sales(saved, header, ok, other):
    sales = both(saved(CLEAN.format(header, ok=ok) + f"|A,2,7,{other}"))
    assert (sales.units.tolist(), sales.warnings) == (RIGHT, [])


@pytest.mark.parametrize(
    ("header", "ok", "other"),
    [
        ("Email Status", "sent", "failed"),
        ("Sale Type", "Cash", "Credit"),
        ("Type", "Mug", "Draft excluder"),
        ("Type", "Heat transfer", "Credit card holder"),
    ],
)
def test_other_columns_are_not_taken_for_the_status_of_a_sale(saved, header, ok, other):
    sales = both(saved(CLEAN.format(header, ok=ok) + f"|A,2,7,{other}"))
    assert (sales.units.tolist(), sales.warnings) == ([[3, 2], [12, 4]], [])


@pytest.mark.parametrize(
    ("text", "said"),
    [
        (CLEAN.format("Phase", ok="Shipped") + "|A,2,7,Cancelled", 'status="Phase"'),
        (CLEAN.format("Type", ok="Sales Order") + "|A,2,5,Invoice", "listed under several"),
        (CLEAN.format("Billing Type", ok="F2") + "|A,2,1,RE", '"F2", "RE"'),
        ("sku,week,qty,Run|A,1,3,x|A,1,4,y|A,2,5,x|A,2,6,y", 'rows for "x", "y" of "Run"'),
        ("sku,week,qty|A,1,3|,2,5|B,1,2|,2,4", "the sku above"),
        ("sku,W1,W2,W3|A,3,0,0|B,2,0,0", "still to come"),
    ],
)
def test_rows_that_may_not_be_what_they_seem_get_a_warning(saved, text, said):
    assert said in str(read_sales(saved(text), ["A", "B"]).warnings)


def test_running_totals_get_a_warning(saved):
    path, columns = saved("sku,week,Sold YTD|A,1,3|A,2,8"), {"value": "Sold YTD"}
    assert "running totals" in read_sales(path, ["A"], columns=columns).warnings[0]


@pytest.mark.parametrize("step", [1, -1])
def test_a_pivot_tables_subtotals_are_no_products(saved, step):
    rows = ["Tops,4,7,3", "A,3,5,1", "B,1,2,2", "Hats,9,0,1", "C,9,0,1"][::step]
    history = read_history(saved("|".join(["Row Labels,W1,W2,W3", *rows])))
    assert sorted(history.skus) == [*"ABC"] and history.sales.sum() == 24


def test_the_column_of_skus_is_found_by_its_cells(saved):
    text = "Item,Ware,week,qty|10,A,1,3|10,A,2,5|20,B,1,2|10,B,2,4"
    assert read_sales(saved(text), ["A", "B"]).units.tolist() == RIGHT
    assert read_sales(saved("sku,W1|7,3"), [7]).units.tolist() == [[3]]


def test_weeks_of_the_year_are_counted_from_each_launch():
    launches = {"A": 48, "B": 51, "C": 55, "D": 57}
    rows = [
        (sku, (launch + week - 1) % 52 + 1, 20 + week % 2)
        for sku, launch in launches.items()
        for week in range(6)
    ]
    history = read_history(pl.DataFrame(rows, ["sku", "week", "units"], orient="row"))
    assert history.sales.T.tolist() == [[20, 21] * 3] * 4
