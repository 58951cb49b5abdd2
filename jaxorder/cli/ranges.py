"""Numbers as typed after a flag: one alone, start:stop:count, or values between commas."""

import math
import re

from jaxorder.errors import InputError

MOST_POINTS = 10_000
_FORMS = "Write start:stop:count, as in 0:3:31, or a list, as in 0,0.5,1."
_BY_FACTORY = "NAME=CAPACITY, as in Porto=4000,Izmir=2500"
_PLAIN = "Write digits with no separators, as in 20000."


def parse_range(flag: str, text: str, allow_infinite: bool = False) -> list[float]:
    """The numbers, none of them negative, that `text` stands for. A range includes both ends."""
    try:
        if ":" in text:
            return _spaced(text.split(":"))
        return [_number(part, allow_infinite) for part in text.split(",")]
    except InputError as cause:
        raise InputError(f"{flag} {text}: {cause}") from None


def parse_number(flag: str, text: str, allow_infinite: bool = False) -> float:
    """One number that is not negative."""
    try:
        return _number(text, allow_infinite, _PLAIN)
    except InputError as cause:
        raise InputError(f"{flag} {text}: {cause}") from None


def parse_share(flag: str, text: str) -> float:
    """From 95% or 0.95."""
    number = text.strip().removesuffix("%")
    try:
        share = _number(number.replace(",", "."), False) / (100 if number != text.strip() else 1)
    except InputError:
        share = math.inf
    if share > 1:
        raise InputError(f"{flag} {text}: give a share from 0 to 1, as in 0.95 or 95%.")
    return share


def split_names(flag: str, text: str, form: str = _BY_FACTORY) -> dict[str, str]:
    """What follows each name in Porto=4000,Izmir=0,500. A name may hold commas too."""
    name, *middle, last = text.split("=") if "=" in text else ("", "")
    pairs = []
    for piece in middle:
        parts = piece.split(",")
        count = 1
        while count < len(parts) - 1 and re.fullmatch(r"[-+\d.e:\s]*|\s*inf\s*", parts[count]):
            count += 1
        pairs.append((name.strip(), ",".join(parts[:count]).strip()))
        name = ",".join(parts[count:])
    pairs.append((name.strip(), last.strip()))
    if not all(name and value for name, value in pairs):
        raise InputError(f"{flag} {text}: write {form}.")
    keys = [name.casefold().split() for name, _ in pairs]
    if twice := [name for (name, _), key in zip(pairs, keys, strict=True) if keys.count(key) > 1]:
        raise InputError(f'{flag} {text}: "{twice[0]}" is named twice. Keep one.')
    return dict(pairs)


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


def _number(text: str, allow_infinite: bool, forms: str = _FORMS) -> float:
    if re.fullmatch(r"0\d\d", text):
        raise InputError(f'"{text}" looks like part of a larger number. Write 1000, not 1,000.')
    try:
        number = float(text)
    except ValueError:
        number = math.nan
    if math.isnan(number):
        raise InputError(f'"{text}" is not a number. {forms}')
    if number < 0:
        raise InputError(f"{text} is negative. Give numbers of 0 or more.")
    if math.isinf(number) and not allow_infinite:
        raise InputError(f"{text} is not finite. Only a list of capacities may hold inf.")
    return number
