"""Spells out a date and a time of day that a spreadsheet has left as numbers, in two columns."""

import re
from datetime import date, timedelta
from functools import lru_cache

from crx_keeper.core.units import DAY
from crx_keeper.inputs.time_formats import DaysOf1904

_EPOCH = date(1899, 12, 30)
_WHOLE_DAYS = re.compile(r"[2-6]\d{4}", re.ASCII)
_PART_OF_DAY = re.compile(r"0(?:[.,]\d+)?", re.ASCII)


def is_whole_days(text: str) -> bool:
    return _WHOLE_DAYS.fullmatch(text) is not None and not isinstance(text, DaysOf1904)


def is_part_of_day(text: str) -> bool:
    return _PART_OF_DAY.fullmatch(text) is not None


def as_date(text: str) -> str:
    """Return 2025-03-13 for 45729, and any text of another kind as it is."""
    return str(_EPOCH + timedelta(int(text))) if is_whole_days(text) else text


def as_clock(text: str) -> str:
    """Return 18:00:00 for 0.75, and any text of another kind as it is."""
    if not is_part_of_day(text):
        return text
    return clock_of(round(float(text.replace(",", ".")) * DAY * 1000))


@lru_cache(maxsize=100_000)
def clock_of(total_milliseconds: int) -> str:
    seconds, milliseconds = divmod(total_milliseconds, 1000)
    text = f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return f"{text}.{milliseconds:03}" if milliseconds else text
