"""What one label of a period can mean: "17.03.2025", "Week 50 2024", "Jan-25" or "FY25 P03".

A label is understood whole or not at all. One that can mean several things has a reading for each,
and the other labels of its column decide between them.
"""

import datetime
import re
import unicodedata
from typing import NamedTuple


class Label(NamedTuple):
    """The `number`th `unit` of its `year`, or of its `month` if it has one.

    The unit is "date", "week", "month", "quarter", "day", "period", or "" for a bare number. A
    fiscal period stands in for the month of a week. `calendar` is "iso" or "fiscal" where the
    label says so.
    """

    unit: str
    number: int
    year: int | None = None
    month: int | None = None
    calendar: str = ""


Readings = dict[str, Label]
"""A label's meaning under each convention that it fits, or under `SURE` if it has only one."""

SURE = ""
DATE_ORDERS = ("dmy", "mdy", "ymd")
EPOCH = datetime.date(1970, 1, 1)

# English, German, French, Spanish, Italian, Dutch and Portuguese, without their accents.
_MONTH_NAMES = (
    "january januar janner janvier enero gennaio januari janeiro",
    "february februar fevrier febrero febbraio februari fevereiro",
    "march marz maerz mrz mars marzo maart mrt marco",
    "april avril abril aprile",
    "may mai mayo maggio mei maio",
    "june juni juin junio giugno junho",
    "july juli juillet julio luglio julho",
    "august aout agosto augustus",
    "september septembre septiembre settembre setembro",
    "october oktober octobre octubre ottobre outubro",
    "november novembre noviembre novembro",
    "december dezember decembre diciembre dicembre dezembro",
)
_MONTHS = {
    name[:letters]: month
    for month, names in enumerate(_MONTH_NAMES, 1)
    for name in names.split()
    for letters in (3, 4, len(name))
    if name[:letters] != "jui"  # which starts both juin and juillet
}
_UNIT_NAMES = {
    "week": "w wk week weeks ww cw kw fw woche s sem semaine semana settimana vecka uke uge viikko "
    "tydzien",
    "month": "m mo mth month monat mois mes mese maand",
    "quarter": "q qtr quarter quartal trimestre",
    "day": "d day tag jour dia",
    "period": "p pd fp per period periode periodo t step horizon",
}
_UNITS = {name: unit for unit, names in _UNIT_NAMES.items() for name in names.split()}
_FILLERS = re.compile(
    r"\b(?:sum of|units?|sales|sold|qty|quantity|demand|actuals?|net|pcs|of|de|no|nr|number|iso|"
    r"calendar|retail|cy)\b"
)
_FISCAL = re.compile(r"\b(?:fy|fiscal(?: year)?)(?= ?\d)|\bfiscal\b")
_BEFORE_A_DATE = re.compile(
    r"^(?:(?:w/?[cebs]|(?:week|wk|month|period) ?(?:of|from|to|end|ending|ended|start|starting|"
    r"beginning|commencing)?|mon|tues?|wed|thu|thurs?|fri|sat|sun|[a-z]+day)\b[ .,:-]*)+"
)
_RANGE = re.compile(r" ?(?:–|—| - | to |\.\.) ?|(?<=\d{4}-\d\d-\d\d)/|(?<=/\d\d)-(?=\d+/)")
_YEAR = r"(?:19|2\d)\d\d"
_EXCEL_1970 = 25_569  # how a spreadsheet counts that day
_LONGEST = 80  # letters, past which a text is no label


def readings(label: str, unit: str = "") -> Readings:
    """What a label can mean, which is nothing if it is not understood.

    Args:
        unit: What the header of the label's column says that it counts, as `unit_of` gives it.
    """
    text = _plain(label) if len(label) <= _LONGEST else ""
    if remark := re.fullmatch(r"(.+?) ?\((.+)\)", text):  # as in Week 1 (3 Mar - 9 Mar)
        dated = any(each.unit == "date" for each in readings(remark[2]).values())
        if dated or _FILLERS.fullmatch(remark[2]):
            return readings(remark[1], unit)
    return _digits(text, unit) or _date_or_range(text) or _counted(text, unit)


def unit_of(header: str) -> str:
    """What a header such as "Fiscal Week" counts: a `Label`'s unit, or "" if it does not say."""
    words = re.findall(r"[a-z]{2,}", _plain(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", header)))
    words = [word.removeprefix("year").removesuffix("num") for word in words]
    return next((_UNITS[word] for word in words if word in _UNITS), "")


def _plain(text: str) -> str:
    """In lower case, without accents, and with single spaces."""
    letters = unicodedata.normalize("NFKD", text.lower().replace("_", " "))
    return " ".join("".join(each for each in letters if not unicodedata.combining(each)).split())


def _digits(text: str, unit: str) -> Readings:
    """A number alone, or a year with one number."""
    text = text.removesuffix(".0")
    if re.fullmatch(r"[345]\d{4}(\.\d+)?", text):  # a spreadsheet's day, from 1982 to 2064
        day = EPOCH + datetime.timedelta(int(float(text)) - _EXCEL_1970)
        return _date(SURE, day.year, day.month, day.day)
    if parts := re.fullmatch(rf"({_YEAR})(\d\d)(\d\d)", text):
        return _date(SURE, *map(int, parts.groups()))
    if parts := re.fullmatch(rf"({_YEAR})(?:[-/. ](\d\d?)|(\d\d))", text):
        return _in_year(int(parts[1]), int(parts[2] or parts[3]), unit)
    if parts := re.fullmatch(rf"(\d\d?)[-/. ]({_YEAR})", text):
        return _in_year(int(parts[2]), int(parts[1]), unit)
    if unit == "week" and (parts := re.fullmatch(r"([12]\d)(\d\d)", text)):  # as in 2545
        return _in_year(_full_year(parts[1]), int(parts[2]), unit) or {SURE: Label(unit, int(text))}
    return {SURE: Label(unit, int(text))} if re.fullmatch(r"[-+]?\d{1,9}", text) else {}


def _in_year(year: int, number: int, unit: str) -> Readings:
    ranges = {"month": range(1, 13), "period": range(1, 14), "week": range(54)}
    if unit == "quarter":
        return {SURE: Label(unit, number, year)} if 1 <= number <= 4 else {}
    units = [unit] if unit in ("month", "week") else ranges
    return {each: Label(each, number, year) for each in units if number in ranges[each]}


def _date_or_range(text: str) -> Readings:
    """A range of days stands for its first, or for its last if only that is written in full."""
    text = _BEFORE_A_DATE.sub("", text)
    if whole := _written_date(text):
        return whole
    if short := re.fullmatch(r"\d\d?\.? ?- ?(\d\d?\.? [a-z].*)", text):  # as in 3-9 Mar 2025
        return _written_date(short[1])
    if len(ends := _RANGE.split(text)) != 2 or not (last := _written_date(ends[1])):
        return {}
    if not (first := _written_date(ends[0])):
        return last if ends[0].rstrip(".").isdigit() else {}
    if not all(any(each.unit == "date" for each in end.values()) for end in (first, last)):
        return {}
    dated = [all(each.year for each in end.values()) for end in (first, last)]
    found = last if dated == [False, True] else first
    # The other end may rule out an order of day and month.
    fits = {order for order in found if all(order in end or SURE in end for end in (first, last))}
    return {order: each for order, each in found.items() if order in fits or order == SURE}


def _written_date(text: str) -> Readings:
    text = re.sub(r"(?<=\d)(?:st|nd|rd|th|er)\b| of\b| de\b|日", "", text)
    text = re.sub("[年月] ?", "-", text)
    if parts := re.fullmatch(r"(\d{4})[-/. ]+(\d\d?)[-/. ]+(\d\d?)\.?", text):
        return _date(SURE, *map(int, parts.groups()))
    if parts := re.fullmatch(r"(\d\d?)([-/.]) ?(\d\d?)(?:\2 ?(\d{4}|\d\d)?)?", text):
        return _numeric_date(*parts.groups())
    words = re.findall(r"[a-z]+|\d+|[^a-z\d ,./'’-]", text)
    months = [_MONTHS[word] for word in words if word in _MONTHS]
    numbers = [word for word in words if word.isdecimal() and len(word) in (1, 2, 4)]
    if len(months) != 1 or len(numbers) != len(words) - 1 or len(numbers) > 2:
        return {}
    return _named_date(months[0], numbers, shortened="'" in text or "’" in text)


def _numeric_date(first: str, between: str, second: str, last: str | None) -> Readings:
    if last is None and between != "/" and len(first + second) < 4:  # 1.5 and 1-2 are no dates
        return {}
    year = None if last is None else _full_year(last)
    found = _date("dmy", year, int(second), int(first))
    if between != "." or not found:  # whoever writes dots puts the day first, if that can be
        found |= _date("mdy", year, int(first), int(second))
    if last is None and len(second) == 2 and 1 <= int(first) <= 12 and int(second) > 12:
        found["month of year"] = Label("month", int(first), _full_year(second))
    elif last is not None and len(first) == len(last) == 2:
        found |= _date("ymd", _full_year(first), int(second), int(last))
    return found


def _named_date(month: int, numbers: list[str], shortened: bool) -> Readings:
    """A month's name with up to two numbers. A year is `shortened` if it has an apostrophe."""
    if len(numbers) == 2:
        year, day = numbers if len(numbers[0]) == 4 else numbers[::-1]
        return _date(SURE, _full_year(year), month, int(day)) if len(year) > 1 else {}
    if not numbers:
        return {SURE: Label("month", month)}
    in_year = Label("month", month, _full_year(numbers[0]))
    if len(numbers[0]) == 4 or shortened:
        return {SURE: in_year}
    found = _date("day of month", None, month, int(numbers[0]))
    return found | {"month of year": in_year} if len(numbers[0]) == 2 else found


def _date(convention: str, year: int | None, month: int, day: int) -> Readings:
    try:
        datetime.date(2000 if year is None else year, month, day)  # 2000 has a 29 February
    except ValueError:
        return {}
    return {convention: Label("date", day, year, month)}


def _full_year(digits: str) -> int:
    year = int(digits)
    return year if len(digits) > 2 else year + (2000 if year < 70 else 1900)


def _counted(text: str, unit: str) -> Readings:
    """Units with their numbers, and perhaps a year: "W10", "2025-Q1" or "FY25 P03 W2"."""
    calendar = "iso" if re.fullmatch(r"\d{4}-?w\d\d?", text) else ""
    if _FISCAL.search(text):
        calendar = "fiscal"
        text = re.sub(r"(?<=\d\d)/\d\d\b(?= ?[a-z])", "", _FISCAL.sub(" ", text))  # FY24/25 W1
    text = re.sub(r"(\d+)(?:st|nd|rd|th|\.) ?([a-z]{3,})", r"\2 \1", text)  # as in 1st week
    words = re.findall(r"[a-z]+|\d{1,6}|[^a-z\d ,./#'’:+-]", _FILLERS.sub(" ", text))
    counts: dict[str, int] = {}
    rest = []
    while words:
        word = words.pop(0)
        if word in _UNITS and words and words[0].isdecimal() and _UNITS[word] not in counts:
            counts[_UNITS[word]] = int(words.pop(0))
        elif word in _MONTHS and "month" not in counts and calendar != "fiscal":
            # In a fiscal year a month's name does not say which calendar year it is in.
            counts["month"] = _MONTHS[word]
        else:
            rest.append(word)
    if len(rest) > 1 or not all(re.fullmatch(rf"{_YEAR}|\d\d", each) for each in rest):
        return {}
    year = _full_year(rest[0]) if rest else None
    if len(counts) > 1:
        counts.pop("quarter", None)  # the weeks and months of a quarter count from the year's start
    if counts.keys() in ({"week", "month"}, {"week", "period"}):
        month = counts.get("month", counts.get("period"))
        return {SURE: Label("week", counts["week"], year, month, "fiscal")}
    if counts.keys() == {"day", "month"}:
        return _date(SURE, year, counts["month"], counts["day"])
    if len(counts) != 1:
        return {}
    ((unit, number),) = counts.items()
    if year is None and number > 190_000:  # as in Week 202545
        return _digits(str(number), unit)
    most = {"week": 53, "month": 12, "quarter": 4, "period": 53, "day": 366}[unit]
    return {SURE: Label(unit, number, year, None, calendar)} if not year or number <= most else {}
