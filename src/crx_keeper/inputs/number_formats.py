"""Keeps the unit that a workbook's number format shows, which may be the only sign of an amount's currency."""

import re
from typing import NamedTuple, Self

from crx_keeper.inputs.cells import StoredNumber

# What is not shown as it is written: padding, a currency with its locale, a colour or a condition.
_CODED = re.compile(r'"([^"]*)"|\\(.)|[_*].|\[\$([^\]-]*)(?:-([^\]]*))?\]|\[[^\]]*\]|[eE][+-]|(?i:general)')
_DIGITS = re.compile(r"[#0?][#0?,./]*|\.(?=[#0?])|[-+()@]")
_DIVIDES = re.compile(r"[#0?](,+)(?![#0?,])")
# The countries whose $ is not the dollar, by locale.
_OWN_DOLLARS = {
    "80a es-mx": "MXN",
    "340a es-cl": "CLP",
    "240a es-co": "COP",
    "2c0a es-ar": "ARS",
    "1009 c0c en-ca fr-ca": "CAD",
    "1004 4809 en-sg zh-sg": "SGD",
    "3c09 en-hk": "HKD",
    "c09 en-au": "AUD",
    "1409 en-nz": "NZD",
}
_BY_LOCALE = {locale: code for locales, code in _OWN_DOLLARS.items() for locale in locales.split()}


class Shown(NamedTuple):
    """The words and signs that a format puts beside a number, such as MXN, ¥ or m."""

    units: tuple[str, ...]
    divisor: int
    """1,000 if it shows thousands of the stored value, and so on. A k or an m then scales nothing."""


class StoredAmount(StoredNumber):
    """A stored number whose format shows a unit, or divides it. Its text is the plain number."""

    __slots__ = ("shown",)
    shown: Shown

    @classmethod
    def of(cls, text: str, shown: Shown) -> Self:
        amount = cls(text)
        amount.shown = shown
        return amount


class RepeatedNumber(StoredNumber):
    """A stored number in the second or a later row of merged cells."""

    __slots__ = ()


def shown_by(code: str) -> Shown:
    """Return the units of one section of a format. A bare $ is left out, because many currencies have it."""
    units = _DIGITS.sub(" ", _CODED.sub(_as_shown, code)).split()
    commas = "".join(_DIVIDES.findall(_CODED.sub("", code)))
    return Shown(tuple(unit for unit in units if unit != "$"), 1000 ** len(commas[:4]))


def _as_shown(match: re.Match[str]) -> str:
    quoted, escaped, sign, locale = match.groups("")
    if sign == "$":
        sign = _BY_LOCALE.get(locale.lower().lstrip("0"), sign)
    return f" {sign} " if sign else quoted + escaped
