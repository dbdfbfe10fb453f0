"""Recognises the exports that have no usable headings, from the form of their columns."""

import re
from collections.abc import Sequence
from itertools import pairwise
from statistics import median
from typing import Literal, NamedTuple

from crx_keeper.inputs import cells
from crx_keeper.inputs.prices import levels
from crx_keeper.inputs.prices.blocks import Block
from crx_keeper.inputs.prices.columns import Column
from crx_keeper.inputs.prices.currencies import Naming, Pair
from crx_keeper.inputs.prices.evidence import Title

How = Literal["plain", "mid", "ratio", "inverse"]
"""How the price columns combine into one price."""

HISTDATA_TIME = re.compile(r"\d{8} \d{6,9}")
_METATRADER_TIME = re.compile(r"\d{4}\.\d\d\.\d\d \d\d:\d\d(:00)?")
_TICK_TIME = re.compile(r":\d\d[.,]\d+( ?\w+)?$| \d{9}$")
_ROWS_TO_COUNT = 20
_NEAR = 1.25
_WIDE_SPREAD = 0.005
_WIDEST_SPREAD = 0.01
_SHARE_OF_TRUE_TICKS = 0.9
_SHARE_OF_TRUE_BARS = 0.9
_DOLLARS_PER_EURO = levels.Span(0.8, 1.65)


class Choice(NamedTuple):
    """The columns that make the price, how they do, and why they were taken."""

    columns: list[Column]
    how: How
    why: str
    title: Title | None = None
    """What the export is known to hold, although it does not say so."""
    zone: str | None = None
    """The zone that the export always has."""
    warning: str | None = None


def _rows_of(columns: Sequence[Column]) -> list[list[float]]:
    """Return the sample rows in which every one of the columns has a figure above zero."""
    texts = [
        row
        for row in zip(*(column.cells for column in columns), strict=True)
        if all(map(cells.is_number, row))
    ]
    mark = cells.settled_mark(cell for row in texts for cell in row) or "point"
    rows = [[cells.number_or_none(cell, mark) or 0 for cell in row] for row in texts]
    return [list(map(float, row)) for row in rows if min(row) > 0]


def _are_near(columns: Sequence[Column]) -> bool:
    rows = _rows_of(columns)
    return bool(rows) and median(max(row) / min(row) for row in rows) < _NEAR


def _are_bars(columns: Sequence[Column]) -> bool:
    """Return whether four columns behave as an open, a high, a low and a close."""
    if len(columns) != 4 or not _are_near(columns):
        return False
    rows = _rows_of(columns)
    true_bars = sum(row[1] == max(row) and row[2] == min(row) for row in rows)
    return true_bars >= _SHARE_OF_TRUE_BARS * len(rows)


def _as_ticks(block: Block, sides: list[Column], time: str) -> Choice | None:
    """Return the mid of two columns, unless they behave as two series and not as a bid and an ask."""
    if (":" not in time and not _TICK_TIME.search(time)) or not _are_near(sides):
        return None
    ticks = Choice(sides, "mid", "the rows are ticks, with a bid and an ask", zone="UTC")
    spreads = [ask / bid - 1 for bid, ask in _rows_of(sides)]
    spread = median(map(abs, spreads))
    if not _TICK_TIME.search(time):  # a spreadsheet may have dropped the fraction of a second
        return ticks if min(spreads) > 0 and spread < _WIDE_SPREAD else None
    if block.labels or HISTDATA_TIME.fullmatch(time):  # each row is of one pair
        return ticks
    in_one_order = max(sum(each >= 0 for each in spreads), sum(each <= 0 for each in spreads))
    if spread > _WIDEST_SPREAD or in_one_order < _SHARE_OF_TRUE_TICKS * len(spreads):
        return None
    if spread < _WIDE_SPREAD:
        return ticks
    return ticks._replace(
        warning=f"{sides[0]} and {sides[1]} are {spread:.1%} apart, which is wide for a bid and an ask: "
        "if they are two series, set column to the number of one"
    )


def without_headings(block: Block) -> Choice | None:
    """Return the price of a table that has no header, or None if its form is not known."""
    figures = [column for column in block.figures if not _numbers_rows(column, block)]
    numbers = [column for column in figures if column.kind == "number"]
    time = " ".join(column.values[0] for column in (block.date, block.clock) if column)
    if len(figures) == 1:
        return Choice(figures, "plain", "it is the only column of numbers")
    if _is_ptax(block, numbers):
        title = Title(Naming(currencies=frozenset(["BRL"])), "the form of Brazil's PTAX bulletin")
        return Choice(numbers[1:3], "mid", "they are the PTAX bulletin's buying and selling rates", title)
    is_known_bar = HISTDATA_TIME.fullmatch(time) or _METATRADER_TIME.fullmatch(time)
    if _are_bars(numbers[:4]) or (is_known_bar and len(numbers) > 4 and _are_near(numbers[:4])):
        return Choice([numbers[3]], "plain", "the columns are a bar's open, high, low and close")
    return _as_ticks(block, numbers[:2], time) if 2 <= len(numbers) <= 4 else None


def _numbers_rows(column: Column, block: Block) -> bool:
    """Return whether a column left of the dates only counts the rows, as a data frame's index does."""
    first = column.cells[:_ROWS_TO_COUNT]
    if column.index > block.date.index or len(first) < 2 or not all(map(str.isdecimal, first)):
        return False
    return {int(later) - int(earlier) for earlier, later in pairwise(first)} == {1}


def _is_ptax(block: Block, numbers: list[Column]) -> bool:
    """Return whether the rows are such as `13/03/2024;220;A;USD;4,9710;4,9716;1,0000;1,0000`."""
    return (
        [column.index for column in numbers] == [1, 4, 5, 6, 7]
        and [column.index for column in block.texts] == [2, 3]
        and set(block.texts[0].values) <= {"A", "B"}
    )


def as_investing(figures: list[Column]) -> Choice | None:
    """Return the close of an Investing.com export, in whatever language."""
    if len(figures) not in (5, 6) or not figures[-1].is_mostly(lambda cell: "%" in cell):
        return None
    close, opening, high, low = figures[:4]
    if not _are_bars([opening, high, low, close]):
        return None
    return Choice([close], "plain", "the columns are Investing.com's close, open, high, low and change")


def is_all_ones(column: Column) -> bool:
    return {price for [price] in _rows_of([column])} == {1}


def is_per_euro(dollar: Column, currencies: dict[str, Column], title: Title) -> bool:
    """Return whether a table of currencies is known to give units for one euro, as the ECB's does.

    Its title may say so. Otherwise some currency's level must rule out that the table is the other way up.
    """
    dollars = _rows_of([dollar])
    if not dollars or not _DOLLARS_PER_EURO.holds(median(price for [price] in dollars)):
        return False
    if "EUR" in currencies and not is_all_ones(currencies["EUR"]):
        return False
    votes = set()
    for code, column in currencies.items():
        if rows := _rows_of([column, dollar]):
            possible = levels.possible(Pair("USD", code), era=2)
            rate = median(units / dollars for units, dollars in rows)
            votes.add((possible.holds(rate), possible.holds(1 / rate)))
    return (False, True) not in votes and ((True, False) in votes or title.naming.bases == {"EUR"})
