"""Whole columns of pandas convert to what Python prints for each of their cells."""

import datetime

import pandas as pd
import pytest

from jaxorder.tables.files.read import read_sheet

TIMES = pd.to_datetime(["2025-03-08 23:30", None, "2025-03-10 00:00", "2025-03-08 23:30"])


@pytest.mark.parametrize(
    "cells",
    [
        pd.Series(["a", None, "é", "a"]),
        pd.Series(["a", float("nan"), "b", pd.NA], dtype=object),
        pd.Series(["a", None, "b", "a"], dtype="string"),
        pd.Series(["b", None, "a", "b"], dtype="category"),
        pd.Series([7, None, 5, 7], dtype="Int64").astype("category"),
        pd.Series([True, None, False, True], dtype="boolean"),
        pd.Series([1, 1.0, True, "1"]),
        pd.Series([datetime.date(2025, 3, 8), None, datetime.date(2025, 3, 1), None]),
        pd.Series(TIMES),
        pd.Series(TIMES.as_unit("s")),
        pd.Series(TIMES.tz_localize("America/St_Johns")),
        pd.Series(TIMES.to_period("M")),
    ],
    ids=lambda cells: str(cells.dtype),
)
def test_columns_of_every_type(cells):
    sheet = read_sheet(pd.DataFrame({"cells": cells, "units": 1}))
    assert sheet.text("cells").to_list() == ["" if pd.isna(each) else str(each) for each in cells]
