"""Parses instants, durations and amounts. An error names the value, and the caller adds where it was."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import datetime
from decimal import Decimal

from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError

_UNITS = {"s": 1, "m": 60, "h": 3600, "d": DAY}
_MAX_DURATION_SECONDS = 3650 * DAY
_YEARS = range(1971, 2200)
_FLAGS = re.compile(r"(?<= )(date-order|keep-outliers|divide-by|cross-file|any-level)(?= |$)")


class _ErrorContext:
    """A class, and not a generator, because a large file enters millions of these."""

    __slots__ = ("_place",)

    def __init__(self, place: str) -> None:
        self._place = place

    def __enter__(self) -> None:
        return None

    def __exit__(self, _kind: object, error: BaseException | None, _traceback: object) -> None:
        if isinstance(error, InputError):
            raise InputError(f"{self._place}: {error}") from None


def error_context(place: str) -> _ErrorContext:
    """Prefix the message of any InputError with `place`."""
    return _ErrorContext(place)


def with_keys(message: str) -> str:
    """Spell the flags that a message names as the keys of a scenario, which have underscores."""
    return _FLAGS.sub(lambda flag: flag[0].replace("-", "_"), message)


@contextmanager
def naming_keys() -> Iterator[None]:
    """Make any InputError name keys in place of flags."""
    try:
        yield
    except InputError as error:
        raise InputError(with_keys(str(error))) from None


def parse_duration(text: object) -> int:
    """Return the seconds in a duration such as 90s, 15m, 4h or 2d."""
    if text in (0, "0"):
        return 0
    match = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,6})?) ?([smhd])", str(text).strip().lower())
    if match is not None:
        seconds = Decimal(match[1]) * _UNITS[match[2]]
        if seconds % 1 == 0 and seconds <= _MAX_DURATION_SECONDS:
            return int(seconds)
    raise InputError(f"{str(text)[:40]!r} is not a duration such as 90s, 15m, 4h or 2d, of up to ten years")


def parse_instant(value: object) -> int:
    """Return the Unix seconds of an instant, which must state its time zone."""
    try:
        instant = value if isinstance(value, datetime) else datetime.fromisoformat(str(value).strip().upper())
    except ValueError:
        raise InputError(f"{str(value)[:40]!r} is not an instant such as 2025-03-04T14:00:00Z") from None
    if instant.tzinfo is None:
        raise InputError(f"{value} has no time zone: write it as {instant.isoformat()}Z for UTC")
    if instant.year not in _YEARS:
        raise InputError(f"{value} is outside the years {_YEARS[0]} to {_YEARS[-1]}")
    return int(instant.timestamp())


def to_units(value: object, decimals: int, most: int, least: Decimal | int = 0) -> int:
    """Convert a number between `least` and `most` to whole units, exactly. Losing a digit is an error."""
    if isinstance(value, str) and re.fullmatch(r"\s*[0-9]{1,40}(\.[0-9]{1,40})?\s*", value):
        value = Decimal(value)
    if isinstance(value, bool) or not isinstance(value, int | Decimal):
        raise InputError(f"{str(value)[:40]!r} is not a number")
    if not (Decimal(value).is_finite() and least <= value <= most):
        raise InputError(f"it must be between {least:f} and {most:,}".replace(".000000 ", " "))
    if value and Decimal(value).adjusted() < -decimals:
        raise InputError(f"{value} has more than {decimals} decimals")
    numerator, denominator = value.as_integer_ratio() if value else (0, 1)
    units, lost = divmod(numerator * 10**decimals, denominator)
    if lost:
        raise InputError(f"{value} has more than {decimals} decimals")
    return int(units)


def to_price(value: object) -> int:
    """Convert a price between 1e-9 and 1e9 to an integer with 18 decimals."""
    return to_units(value, 18, 10**9, Decimal("1e-9"))
