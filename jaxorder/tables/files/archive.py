"""A look through a workbook's XML before it is loaded.

The loader sets aside memory for every cell up to the last in use, copies a shared text into each
cell that shows it, and reads an error as a blank. A tiny file can so take all the memory there is.
"""

import re
from collections.abc import Iterator
from functools import lru_cache
from zipfile import ZipFile

from jaxorder.tables.files import limits
from jaxorder.tables.files.styles import signed_styles

Shown = dict[int, dict[int, str]]
"""What some cells show, by column and row."""

_CHUNK = 1 << 22
_PLACE = re.compile(rb"""\sr\s*=\s*["']([A-Za-z]*)(\d+)["']""")
_ONLY_FORMATTED = re.compile(rb"<(?:c|row) [^<>]*/>")
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_SHARED = re.compile(rb"""\st=["']s["'][^<>]*>\s*<(?:\w+:)?v>(\d{1,9})<""")
_ERROR = re.compile(rb"""<(?:\w+:)?c(\s[^<>]*\bt=["']e["'][^<>]*)>(?:.{0,9000}?>(#[^<]*)<)?""")
_STYLED = re.compile(rb"""<(?:\w+:)?c r=["']([A-Z]+)(\d+)["'][^<>]*?\ss=["'](\d+)["']""")
_UNCALCULATED = re.compile(rb"<c(\s[^<>]*)><f[^<>]*>[^<]*</f>(?:<v ?/>|<v></v>)?</c>")


def check_archive(name: str, archive: ZipFile) -> None:
    limits.check_bytes(name, sum(part.file_size for part in archive.infolist()), " unpacked")
    for part in archive.infolist():
        # Reading to the end checks the checksum, which fails if a part is larger than it claims.
        with archive.open(part) as stream:
            while stream.read(_CHUNK):
                pass


def survey(name: str, archive: ZipFile, part: str) -> tuple[Shown, Shown]:
    """Refuse a sheet that would take too much memory. Find its errors, and its numbers' signs."""
    styles = signed_styles(archive)
    shared = [len(each) for each in _shared_texts(archive)]
    rows = columns = text = 0
    faults: Shown = {}
    signs: Shown = {}
    for chunk in _whole_rows(archive, part):
        used = _ONLY_FORMATTED.sub(b"", chunk)
        places, lines = _PLACE.findall(used), _ROW_END.split(used)
        # Cells need not state their places, and then simply follow each other.
        rows = max([rows + len(lines) - 1, *(int(row[:12]) for _, row in places)])
        stated = map(_column_number, {letters for letters, _ in places})
        columns = max(
            [columns, *stated, *(line.count(b"</c>") + line.count(b":c>") for line in lines)]
        )
        limits.check_cells(name, rows, columns, limits.MOST_EXCEL_CELLS)
        text += sum(shared[at] for at in map(int, _SHARED.findall(used)) if at < len(shared))
        limits.check_bytes(name, text, " unpacked")
        for tag, shown in _without_values(used):
            if place := _PLACE.search(tag):
                column = faults.setdefault(_column_number(place[1]) - 1, {})
                column[int(place[2]) - 1] = shown.decode(errors="replace") or "#ERROR"
        for letters, row, style in _STYLED.findall(used) if styles else ():
            if sign := styles.get(int(style)):
                signs.setdefault(_column_number(letters) - 1, {})[int(row) - 1] = sign
    return faults, signs


def _shared_texts(archive: ZipFile) -> list[bytes]:
    parts = [name for name in archive.namelist() if name.lower() == "xl/sharedstrings.xml"]
    return re.split(rb"</(?:\w+:)?si>", archive.read(parts[0])) if parts else []


def _whole_rows(archive: ZipFile, part: str) -> Iterator[bytes]:
    rest = b""
    with archive.open(part) as stream:
        while more := stream.read(_CHUNK):
            whole, end, rest = (rest + more).rpartition(b"row>")
            yield whole + end
    yield rest


def _without_values(xml: bytes) -> list[tuple[bytes, bytes]]:
    errors = _ERROR.findall(xml) if b'"e"' in xml or b"'e'" in xml else []
    formulas = [tag for tag in _UNCALCULATED.findall(xml) if b't="str"' not in tag]
    return errors + [(tag, b"=(never calculated)") for tag in formulas]


@lru_cache
def _column_number(letters: bytes) -> int:
    return sum((letter - 64) * 26**power for power, letter in enumerate(letters[:8].upper()[::-1]))
