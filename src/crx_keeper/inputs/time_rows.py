"""Parses times that have one shape into rows of fields, a whole column of digits at a time."""

import numpy as np
from numpy.typing import NDArray

from crx_keeper.core.units import DAY
from crx_keeper.inputs.time_formats import (
    TimeFormat,
    format_of,
    is_count_shape,
    is_counted_time,
)

Integers = NDArray[np.int64]

MICROS = 10**6
"""The microseconds in a second. A column's times are Unix microseconds."""
_SPREADSHEET_EPOCH_DAYS = 25_569
# The microseconds in one unit of a Unix time, by its number of digits.
_UNIT = {9: 1e6, 10: 1e6, 12: 1e3, 13: 1e3, 16: 1, 19: 1e-3}
ROW = np.dtype(
    [
        ("year", "i2"),
        ("month", "i1"),
        ("day", "i1"),
        ("clock", "i8"),  # microseconds to add to the date, with any stated zone's offset taken off
        ("is_valid", "?"),
        ("has_clock", "?"),
        ("has_zone", "?"),
        ("zone", "u1"),  # the number of the zone that it is stated to be in, from 1, unless it has an offset
        ("is_unordered", "?"),  # `day` is its first number and `month` its second, in an unknown order
        ("has_dots", "?"),
    ]
)


def parse_alike(shape: str, text: str, count: int) -> NDArray[np.void]:
    """Parse some texts that all have one shape. A zero byte follows each."""
    rows = np.zeros(count, ROW)
    first = text[: len(shape)]
    if is_count_shape(shape) and is_counted_time(first) and not _is_compact_minute(first):
        _read_counts(rows, text[:-1].split("\0"))
    elif found := format_of(shape):
        digits = np.frombuffer(text.encode("ascii", "replace"), np.uint8).reshape(count, -1)
        fields = {name: _numbers(digits[:, start:end]) for name, (start, end) in found.spans.items()}
        _read_dates(rows, found, fields)
        _read_clocks(rows, found, fields)
    return rows


def _is_compact_minute(text: str) -> bool:
    """Return whether twelve digits are such as 202403131600. As milliseconds they would be in 1976."""
    return len(text) == 12 and text.startswith(("19", "20")) and text.isdigit()


def _numbers(characters: NDArray[np.uint8]) -> Integers:
    """Return the number that each row of characters spells."""
    powers = 10 ** np.arange(min(characters.shape[1], 9))[::-1]
    return np.asarray((characters[:, : len(powers)] - ord("0")) @ powers, np.int64)


def _read_counts(rows: NDArray[np.void], texts: list[str]) -> None:
    counts = np.array([text.replace(",", ".") for text in texts], np.float64)
    unit = _UNIT.get(len(texts[0].replace(",", ".").partition(".")[0]))
    rows["year"], rows["month"], rows["day"] = 1970, 1, 1
    if unit is None:
        rows["clock"] = np.round((counts - _SPREADSHEET_EPOCH_DAYS) * DAY).astype(np.int64) * MICROS
        rows["has_clock"] = counts % 1 > 0
    else:
        rows["clock"] = np.round(counts * unit)
        rows["has_clock"] = rows["has_zone"] = True
    rows["is_valid"] = True


def _read_dates(rows: NDArray[np.void], found: TimeFormat, fields: dict[str, Integers]) -> None:
    if "compact" in fields:
        head, tail = np.divmod(fields["compact"], 10_000)
        ends_with_year = tail >= 1900
        day_and_month = np.divmod(head, 100)
        month_and_day = np.divmod(tail, 100)
        rows["year"] = np.where(ends_with_year, tail, head)
        rows["month"] = np.where(ends_with_year, day_and_month[1], month_and_day[0])
        rows["day"] = np.where(ends_with_year, day_and_month[0], month_and_day[1])
        rows["is_unordered"] = ends_with_year
    elif "first" in fields:
        rows["year"], rows["month"], rows["day"] = fields["year"], fields["second_part"], fields["first"]
        rows["is_unordered"] = True
        rows["has_dots"] = found.has_dots
    else:
        rows["year"], rows["month"], rows["day"] = (
            fields["year"],
            found.month or fields["month"],
            fields["day"],
        )
    start, end = found.spans.get("year") or found.spans["compact"]
    rows["is_valid"] = end - start == 2 or rows["year"] > 1970


def _read_clocks(rows: NDArray[np.void], found: TimeFormat, fields: dict[str, Integers]) -> None:
    if "hour" not in fields:
        return
    hours, minutes, seconds = fields["hour"], fields["minute"], fields.get("second", 0)
    if found.is_afternoon is not None:
        hours = hours % 12 + 12 * found.is_afternoon
    offset = fields.get("zone_hours", 0) * 3600 + fields.get("zone_minutes", 0) * 60
    rows["is_valid"] &= (hours < 24) & (minutes < 60) & (seconds < 60) & (offset < DAY)
    rows["clock"] = (hours * 3600 + minutes * 60 + seconds - (found.zone_sign or 0) * offset) * MICROS
    if "fraction" in fields:
        start, end = found.spans["fraction"]
        rows["clock"] += fields["fraction"] * (MICROS // 10 ** (end - start))
    rows["has_clock"] = True
    rows["has_zone"] = found.zone_sign is not None
