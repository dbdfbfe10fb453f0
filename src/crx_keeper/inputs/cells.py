"""The numbers and dates in a sheet. How they are written is decided from all of a column, never from one cell."""

import re
from collections.abc import Iterable, Sequence
from datetime import UTC, datetime, timedelta, timezone, tzinfo
from decimal import Decimal
from typing import Literal, NamedTuple
from zoneinfo import ZoneInfo, available_timezones

from crx_keeper.errors import InputError

Cell = tuple[int, str]
"""A line's number, and the text."""
DateOrder = Literal["dmy", "mdy"]
DecimalMark = Literal["point", "comma"]

NEW_YORK = ZoneInfo("America/New_York")
_MISSING = {"", ".", "-", "--", "\u2013", "\u2014", "n/a", "#n/a", "na", "nd", "nan", "null", "none", "\\n"}
_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_NOISE = re.compile(r"[\s'\u2019$]|^USD|USD$")
_WITH_POINT = re.compile(
    r"[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?(?:[eE][+-]?\d{1,2})?", re.ASCII
)
_NARROW = {0x2212: ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
_SWAP = str.maketrans(".,", ",.")
_STAMP = re.compile(
    r"""(?:(?:mon|tue|wed|thu|fri|sat|sun)[a-z]*,?\s+)?
    (?: (?P<iso>\d{4})[-./](?P<im>\d\d?)[-./](?P<id>\d\d?) | (?P<y>(?:19|2[01])\d\d)(?P<m>\d\d)(?P<d>\d\d)
      | (?P<a>\d\d?)(?P<sep>[-./])(?P<b>\d\d?)(?P=sep)(?P<year>\d{4}|\d\d)
      | (?P<d1>\d\d?)(?:st|nd|rd|th)?[-. /]*(?P<m1>[a-z]{3,9})[-., /]*(?P<y1>\d{4}|\d\d)
      | (?P<m2>[a-z]{3,9})[-. ]*(?P<d2>\d\d?)(?:st|nd|rd|th)?[-, ]+(?P<y2>\d{4}|\d\d) )
    (?: (?:t|,?\s+) (?P<hour>\d\d?):?(?P<minute>\d\d)(?::?(?P<second>\d\d)[.,]?(?P<fraction>\d{0,9}))?
        \s*(?P<half>[ap]m)? \s*(?P<zone>z|utc|gmt|(?:utc|gmt)?[+-]\d\d?(?::?\d\d)?)? )?""",
    re.VERBOSE | re.ASCII,
)


def is_missing(text: str) -> bool:
    return text.lower() in _MISSING


def _as_number(text: str, mark: DecimalMark) -> Decimal | None:
    text = _NOISE.sub("", text if text.isascii() else text.translate(_NARROW))
    text = f"-{text[1:-1]}" if text[:1] + text[-1:] == "()" else text
    text = text.translate(_SWAP) if mark == "comma" else text
    is_number = len(text) < 60 and _WITH_POINT.fullmatch(text) and re.match(r"[+-]?\.?\d", text)
    return Decimal(text.replace(",", "")) if is_number else None


def is_number(text: str) -> bool:
    return _as_number(text, "point") is not None or _as_number(text, "comma") is not None


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> DecimalMark:
    """1.305 is taken at its word in a file with commas between its cells. 1,305 alone never is."""
    doubtful = None
    for line, text in cells:
        point, comma = _as_number(text, "point"), _as_number(text, "comma")
        if (point is None) != (comma is None):
            return "comma" if point is None else "point"
        if point != comma and ("," in text or delimiter == ";"):
            doubtful = doubtful or (line, text)
    if doubtful:
        raise InputError(
            f"line {doubtful[0]}: {doubtful[1]!r} may have thousands or decimals: set decimal to point or comma"
        )
    return "point"


def number_in(cell: Cell, mark: DecimalMark) -> Decimal:
    if (number := _as_number(cell[1], mark)) is None:
        raise InputError(f"line {cell[0]}: {cell[1][:40]!r} is not a number with a decimal {mark}")
    return number


def zone_named(text: str) -> tzinfo:
    if found := re.fullmatch(r"(?:utc|gmt|z)?(?:([+-])(\d\d?)(?::?([0-5]\d))?)?", text.strip().lower()):
        offset = timedelta(hours=int(found[2] or 0), minutes=int(found[3] or 0))
        if offset < timedelta(days=1):
            return timezone(-offset if found[1] == "-" else offset)
    if text not in available_timezones():
        raise InputError(f"{text[:60]!r} is not a time zone such as Europe/Athens or UTC+2")
    return ZoneInfo(text)


def is_instant(text: str) -> bool:
    found = _STAMP.fullmatch(text.lower())
    return found is not None and (found["m1"] or found["m2"] or "jan")[:3] in _MONTHS


class Instants(NamedTuple):
    seconds: list[float]
    assumed_utc: bool


def instants_in(cells: Sequence[Cell], zone: tzinfo | None, order: DateOrder | None) -> Instants:
    """A bare date is noon in New York. So is midnight, if all are: that is how a spreadsheet saves dates."""
    matches = [(line, text, _STAMP.fullmatch(text.lower())) for line, text in cells]
    order = order or _date_order([(line, found) for line, _, found in matches if found and found["a"]])
    stamps = []
    for line, text, found in matches:
        try:
            stamps.append(_stamp(found, order) if found else _counted(text))
        except (ValueError, OverflowError):
            raise InputError(f"line {line}: {text[:40]!r} is not a date between 1971 and 2199") from None
    naive = [stamp for stamp, timed in stamps if timed and stamp.tzinfo is None]
    are_dates = not any(stamp.hour or stamp.minute or stamp.second or stamp.microsecond for stamp in naive)
    seconds: list[float] = []
    for stamp, timed in stamps:
        if stamp.tzinfo is None and (are_dates or not timed):
            stamp = stamp.replace(hour=12, tzinfo=NEW_YORK)
        elif stamp.tzinfo is None:
            stamp = stamp.replace(tzinfo=zone or UTC)
            if seconds and stamp.timestamp() <= seconds[-1] < stamp.replace(fold=1).timestamp():
                stamp = stamp.replace(fold=1)  # the hour that comes twice
        seconds.append(stamp.timestamp())
    return Instants(seconds, zone is None and not are_dates)


def _date_order(dates: list[tuple[int, re.Match[str]]]) -> DateOrder:
    for _, found in dates:
        if max(int(found["a"]), int(found["b"])) > 12:
            return "dmy" if int(found["a"]) > 12 else "mdy"
    for line, found in dates:
        if found["sep"] != "." and int(found["a"]) != int(found["b"]):
            raise InputError(
                f"line {line}: in {found[0]!r} day and month cannot be told apart: set date-order to dmy or mdy"
            )
    return "dmy"


def _stamp(found: re.Match[str], order: DateOrder) -> tuple[datetime, bool]:
    if found["a"]:
        year, (day, month) = (
            found["year"],
            (found["a"], found["b"]) if order == "dmy" else (found["b"], found["a"]),
        )
    elif name := found["m1"] or found["m2"]:
        year, month, day = found["y1"] or found["y2"], _MONTHS.index(name[:3]) + 1, found["d1"] or found["d2"]
    else:
        year, month, day = found["iso"] or found["y"], found["im"] or found["m"], found["id"] or found["d"]
    century = 0 if len(year) == 4 else 1900 if int(year) > 70 else 2000
    hour = int(found["hour"] or 0)
    hour = hour % 12 + 12 * (found["half"] == "pm") if found["half"] else hour
    rest = (
        int(found["minute"] or 0),
        int(found["second"] or 0),
        int((found["fraction"] or "").ljust(6, "0")[:6]),
    )
    zone = zone_named(found["zone"]) if found["zone"] else None
    return _in_range(datetime(century + int(year), int(month), int(day), hour, *rest, tzinfo=zone)), bool(
        found["hour"]
    )


def is_counted_time(text: str) -> bool:
    """A spreadsheet's count of days, or Unix seconds or milliseconds."""
    return bool(re.fullmatch(r"[2-6]\d{4}([.,]\d+)?|\d{9,10}(\.\d+)?|\d{12,13}", text, re.ASCII))


def _counted(text: str) -> tuple[datetime, bool]:
    if not is_counted_time(text):
        raise ValueError(text)
    count = float(text.replace(",", "."))
    if count < 100_000:
        day_zero = datetime.fromordinal(693_594)
        return _in_range(day_zero + timedelta(seconds=round(count * 86_400))), bool(count % 1)
    return _in_range(datetime.fromtimestamp(count / 1000 if count > 10**11 else count, UTC)), True


def _in_range(stamp: datetime) -> datetime:
    if not 1971 <= stamp.year < 2200:
        raise ValueError(stamp)
    return stamp
