"""Tells what each column of a table holds, from its cells and from every header row above it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import pairwise
from statistics import median
from typing import Literal

from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError
from crx_keeper.inputs.cells import instants_in, is_counted_time, is_instant, is_missing, is_number
from crx_keeper.inputs.day_counts import is_part_of_day
from crx_keeper.inputs.grid import Cells, cells_in
from crx_keeper.inputs.prices.currencies import Naming, Pair
from crx_keeper.inputs.prices.headings import Heading, heading_in
from crx_keeper.inputs.prices.names import label_naming
from crx_keeper.inputs.prices.signs import currency_of, sign_of, without_sign
from crx_keeper.inputs.prices.zones import is_zone_column, zone_in_heading
from crx_keeper.inputs.sheet import Row

Kind = Literal["date", "count", "clock", "zone", "number", "text", "empty"]
"""A count is a time that is given as a number."""

_SAMPLE_ROWS = 60
NAMES_SERIES = re.compile(
    r"(ticker|symbol|security|instrument|ric|series|code)?([ _]?(id|code))?:?", re.IGNORECASE
)
_UNIT_OF_CURRENCY = re.compile(r"(1|100) ?[A-Z]{3}|[A-Z]{3} ?(1|100)")


@dataclass(eq=False)
class Column:
    """One column, and what the file says about it."""

    index: int
    cells: list[str]
    """A sample, from the same rows in every column."""
    name: str
    """Its cell in the row of headings."""
    heading: Heading
    kind: Kind = "empty"
    above: list[str] = field(default_factory=list)
    """The header cells that describe it, from the top."""
    naming: Naming = field(default_factory=Naming)
    stacked: list[str] = field(default_factory=list)
    """Every header cell right above it."""
    titles: list[str] = field(default_factory=list)
    """The cells right above it that may say which series it is: its heading, and one in a row of tickers."""
    sign: str = ""
    """The currency's sign that its figures have. `cells` are without it."""
    line: int = 0
    """The header line that names its currency, or else the line of headings."""

    def __str__(self) -> str:
        return f"column {self.index + 1}" + (f" ({self.full_name})" if self.above else "")

    @property
    def full_name(self) -> str:
        return " / ".join(dict.fromkeys(self.above)) + (f" in {self.sign}" if self.sign else "")

    @property
    def is_headed(self) -> bool:
        return bool(self.stacked)

    @property
    def values(self) -> list[str]:
        return [cell for cell in self.cells if not is_missing(cell)]

    @property
    def has_figures(self) -> bool:
        return self.kind == "number" and any(
            re.search("[1-9]", cell) or not cell.isascii() for cell in self.values
        )

    def is_mostly(self, test: Callable[[str], object], share: float = 0.5) -> bool:
        values = self.values
        return bool(values) and sum(bool(test(cell)) for cell in values) >= share * len(values)


def heading_row(head: Sequence[Row]) -> Row | None:
    """Return the row with the most known headings, and the last of them on a tie. A lone title is not one."""
    best = None
    most_known = 0
    for row in head:
        filled = list(filter(None, row.cells))
        known = sum(bool(heading_in(cell)) for cell in filled)
        is_title = len(filled) < 2 and not (known and len(filled[0].split()) == 1)
        if not is_title and known >= most_known:
            best, most_known = row, known
    return best


def columns_of(head: Sequence[Row], header: Row, rows: Cells, wanted: Pair) -> list[Column]:
    """Return a table's columns, each with its kind. `header` is the row of `head` that has the headings."""
    sample = [*rows[:_SAMPLE_ROWS], *rows[_SAMPLE_ROWS :: max(1, len(rows) // _SAMPLE_ROWS)]]
    naming_rows = [row for row in head if row is header or NAMES_SERIES.fullmatch(row.cell(0))]
    columns = []
    for index in range(max(len(header.cells), *map(len, sample))):
        name = header.cell(index)
        naming = label_naming(name, wanted)
        heading = heading_in(naming.rest if naming else name)
        column = Column(index, cells_in(sample, index), name, heading, line=header.line)
        column.stacked = [row.cell(index) for row in head if row.cell(index)]
        column.titles = [row.cell(index) for row in naming_rows]
        column.kind = _kind_of(column)
        columns.append(column)
    _find_signs(columns, wanted)
    _find_clocks(columns)
    _find_counts(columns)
    _find_zones(columns)
    return columns


def _find_signs(columns: list[Column], wanted: Pair) -> None:
    """Take a currency's sign off each column of prices. A fee such as €1.50, or a reference such as R12, stays text."""
    signs = {column: sign_of(column.values) for column in columns}
    bare = [each for each in columns if each.kind == "number" and not signs[each]]
    has_bare_price = any(_is_headed_price(each) for each in bare)
    may_have_bare_price = any(_has_decimals(each) and not each.heading.is_no_price for each in bare)
    for column, sign in signs.items():
        if not sign:
            continue
        currency = currency_of(sign, wanted)
        # Beside a bare rate, money is an amount.
        if _is_headed_price(column):
            is_price = not has_bare_price
        else:
            is_likely = (
                column.heading.rank if column.heading else currency == wanted.quote and _has_decimals(column)
            )
            is_price = bool(is_likely) and not (has_bare_price or may_have_bare_price)
        if is_price or label_naming(column.name, wanted):
            column.kind, column.sign, column.cells = "number", sign, without_sign(column.cells, sign)
            column.naming = Naming(currencies=frozenset([currency]))


def _is_headed_price(column: Column) -> bool:
    heading = column.heading
    return heading.is_figure and not heading.is_no_price and heading.kinds != {"value"}


def _has_decimals(column: Column) -> bool:
    return column.is_mostly(re.compile(r"\d[.,]\d").search)


def _is_clock(text: str) -> bool:
    return ":" in text and is_instant(f"2000-01-01 {text}")


def _kind_of(column: Column) -> Kind:
    if not column.values:
        return "empty"
    is_headed_time = "time" in column.heading.kinds
    # A volume of 20240313 is not a date.
    if column.is_mostly(lambda cell: is_instant(cell) and not (column.heading.is_figure and cell.isdigit())):
        return "date"
    if column.is_mostly(_is_clock):
        return "clock"
    if is_headed_time and column.is_mostly(is_counted_time):
        return "count"
    if column.is_mostly(lambda cell: is_number(cell.rstrip("% ")) and not _UNIT_OF_CURRENCY.fullmatch(cell)):
        return "number"
    # Dates in an unknown form are an error later. They must not leave their prices to another block's dates.
    has_years = column.is_mostly(re.compile(r"^\d.*(19|20)\d\d|^(19|20)\d\d\D+\d+\D+\d").search)
    return "date" if column.heading == Heading(frozenset(["time"])) and has_years else "text"


def _find_clocks(columns: list[Column]) -> None:
    """Find a time of day that is a number, such as 9, 1400, 90000 or 0.375, beside a column of dates."""
    for earlier, column in pairwise(columns):
        is_headed = re.fullmatch(r"\W*(time|hour)\W*", column.name.lower()) or (
            re.match("time|hour", column.name.lower()) and zone_in_heading(column.name)
        )
        forms = (re.compile(r"\d{1,6}").fullmatch, is_part_of_day)
        is_after_date = earlier.kind == "date" or (earlier.kind == "count" and column.kind == "number")
        if is_after_date and is_headed and any(column.is_mostly(form, 1) for form in forms):
            column.kind = "clock"


def _find_counts(columns: list[Column]) -> None:
    """Find the times that are numbers and have no heading. Prices and volumes can look just like them."""
    first = next((column for column in columns if column.kind in ("date", "count")), None)
    for column, following in pairwise([*columns, None]):
        if column is None or column.kind != "number" or column.sign or not column.is_mostly(is_counted_time):
            continue
        has_price_beside = following is not None and following.kind != "text"
        if first is None or (
            has_price_beside and not column.heading.is_figure and _runs_beside(column, first)
        ):
            column.kind = "count"
            first = first or column


def _find_zones(columns: list[Column]) -> None:
    for column in columns:
        follows_time = column.index > 0 and columns[column.index - 1].kind in ("date", "count", "clock")
        if column.kind in ("number", "text", "clock") and is_zone_column(
            column.name, column.values, follows_time
        ):
            column.kind = "zone"


def _seconds_of(column: Column) -> list[float]:
    """Return a column's times, roughly: day and month may be swapped."""
    cells = [(0, cell) for cell in column.values if is_instant(cell) or is_counted_time(cell)]
    for order in ("dmy", "mdy"):
        try:
            return instants_in(cells, None, order).seconds
        except InputError:
            continue  # the error comes again, with its line, if the column is read
    return []


def _runs_beside(column: Column, times: Column) -> bool:
    """Return whether a column's numbers are times in order, in steps of up to a month, near another column's."""
    own, other = _seconds_of(column), _seconds_of(times)
    steps = [later - earlier for earlier, later in pairwise(own)]
    is_in_order = len({step > 0 for step in steps}) <= 1 and abs(median(steps or [0])) <= 31 * DAY
    return bool(own and other) and is_in_order and abs(own[0] - other[0]) < 3650 * DAY
