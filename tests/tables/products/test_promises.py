import numpy as np
import pytest

from jaxorder.errors import InputError
from jaxorder.tables import read_assortment


@pytest.fixture
def read(tmp_path):
    def read(header, *cells):
        rows = [f"P{at};20;10;100;30;{cell}" for at, cell in enumerate(cells)]
        (tmp_path / "buy.csv").write_text("\n".join([f"sku;price;cost;mean;sd;{header}", *rows]))
        return read_assortment(tmp_path / "buy.csv")

    return read


@pytest.mark.parametrize(
    "cells",
    [("95%", "97.5 %", ""), ("0,95", "97,5%", "0"), ("95", "97.5", ""), (".95", "0.975", "")],
)
def test_spellings_of_a_service_level(read, cells):
    found = read("Service Level (%)", *cells)
    np.testing.assert_allclose(found.products.service_level, [0.95, 0.975, 0])
    assert found.warnings == []


def test_a_blank_order_is_free_and_a_zero_is_fixed(read):
    found = read("Order override", "", "0", "40")
    np.testing.assert_array_equal(found.products.fixed_order, [np.nan, 0, 40])
    assert "Leave a cell blank" in read("Fixed order", "0", "40").warnings[0]
    assert read("Fixed order", "", "").products.fixed_order is None
    assert "was ignored" in read("Fixed order", "Yes", "No").warnings[0]


@pytest.mark.parametrize(
    ("header", "cells", "message"),
    [
        ("Service level", ("1.65", "2.05"), '"1.65" is no chance'),
        ("Service level", ("95", "0.9"), '"95" is no chance'),
        ("Service level", ("95%", "high"), "row 3"),
        ("Fixed order", ("-5", ""), "below 0"),
        ("Fixed order", ("2.5", ""), "not a whole number"),
        ("Fixed order", ("€500", "5"), "is money"),
    ],
)
def test_bad_cells(read, header, cells, message):
    with pytest.raises(InputError, match=message):
        read(header, *cells)
