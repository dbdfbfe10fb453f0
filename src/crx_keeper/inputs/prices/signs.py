"""Takes a currency's sign off a price, as in Rp15.576,00, and says which currency it is."""

import re
from collections import Counter
from collections.abc import Sequence

from crx_keeper.inputs.cells import is_number
from crx_keeper.inputs.prices import vocabulary
from crx_keeper.inputs.prices.currencies import Pair, code_of

# A bare $ is not here. Many currencies have it, so it is taken off any number and says nothing.
_SIGNS = {
    "AUD": "A$ AU$",
    "BRL": "R$",
    "CAD": "C$ CA$",
    "CHF": "Fr SFr",
    "CNH": "¥ ￥ CN¥ 元",
    "COP": "COL$",
    "EUR": "€",
    "GBP": "£",
    "HKD": "HK$",
    "IDR": "Rp",
    "INR": "₹ Rs",
    "JPY": "¥ ￥ JP¥ 円",
    "KRW": "₩ ￦ 원",
    "MXN": "MX$ Mex$",
    "NOK": "kr",
    "PEN": "S/",
    "PHP": "₱",
    "SEK": "kr",
    "SGD": "S$",
    "TRY": "₺ TL",
    "TWD": "NT$",
    "USD": "US$",
    "ZAR": "R",
}
_CODES = {
    sign: [code for code, its in _SIGNS.items() if sign in its.split()]
    for signs in _SIGNS.values()
    for sign in signs.split()
} | {code: [code_of(code)] for code in vocabulary.TRADED - {"USD"}}
_SIGN = "|".join(map(re.escape, sorted(_CODES, key=lambda sign: (-len(sign), sign))))
_SIGNED = re.compile(rf"({_SIGN})\.?\s*(\d.*)|(\d.*?)\s*({_SIGN})\.?")
_MAX_CHARS = 60
# These head or label a rate: EUR1, 100 JPY.
_UNITS = ("1", "100")


def _split(text: str) -> tuple[str, str]:
    """Return the sign, or a blank if there is none, and the rest."""
    match = _SIGNED.fullmatch(text) if len(text) < _MAX_CHARS else None
    return (match[1] or match[4], match[2] or match[3]) if match else ("", text)


def sign_of(values: Sequence[str]) -> str:
    """Return the sign that most of a column's cells have beside a number, or a blank."""
    signs = Counter(
        sign for sign, rest in map(_split, values) if sign and rest not in _UNITS and is_number(rest)
    )
    return next((sign for sign, count in signs.items() if 2 * count > len(values)), "")


def without_sign(texts: list[str], sign: str) -> list[str]:
    """Take one sign off. A cell with any other keeps it, and so is not a number."""
    if not sign:
        return texts
    return [
        rest if own == sign else text for text, (own, rest) in zip(texts, map(_split, texts), strict=True)
    ]


def currency_of(sign: str, wanted: Pair) -> str:
    return next((code for code in _CODES[sign] if code in wanted), _CODES[sign][0])
