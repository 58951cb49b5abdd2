"""The advice in each refusal works. A flag is taken from the message, and an edit from the case."""

import re

import pytest

from jaxorder.tables import read_history, read_sales, read_stock

READERS = {
    "history": (lambda path, **given: read_history(path, **given).sales.ravel(), [3, 5]),
    "sales": (lambda path, **given: read_sales(path, ["A"], **given).units.ravel(), [3, 5]),
    "stock": (lambda path, **given: read_stock(path, ["A"], **given).on_hand, [7]),
}
BOTH = "history sales"


def each_reader(cases):
    return [(name, *case) for readers, *case in cases for name in readers.split()]


def followed(message, fill):
    """The keywords for the flags in a message. `fill` is what the user knows and it cannot."""
    fill, keywords = iter(fill), {"columns": {}}
    for field, header in re.findall(r'--column (\w+)=("[^"]+"|HEADER)', message)[:2]:
        keywords["columns"][field] = next(fill) if "HEADER" in header else header.strip('"')
        if ", or --column" in message:
            break
    if flag := re.search(r'--(date-order|start)(?: (dmy|"[^"]+"))?', message):
        keywords[flag[1].replace("-", "_")] = flag[2].strip('"') if flag[2] else next(fill)
    return keywords


@pytest.mark.parametrize(
    ("reader", "text", "fill"),
    each_reader(
        [
            ("history", "thing,when,how many|A,1,3|A,2,5", ["thing", "when", "how many"]),
            ("sales", "thing,when,how many|A,1,3|A,2,5", ["when", "how many"]),
            (BOTH, "sku,week,units,qty|A,1,3,9|A,2,5,9", []),
            (BOTH, "sku,date,qty|A,02/03/2026,3|A,09/03/2026,5", []),
            (BOTH, "sku,order date,invoice date,qty|A,2026-03-02,2026-03-02,3|"
                   "A,2026-03-09,2026-03-02,5", []),
            ("sales", "sku,date,qty|A,2026-03-03,3|A,2026-03-15,5", ["2026-03-02"]),
            ("sales", "sku,Week 4,Week 5|A,3,5", []),
            ("stock", "thing,left|A,7", ["left"]),
            ("stock", "sku,stock,on hand|A,7,7", []),
            ("stock", "sku,stock,on order,due|A,7,1,02/03/2026", []),
        ]
    ),
)  # fmt: skip
def test_a_flag_that_is_advised(saved, reader, text, fill):
    (read, right), path, fill, keywords = READERS[reader], saved(text), iter(fill), {"columns": {}}
    with pytest.raises(ValueError, match="--"):
        read(path)
    for _ in range(3):  # a file may have several faults, which are named in turn
        try:
            assert read(path, **keywords).tolist() == right
            return
        except ValueError as error:
            more = followed(str(error), fill)
            keywords |= more | {"columns": keywords["columns"] | more["columns"]}
    pytest.fail(f"{keywords} did not help")


@pytest.mark.parametrize(
    ("reader", "text", "advice", "mended"),
    each_reader(
        [
            (BOTH, "sku,week,qty|A,1,3|A,Drop 2,5", "number the periods",
                   "sku,week,qty|A,1,3|A,2,5"),
            (BOTH, "sku,W1,W2 promo|A,3,5", "Write it like", "sku,W1,W2|A,3,5"),
            (BOTH, "sku,W1,Week 1,W2|A,3,3,5", "Keep only the one", "sku,W1,W2|A,3,5"),
            (BOTH, "sku,W1,W2|A,1,2|A,2,3", "Add the two up", "sku,W1,W2|A,3,5"),
            (BOTH, "sku,week,qty|A,Jan,3|A,W2,5", "all alike", "sku,week,qty|A,Jan,3|A,Feb,5"),
            (BOTH, "sku,week,qty,uom|A,1,3,ea|A,2,1,Crate", "column named conversion",
                   "sku,week,qty,uom,conversion|A,1,3,ea,1|A,2,1,Crate,5"),
            (BOTH, "sku,week,qty,sold out|A,1,3,no|A,2,5,maybe", "neither yes nor no",
                   "sku,week,qty,sold out|A,1,3,no|A,2,5,yes"),
            (BOTH, "sku,Fiscal year,Month,qty|A,2025,Dec,3|A,2025,Jan,5", "Number",
                   "sku,Fiscal year,Month,qty|A,2025,1,3|A,2025,2,5"),
            ("sales", "sku,week,qty|A,1,3|A,2,5|A,2,", "delete the row",
                      "sku,week,qty|A,1,3|A,2,5"),
            ("stock", "sku,stock|A,3|A,4", "a column location", "sku,stock,location|A,3,N|A,4,S"),
            ("stock", "sku,stock,on order|A,7,1|A,7,2", "a column due",
                      "sku,stock,on order,due|A,7,1,2026-03-30|A,7,2,2026-04-30"),
            ("stock", "sku,stock,po|A,3,P1|A,4,P2", "a column location",
                      "sku,stock,po,location|A,3,P1,N|A,4,P2,S"),
            ("stock", "sku,stock,on order,due|A,7,1,W3", "2026-03-31",
                      "sku,stock,on order,due|A,7,1,2026-03-31"),
        ]
    ),
)  # fmt: skip
def test_an_edit_that_is_advised(saved, reader, text, advice, mended):
    read, right = READERS[reader]
    with pytest.raises(ValueError, match=advice):
        read(saved(text))
    assert read(saved(mended)).tolist() == right


def test_the_advice_in_a_warning(saved):
    path = saved("sku,week,qty,Returned qty|A,1,5,2|A,2,5,0")
    (warning,) = read_sales(path, ["A"]).warnings
    sales = read_sales(path, ["A"], **followed(warning, []))
    assert (sales.units.ravel().tolist(), sales.warnings) == ([3, 5], [])
