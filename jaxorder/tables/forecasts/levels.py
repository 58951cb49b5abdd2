"""Which model and probability a quantile's header stands for."""

import re
import unicodedata
from collections.abc import Iterable, Sequence

from jaxorder.tables.files.headers import named, normalise

_NUMBER = r"(?P<number>\d+(?:[.,]\d+)?|[.,]\d+)"
_MODEL = r"(?:(?P<model>.+?)[-_ .]+)?"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        r"(?P<kind>)(?P<number>0?[.,]\d+|\d(?:[.,]\d+)?e-\d+)",
        rf"{_MODEL}(?P<kind>lo|hi)[-_ .]?{_NUMBER} ?%?",
        rf"{_MODEL}(?P<kind>p|q|ql|quantile|percentile)[-_ ]?{_NUMBER}",
        rf"(?:(?P<model>.+?)[-_ ]+)??{_NUMBER} ?(?P<kind>%)",
        rf"{_MODEL}(?P<kind>median)(?P<number>)",
    )
]


def quantile_columns(headers: Iterable[str]) -> dict[str, list[tuple[float, str]]]:
    """Each model's levels with their headers, in rising order. A file's only model may be ""."""
    found = []
    for header in headers:
        matches = (
            spelling.fullmatch(unicodedata.normalize("NFKC", header)) for spelling in _SPELLINGS
        )
        if match := next(filter(None, matches), None):
            model, number = match.groupdict().get("model") or "", match["number"] or "0"
            found.append((model, match["kind"].lower(), float(number.replace(",", ".")), header))
    # p0.5 is a half on its own, and half a percent beside p99.5.
    in_percent = {(model, kind) for model, kind, number, _ in found if number > 1}
    models: dict[str, list[tuple[float, str]]] = {}
    for model, kind, number, header in found:
        if kind == "median":
            level = 0.5
        elif kind in ("lo", "hi"):
            level = 0.5 + number / (200 if kind == "hi" else -200)
        else:
            level = number / 100 if kind == "%" or (model, kind) in in_percent else number
        if 0 < level < 1:
            models.setdefault(model, []).append((round(level, 8), header))
    return {model: sorted(columns) for model, columns in models.items()}


def interval_columns(headers: Sequence[str]) -> list[str]:
    """The lower end of the one interval that states no level, any point forecast, and the upper."""
    lowers = [each for each in headers if re.search("lower", each, re.IGNORECASE)]
    lowers = [each for each in lowers if normalise(each) == "yhat_lower"] or lowers
    uppers = {each.lower(): each for each in headers}
    if (
        len(lowers) != 1
        or (upper := uppers.get(lowers[0].lower().replace("lower", "upper"))) is None
    ):
        return []
    middle = re.sub("[-_ .]*lower", "", lowers[0], flags=re.IGNORECASE)
    return [lowers[0], *(named(headers, middle)[:1] if middle else []), upper]


def truncated(headers: Iterable[str]) -> list[str]:
    """TimeGPT's headers whose level is probably not the one that was asked for."""
    return [each for each in headers if re.search(r"-q-\d?[1-46-9]$|-q-0$", each)]


def describe_a_law(levels: list[float]) -> bool:
    """Whether these are a forecast's levels. Quarters Q1 to Q4, or weeks P1 to P53, are not."""
    return len(set(levels)) > 1 and min(levels) <= 0.5 and max(levels) >= 0.6
