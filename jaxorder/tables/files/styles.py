"""The cell styles of a workbook that show a number as money or as a percentage."""

import re
from xml.etree import ElementTree
from zipfile import ZipFile

from jaxorder.tables.files.money import currencies

MONEY, PERCENT = "¤", "%"
# The formats that ECMA-376 builds in, which a workbook does not spell out.
_BUILT_IN = {**dict.fromkeys((5, 6, 7, 8, 42, 44), MONEY), 9: PERCENT, 10: PERCENT}


def signed_styles(archive: ZipFile) -> dict[int, str]:
    """`MONEY` or `PERCENT`, for each style that has either."""
    if "xl/styles.xml" not in archive.namelist():
        return {}
    root = ElementTree.fromstring(archive.read("xl/styles.xml"))
    signs = {str(number): sign for number, sign in _BUILT_IN.items()} | {
        each.get("numFmtId", ""): _sign(each.get("formatCode", ""))
        for each in root.iterfind("{*}numFmts/{*}numFmt")
    }
    formats = (style.get("numFmtId", "") for style in root.iterfind("{*}cellXfs/{*}xf"))
    return {style: signs[number] for style, number in enumerate(formats) if signs.get(number)}


def _sign(code: str) -> str:
    # [$€-407] is a currency and a locale, [$-409] is a locale alone, and _€ is a space.
    code = re.sub(r"_.", "", re.sub(r"\[\$([^\]-]*)[^\]]*\]", r" \1 ", code))
    return MONEY if currencies(code) else PERCENT if "%" in code else ""
