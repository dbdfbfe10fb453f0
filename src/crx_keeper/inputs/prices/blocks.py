"""Splits a table into blocks that each have their own dates, and gives every header cell to its columns."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

from crx_keeper.inputs.day_counts import is_whole_days
from crx_keeper.inputs.grid import Cells
from crx_keeper.inputs.prices.columns import Column, columns_of, heading_row
from crx_keeper.inputs.prices.currencies import Pair, merged
from crx_keeper.inputs.prices.headings import WHEN, Heading, heading_in
from crx_keeper.inputs.prices.names import label_naming, naming_in
from crx_keeper.inputs.prices.signs import sign_of
from crx_keeper.inputs.sheet import Row, plain_name

_LABEL_SHARE = 0.8
# What a header row other than the row of headings can add to a column's meaning.
_QUALIFIERS = frozenset(["bid", "ask", "mid", "open", "high", "low", "close"])


@dataclass
class Block:
    """A column of dates, and the columns that belong to those dates."""

    date: Column
    clock: Column | None
    figures: list[Column]
    labels: list[Column]
    """The columns that say which pair a row is of."""
    texts: list[Column]
    """Every column of text, be it a label or not."""
    zone: Column | None


@dataclass
class Table:
    """A table's blocks, and the header cells that belong to no one column."""

    blocks: list[Block]
    titles: list[Row]
    header: Row | None

    @property
    def figures(self) -> list[Column]:
        return [column for block in self.blocks for column in block.figures]

    def block_of(self, column: Column) -> Block:
        return next(block for block in self.blocks if column in block.figures)


def table_of(head: Sequence[Row], rows: Cells, wanted: Pair) -> Table:
    """Describe a table, from the rows above its data and some of its data."""
    # Bloomberg's source BGN is not the Bulgarian lev.
    head = [row for row in head if plain_name(row.cell(0)) != "pricingsource"]
    header = heading_row(head)
    columns = columns_of(head, header or Row(0, []), rows, wanted)
    spans = _spans(columns, wanted)
    blocks = [_block(span, wanted) for span in spans]
    used: set[tuple[int, int]] = set()
    for span, block in zip(spans, blocks, strict=True):
        # A name in the corner of a table with one block is the title of all of it.
        start = span[0].index if len(blocks) > 1 else min((each.index for each in block.figures), default=0)
        for row in head:
            used |= _describe(block, row, range(start, span[-1].index + 1), row is header, wanted)
    titles = [
        Row(row.line, ["" if (row.line, index) in used else cell for index, cell in enumerate(row.cells)])
        for row in head
    ]
    if header is not None:
        for column in (column for block in blocks for column in block.texts):
            titles[list(head).index(header)].cells[column.index : column.index + 1] = [""]
    return Table(blocks, titles, header)


def _spans(columns: list[Column], wanted: Pair) -> list[list[Column]]:
    """Return the columns of each block. A block starts at a date that follows a figure."""
    times = [column for column in columns if column.kind in ("date", "count")]
    if not times:
        return []
    previous = next((column for column in times if not column.heading.is_other_date), times[0])
    starts = [times[0].index]
    for column in times[times.index(previous) + 1 :]:
        if _starts_block(column, previous, columns[previous.index + 1 : column.index], wanted):
            starts.append(column.index)
            previous = column
    # What stands left of the first date, such as a label or the price itself, may do so in every block.
    lead = [column.kind for column in columns[: starts[0]]]
    ends_with_figure = any(column.kind == "number" for column in columns[starts[-1] :])
    if "number" in lead and ends_with_figure:
        lead = []
    for size in range(len(lead), 0, -1):
        if all([each.kind for each in columns[start - size : start]] == lead[-size:] for start in starts):
            starts = [start - size for start in starts]
            break
    return [columns[start:end] for start, end in pairwise([0, *starts[1:], len(columns)])]


def _starts_block(date: Column, previous: Column, between: list[Column], wanted: Pair) -> bool:
    if date.name and date.name == previous.name:
        return True
    if date.heading.is_other_date:  # it is only one more field, unless a series has ended before it
        return any(column.kind == "number" and naming_in(column.name, wanted).pairs for column in between)
    return any(column.kind in ("number", "empty") for column in between)


def _block(span: list[Column], wanted: Pair) -> Block:
    times = [column for column in span if column.kind in ("date", "count")]
    date = min(times, key=lambda column: (column.heading.is_other_date, column.kind == "count"))
    clocks = [column for column in span if column.kind == "clock" and not column.heading.is_other_date]
    has_own_clock = (date.kind == "count" and not date.is_mostly(is_whole_days, 1)) or any(
        ":" in cell and not cell.endswith((" 00:00:00", " 00:00")) for cell in date.values
    )
    texts = [column for column in span if column.kind == "text"]
    labels = [column for column in texts if _is_label(column, wanted)]
    figures = [
        column
        for column in span
        if column.kind == "number"
        or (column.kind == "empty" and column.name and not column.heading.kinds & {"time", "label"})
        or (column in texts and column not in labels and _may_be_bad_figures(column))
    ]
    # Beside a second column of local times, the zone is that column's.
    has_local = any("local" in column.name.lower() for column in times if column is not date)
    zone = next((column for column in span if column.kind == "zone" and not has_local), None)
    return Block(date, clocks[0] if clocks and not has_own_clock else None, figures, labels, texts, zone)


def _may_be_bad_figures(column: Column) -> bool:
    """Return whether a column of text may be meant as prices, so that reading it gives an error with a line."""
    test = r"\d" if column.heading.rank else r"^\d"
    return column.is_mostly(re.compile(test).search)


def _says_kind(text: str, wanted: Pair) -> bool:
    """Return whether a cell says what kind of figure its row has, such as Spot, Forward 6M or PX_LAST."""
    heading = heading_in(text)
    return naming_in(text, wanted).is_derived or (heading.is_figure and not heading.is_qualified)


def _is_label(column: Column, wanted: Pair) -> bool:
    if column.heading.kinds & {"label", "tenor"}:
        return True
    if sign_of(column.values) and column.is_mostly(re.compile(r"\d[.,]\d\d\b").search):
        return False  # amounts, such as a fee of €1.50
    if len(column.values) >= _LABEL_SHARE * len(column.cells):
        return column.is_mostly(
            lambda cell: label_naming(cell, wanted) or _says_kind(cell, wanted), _LABEL_SHARE
        )
    # A pivot table names a pair only in its first row. A remark may mention one too, but with other words.
    return column.is_mostly(
        lambda cell: naming_in(cell, wanted) and not naming_in(cell, wanted).rest.strip(), 1
    )


def _groups(figures: list[Column]) -> list[list[Column]]:
    """Split a block's figures where their headings start again, as in Bid, Ask, Bid, Ask."""
    groups: list[list[Column]] = []
    for column in figures:
        if not groups or (column.name and column.name in {each.name for each in groups[-1]}):
            groups.append([])
        groups[-1].append(column)
    return groups


def _describe(block: Block, row: Row, span: range, is_header: bool, wanted: Pair) -> set[tuple[int, int]]:
    """Give one header row's cells to a block's figures. Return the line and index of each cell that was given."""
    used = set()
    groups = _groups(block.figures)
    edges = [span.start, *(group[0].index for group in groups[1:]), span.stop]
    skipped = {column.index for column in block.texts} if is_header else set()
    for group, (start, stop) in zip(groups, pairwise(edges), strict=False):
        filled = [index for index in range(start, stop) if row.cell(index) and index not in skipped]
        named = [index for index in filled if naming_in(row.cell(index), wanted)]
        for column in group:
            source = column.index
            if not row.cell(source) or (is_header and named == [block.date.index]):
                # A name over a group may be at its left, or in its middle. A merged cell is kept at its left.
                to_the_left = (index for index in range(source, span.start - 1, -1) if row.cell(index))
                source = named[0] if len(named) == 1 else next(to_the_left, source)
            if source != column.index and is_header and not _shares_heading(block, source, column):
                continue
            if is_header and source != column.index and column.name:
                column.above.append(column.name)
            _add(column, row, source, is_header, wanted)
            used.add((row.line, source))
    return used


def _shares_heading(block: Block, index: int, column: Column) -> bool:
    """Return whether the heading at an index also covers a column that has none of its own."""
    if index == block.date.index:  # a ticker may stand over its dates
        return "time" not in block.date.heading.kinds
    return column.is_headed and index not in (text.index for text in block.texts)


def _add(column: Column, row: Row, source: int, is_header: bool, wanted: Pair) -> None:
    text = row.cell(source)
    naming = label_naming(text, wanted)
    heading = heading_in(naming.rest if naming else text)
    kinds = heading.kinds if naming or is_header else heading.kinds & _QUALIFIERS
    kinds |= column.heading.kinds
    if naming:
        kinds -= WHEN
        column.naming = merged([column.naming, naming])
        column.line = row.line
    elif naming.is_derived:
        kinds |= {"other"}
    adds_meaning = bool(naming) or kinds != column.heading.kinds
    column.heading = Heading(kinds, column.heading.is_qualified)
    if text and (adds_meaning or is_header or heading.kinds & _QUALIFIERS):
        column.above.append(text)
