"""Parses the numbers and dates in a sheet. Their format is decided from a whole column, never from one cell."""

import re
from collections.abc import Iterable, Sequence
from datetime import tzinfo
from decimal import Decimal
from typing import Literal, NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.time_column import MICROS, TimeColumn
from crx_keeper.inputs.time_column import DateOrder as DateOrder
from crx_keeper.inputs.time_formats import NEW_YORK as NEW_YORK
from crx_keeper.inputs.time_formats import is_counted_time as is_counted_time
from crx_keeper.inputs.time_formats import is_instant as is_instant
from crx_keeper.inputs.time_formats import zone_named as zone_named

Cell = tuple[int, str]
"""A cell's line number and its text."""
DecimalMark = Literal["point", "comma"]

_MISSING = re.compile(
    r"[-.*\u2013\u2014\u2026\uff0d]*|n[./]? ?[ade]\.?|#n/?[adv]\b.*|nan|null|none|nil|\\n|s/[di]|k\. ?a\.|no data"
    r"|(bank )?holiday",
    re.IGNORECASE,
)
_MAX_NUMBER_CHARS = 60
_NOISE = re.compile(r"[\s'\u2019$]|^USD|USD$")
_WITH_POINT = re.compile(
    r"[+-]?(?:\d*|[1-9]\d{0,2}(?:,\d{2,3})*,\d{3})(?:\.\d*)?(?:[eE][+-]?\d{1,2})?", re.ASCII
)
# Maps the minus sign and the full-width characters to ASCII.
_TO_ASCII = {0x2212: ord("-")} | {wide: wide - 0xFEE0 for wide in range(0xFF01, 0xFF5F)}
SWAP_MARKS = str.maketrans(".,", ",.")


class StoredNumber(str):
    """A number that a workbook stores as a number. It has a decimal point, whatever the other cells have."""

    __slots__ = ()


def is_missing(text: str) -> bool:
    return _MISSING.fullmatch(text) is not None


def number_or_none(text: str, mark: DecimalMark) -> Decimal | None:
    if isinstance(text, StoredNumber):
        mark = "point"
    text = _NOISE.sub("", text if text.isascii() else text.translate(_TO_ASCII))
    if text.startswith("(") and text.endswith(")"):  # an accountant's negative
        text = f"-{text[1:-1]}"
    if mark == "comma":
        text = text.translate(SWAP_MARKS)
    is_number = (
        len(text) < _MAX_NUMBER_CHARS and _WITH_POINT.fullmatch(text) and re.match(r"[+-]?\.?\d", text)
    )
    return Decimal(text.replace(",", "")) if is_number else None


def is_number(text: str) -> bool:
    return number_or_none(text, "point") is not None or number_or_none(text, "comma") is not None


def settled_mark(texts: Iterable[str]) -> DecimalMark | None:
    """Return the decimal mark of the first text that is a number with only one of the two."""
    for text in texts:
        point, comma = number_or_none(text, "point"), number_or_none(text, "comma")
        if (point is None) != (comma is None):
            return "comma" if point is None else "point"
    return None


def decimal_mark(cells: Iterable[Cell], delimiter: str) -> DecimalMark:
    """Return the decimal mark of the cells, or raise if none of them settles it.

    1.305 alone is read with a decimal point, unless the delimiter is a semicolon. 1,305 alone is an error.
    """
    ambiguous = None
    for line, text in cells:
        if mark := settled_mark([text]):
            return mark
        may_be_either = ambiguous is None and ("," in text or delimiter == ";")
        if may_be_either and number_or_none(text, "point") != number_or_none(text, "comma"):
            ambiguous = (line, text)
    if ambiguous:
        line, text = ambiguous
        raise InputError(
            f"line {line}: {text!r} may have thousands or decimals: set decimal to point or comma"
        )
    return "point"


def number_in(cell: Cell, mark: DecimalMark) -> Decimal:
    line, text = cell
    number = number_or_none(text, mark)
    if number is None:
        raise InputError(f"line {line}: {text[:40]!r} is not a number with a decimal {mark}")
    return number


class Instants(NamedTuple):
    """A column's times in Unix seconds, and whether UTC had to be assumed for them."""

    seconds: list[float]
    assumed_utc: bool


def instants_in(cells: Sequence[Cell], zone: tzinfo | None, order: DateOrder | None) -> Instants:
    """Parse a column of dates and times, by the rules of `TimeColumn`."""
    column = TimeColumn()
    column.add([line for line, _ in cells], [text for _, text in cells])
    times = column.times(zone, order)
    return Instants((times.micros / MICROS).tolist(), times.assumed_utc)
