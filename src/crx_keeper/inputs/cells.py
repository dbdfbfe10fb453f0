"""Parses the numbers and dates in a sheet. Their format is decided from a whole column, never from one cell."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, date, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError

Cell = tuple[int, str]
"""A cell's line number and its text."""
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]

NEW_YORK = ZoneInfo("America/New_York")
_MISSING = {"", ".", "-", "--", "\u2013", "\u2014", "n/a", "#n/a", "na", "nd", "nan", "null", "none", "\\n"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_MAX_NUMBER_CHARS = 60
_SPREADSHEET_DAY_ZERO = date(1899, 12, 30).toordinal()
# A time given as a number is days up to _MAX_DAY_COUNT, seconds up to _MAX_SECOND_COUNT, then milliseconds.
_MAX_DAY_COUNT = 100_000
_MAX_SECOND_COUNT = 10**11
_NOISE = re.compile(r"[\s'\u2019$]|^USD|USD$")
_WITH_POINT = re.compile(
    r"[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?(?:[eE][+-]?\d{1,2})?", re.ASCII
)
# Maps the minus sign and the full-width characters to ASCII.
_TO_ASCII = {0x2212: ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_SWAP_MARKS = str.maketrans(".,", ",.")
_TIMESTAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?: (?P<iso>\d{4})[-./](?P<im>\d\d?)[-./](?P<id>\d\d?) | (?P<y>(?:19|2[01])\d\d)(?P<m>\d\d)(?P<d>\d\d)
      | (?P<a>\d\d?)(?P<sep>[-./])(?P<b>\d\d?)(?P=sep)(?P<year>\d{4}|\d\d)
      | (?P<d1>\d\d?)(?:st|nd|rd|th)?[-. /]*(?P<m1>[a-z]{3,9})[-., /]*(?P<y1>\d{4}|\d\d)
      | (?P<m2>[a-z]{3,9})[-. ]*(?P<d2>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<y2>\d{4}|\d\d) )
    (?: (?:t|,?\s+) (?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d)[.,]?(?P<fraction>\d{0,9}))?
        \s*(?P<half>[ap]m)? \s*(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)? )?""",
    re.VERBOSE | re.ASCII,
)


class StoredNumber(str):
    """A number that a workbook stores as a number. It has a decimal point, whatever the other cells have."""

    __slots__ = ()


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def _as_number(text: str, mark: DecimalMark) -> Decimal | None:
    if isinstance(text, StoredNumber):
        mark = "point"
    text = _NOISE.sub("", text if text.isascii() else text.translate(_TO_ASCII))
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = f"-{text[1:-1]}"
    if mark == "comma":
        text = text.translate(_SWAP_MARKS)
    is_number = (
        len(text) < _MAX_NUMBER_CHARS and _WITH_POINT.fullmatch(text) and re.match(r"[+-]?\.?\d", text)
    )
    return Decimal(text.replace(",", "")) if is_number else None


def is_number(text: str) -> bool:
    return _as_number(text, "point") is not None or _as_number(text, "comma") is not None


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> DecimalMark:
    """Return the decimal mark of the cells, or raise if none of them settles it.

    1.305 alone is read with a decimal point, unless the delimiter is a semicolon. 1,305 alone is an error.
    """
    ambiguous = None
    for line, text in cells:
        point, comma = _as_number(text, "point"), _as_number(text, "comma")
        if (point is None) != (comma is None):
            return "comma" if point is None else "point"
        if point != comma and ("," in text or delimiter == ";"):
            ambiguous = ambiguous or (line, text)
    if ambiguous:
        line, text = ambiguous
        raise InputError(
            f"line {line}: {text!r} may have thousands or decimals: set decimal to point or comma"
        )
    return "point"


def number_in(cell: Cell, mark: DecimalMark) -> Decimal:
    line, text = cell
    number = _as_number(text, mark)
    if number is None:
        raise InputError(f"line {line}: {text[:40]!r} is not a number with a decimal {mark}")
    return number


def zone_named(text: str) -> tzinfo:
    """Return the time zone for a name such as Europe/Athens, or an offset such as UTC+2."""
    if match := re.fullmatch(r"(?:utc|gmt|z)?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?", text.strip().lower()):
        sign, hours, minutes = match.groups()
        offset = timedelta(hours=int(hours or 0), minutes=int(minutes or 0))
        if offset < timedelta(days=1):
            return timezone(-offset if sign == "-" else offset)
    if text not in available_timezones():
        raise InputError(f"{text[:60]!r} is not a time zone such as Europe/Athens or UTC+2")
    return ZoneInfo(text)


def is_instant(text: str) -> bool:
    match = _TIMESTAMP.fullmatch(text.lower())
    return match is not None and (match["m1"] or match["m2"] or "jan")[:3] in _MONTHS


class Instants(NamedTuple):
    """A column's times in Unix seconds, and whether UTC had to be assumed for them."""

    seconds: list[float]
    assumed_utc: bool


def instants_in(cells: Sequence[Cell], zone: tzinfo | None, order: DateOrder | None) -> Instants:
    """Parse a column of dates and times.

    A bare date is noon in New York. So is midnight if every time is midnight, which is how a spreadsheet
    saves dates.
    """
    matches = [(line, text, _TIMESTAMP.fullmatch(text.lower())) for line, text in cells]
    order = order or _date_order([(line, match) for line, _, match in matches if match and match["a"]])
    stamps = []
    for line, text, match in matches:
        try:
            stamps.append(_parse_timestamp(match, order) if match else _parse_count(text))
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: {text[:40]!r} is not a date between 1971 and 2199") from None
    naive = [stamp for stamp, has_time in stamps if has_time and stamp.tzinfo is None]
    are_dates = not any(stamp.hour or stamp.minute or stamp.second or stamp.microsecond for stamp in naive)
    seconds: list[float] = []
    for stamp, has_time in stamps:
        if stamp.tzinfo is None and (are_dates or not has_time):
            stamp = stamp.replace(hour=12, tzinfo=NEW_YORK)
        elif stamp.tzinfo is None:
            stamp = stamp.replace(tzinfo=zone or UTC)
            if seconds and stamp.timestamp() <= seconds[-1] < stamp.replace(fold=1).timestamp():
                stamp = stamp.replace(fold=1)  # the hour that repeats when the clocks go back
        seconds.append(stamp.timestamp())
    return Instants(seconds, zone is None and not are_dates)


def _date_order(dates: list[tuple[int, re.Match[str]]]) -> DateOrder:
    for _, match in dates:
        if max(int(match["a"]), int(match["b"])) > 12:
            return "dmy" if int(match["a"]) > 12 else "mdy"
    for line, match in dates:
        if match["sep"] != "." and int(match["a"]) != int(match["b"]):
            raise InputError(
                f"line {line}: in {match[0]!r} day and month cannot be told apart: set date-order to dmy or mdy"
            )
    return "dmy"


def _parse_timestamp(match: re.Match[str], order: DateOrder) -> tuple[datetime, bool]:
    """Return the time in a match of `_TIMESTAMP`, and whether it has a time of day."""
    month_name = match["m1"] or match["m2"]
    if match["a"]:
        year = match["year"]
        day, month = match.group("a", "b") if order == "dmy" else match.group("b", "a")
    elif month_name:
        year = match["y1"] or match["y2"]
        month = _MONTHS.index(month_name[:3]) + 1
        day = match["d1"] or match["d2"]
    else:
        year = match["iso"] or match["y"]
        month = match["im"] or match["m"]
        day = match["id"] or match["d"]
    hour = int(match["hour"] or 0)
    if match["half"]:
        hour = hour % 12 + (12 if match["half"] == "pm" else 0)
    stamp = datetime(
        year=_full_year(year),
        month=int(month),
        day=int(day),
        hour=hour,
        minute=int(match["minute"] or 0),
        second=int(match["second"] or 0),
        microsecond=int((match["fraction"] or "").ljust(6, "0")[:6]),
        tzinfo=zone_named(match["zone"]) if match["zone"] else None,
    )
    return _in_range(stamp), bool(match["hour"])


def _full_year(digits: str) -> int:
    year = int(digits)
    if len(digits) == 4:
        return year
    return year + (1900 if year > 70 else 2000)


def is_counted_time(text: str) -> bool:
    """Return whether the text is a spreadsheet's count of days, or Unix seconds or milliseconds."""
    return bool(re.fullmatch(r"[2-6]\d{4}([.,]\d+)?|\d{9,10}(\.\d+)?|\d{12,13}", text, re.ASCII))


def _parse_count(text: str) -> tuple[datetime, bool]:
    """Return the time that a count stands for, and whether it has a time of day."""
    if not is_counted_time(text):
        raise ValueError(text)
    count = float(text.replace(",", "."))
    if count < _MAX_DAY_COUNT:
        day_zero = datetime.fromordinal(_SPREADSHEET_DAY_ZERO)
        return _in_range(day_zero + timedelta(seconds=round(count * DAY))), bool(count % 1)
    seconds = count / 1000 if count > _MAX_SECOND_COUNT else count
    return _in_range(datetime.fromtimestamp(seconds, UTC)), True


def _in_range(stamp: datetime) -> datetime:
    if not 1971 <= stamp.year < 2200:
        raise ValueError(stamp)
    return stamp
