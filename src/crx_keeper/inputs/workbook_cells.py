"""What every kind of workbook has in common: its tabs' shape, and the text that stands for a stored value."""

import math
import re
from collections.abc import Callable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from functools import partial
from typing import NamedTuple, Protocol

from openpyxl.styles.numbers import is_date_format, is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH, from_excel

from crx_keeper.inputs.cells import StoredNumber
from crx_keeper.inputs.delimited import clean
from crx_keeper.inputs.number_formats import Shown, StoredAmount, shown_by
from crx_keeper.inputs.text_blocks import with_plain_spaces

MAX_MERGES = 100_000
# Built-in formats of East Asian and Thai dates and times. A file does not spell them out.
_LOCAL_TIMES = {32, 33, 34, 35, 75, 76, 78, 79, 80}
_LOCAL_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)} - _LOCAL_TIMES
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_DAY_MILLISECONDS = 86_400_000
# A time of day may round up to 24:00. A larger value has a date too, which its format hides.
_MAX_CLOCK_DAYS = 2


class Merge(NamedTuple):
    """A range of merged cells. Rows count from 1, columns from 0, and both ends are included."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


TabRow = tuple[int, list[str], bool]
"""A row that is not blank: its number, its cells, and whether it is hidden."""


class Workbook(Protocol):
    tabs: dict[str, bool]
    """Whether each tab of cells is visible."""

    def rows(self, tab: str) -> Iterator[TabRow]: ...
    def merges(self, tab: str) -> list[Merge]: ...
    def share_read(self) -> float: ...


class NotCalculated(Exception):
    """A formula has no value. The argument is its cell, such as B2."""


class Midnight(str):
    """A date whose format shows a time. It means 00:00 if other cells of its column have times."""

    __slots__ = ()


def text_of(stored: str) -> str:
    return clean(with_plain_spaces(stored))


def number_text(value: float) -> str:
    """Write the 15 digits that a spreadsheet shows, without the binary fraction's noise or an exponent."""
    text = f"{value + 0.0:.15g}"  # adding zero removes the sign of -0
    return StoredNumber(f"{Decimal(text):f}" if "e" in text else text)


def datetime_text(stamp: datetime, shows_time: bool) -> str:
    if stamp.hour or stamp.minute or stamp.second or stamp.microsecond:
        return stamp.isoformat(" ", "milliseconds" if stamp.microsecond else "seconds")
    return Midnight(stamp.date()) if shows_time else str(stamp.date())


def writer_for(format_id: int, code: str | None, is_1904: bool) -> Callable[[float], str]:
    """Return the function that gives the text of a number with this format."""
    if not code or code == "General":
        code = "h:mm" if format_id in _LOCAL_TIMES else "yyyy-mm-dd" if format_id in _LOCAL_DATES else ""
    positive = code.split(";")[0]
    marks = _LITERAL.sub("", positive).lower()
    if is_timedelta_format(code):
        return _clock_text
    if is_date_format(code):
        shows_time = "h" in marks or "s" in marks
        return partial(
            _date_text, MAC_EPOCH if is_1904 else WINDOWS_EPOCH, "d" in marks or "y" in marks, shows_time
        )
    if "%" in positive:
        # A % in quotes is only shown, and does not multiply.
        return partial(_percent_text, 100 if "%" in marks else 1)
    shown = shown_by(positive)
    return partial(_amount_text, shown) if shown.units else number_text


def _amount_text(shown: Shown, value: float) -> str:
    return StoredAmount.of(number_text(value), shown)


def _percent_text(factor: int, value: float) -> str:
    return StoredNumber(f"{(Decimal(number_text(value)) * factor).normalize():f}%")


def _clock_text(days: float) -> str:
    if not 0 <= days * _DAY_MILLISECONDS < math.inf:
        return number_text(days)
    seconds, milliseconds = divmod(round(days * _DAY_MILLISECONDS), 1000)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{milliseconds:03}" if milliseconds else text


def _date_text(epoch: datetime, shows_date: bool, shows_time: bool, days: float) -> str:
    if days < (1 if shows_date else _MAX_CLOCK_DAYS):
        return _clock_text(days) if shows_time else number_text(days)
    try:
        stamp = from_excel(days, epoch)
    except (OverflowError, ValueError):
        return number_text(days)  # such as 20250313 in a column of dates, which a spreadsheet shows as ####
    assert isinstance(stamp, datetime)
    return datetime_text(stamp, shows_time)


def iso_text(stored: str) -> str:
    """Return the text of a date or a time that is stored in ISO 8601, as strict files have them."""
    has_date = "-" in stored[:8]
    stamp = datetime.fromisoformat(
        stored if has_date else f"{WINDOWS_EPOCH.date()}T{stored.removeprefix('T')}"
    )
    stamp += timedelta(microseconds=round(stamp.microsecond, -3) - stamp.microsecond)
    if stamp.year < 1900:
        return _clock_text((stamp.replace(tzinfo=None) - WINDOWS_EPOCH) / timedelta(days=1))
    return datetime_text(stamp.replace(tzinfo=None) if stored.endswith("Z") else stamp, "T" in stored)
