"""Stock and open orders, as warehouses list them."""

import pytest

from jaxorder.tables import read_stock

# Ten weeks from 3 March, of which four are over: today is 31 March, and the last day 11 May.
SEASON = {"start": "2025-03-03", "periods": 10, "elapsed": 4}


@pytest.mark.parametrize(
    "text",
    [
        "sku,on hand,on order|B,5,|A,7,30|X,-3,lots|X,,",
        "SKU,Warehouse,Qty on hand,Incoming|A,N,3,10|A,S,4,20|B,N,5,0|B,S,not stocked,",
        "sku,stock,PO,on order|A,7,P1,10|A,7,P2,20|B,5,,",
        "sku,stock,PO,on order,status|A,7,P1,30,open|A,,P2,20,cancelled|B,5,P3,9,Fully Billed",
        "sku,size,stock,on order|A,S,3,30|A,M,4,0|B,S,5,0|Total,,12,30",
    ],
    ids=["other rows", "locations", "orders", "closed orders", "sizes"],
)
def test_layouts(saved, text):
    stock = read_stock(saved(text), ["A", "B"])
    assert (stock.on_hand.tolist(), stock.on_order.tolist()) == ([7, 5], [30, 0])


def test_open_orders_count_by_their_due_dates(saved):
    rows = {"2025-02-20": 1, "2025-03-28": 2, "2025-04-14": 4, "2025-05-11": 8, "2025-05-12": 16}
    text = "sku,stock,on order,ETA|A,7,32,|" + "|".join(f"A,7,{n},{day}" for day, n in rows.items())
    stock = read_stock(saved(text), ["A"], **SEASON)
    assert (stock.on_hand.tolist(), stock.on_order.tolist()) == ([7], [46])
    assert stock.due[:, 0].tolist() == [2, 0, 4, 0, 0, 8]
    assert 'left out 16 units in row 7: "ETA" is after the season' in str(stock.notes)
    assert "left out 1 unit in row 3" in stock.warnings[0]


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("sku,location,stock|A,Main,3|A,Damaged goods,4", "If they cannot be sold"),
        ("sku,stock,Qty blocked|A,7,2", '"Qty blocked" was ignored'),
        ("sku,warehouse,stock,PO,on order|A,N,1,P1,50|A,S,2,P1,50", "give it once"),
        ("sku,stock,on order,In-DC date|A,7,50,2025-09-01", 'due="In-DC date"'),
        ("sku,stock,on order,ETA|A,7,50,2052-04-22", "over a year away"),
        ("sku,stock,Transit and Transfer|A,7,50", 'on_order="Transit and Transfer"'),
        ("sku,stock,Qty Ordered,Qty Received|A,7,50,30", "still to arrive"),
    ],
)
def test_stock_that_may_not_be_free_gets_a_warning(saved, text, said):
    assert said in read_stock(saved(text), ["A"], **SEASON).warnings[0]
