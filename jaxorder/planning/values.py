"""The values of options, from Python numbers, lists and mappings, or as typed after a flag."""

import math
import re
from collections.abc import Iterable, Mapping
from typing import Any

from jaxorder.errors import InputError

MOST_POINTS = 10_000
_FORMS = "Write start:stop:count, as in 0:3:31, or a list, as in 0,0.5,1."
_BY_FACTORY = "NAME=CAPACITY, as in Porto=4000,Izmir=2500"
_PLAIN = "Write digits with no separators, as in 20000."

Capacity = float | dict[str, float]
"""One for all products, or one for each factory by name."""


def amount(flag: str, given: Any, allow_infinite: bool = True) -> float:
    """One number of 0 or more."""
    _check_thousands(flag, given)
    try:
        return _number(given, allow_infinite, _PLAIN)
    except InputError as cause:
        raise InputError(f"{flag} {given}: {cause}") from None


def amounts(flag: str, given: Any, form: str = _BY_FACTORY) -> dict[str, float]:
    """A number for each of some names, from a mapping or from text such as A=1,B=2."""
    return {
        name: amount(f"{flag} for {name}", each) for name, each in _named(flag, given, form).items()
    }


def is_named(given: Any) -> bool:
    """Whether a value is given for each of some names."""
    if isinstance(given, str):
        return "=" in given
    # A pandas Series has items too, but its default labels are positions and not names.
    return hasattr(given, "items") and type(getattr(given, "index", None)).__name__ != "RangeIndex"


def switch(flag: str, given: Any) -> bool:
    """True or False. Any text would otherwise count as True, even "False"."""
    if isinstance(given, str) or given not in (True, False):
        raise InputError(f"{flag} is {given!r}. Give True or False.")
    return bool(given)


def share(flag: str, given: Any) -> float:
    """From 0.95 or "95%"."""
    text = str(given).strip()
    try:
        found = _number(text.removesuffix("%").replace(",", "."), False)
    except InputError:
        found = math.inf
    found /= 100 if text.endswith("%") else 1
    if found > 1:
        raise InputError(f"{flag} {given}: give a share from 0 to 1, as in 0.95 or 95%.")
    return found


def changes(flag: str, given: Any) -> list[float]:
    """Shares by which something rises or falls, from -0.1, "-10%", a list or "-10%,+10%"."""
    found = []
    for each in [] if given is None else _parts(given, ","):
        text = str(each).strip().replace("−", "-")
        try:
            size = _number(text.lstrip("+-").removesuffix("%"), False)
        except InputError:
            size = math.inf
        size /= 100 if text.endswith("%") else 1
        # Without a sign, 10% or 0.9 could as well be meant as a fall.
        unsigned = isinstance(each, str) and not text.startswith(("+", "-"))
        if unsigned or size == math.inf or (size > 1 and (text[0] == "-" or text[-1] != "%")):
            raise InputError(f"{flag} {given}: give changes with their signs, as in -10% or +25%.")
        found.append(-size if text.startswith("-") else size)
    return list(dict.fromkeys(found))


def numbers(flag: str, given: Any, allow_infinite: bool = False) -> list[float]:
    """Numbers of 0 or more, from one, a list, or text with commas between them."""
    try:
        found = [_number(each, allow_infinite) for each in _parts(given, ",")]
    except InputError as cause:
        raise InputError(f"{flag} {given}: {cause}") from None
    if not found:
        raise InputError(f"{flag} is empty. Give at least one number.")
    return found


def points(flag: str, given: Any, allow_infinite: bool = False) -> list[float]:
    """`numbers`, or a range start:stop:count, which includes both ends."""
    if not (isinstance(given, str) and ":" in given):
        return numbers(flag, given, allow_infinite)
    try:
        return _spaced(given.split(":"))
    except InputError as cause:
        raise InputError(f"{flag} {given}: {cause}") from None


def capacities(given: Any, reviews: int | None = None) -> list[Capacity]:
    """The one capacity, or each review's, from one for all or a list. Text has slashes between."""
    found: list[Capacity] = [
        amounts("--capacity", each) if is_named(each) else amount("--capacity", each)
        for each in _parts(given, "/")
    ]
    if reviews is None and len(found) != 1:
        raise InputError(f"--capacity {given}: give one, or one for each factory by its name.")
    if len(found) not in (1, reviews) or len({type(each) for each in found}) > 1:
        raise InputError(
            f"--capacity {given}: give one capacity, or one like it for each of the {reviews} "
            "reviews, between slashes."
        )
    return found * ((reviews or 1) // len(found))


def swept_capacities(given: Any) -> list[Capacity]:
    """Each point's. Factories step through their values together, and a single value stays."""
    if not is_named(given):
        _check_thousands("--capacities", given)
        return [*points("--capacities", given, allow_infinite=True)]
    ranges = {}
    for name, each in _named("--capacities", given, _BY_FACTORY).items():
        _check_thousands(flag := f"--capacities for {name}", each)
        ranges[name] = points(flag, each, allow_infinite=True)
    count = max(map(len, ranges.values()))
    if any(len(each) not in (1, count) for each in ranges.values()):
        counts = ", ".join(f"{name} has {len(each)}" for name, each in ranges.items())
        raise InputError(
            f"--capacities: {counts}. Give each factory the same number of values, or only one."
        )
    return [{name: each[at % len(each)] for name, each in ranges.items()} for at in range(count)]


def columns(given: Any) -> dict[str, str]:
    """Each field's header, from a mapping or from texts such as "sd=Std Dev"."""
    if isinstance(given, Mapping):
        given = [f"{field}={header}" for field, header in given.items()]
    chosen: dict[str, str] = {}
    for text in [given] if isinstance(given, str) else given:
        field, _, header = (part.strip() for part in str(text).partition("="))
        if not (field and header):
            raise InputError(f'--column {text}: write FIELD=HEADER, as in sd="Std Dev".')
        if chosen.setdefault(field.lower(), header) != header:
            raise InputError(f"--column names two columns for {field}. Keep one.")
    return chosen


def _parts(given: Any, separator: str) -> list[Any]:
    if isinstance(given, str):
        return given.split(separator)
    is_list = (
        isinstance(given, Iterable) and getattr(given, "ndim", None) != 0 and not is_named(given)
    )
    return list(given) if is_list else [given]


def _named(flag: str, given: Any, form: str) -> dict[str, Any]:
    pairs = _split_names(given) if isinstance(given, str) else []
    if not isinstance(given, str) and is_named(given):
        pairs = [(str(name), value) for name, value in given.items()]
    if not pairs or not all(name and str(value) for name, value in pairs):
        raise InputError(f"{flag} {given}: write {form}.")
    keys = [name.casefold().split() for name, _ in pairs]
    if twice := [name for (name, _), key in zip(pairs, keys, strict=True) if keys.count(key) > 1]:
        raise InputError(f'{flag} {given}: "{twice[0]}" is named twice. Keep one.')
    return dict(pairs)


def _split_names(text: str) -> list[tuple[str, Any]]:
    """Each name with what follows it, in Porto=4000,Izmir=0,500. A name may hold commas too."""
    name, *middle, last = text.split("=") if "=" in text else ("", "")
    pairs = []
    for piece in middle:
        # Between two equals signs stand one name's numbers, and then the next name.
        parts, count = piece.split(","), 1
        while count < len(parts) - 1 and re.fullmatch(r"[-+\d.e:\s]*|\s*inf\s*", parts[count]):
            count += 1
        pairs.append((name.strip(), ",".join(parts[:count]).strip()))
        name = ",".join(parts[count:])
    return [*pairs, (name.strip(), last.strip())]


def _spaced(parts: list[str]) -> list[float]:
    if len(parts) != 3:
        raise InputError(f"a range has three parts, not {len(parts)}. {_FORMS}")
    start, stop, count = (_number(part, allow_infinite=False) for part in parts)
    if not (count.is_integer() and 1 <= count <= MOST_POINTS):
        raise InputError(
            f"the last part counts the points. Give a whole number from 1 to {MOST_POINTS:,}."
        )
    if count == 1 and start != stop:
        raise InputError("one point cannot be at both ends. Raise the count, or give one number.")
    # Twelve digits turn 0.30000000000000004 back into what was meant.
    step = (stop - start) / max(count - 1, 1)
    return [float(f"{start + step * index:.12g}") for index in range(int(count) - 1)] + [stop]


def _number(given: Any, allow_infinite: bool, forms: str = _FORMS) -> float:
    if isinstance(given, str) and re.fullmatch(r"0\d\d", given):
        raise InputError(f'"{given}" looks like part of a larger number. Write 1000, not 1,000.')
    try:
        number = math.nan if getattr(given, "ndim", 0) or isinstance(given, bool) else float(given)
    except (TypeError, ValueError):
        number = math.nan
    if math.isnan(number):
        raise InputError(f'"{given}" is not a number. {forms}')
    if number < 0:
        raise InputError(f"{given} is negative. Give numbers of 0 or more.")
    if math.isinf(number) and not allow_infinite:
        raise InputError(f"{given} is not finite. Only a list of capacities may hold inf.")
    return number


def _check_thousands(flag: str, given: Any) -> None:
    """Refuse a typed amount such as 20.000, which much of the world means as twenty thousand."""
    for part in re.split("[,:]", given) if isinstance(given, str) else ():
        if re.fullmatch(r"[1-9]\d{0,2}\.\d{3}", part.strip()):
            raise InputError(
                f'{flag} {given}: the point in "{part}" could mark thousands or decimals. '
                f"Write {part.replace('.', '')}, or {part}0."
            )
