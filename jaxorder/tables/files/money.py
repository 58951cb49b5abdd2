"""How a header or a cell shows that it holds money."""

import re
import unicodedata
from collections.abc import Iterable

_SIGN_OF = {
    **dict.fromkeys(("usd", "cad", "aud", "nzd", "brl", "mxn", "hkd", "sgd", "twd", "clp"), "$"),
    **dict.fromkeys(("jpy", "cny", "rmb"), "¥"),
    **{"eur": "€", "gbp": "£", "inr": "₹", "krw": "₩", "ils": "₪", "thb": "฿", "vnd": "₫"},
    **{code: code for code in ("chf", "sek", "nok", "dkk", "pln", "czk", "zar", "huf", "aed")},
    **{code: code for code in ("idr", "myr", "uah", "bgn", "egp", "ngn", "pkr", "bdt", "isk")},
}
# These are also words, so they count in capitals alone.
_IN_CAPITALS = "TRY|RON|RUB|PHP|COP|PEN|SAR|ARS|KES|MAD|QAR|KWD|LKR"
CODE = rf"(?i:{'|'.join(_SIGN_OF)}|kr\.?|zł|kč|rs\.?)|{_IN_CAPITALS}"
"""A pattern for a currency that is written in letters."""

_WORD = r"(?<![^\W\d_])(?:{})(?![^\W\d_])"
_CODE = re.compile(_WORD.format(CODE))
_MONEY = re.compile(
    _WORD.format(
        r"revenues?|turnover|takings|gmv|dollars?|euros?|yen|rupees?|umsatz|spend|"
        r"(?:sales|stock|inventory|order|retail)[ _]?value|at[ _](?:cost|retail)"
    ),
    re.IGNORECASE,
)


def currencies(text: str) -> set[str]:
    """The signs and the codes of currencies in a text."""
    text = unicodedata.normalize("NFKC", text)
    signs = {each for each in text if unicodedata.category(each) == "Sc"}
    return signs | {code.upper().rstrip(".") for code in _CODE.findall(text)}


def names_money(header: str) -> bool:
    return bool(currencies(header) or _MONEY.search(header))


def mixed(found: Iterable[str]) -> bool:
    """Whether these cannot be one currency. "$" may be CAD, but USD is not."""
    found = {each.lower().replace("rmb", "cny") for each in found}
    codes = found & _SIGN_OF.keys() | found & set(_IN_CAPITALS.lower().split("|"))
    known = found & _SIGN_OF.keys() | {each for each in found if len(each) == 1}
    return len(codes) > 1 or len({_SIGN_OF.get(each, each) for each in known}) > 1
