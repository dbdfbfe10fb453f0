"""Recognises dates and times by their shape, which is their text with every digit turned into 0.

A column has few shapes however long it is, so each is matched once.
"""

import re
from collections import defaultdict
from collections.abc import Sequence
from datetime import timedelta, timezone, tzinfo
from functools import lru_cache
from typing import NamedTuple
from zoneinfo import ZoneInfo

from crx_keeper.errors import InputError
from crx_keeper.inputs.languages import folded, is_weekday, month_number
from crx_keeper.inputs.zone_names import Zone, known_zones, places, zone_called

NEW_YORK = ZoneInfo("America/New_York")
_MAX_CHARS = 80
_TO_SHAPE = str.maketrans("123456789", "0" * 9)
_AFTERNOON = ("p", "午後", "下午", "오후")
# A group's name is a field's, with a digit added where the field is in several forms.
_SHAPE = re.compile(
    r"""(?:(?P<weekday>[^\W\d]+(?:-feira)?)\.?,?\s+)??
    (?: (?P<year1>0000) \s?[-./年년]\s? (?:(?P<month>00?)|(?P<name1>[^\W\d]+)) \s?[-./月월]\s? (?P<day1>00?) [.日일]?
      | (?P<compact>0{8})
      | (?P<first>00?) (?P<mark>[-./])\s? (?P<second_part>00?) (?P=mark)\s? (?P<year2>0000|00) \.?
      | (?P<day2>00?) (?:st|nd|rd|th|er)? [-. /]* (?:de\s)? (?P<name2>[^\W\d]+) [-., /]* (?:de\s)? (?P<year3>0000|00)
        (?:\s?\u0433\.?)?
      | (?P<name3>[^\W\d]+) [-. /]* (?P<day3>00?) (?:st|nd|rd|th)? [-, /]+ (?P<year4>0000|00) )
    (?: \s?\(\w+\) )?
    (?: (?:t|,?\s+|(?<=^0{8})(?=0{4}$|0{6}$)) (?P<half1>午前|午後|上午|下午|오전|오후)? \s?
        (?P<hour>00?) :? (?P<minute>00) (?: :? (?P<second>00) [.,:]? (?P<fraction>0{1,6})? 0{0,3} )?
        \s* (?:(?P<half2>[ap])\.?\s?m\.?(?![a-z]))?
        \s* (?P<zone> z(?![a-z]) | utc | gmt
          | (?:utc|gmt)? (?P<sign>[+-]) (?P<zone_hours>00?) (?::?(?P<zone_minutes>00))? )?
        \s* (?: [(\[]? (?P<zone_name>[a-z][a-z_/ -]*) [)\]]? )?
    )?""",
    re.VERBOSE,
)
_LIKE_A_ZONE = re.compile(r"[a-z]{2,3}t|[a-z]+/[a-z_/-]+")
_COUNT = re.compile(r"[2-6]\d{4}([.,]\d+)?|\d{9,10}(\.\d+)?|\d{12,13}|1\d{15}|1\d{18}", re.ASCII)
_COUNT_SHAPE = re.compile(r"0{5}([.,]0+)?|0{9,10}(\.0+)?|0{12,13}|0{16}|0{19}")
_COMPACT_DATE = re.compile(r"(19|2[01])\d\d[01]\d[0-3]\d|[0-3]\d[0-3]\d(19|20)\d\d$")


class DaysOf1904(str):
    """A number in a workbook that counts from 1904. If it was pasted in, it may still count days from 1900."""

    __slots__ = ()


class TimeFormat(NamedTuple):
    """Where each field's digits are in a shape, and what its words say."""

    spans: dict[str, tuple[int, int]]
    month: int | None
    """The month, if it is given by name."""
    is_afternoon: bool | None
    """None on a 24-hour clock."""
    zone_sign: int | None
    """None if it states no zone."""
    has_dots: bool
    named_zone: Zone | None
    """The zone that it names, if it states no offset."""


class Alike(NamedTuple):
    """The texts of a column that have one shape."""

    indexes: Sequence[int]
    text: str
    """All of them, folded, each followed by a zero byte."""


def by_shape(texts: Sequence[str]) -> dict[str, Alike]:
    joined = folded("\0".join(texts)) + "\0"
    shapes = joined.translate(_TO_SHAPE)
    first = shapes[: shapes.index("\0") + 1]
    if len(shapes) == len(first) * len(texts) and shapes == first * len(texts):
        return {first[:-1]: Alike(range(len(texts)), joined)}
    indexes = defaultdict(list)
    for index, shape in enumerate(shapes[:-1].split("\0")):
        indexes[shape].append(index)
    plain = joined.split("\0")
    return {
        shape: Alike(rows, "\0".join([plain[row] for row in rows]) + "\0") for shape, rows in indexes.items()
    }


@lru_cache(maxsize=4096)
def format_of(shape: str) -> TimeFormat | None:
    """Return the format of a date, or of a date and a time, or None if the shape is neither."""
    match = _SHAPE.fullmatch(shape) if len(shape) <= _MAX_CHARS else None
    if match is None or (match["weekday"] and not is_weekday(match["weekday"])):
        return None
    found = {name.rstrip("1234"): match.span(name) for name, text in match.groupdict().items() if text}
    month = month_number(shape[slice(*found["name"])]) if "name" in found else None
    if "name" in found and month is None:
        return None
    named_zone = None
    if name := match["zone_name"]:
        in_words = places().get(name.removesuffix(" time")) if name.endswith(" time") else None
        named_zone = (
            in_words or zone_called(name) or (Zone(name.upper()) if _LIKE_A_ZONE.fullmatch(name) else None)
        )
        if named_zone is None and not (match["sign"] and name.endswith(" time")):
            return None
    half = match["half1"] or match["half2"]
    return TimeFormat(
        spans=found,
        month=month,
        is_afternoon=half in _AFTERNOON if half else None,
        zone_sign=None if match["zone"] is None else -1 if match["sign"] == "-" else 1,
        has_dots=match["mark"] == ".",
        named_zone=None if match["zone"] else named_zone,
    )


def is_count_shape(shape: str) -> bool:
    return _COUNT_SHAPE.fullmatch(shape) is not None


def is_instant(text: str) -> bool:
    """Return whether the text has the form of a date, with or without a time."""
    text = folded(text)
    found = format_of(text.translate(_TO_SHAPE))
    if found is not None and "compact" in found.spans:
        return _COMPACT_DATE.match(text, found.spans["compact"][0]) is not None
    return found is not None


def is_bare_date(text: str) -> bool:
    found = format_of(folded(text).translate(_TO_SHAPE))
    return found is not None and "hour" not in found.spans


def is_counted_time(text: str) -> bool:
    """Return whether the text is a spreadsheet's count of days, or Unix time in seconds or a finer unit."""
    return _COUNT.fullmatch(text) is not None


def zone_named(text: str) -> tzinfo:
    """Return the time zone for a name such as Europe/Athens, or an offset such as UTC+2."""
    if match := re.fullmatch(r"(?:utc|gmt|z)?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?", text.strip().lower()):
        sign, hours, minutes = match.groups()
        offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
        if offset < timedelta(days=1):
            return timezone(-offset if sign == "-" else offset)
    if text not in known_zones():
        raise InputError(f"{text[:60]!r} is not a time zone such as Europe/Athens or UTC+2")
    return ZoneInfo(text)
