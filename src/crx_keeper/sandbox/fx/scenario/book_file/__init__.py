"""Reads a book as a trading desk exports it, with one trade in each row."""

from decimal import Decimal
from pathlib import Path
from typing import NamedTuple, NotRequired, TypedDict

from crx_keeper.errors import InputError
from crx_keeper.inputs.sheet import Row
from crx_keeper.inputs.values import error_context
from crx_keeper.memory import building
from crx_keeper.sandbox.fx.scenario.book_file.header import Contents, contents_of, header_of
from crx_keeper.sandbox.fx.scenario.book_file.headings import PARTIES
from crx_keeper.sandbox.fx.scenario.book_file.layout import Column, Layout, layout_of
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile, Market
from crx_keeper.sandbox.fx.scenario.book_file.remarks import check_remarks
from crx_keeper.sandbox.fx.scenario.book_file.selection import Selection, trade_rows
from crx_keeper.sandbox.fx.scenario.book_file.trades import Trade, trades_of
from crx_keeper.sandbox.fx.scenario.book_file.unread import check_unread
from crx_keeper.sandbox.replay.scenario_file import MAX_POSITIONS, MAX_ROWS, check_count

__all__ = ["Blotter", "BookFile", "Line", "Market", "PositionFields", "Trade", "read_blotter", "read_book"]


class Blotter(NamedTuple):
    """A book file as it was understood."""

    trades: list[Trade]
    columns: list[Column]
    left_out: dict[str, list[int]]
    """Line numbers, by reason."""
    warnings: list[str]


class PositionFields(TypedDict):
    """A position, with the keys that it has in a scenario file. Its dates are Unix times."""

    pair: str
    long: str
    notional: Decimal
    rate: Decimal
    im_long_bps: int
    im_short_bps: int
    fixing: NotRequired[int]
    settlement: NotRequired[int]
    marked_at: NotRequired[Decimal]


class Line(NamedTuple):
    """One row of a book file. `number` is its line number."""

    number: int
    agreement: str
    parties: tuple[str, str]
    cure_window: str
    """The first party's cure window, or an empty text."""
    position: PositionFields


def read_blotter(path: Path, how: BookFile, market: Market | None = None) -> Blotter:
    """Read a book file. With no `market`, its rates and dates are not checked against a start."""
    with building():
        contents = contents_of(path, how)
        with error_context(contents.place):
            blotter = _blotter(contents, how, market)
    return blotter._replace(warnings=[f"{path}: {warning}" for warning in blotter.warnings])


def read_book(path: Path, how: BookFile) -> tuple[list[Line], list[str]]:
    """Return the live rows of a book file in a scenario file's terms, and any warnings about how it was read."""
    blotter = read_blotter(path, how)
    return list(map(_line, blotter.trades)), blotter.warnings


def _blotter(contents: Contents, how: BookFile, market: Market | None) -> Blotter:
    _, sheet, comments, struck = contents
    notes = Notes()
    layout = layout_of(header_of(sheet, how, notes), how)
    rows, remarks = trade_rows(layout, notes)
    if not rows:
        raise InputError("it has a header, and no position")
    check_count(len(rows), MAX_POSITIONS, "positions")
    check_remarks([*comments, *layout.titles, *remarks], layout, how)
    entries = Selection(layout, how, notes, struck).live(rows)
    rows = [entry.row for entry in entries]
    _check_agreements(rows, layout)
    check_unread(layout, rows, how, market, notes)
    trades = trades_of(layout, entries, sheet.delimiter, how, market, notes)
    if not trades:
        notes.general.append("every row is left out, so it adds no position")
    return Blotter(trades, layout.columns, dict(notes.left_out), [*sheet.warnings, *notes.warnings()])


def _check_agreements(rows: list[Row], layout: Layout) -> None:
    """Refuse too large a book before its numbers are read, which takes long."""
    if len(rows) > MAX_ROWS:
        sides = [layout.read[key].place for key in PARTIES if key in layout.read]
        named = layout.read.get("agreement")
        agreements = {(named and row.cell(named.place)) or frozenset(map(row.cell, sides)) for row in rows}
        check_count(len(agreements), MAX_ROWS, "agreements")


def _line(trade: Trade) -> Line:
    position: PositionFields = {
        "pair": trade.pair,
        "long": trade.long,
        "notional": trade.dollars,
        "rate": trade.rate,
        "im_long_bps": trade.im_long_bps,
        "im_short_bps": trade.im_short_bps,
    }
    if trade.fixing is not None and trade.settlement is not None:
        position["fixing"], position["settlement"] = trade.fixing, trade.settlement
    if trade.marked_at is not None:
        position["marked_at"] = trade.marked_at
    return Line(trade.line, trade.agreement, trade.parties, trade.cure_window, position)
