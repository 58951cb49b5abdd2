"""Files as people save them give the numbers that were typed, or a message that says why not."""

import json
import re
import zipfile

import numpy as np
import pandas as pd
import polars as pl
import pytest
import xlsxwriter

from jaxorder.errors import InputError
from jaxorder.tables.files import limits
from jaxorder.tables.files.read import read_sheet

SKUS = ["00412", "1E5", "Größe"]
VALUES = [[1250.5, 1200], [9.75, 30], [20, 4]]
ROWS = [["sku", "price", "mean"], *([sku, *row] for sku, row in zip(SKUS, VALUES, strict=True))]
PLAIN = "sku,price,mean\n00412,1250.5,1200\n1E5,9.75,30\nGröße,20,4\n"
GERMAN = "sku;price;mean\n00412;1.250,50 €;1.200\n1E5;9,75 €;30\nGröße;20 €;4\n"
SAVED = {
    **{name: PLAIN.encode(name) for name in ("utf-8", "utf-8-sig", "utf-16-le", "cp1252")},
    "unicode text": PLAIN.replace(",", "\t").encode("utf-16"),
    "old mac": PLAIN.replace("\n", "\r"),
    "spaces": PLAIN.replace(",", " , ").replace("\n", " \r\n"),
    "titles": "Fall buy, draft 2\nProduct,Parkas\n\n" + PLAIN,
    "empty rows": PLAIN.replace("\n", ",\n,,,\n\n"),
    "totals": PLAIN + "Total,,1234\n",
    "bare totals": PLAIN + ",1280.25,1234\n",
    "subtotals": PLAIN.replace("Grö", "Coats total,,1230\nGrö") + "Subtotal,,4\nGrand Total,,1234",
    "dollars": PLAIN.replace("1250.5,1200", '"$1,250.50","1,200"'),
    "german": GERMAN.encode("cp1252"),
    "french": "sep=;\n" + GERMAN.replace(".", "\u202f"),
    "swiss": PLAIN.replace("1250.5,1200", "CHF 1'250.50,1’200"),
}


def saved(folder, content, name="table.csv"):
    (folder / name).write_bytes(content if isinstance(content, bytes) else content.encode())
    return folder / name


def workbook(folder, **sheets):
    with xlsxwriter.Workbook(folder / "table.xlsx") as book:
        for title, rows in sheets.items():
            sheet = book.add_worksheet(title)
            for number, row in rows.items() if isinstance(rows, dict) else enumerate(rows):
                sheet.write_row(number, 1, row)
    return folder / "table.xlsx"


def rewritten(path, old, new):
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name) for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in parts.items():
            archive.writestr(name, re.sub(old, new, content) if "worksheets" in name else content)
    return path


def assert_typed_values(sheet):
    assert sheet.text("sku").to_list() == SKUS
    assert sheet.numbers(["price", "mean"]).tolist() == VALUES


@pytest.mark.parametrize("form", SAVED)
def test_text_files(tmp_path, form):
    assert_typed_values(read_sheet(saved(tmp_path, SAVED[form])))


def test_typed_formats_and_frames(tmp_path):
    frame = pl.DataFrame(ROWS[1:], schema=ROWS[0], orient="row")
    frame.write_parquet(tmp_path / "table.parquet")
    records = saved(tmp_path, json.dumps({"products": frame.to_dicts()}), "table.json")
    pandas = pd.DataFrame(ROWS[1:], columns=ROWS[0])
    book = workbook(tmp_path, Notes=[["Draft"]], Buy=[["Fall"], [], *ROWS, ["Total", None, 1234]])
    frames = frame, frame.lazy(), pandas, pandas.set_index("sku"), pandas.astype(object)
    for source in (tmp_path / "table.parquet", records, book, *frames):
        assert_typed_values(read_sheet(source))
    assert read_sheet(book).rows.tolist() == [4, 5, 6]


@pytest.mark.parametrize(
    ("cell", "decimal", "value"),
    [
        *[("1.200", ".", 1.2), ("1.200", ",", 1200), ("1,200", ".", 1200), ("1,200", ",", 1.2)],
        *[("0.125", None, 0.125), ("1.200.000", None, 1.2e6), ("1,20,000", None, 120_000)],
        *[("($3.50)", None, -3.5), ("−2", None, -2), ("$ -", None, 0), ("1,5E+03", None, 1500)],
    ],
)
def test_spellings_of_a_number(tmp_path, cell, decimal, value):
    sheet = read_sheet(saved(tmp_path, f"sku;mean\nA;{cell}\n"), decimal=decimal)
    assert sheet.numbers(["mean"]).item() == value


@pytest.mark.parametrize(
    "cell", ["10%", "1-2", "12 34", "1,2,3", "nan", "inf", "1e999", "-", "$", "5k", "(-5)", "1.2.3"]
)
def test_what_is_no_number_is_refused(tmp_path, cell):
    with pytest.raises(InputError, match=r'row 2, column "mean": .* not a finite number'):
        read_sheet(saved(tmp_path, f"sku;mean\nA;{cell}\n")).numbers(["mean"], blank=0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("sku;mean\nA;1.200\nB;30\n", r"row 2.*could be 1.2 or 1200.*--decimal"),
        ("sku;mean\n1.5;1.200\n", "could be 1.2 or 1200"),
        ("sku;mean\nA;1,5\nB;2,5\nC;3.5\n", r"row 4.*does not fit the decimal comma"),
        ("sku;mean\nA;$1\nB;€2\n", "one currency"),
        ("sku,mean,note\nA,1,200,\nB,30,\n", "row 2: there are 4 cells under 3 headers"),
        ('sku,mean,note\nA,1,"open\nB,2,x\n', "row 2.*quot"),
        ("sku,mean,mean\nA,1,2\n", "more than one column"),
        ("sku,mean\nA,1\nB,2\nTotal,9\n", "row 4.*totals"),
        ("sku,mean\nКуртка,1\n".encode("cp1251"), "line 2.*encoding"),
        ("sku,mean\n", "no rows"),
        ("\n \n", "no rows"),
        (b"", "empty"),
        (b"PK\x03\x04 cut short", "workbook"),
        (b"PAR1 damaged PAR1", "Parquet"),
    ],
)
def test_doubt_is_never_guessed_away(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        read_sheet(saved(tmp_path, content)).numbers(["mean"])


def test_another_column_settles_the_mark(tmp_path):
    sheet = read_sheet(saved(tmp_path, "sku;mean;weight\nA;1.200;0,5\n"))
    assert sheet.numbers(["mean"]).item() == 1200
    assert "decimal comma" in sheet.notes[0]


def test_a_product_is_not_a_total_by_name_or_by_chance(tmp_path):
    sheet = read_sheet(saved(tmp_path, "sku,price,mean\nA,2,5\nB,4,5\nColgate Total,6,7\n"))
    assert len(sheet.rows) == 3


def test_a_workbook_keeps_numbers_apart_from_text_and_errors_from_blanks(tmp_path):
    rows = [["sku", "mean"], [412, 1.234], ["B", 1e-12], ["C", "1.234"], ["D", 7], [None, 7]]
    path = rewritten(workbook(tmp_path, Buy=rows), rb"><v>7</v>", b' t="e"><v>#N/A</v>')
    sheet = read_sheet(path)
    parsed = sheet.parse(["mean"], may_be_blank=True)
    assert sheet.text("sku")[0] == "412"
    np.testing.assert_array_equal(parsed.values[:, 0], [1.234, 1e-12, np.nan, np.nan, np.nan])
    assert ["#N/A" in each for each in parsed.problems] == [False, True, True]


def test_two_tables_need_a_choice_of_sheet(tmp_path):
    path = workbook(tmp_path, Spring=ROWS[:2], Fall=ROWS)
    for sheet in (None, "Winter"):
        with pytest.raises(InputError, match='"Spring", "Fall" with --sheet'):
            read_sheet(path, sheet=sheet)
    assert_typed_values(read_sheet(path, sheet="fall"))


def test_limits_are_checked_before_a_workbook_is_loaded(tmp_path, monkeypatch):
    monkeypatch.setattr("fastexcel.ExcelReader.load_sheet", None)
    far = workbook(tmp_path, Buy={0: ROWS[0], 1_000_000: [None] * 16_000 + [1]})
    with pytest.raises(InputError, match="1,000,001 rows and 16,002 columns"):
        read_sheet(far)
    monkeypatch.setattr(limits, "MOST_BYTES", 2_000_000)
    padded = rewritten(workbook(tmp_path, Buy=ROWS), b"<sheetData>", b" " * 3_000_000)
    with pytest.raises(InputError, match="3 MB unpacked"):
        read_sheet(padded)
    with pytest.raises(InputError, match="3 MB unpacked"):
        read_sheet(workbook(tmp_path, Buy=[["x" * 30_000]] * 100))


def test_limits_on_other_files(tmp_path, monkeypatch):
    pl.DataFrame({"mean": range(12)}).write_parquet(tmp_path / "table.parquet")
    monkeypatch.setattr(limits, "MOST_CELLS", 11)
    for path in (saved(tmp_path, PLAIN), tmp_path / "table.parquet"):
        with pytest.raises(InputError, match="limit is 11 cells"):
            read_sheet(path)
    with (tmp_path / "huge.csv").open("wb") as sparse:
        sparse.truncate(limits.MOST_BYTES + 1)
    with pytest.raises(InputError, match="limit is 1,000 MB"):
        read_sheet(tmp_path / "huge.csv")


@pytest.mark.parametrize("shape", [(130, 4000), (510_000, 1)])
def test_batches_keep_every_cell_in_its_place(tmp_path, shape):
    values = np.random.default_rng(0).integers(0, 10_000, shape) / 4
    pl.DataFrame(values).write_csv(tmp_path / "table.csv")
    sheet = read_sheet(tmp_path / "table.csv")
    np.testing.assert_array_equal(sheet.numbers(sheet.headers), values)
