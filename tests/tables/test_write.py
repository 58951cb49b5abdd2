import json
import os
import zipfile
from xml.etree import ElementTree

import numpy as np
import polars as pl
import pytest
from hypothesis import given
from hypothesis import strategies as st

from jaxorder.errors import InputError
from jaxorder.tables import read_column
from jaxorder.tables.write import (
    TABLE_SUFFIXES,
    check_output,
    check_rows,
    encode_table,
    protect,
    unprotect,
    write_files,
)

ORDINARY = ["00412", "1E5", "A-1", "O'Neill", "'98 cap", "-12", "Größe 毛", 'a,"b"; c', "NA"]
MARKUP = ["<b>", "[red]", "<r>&</r>", "{=A1}", "http://a.example", "_x0041_"]
FORMULAS = ["=SUM(A1)", "+A1", "-A1", "@A1", "'=SUM(A1)", "''+A1"]
SKUS = ORDINARY + MARKUP + FORMULAS


def write(path, summary=None, **columns):
    write_files({path: encode_table(pl.DataFrame(columns), path, summary or {})})
    return path


@pytest.mark.parametrize("suffix", TABLE_SUFFIXES)
def test_every_plan_reads_back(tmp_path, suffix):
    order = np.arange(len(SKUS)) * 1000
    path = write(tmp_path / f"plan{suffix}", sku=SKUS, order=order, fill_rate=order * 0 + 0.125)
    np.testing.assert_array_equal(read_column(path, SKUS[::-1], "order"), order[::-1])


def test_csv_marks_formulas_and_nothing_else(tmp_path):
    written = pl.read_csv(write(tmp_path / "plan.csv", sku=SKUS), infer_schema=False)
    assert written["sku"].to_list() == ORDINARY + MARKUP + [f"'{sku}" for sku in FORMULAS]


@given(st.lists(st.text("'=+-@ \t\r\n1a", max_size=5), min_size=1))
def test_protection_can_be_undone(texts):
    safe = protect(pl.Series(texts))
    assert unprotect(safe).to_list() == texts
    assert not any(text.lstrip().startswith(("=", "@", "+a", "-a")) for text in safe)


def test_a_workbook_holds_text_and_no_formula(tmp_path):
    path = write(tmp_path / "plan.xlsx", {"capacity": np.inf}, sku=SKUS)
    with zipfile.ZipFile(path) as book:
        sheet = ElementTree.fromstring(book.read("xl/worksheets/sheet1.xml"))
    assert {cell.get("t") for cell in sheet.findall(".//{*}c")} == {"s"}
    assert sheet.findall(".//{*}f") + sheet.findall(".//{*}hyperlink") == []
    assert pl.read_excel(path, sheet_name="products")["sku"].to_list() == SKUS
    assert pl.read_excel(path, sheet_name="summary").rows() == [("capacity", "inf")]


def test_json_is_strict_and_versioned(tmp_path):
    order = np.array([0.1], np.float32)
    path = write(tmp_path / "plan.json", {"capacity": np.inf}, sku=["=A1"], order=order)
    assert json.loads(path.read_text(), parse_constant=pytest.fail) == {
        "format_version": 1,
        "summary": {"capacity": "inf"},
        "products": [{"sku": "=A1", "order": 0.1}],
    }


def test_what_excel_cannot_hold_is_refused(tmp_path):
    check_rows(tmp_path / "plan.xlsx", 2**20 - 1)
    with pytest.raises(InputError, match="do not fit"):
        check_rows(tmp_path / "plan.xlsx", 2**20)
    with pytest.raises(InputError, match="too long"):
        write(tmp_path / "plan.xlsx", sku=["x" * 2**15])


@pytest.mark.parametrize("link", [os.link, os.symlink])
def test_an_input_is_known_by_any_name(tmp_path, link):
    table = write(tmp_path / "table.csv", sku=["a"])
    link(table, tmp_path / "plan.csv")
    with pytest.raises(InputError, match="also an input"):
        check_output(tmp_path / "plan.csv", [table])


def test_one_failed_file_keeps_all_the_earlier_ones(tmp_path):
    plan = tmp_path / "plan.csv"
    plan.write_text("earlier")
    with pytest.raises(InputError, match=r"plan\.html cannot be written"):
        write_files({plan: b"new", tmp_path / "gone" / "plan.html": b"new"})
    assert (plan.read_text(), list(tmp_path.iterdir())) == ("earlier", [plan])


def test_a_replaced_file_keeps_its_link_and_its_privacy(tmp_path):
    plan, link = tmp_path / "plan.csv", tmp_path / "latest.csv"
    plan.touch(mode=0o600)
    link.symlink_to(plan)
    write_files({link: b"new"})
    assert (plan.read_text(), plan.stat().st_mode & 0o777) == ("new", 0o600)


def test_a_later_format_is_refused(tmp_path):
    path = tmp_path / "plan.json"
    path.write_text('{"format_version": 2, "products": [{"sku": "A", "order": 1}]}')
    with pytest.raises(ValueError, match="format_version 2"):
        read_column(path, ["A"], "order")
