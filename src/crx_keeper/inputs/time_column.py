"""Parses a column of dates and times of any length. The order of day and month is decided from all of it."""

from collections.abc import Sequence
from datetime import UTC, datetime, tzinfo
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError
from crx_keeper.inputs.local_times import from_stated_zone, to_utc
from crx_keeper.inputs.time_formats import (
    NEW_YORK,
    DaysOf1904,
    by_shape,
    format_of,
)
from crx_keeper.inputs.time_rows import MICROS as MICROS
from crx_keeper.inputs.time_rows import ROW, parse_alike
from crx_keeper.inputs.time_rows import Integers as Integers
from crx_keeper.inputs.zone_names import Zone

DateOrder = Literal["dmy", "mdy", "ymd"]
Flags = NDArray[np.bool_]

_DAY = DAY * MICROS
_HOUR = _DAY // 24
_MAX_ZONES = 255
_FIRST, _LAST = (int(datetime(year, 1, 1, tzinfo=UTC).timestamp()) * MICROS for year in (1971, 2200))


class Times(NamedTuple):
    """A column's times, and whether UTC had to be assumed for them."""

    micros: Integers
    lines: Integers
    assumed_utc: bool
    zones: list[Zone]
    """The zones that the file names for them."""


class TimeColumn:
    """Takes a column's cells a part at a time, and then gives their times.

    A bare date is noon in New York. So is midnight if every time is midnight, which is how a spreadsheet
    saves dates.
    """

    def __init__(self) -> None:
        self._rows = [np.zeros(0, ROW)]
        self._lines = [np.zeros(0, np.int64)]
        self._texts: list[str] = []
        self._zones: dict[Zone, int] = {}

    def add(self, lines: Sequence[int], texts: Sequence[str], zones: Sequence[Zone | None] = ()) -> None:
        """Take some cells. `zones` has the zone of each, if another column gives it."""
        if not texts:
            return
        rows = np.zeros(len(texts), ROW)
        for shape, (indexes, text) in by_shape(texts).items():
            if isinstance(first := texts[indexes[0]], DaysOf1904):
                raise InputError(
                    f"line {lines[indexes[0]]}: {first} may count days from 1904, as this workbook does, or "
                    "from 1900: format the column as dates, and check the year"
                )
            parsed = parse_alike(shape, text, len(indexes))
            if (found := format_of(shape)) and found.named_zone:
                parsed["has_zone"], parsed["zone"] = True, self._number(found.named_zone)
            rows[_as_array(indexes)] = parsed
        if zones:
            numbers = {zone: self._number(zone) if zone else 0 for zone in dict.fromkeys(zones)}
            rows["zone"] = np.where(rows["has_zone"], rows["zone"], [numbers[zone] for zone in zones])
        self._rows.append(rows)
        self._lines.append(_as_array(lines))
        self._texts.append("\0".join(texts))  # only for messages, so it is kept small
        if not rows["is_valid"].all():
            self._check(np.concatenate(self._rows)["is_valid"])

    def _number(self, zone: Zone) -> int:
        if zone not in self._zones and len(self._zones) == _MAX_ZONES:
            raise InputError(f"its times are in more than the limit of {_MAX_ZONES} zones")
        return self._zones.setdefault(zone, len(self._zones) + 1)

    def times(
        self,
        zone: tzinfo | None,
        order: DateOrder | None,
        stated: Zone | None = None,
        *,
        is_series: bool = False,
    ) -> Times:
        """Return the times. Where a cell has no zone, the user's `zone` comes before the `stated` one."""
        rows = np.concatenate(self._rows)
        self._rows.clear()
        self._put_in_order(rows, order or self._order(rows))
        micros = self._dates(rows) * _DAY + rows["clock"]
        self._check((micros >= _FIRST) & (micros < _LAST))
        self._check_not_half_converted(rows, micros)
        is_naive = ~rows["has_zone"]
        is_local = is_naive & rows["has_clock"]
        if not (micros[is_local] % _DAY).any():
            is_local[:] = False
        elif is_series and (is_naive & ~is_local).any():
            is_local[~is_local] = _are_among_bars(micros[~is_local], micros[is_local]) & is_naive[~is_local]
        is_bare = is_naive & ~is_local
        micros[is_bare] = to_utc(micros[is_bare] + _DAY // 2, NEW_YORK)
        if zone is not None:
            micros[is_local] = to_utc(micros[is_local], zone)
        numbers = np.where(is_bare if zone is None else is_naive, 0, rows["zone"])
        is_unstated = is_local & (numbers == 0) & (zone is None)
        if stated and is_unstated.any():
            numbers[is_unstated] = self._number(stated)
        used = [each for each, number in self._zones.items() if (numbers == number).any()]
        for each in used:
            self._convert(micros, numbers == self._zones[each], each, used, zone)
        return Times(micros, np.concatenate(self._lines), not stated and bool(is_unstated.any()), used)

    def _convert(
        self, micros: Integers, is_in: Flags, zone: Zone, used: list[Zone], chosen: tzinfo | None
    ) -> None:
        """Convert the times that are in one stated zone. The user's zone settles one that is in doubt."""
        utc, in_doubt = from_stated_zone(micros[is_in], zone, used)
        if not in_doubt.any():
            micros[is_in] = utc
        elif chosen is not None:
            micros[is_in] = to_utc(micros[is_in], chosen)
        else:
            is_in[is_in.copy()] = in_doubt
            line, text = self._first(is_in)
            problem = f"can mean {' or '.join(zone.readings)}" if zone.readings else "is not a known zone"
            raise InputError(
                f"line {line}: {text!r} is in {zone.name}, which {problem}: set zone to the one that is meant"
            )

    def _first(self, flags: Flags) -> tuple[int, str]:
        """Return the line and the text of the first flagged cell."""
        index = int(flags.argmax())
        line = int(np.concatenate(self._lines)[index])
        for texts in self._texts:
            count = texts.count("\0") + 1
            if index < count:
                break
            index -= count
        return line, texts.split("\0")[index][:40]

    def _check(self, is_valid: Flags) -> None:
        if not is_valid.all():
            line, text = self._first(~is_valid)
            raise InputError(f"line {line}: {text!r} is not a date between 1971 and 2199")

    def _order(self, rows: NDArray[np.void]) -> DateOrder:
        is_unordered, first, second = rows["is_unordered"], rows["day"], rows["month"]
        if _may_start_with_year(rows):
            line, text = self._first(is_unordered)
            raise InputError(
                f"line {line}: in {text!r} the year may be first or last: set date-order to ymd, dmy or mdy"
            )
        settles = is_unordered & ((first > 12) | (second > 12))
        if settles.any():
            return "dmy" if first[settles.argmax()] > 12 else "mdy"
        # No country writes the month first with dots.
        is_ambiguous = is_unordered & ~rows["has_dots"] & (first != second)
        if is_ambiguous.any():
            line, text = self._first(is_ambiguous)
            raise InputError(
                f"line {line}: in {text!r} day and month cannot be told apart: set date-order to dmy or mdy"
            )
        return "dmy"

    def _put_in_order(self, rows: NDArray[np.void], order: DateOrder) -> None:
        swaps = rows["is_unordered"]
        if order == "mdy":
            rows["day"][swaps], rows["month"][swaps] = rows["month"][swaps], rows["day"][swaps]
        elif order == "ymd":
            self._check(~swaps | (rows["year"] < 100))
            rows["day"][swaps], rows["year"][swaps] = rows["year"][swaps], rows["day"][swaps]

    def _dates(self, rows: NDArray[np.void]) -> Integers:
        """Return each row's days since 1970."""
        years = rows["year"].astype(np.int32)
        years[years <= 70] += 2000
        years[years < 100] += 1900
        months = ((years - 1970) * 12 + rows["month"] - 1).astype("datetime64[M]")
        days = months.astype("datetime64[D]") + (rows["day"] - 1)
        self._check((rows["month"] >= 1) & (rows["month"] <= 12) & (days.astype("datetime64[M]") == months))
        return np.asarray(days, np.int64)

    def _check_not_half_converted(self, rows: NDArray[np.void], micros: Integers) -> None:
        """Refuse dates that a spreadsheet of another country has opened.

        It swaps day and month where it can, and leaves the other dates as text.
        """
        is_text = rows["is_unordered"]
        if is_text.all() or not is_text.any() or (rows["day"][is_text] <= 12).any():
            return
        converted = rows[~is_text]
        if (converted["day"] > 12).any() or (converted["year"] == 1970).any() or _is_monotonic(micros):
            return
        swapped = rows.copy()
        swapped["day"][~is_text], swapped["month"][~is_text] = converted["month"], converted["day"]
        if _is_monotonic(self._dates(swapped)):
            line, text = self._first(~is_text & (rows["day"] != rows["month"]))
            raise InputError(
                f"line {line}: a spreadsheet seems to have swapped day and month in {text!r}, and left the "
                "dates after the 12th as text: use the file as it was exported"
            )


def _are_among_bars(dates: Integers, timed: Integers) -> Flags:
    """Return which dates are a day's first bar, written with no time. A later quote does not make a close one."""
    timed = np.unique(timed)
    step = int(np.median(np.diff(timed))) if len(timed) > 1 else 0
    reach = min(max(step, 6 * _HOUR), 12 * _HOUR)
    return np.searchsorted(timed, dates - _HOUR) < np.searchsorted(timed, dates + reach, side="right")


def _is_monotonic(values: Integers) -> bool:
    steps = np.diff(values)
    return bool((steps >= 0).all() or (steps <= 0).all())


def _may_start_with_year(rows: NDArray[np.void]) -> bool:
    """Return whether dates such as 24/03/13 change in their last number more than in their first."""
    short = rows[rows["is_unordered"] & (rows["year"] < 100)]
    if not len(short) or short["year"].max() > 31 or short["month"].max() > 12:
        return False
    counts = {field: len(np.unique(short[field])) for field in ("day", "month", "year")}
    return counts["year"] > max(counts["day"], 1) and counts["year"] > counts["month"]


def _as_array(numbers: Sequence[int]) -> Integers:
    if isinstance(numbers, range):
        return np.arange(numbers.start, numbers.stop, numbers.step, dtype=np.int64)
    return np.array(numbers, np.int64)
