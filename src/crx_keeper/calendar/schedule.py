"""Pyth's schedule strings, current and legacy. A range's end is closed."""

import re
from dataclasses import dataclass, field
from datetime import UTC, date, datetime
from functools import cache, lru_cache
from zoneinfo import ZoneInfo, available_timezones

from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError

MAX_CHARS = 20_000
_SEARCH_DAYS = 800
_EPOCH = date(1970, 1, 1).toordinal()
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_RANGE = re.compile(r"([0-9]{2})([0-9]{2})-([0-9]{2})([0-9]{2})")
_LEGACY_RANGE = re.compile(r"([0-9]{1,2}):([0-9]{2})-([0-9]{1,2}):([0-9]{2})")

Interval = tuple[int, int]
Day = tuple[Interval, ...]
"""In seconds of wall time from midnight."""


@dataclass(frozen=True)
class Schedule:
    text: str
    zone: ZoneInfo = field(compare=False)
    week: tuple[Day, ...] = field(compare=False)
    holidays: dict[tuple[int, int], Day] = field(compare=False)

    def intervals(self, start: int, end: int) -> list[Interval]:
        """The open time from `start` to `end`, in Unix seconds."""
        found: list[Interval] = []
        for day in range(start // DAY, end // DAY + 1):
            for opens, closes in _within_utc_day(self, day):
                _join(found, max(opens, start), min(closes, end))
        return found

    def open_seconds(self, start: int, end: int) -> int:
        return sum(closes - opens for opens, closes in self.intervals(start, end))

    def is_open(self, time: int) -> bool:
        return any(opens <= time < closes for opens, closes in _within_utc_day(self, time // DAY))

    def next_open(self, time: int) -> int | None:
        """Strictly after `time`. None if it never opens again, or never closes."""
        return self._next(time, 0)

    def next_close(self, time: int) -> int | None:
        return self._next(time, 1)

    def _next(self, time: int, edge: int) -> int | None:
        for days in (8, _SEARCH_DAYS):
            end = time + days * DAY
            if found := [each[edge] for each in self.intervals(time, end) if time < each[edge] < end]:
                return found[0]
        return None


def _join(found: list[Interval], start: int, end: int) -> None:
    if start < end:
        if found and start <= found[-1][1]:
            found[-1] = (found[-1][0], max(end, found[-1][1]))
        else:
            found.append((start, end))


def _offset(zone: ZoneInfo, time: int) -> int:
    offset = datetime.fromtimestamp(time, UTC).astimezone(zone).utcoffset()
    return int(offset.total_seconds()) if offset else 0


@lru_cache(maxsize=16_384)
def _within_utc_day(schedule: Schedule, day: int) -> list[Interval]:
    """An instant is open if its wall time is. So the day is cut where the clocks change."""
    start, end, zone = day * DAY, (day + 1) * DAY, schedule.zone
    low, change = start, end
    if _offset(zone, start) != _offset(zone, end):
        while change - low > 1:
            middle = (low + change) // 2
            low, change = (middle, change) if _offset(zone, middle) == _offset(zone, start) else (low, middle)
    found: list[Interval] = []
    for first, last in ((start, change), (change, end)):
        offset = _offset(zone, first)
        for local in range((first + offset) // DAY, (last + offset) // DAY + 1):
            on, midnight = date.fromordinal(_EPOCH + local), local * DAY - offset
            for opens, closes in schedule.holidays.get((on.month, on.day), schedule.week[on.weekday()]):
                _join(found, max(first, midnight + opens), min(last, midnight + closes))
    return found


@cache
def _zones() -> set[str]:
    return available_timezones()


def _day(text: str, what: str, pattern: re.Pattern[str]) -> Day:
    if text in ("O", "C"):
        return ((0, DAY),) if text == "O" else ()
    ranges = []
    for part in text.split("&") if pattern is _RANGE else [text]:
        if not (found := pattern.fullmatch(part)):
            example = "0900-1700" if pattern is _RANGE else "9:00-17:00"
            raise InputError(
                f"{what} in the schedule is {text[:60]!r}, and must be O, C or a range such as {example}"
            )
        hour, minute, end_hour, end_minute = map(int, found.groups())
        # Pyth's own listings write the end of the day as 0000 too.
        opens, closes = (
            hour * 3600 + minute * 60,
            end_hour * 3600 + end_minute * 60 or DAY * bool(hour or minute),
        )
        if max(minute, end_minute) > 59 or not opens < closes <= DAY:
            raise InputError(f"{what} in the schedule has {part}, which is not a range within one day")
        ranges.append((opens, closes))
    return tuple(sorted(ranges))


def parse_schedule(text: str) -> Schedule:
    """What does not parse is an error, never "always open"."""
    if len(text) > MAX_CHARS:
        raise InputError(f"the schedule has over {MAX_CHARS} characters")
    if ";" in text:
        zone, week, *rest = (part.strip() for part in text.split(";"))
        days, pattern = week.split(","), _RANGE
    else:
        (zone, *days), rest, pattern = [part.strip() for part in text.split(",")], [], _LEGACY_RANGE
    if zone not in _zones():
        raise InputError(
            f"the schedule must start with a time zone such as America/New_York, not {zone[:60]!r}"
        )
    if len(days) != 7 or len(rest) > 1:
        raise InputError("the schedule must have the form Zone;Mon,Tue,Wed,Thu,Fri,Sat,Sun;Holidays")
    holidays: dict[tuple[int, int], Day] = {}
    for entry in rest[0].split(",") if rest and rest[0] else []:
        if not (found := re.fullmatch(r"(0[1-9]|1[0-2])(0[1-9]|[12][0-9]|3[01])/(.*)", entry.strip())):
            raise InputError(f"a holiday in the schedule is {entry[:60]!r}, and must have the form MMDD/day")
        # Of a repeated date the first counts, as it does for Pyth's publishers.
        holidays.setdefault(
            (int(found[1]), int(found[2])), _day(found[3], f"holiday {found[1]}{found[2]}", _RANGE)
        )
    week_days = tuple(_day(day.strip(), name, pattern) for day, name in zip(days, _WEEKDAYS, strict=True))
    return Schedule(text, ZoneInfo(zone), week_days, holidays)


ALWAYS_OPEN = parse_schedule("UTC;O,O,O,O,O,O,O;")
