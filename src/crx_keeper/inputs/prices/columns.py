"""Tells what each column of a table holds, from its cells and from every header row above it."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from itertools import pairwise
from typing import Literal

from crx_keeper.inputs.cells import is_counted_time, is_instant, is_missing, is_number
from crx_keeper.inputs.prices.currencies import Naming, Pair, naming_in
from crx_keeper.inputs.prices.headings import Heading, heading_in
from crx_keeper.inputs.prices.parts import cells_in
from crx_keeper.inputs.sheet import Row

Kind = Literal["date", "count", "clock", "number", "text", "empty"]
"""A count is a time that is given as a number."""

_SAMPLE_ROWS = 60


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
    line: int = 0
    """The header line that names its currency, or else the line of headings."""

    def __str__(self) -> str:
        names = " / ".join(dict.fromkeys(self.above))
        return f"column {self.index + 1}" + (f" ({names})" if names else "")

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


def columns_of(head: Sequence[Row], rows: list[list[str]], wanted: Pair) -> list[Column]:
    """Return a table's columns, each with its kind."""
    sample = rows[:_SAMPLE_ROWS] + rows[_SAMPLE_ROWS :: max(1, len(rows) // _SAMPLE_ROWS)]
    header = heading_row(head) or Row(0, [])
    columns = []
    for index in range(max(len(header.cells), *map(len, sample))):
        name = header.cell(index)
        heading = heading_in(naming_in(name, wanted).rest) if naming_in(name, wanted) else heading_in(name)
        column = Column(index, cells_in(sample, index), name, heading, line=header.line)
        column.kind = _kind_of(column)
        columns.append(column)
    _find_counts(columns)
    return columns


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
    if re.fullmatch(r"\W*time\W*", column.name.lower()) and column.is_mostly(
        re.compile(r"\d{6}$|0\d{3}$").match
    ):
        return "clock"
    if is_headed_time and column.is_mostly(is_counted_time):
        return "count"
    return "number" if column.is_mostly(lambda cell: is_number(cell.rstrip("% "))) else "text"


def _find_counts(columns: list[Column]) -> None:
    """Find the times that are numbers and have no heading. Prices and volumes can look just like them."""
    if any(column.kind == "date" for column in columns):
        return
    first = next((column for column in columns if column.kind == "count"), None)
    for column in columns:
        if column.kind != "number" or not column.is_mostly(is_counted_time):
            continue
        if first is None or (not column.heading.is_figure and _runs_beside(column, first)):
            column.kind = "count"
            first = first or column


def _runs_beside(column: Column, times: Column) -> bool:
    """Return whether a column's numbers are in order, and within ten years of another column's times."""
    own, other = (
        [Decimal(cell.replace(",", ".")) for cell in each.values if is_counted_time(cell)]
        for each in (column, times)
    )
    is_in_order = len({earlier < later for earlier, later in pairwise(own)}) <= 1
    return is_in_order and abs(own[0] - other[0]) < other[0] / 12
