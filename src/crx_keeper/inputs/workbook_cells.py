"""What every kind of workbook has in common: its tabs' shape, and the text that stands for a stored value."""

import math
import operator
import re
from collections.abc import Callable, Iterable, Iterator
from datetime import datetime, timedelta
from decimal import Decimal
from functools import lru_cache, partial
from typing import NamedTuple, Protocol

from openpyxl.styles.numbers import is_timedelta_format
from openpyxl.utils.datetime import MAC_EPOCH, WINDOWS_EPOCH

from crx_keeper.inputs.cells import StoredNumber
from crx_keeper.inputs.day_counts import clock_of
from crx_keeper.inputs.delimited import clean
from crx_keeper.inputs.number_formats import Shown, StoredAmount, shown_by
from crx_keeper.inputs.text_blocks import with_plain_spaces
from crx_keeper.inputs.time_formats import DaysOf1904

MAX_MERGES = 100_000
# Built-in formats of East Asian and Thai dates and times. A file does not spell them out.
_LOCAL_TIMES = {32, 33, 34, 35, 75, 76, 78, 79, 80}
_LOCAL_DATES = {*range(27, 37), *range(50, 59), *range(71, 82)} - _LOCAL_TIMES
_LITERAL = re.compile(r'"[^"]*"|[\\_*].|\[[^\]]*\]')
_FIRST_SECTION = re.compile(r'(?:"[^"]*"|[\\_*].|[^;])*')
_CONDITION = re.compile(r"\[([<>]=?|=) ?(-?\d+(?:\.\d+)?)\]")
_COMPARISONS = {"<": operator.lt, "<=": operator.le, "=": operator.eq, ">=": operator.ge, ">": operator.gt}
_MAX_SECTIONS = 4
# A place for a digit, other than in a fraction of a second. Letters beside one are a unit, as in 0.00 USD.
_DIGIT = re.compile(r"[#?]|(?<![.,0])0")
# The numbers that a column of dates takes for a count of days.
_MIN_DAYS, _MAX_DAYS = 20_000, 70_000
_DAY_MILLISECONDS = 86_400_000
# A time of day may round up to 24:00. A larger value has a date too, which its format hides.
_MAX_CLOCK_DAYS = 2


class Merge(NamedTuple):
    """A range of merged cells. Rows count from 1, columns from 0, and both ends are included."""

    first_row: int
    last_row: int
    first_column: int
    last_column: int


TabRow = tuple[int, list[str], bool, list[int]]
"""A row that is not blank: its number, its cells, whether it is hidden, and the columns that are struck through."""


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


class _NumberOf1904(StoredNumber, DaysOf1904):
    __slots__ = ()


def text_of(stored: str) -> str:
    # No text file has a zero, so the readers of cells use it as a separator.
    return clean(with_plain_spaces(stored).replace("\0", "\ufffd"))


def marked(runs: Iterable[tuple[str, bool]]) -> str:
    """Join the runs of a text. One that is struck through is set off, so that it never adds to a number."""
    return "".join(f"~~{text}~~" if is_struck and text.strip() else text for text, is_struck in runs)


def number_text(value: float) -> str:
    """Write the 15 digits that a spreadsheet shows, without the binary fraction's noise or an exponent."""
    text = f"{value + 0.0:.15g}"  # adding zero removes the sign of -0
    return StoredNumber(f"{Decimal(text):f}" if "e" in text else text)


def _datetime_text(stamp: datetime, shows_time: bool) -> str:
    if stamp.hour or stamp.minute or stamp.second or stamp.microsecond:
        return stamp.isoformat(" ", "milliseconds" if stamp.microsecond else "seconds")
    return Midnight(stamp.date()) if shows_time else str(stamp.date())


def writer_for(format_id: int, code: str | None, is_1904: bool) -> Callable[[float], str]:
    """Return the function that gives the text of a number with this format."""
    if not code or code == "General":
        code = "h:mm" if format_id in _LOCAL_TIMES else "yyyy-mm-dd" if format_id in _LOCAL_DATES else ""
    positive = _FIRST_SECTION.findall(code)[0]
    if positive != code and code.count(";") < _MAX_SECTIONS and (condition := _CONDITION.search(positive)):
        # As in [>=1000000]0.0,,"m";0, where a small number is neither divided nor in millions.
        holds, bound = _COMPARISONS[condition[1]], float(condition[2])
        first, rest = (
            writer_for(0, part, is_1904) for part in (_CONDITION.sub("", positive), code[len(positive) + 1 :])
        )
        return lambda value: first(value) if holds(value, bound) else rest(value)
    marks = _LITERAL.sub("", positive).lower()
    if is_timedelta_format(code):
        return _clock_text
    if re.search("[dmyhs]", marks) and not _DIGIT.search(marks):
        shows_time = "h" in marks or "s" in marks
        return partial(
            _date_text, MAC_EPOCH if is_1904 else WINDOWS_EPOCH, "d" in marks or "y" in marks, shows_time
        )
    shown = shown_by(positive)
    if any("%" in unit for unit in shown.units):
        # A % in quotes is only shown, and does not multiply.
        return partial(_percent_text, 100 if "%" in marks else 1)
    if shown.units or shown.divisor > 1:
        return partial(_amount_text, shown)
    return _number_text_of_1904 if is_1904 else number_text


def _number_text_of_1904(value: float) -> str:
    text = number_text(value)
    return _NumberOf1904(text) if _MIN_DAYS <= value < _MAX_DAYS else text


def _amount_text(shown: Shown, value: float) -> str:
    return StoredAmount.of(number_text(value), shown)


def _percent_text(factor: int, value: float) -> str:
    return StoredNumber(f"{(Decimal(number_text(value)) * factor).normalize():f}%")


def _clock_text(days: float) -> str:
    if not 0 <= days * _DAY_MILLISECONDS < math.inf:
        return number_text(days)
    return clock_of(round(days * _DAY_MILLISECONDS))


@lru_cache(maxsize=1024)
def _day_of(epoch: datetime, days: int) -> str:
    """Return a date. The 1900 system is a day off before March 1900, which is no date of a price or a trade."""
    return str((epoch + timedelta(days)).date())


def _date_text(epoch: datetime, shows_date: bool, shows_time: bool, days: float) -> str:
    if days < (1 if shows_date else _MAX_CLOCK_DAYS):
        return _clock_text(days) if shows_time else number_text(days)
    try:
        whole_days, milliseconds = divmod(round(days * _DAY_MILLISECONDS), _DAY_MILLISECONDS)
        day = _day_of(epoch, whole_days)
    except (OverflowError, ValueError):
        return number_text(days)  # such as 20250313 in a column of dates, which a spreadsheet shows as ####
    if milliseconds:
        return f"{day} {clock_of(milliseconds)}"
    return Midnight(day) if shows_time else day


def iso_text(stored: str) -> str:
    """Return the text of a date or a time that is stored in ISO 8601, as strict files have them."""
    has_date = "-" in stored[:8]
    stamp = datetime.fromisoformat(
        stored if has_date else f"{WINDOWS_EPOCH.date()}T{stored.removeprefix('T')}"
    )
    stamp += timedelta(microseconds=round(stamp.microsecond, -3) - stamp.microsecond)
    if stamp.year < 1900:
        return _clock_text((stamp.replace(tzinfo=None) - WINDOWS_EPOCH) / timedelta(days=1))
    return _datetime_text(stamp.replace(tzinfo=None) if stored.endswith("Z") else stamp, "T" in stored)
