"""Text files: their encoding, their separator and their cells.

polars splits a regular file. The `csv` module splits the others, since it takes the title rows,
ragged lines and inch marks that a columnar reader refuses.
"""

import codecs
import csv
import io
import re
from collections import Counter
from collections.abc import Callable, Iterator
from contextlib import suppress
from itertools import chain, islice

import numpy as np
import polars as pl

from jaxorder.errors import InputError
from jaxorder.tables.files.cells import Cells, Column, trimmed
from jaxorder.tables.files.headers import count_known
from jaxorder.tables.files.limits import check_cells

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)
_SEPARATORS = "\t;,|"
_SAMPLE_BYTES, _SAMPLE_ROWS, _BATCH_CELLS = 1 << 20, 60, 100_000
# Western text has no long runs of accents, no control codes and no stretch of valid UTF-8.
_NOT_CP1252 = re.compile(
    rb"[\xa1-\xff]{4}|[\x00-\x08\x81\x83\x8d\x8f\x90\x9d]|\xc3[\x80-\x9f\xa1-\xbf]|\xe2[\x80-\x84]"
)


def read_delimited(name: str, data: bytes) -> Cells:
    data, notes = _as_utf8(name, data)
    declared = re.match(rb'"?sep=([\t;,|])"?[\t;,| ]*(?=[\r\n])', data, re.IGNORECASE)
    if declared:
        data = data[declared.end() :]
    sample = data[:_SAMPLE_BYTES].decode(errors="ignore")
    separator = declared[1].decode() if declared else max(_SEPARATORS, key=_fit(sample))
    codes = np.frombuffer(data, np.uint8)
    feeds, gaps = (int(np.count_nonzero(codes == ord(each))) for each in ("\n", separator))
    returns = int(np.count_nonzero(codes == ord("\r"))) if b"\r" in data else 0
    lines = max(feeds, returns, 1)
    check_cells(name, lines, gaps // lines + 1)
    if returns in (0, feeds) and (columns := _regular(data, separator, gaps, returns)):
        return Cells(
            name, columns, None, notes, separator, np.full(len(columns[0].cells), len(columns))
        )

    batches = [pl.Series(dtype=pl.String)]
    counts: list[int] = []
    for rows in _batches(name, data, separator):
        counts += map(len, rows)
        batches.append(trimmed(pl.Series(list(chain.from_iterable(rows)), dtype=pl.String)))
    lengths = np.array(counts, dtype=np.int64)
    width = int(lengths.max(initial=0))
    check_cells(name, len(lengths), width)
    # The cells that a short line lacks are all taken from one blank at the end.
    cells = pl.concat([*batches, pl.Series([None], dtype=pl.String)], rechunk=True)
    starts = np.cumsum(lengths) - lengths
    columns = [
        Column(cells.gather(np.where(place < lengths, starts + place, len(cells) - 1)))
        for place in range(width)
    ]
    return Cells(name, columns, None, notes, separator, lengths)


def _regular(data: bytes, separator: str, gaps: int, returns: int) -> list[Column] | None:
    """The columns of a file with no quotes and lines of one length, which polars reads alike."""
    if b'"' in data or b"\0" in data or not gaps or (returns and data.count(b"\r\n") < returns):
        return None
    try:
        frame = pl.read_csv(
            data, separator=separator, has_header=False, infer_schema=False, quote_char=None
        )
    except pl.exceptions.PolarsError:  # a line is longer than the first
        return None
    if gaps != frame.height * (frame.width - 1) or data.startswith((b"\n", b"\r")):
        return None
    body = data.find(b"\n") + 1
    padded = not data.isascii() or any(
        data.find(each.encode(), body) > 0 for each in " \t" if each != separator
    )
    return [
        Column(trimmed(each) if padded else trimmed(each[:1]).append(each[1:])) for each in frame
    ]


def _as_utf8(name: str, data: bytes) -> tuple[bytes, list[str]]:
    marked = next((encoding for mark, encoding in _MARKS if data.startswith(mark)), None)
    for encoding, high_bytes in (("utf-16-le", data[1:64:2]), ("utf-16-be", data[0:64:2])):
        if not marked and high_bytes.count(0) > len(high_bytes) / 2:
            marked = encoding
    if not marked and data.isascii():
        return data, []
    try:
        return data.decode(marked or "utf-8").encode(), []
    except UnicodeDecodeError as cause:
        if marked or _NOT_CP1252.search(data):
            line = data.count(b"\n", 0, cause.start) + 1
            raise InputError(
                f"{name}, line {line}: the encoding is not UTF-8, UTF-16 or Windows cp1252. "
                'Save the file as "CSV UTF-8" or as an Excel workbook.'
            ) from None
    note = (
        f"{name} is not UTF-8, so it was read as cp1252. If letters look wrong, save it as UTF-8."
    )
    return data.decode("cp1252").encode(), [note]


def _fit(sample: str) -> Callable[[str], tuple[int, int]]:
    """A score for separators: the usual headers that one reveals, then the rows that agree."""

    def score(separator: str) -> tuple[int, int]:
        reader = csv.reader(io.StringIO(sample, newline=""), delimiter=separator)
        rows: list[list[str]] = []
        with suppress(csv.Error):
            rows.extend(islice(reader, _SAMPLE_ROWS))
        split = [row for row in rows if len(row) > 1]
        known = max((count_known(row[:100]) for row in split), default=0)
        return known if known > 1 else 0, max(Counter(map(len, split)).values(), default=0)

    return score


def _batches(name: str, data: bytes, separator: str) -> Iterator[list[list[str]]]:
    """A few rows at a time, since Python's strings take many times the memory of a column."""
    stream = io.TextIOWrapper(io.BytesIO(data), encoding="utf-8", newline="")
    # Unless strict, a quote left open would swallow every row below it without a word.
    reader = csv.reader(stream, delimiter=separator, skipinitialspace=True, strict=True)
    batch: list[list[str]] = []
    size = done = 0
    try:
        for row in reader:
            batch.append(row)
            size += len(row) + 1
            if size > _BATCH_CELLS:
                yield batch
                batch, size, done = [], 0, done + len(batch)
    except csv.Error as cause:
        raise InputError(
            f"{name}, row {done + len(batch) + 1}: a cell is too long, or its quotation marks do "
            f"not pair up ({cause}). Close or remove the quote."
        ) from None
    yield batch
