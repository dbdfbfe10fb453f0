"""The days on which each currency's banks are closed.

They come from one pinned release of the `holidays` package, so that all keepers agree, and from the
operator's override file. Past the published years they are projected, and a date is provisional.
"""

import warnings
from collections.abc import Mapping
from datetime import date
from functools import cache
from pathlib import Path
from typing import Annotated, TypedDict

import holidays
from msgspec import Meta, Struct

from crx_keeper.errors import InputError
from crx_keeper.inputs.toml import convert, read_toml

FORMAT_VERSION = 1
FIRST_YEAR = 2001
LAST_YEAR = 2027
"""The last year whose holidays count as published."""
LAST_PROJECTED_YEAR = 2099
"""The last year in which the package has every centre."""

_SATURDAY = 5
_EXCHANGE_CODE_CHARS = 4
_ESTIMATED = " (estimated)"
# An estimated holiday may move by a day or two, and with it any date that is counted across it.
_NEAR_ESTIMATE_DAYS = 7
_LAST_HINDU_YEAR = 2035
# After 19 years the moon's phases fall on the same dates, to about a day.
_LUNAR_CYCLE_YEARS = 19


class _Options(TypedDict, total=False):
    subdiv: str
    categories: tuple[str, ...]


_BANK: _Options = {"categories": ("public", "bank")}
# A country's code or an exchange's, with the options that came nearest to the banks' own lists.
_SOURCES: Mapping[str, tuple[tuple[str, _Options], ...]] = {
    "USD": (("XFED", {}),),
    "BRL": (("BVMF", {}),),
    "CAD": (("CA", {"subdiv": "ON", "categories": ("public", "government")}), ("XTSE", {})),
    "CHF": (("CH", {"subdiv": "ZH"}),),
    "CLP": (("CL", _BANK),),
    "CNH": (("CN", {}), ("HK", {"categories": ("public", "optional")})),
    "COP": (("CO", {}),),
    "HKD": (("HK", {"categories": ("public", "optional")}),),
    "IDR": (("ID", {"categories": ("public", "government")}),),
    "INR": (("IN", {"subdiv": "MH"}),),
    "JPY": (("JP", _BANK),),
    "KRW": (("KR", _BANK),),
    "MXN": (("XMEX", {}),),
    "NOK": (("NO", {}),),
    "PEN": (("PE", {}),),
    "PHP": (("PH", {}),),
    "SEK": (("SE", {"categories": ("public", "de_facto")}),),
    "SGD": (("SG", {}),),
    "TRY": (("TR", {}),),
    "TWD": (("TW", {}),),
    "ZAR": (("ZA", {}),),
}
# Corrections to those lists, as a month and a day.
_ALSO_CLOSED = {"CHF": ((1, 2),), "NOK": ((12, 24),), "TWD": ((5, 1),), "INR": ((4, 1),)}
_NOT_CLOSED = {"BRL": ((12, 24), (12, 31))}


class _Unstated(int):
    """A default year, which confirms nothing, unlike the same year in the operator's file."""


class Override(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """An operator's corrections to one currency's holidays."""

    closed: frozenset[date] = frozenset()
    open: frozenset[date] = frozenset()
    known_through: Annotated[int, Meta(ge=FIRST_YEAR, le=2199)] = _Unstated(LAST_YEAR)
    """The last year whose holidays the operator has checked."""


@cache
def _listed(currency: str, year: int) -> frozenset[tuple[date, str]]:
    """Return the package's holidays, with their names."""
    named: set[tuple[date, str]] = set()
    for code, options in _SOURCES[currency]:
        is_exchange = len(code) == _EXCHANGE_CODE_CHARS
        source = holidays.financial_holidays if is_exchange else holidays.country_holidays
        with warnings.catch_warnings():
            # It warns where India's festivals end. `_festivals` goes on from there.
            warnings.filterwarnings("ignore", "Requested Holidays are available only")
            listed = source(code, years=year, language="en_US", **options)
        named.update((day, name) for day in listed for name in listed.get_list(day))
    return frozenset(named)


def _festivals(year: int) -> set[date]:
    """Project the Indian festivals that the package lacks in a year, from whole lunar cycles earlier."""
    earlier = _LAST_HINDU_YEAR - (_LAST_HINDU_YEAR - year) % _LUNAR_CYCLE_YEARS
    lacking = _names("INR", _LAST_HINDU_YEAR) - _names("INR", year)
    shift = date(year, 3, 1) - date(earlier, 3, 1)
    return {day + shift for day, name in _listed("INR", earlier) if name in lacking}


def _names(currency: str, year: int) -> set[str]:
    return {name.removesuffix(_ESTIMATED) for _, name in _listed(currency, year)}


@cache
def _holidays(currency: str, year: int) -> frozenset[date]:
    days = {day for day, _ in _listed(currency, year)}
    days.update(date(year, *day) for day in _ALSO_CLOSED.get(currency, ()))
    if currency == "INR" and year > _LAST_HINDU_YEAR:
        days.update(_festivals(year))
    return frozenset(day for day in days if (day.month, day.day) not in _NOT_CLOSED.get(currency, ()))


class Centre:
    """The business days of one currency's financial centre."""

    def __init__(self, currency: str, overrides: Mapping[str, Override] | None = None) -> None:
        self._currency = currency
        self._override = (overrides or {}).get(currency, Override())

    def is_open(self, day: date) -> bool:
        override = self._override
        if not FIRST_YEAR <= day.year <= LAST_PROJECTED_YEAR:
            raise InputError(
                f"the holidays of {self._currency} are known or projected from {FIRST_YEAR} to "
                f"{LAST_PROJECTED_YEAR}, and not for {day}"
            )
        if day in override.open:
            return True
        is_weekend = day.weekday() >= _SATURDAY
        return not (is_weekend or day in override.closed or day in _holidays(self._currency, day.year))

    def is_provisional(self, day: date) -> bool:
        """Return whether the day is past the published holidays, or near one whose date is only estimated."""
        known_through = self._override.known_through
        if day.year > known_through:
            return True
        return isinstance(known_through, _Unstated) and any(
            name.endswith(_ESTIMATED) and abs((holiday - day).days) <= _NEAR_ESTIMATE_DAYS
            for holiday, name in _listed(self._currency, day.year)
        )


def load_overrides(path: Path) -> dict[str, Override]:
    """Read a file of holiday overrides, and return them by currency."""
    data = read_toml(path)
    if data.pop("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: version: this release reads version {FORMAT_VERSION}")
    overrides = {name: convert(table, Override, f"{path}: {name}") for name, table in data.items()}
    for name, override in overrides.items():
        if name not in _SOURCES:
            raise InputError(f"{path}: {name[:20]!r} is not one of {' '.join(_SOURCES)}")
        if both := sorted(override.closed & override.open):
            raise InputError(f"{path}: {name}: {both[0]} is both closed and open")
    return overrides
