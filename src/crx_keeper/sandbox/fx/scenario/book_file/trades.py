"""Turns a book's live rows into trades."""

from decimal import Decimal
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.delimited import is_error
from crx_keeper.inputs.values import error_context
from crx_keeper.sandbox.fx.scenario.book_file.dates import Dated, DateReader
from crx_keeper.sandbox.fx.scenario.book_file.figures import Figures
from crx_keeper.sandbox.fx.scenario.book_file.headings import PARTIES
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile, Market
from crx_keeper.sandbox.fx.scenario.book_file.parties import match_parties
from crx_keeper.sandbox.fx.scenario.book_file.rates import Rates
from crx_keeper.sandbox.fx.scenario.book_file.selection import Entry
from crx_keeper.sandbox.fx.scenario.book_file.terms import Terms, TermsReader

_SMALL_DOLLARS = 1000


class Trade(NamedTuple):
    """One live row of a book. `long` buys the dollars, and `rate` is in units for one dollar."""

    line: int
    trade_id: str
    agreement: str
    parties: tuple[str, str]
    cure_window: str
    """The first party's cure window, or an empty text."""
    pair: str
    long: str
    dollars: Decimal
    rate: Decimal
    marked_at: Decimal | None
    trade_spot: Decimal | None
    traded_at: int | None
    im_long_bps: int
    im_short_bps: int
    fixing: int | None
    settlement: int | None
    dates_from: str


def trades_of(
    layout: Layout, entries: list[Entry], delimiter: str, how: BookFile, market: Market | None, notes: Notes
) -> list[Trade]:
    figures = Figures(layout, entries, how, delimiter)
    rates = Rates(layout, figures, how, market, notes)
    terms = TermsReader(layout, figures, rates, how, notes)
    dates = DateReader(layout, entries, how, market, notes)
    # Dates come first, so that nothing else is asked of a trade that is over.
    running = []
    for entry in entries:
        with error_context(f"line {entry.row.line}"):
            dated = dates.read(entry.fields, terms.pair(entry.fields))
        if dated.left_out_for:
            notes.leave_out(entry.row.line, dated.left_out_for)
        else:
            running.append((entry, dated))
    for entry, _ in running:
        _check_errors(entry, layout, notes)
    if market is not None:
        match_parties([entry for entry, _ in running], market.parties, notes)
    trades = []
    for ((line, _), fields), dated in running:
        with error_context(f"line {line}"):
            trades.append(_trade(line, fields, terms.read(line, fields), dated, figures, dates))
        for flag in dated.flags:
            notes.flag(line, flag)
    rates.check_points()
    if trades and how.scale is None and max(trade.dollars for trade in trades) < _SMALL_DOLLARS:
        notes.general.append(
            "no notional reaches 1,000 dollars: set scale if they are in thousands or millions"
        )
    return trades


def _check_errors(entry: Entry, layout: Layout, notes: Notes) -> None:
    """Flag a failed lookup that is taken for an empty cell, and refuse one that would be taken for a name."""
    (line, cells), fields = entry
    if "#" not in "".join(cells):
        return
    for key, column in layout.read.items():
        text = entry.row.cell(column.place)
        if is_error(text):
            found = f"{quoted(column.heading)} has the error {quoted(text)}"
            if fields.get(key) != text:
                notes.flag(line, f"{found}, which is taken for an empty cell")
            elif key in (*PARTIES, "agreement"):
                raise InputError(f"line {line}: {found}: correct it, or drop the row with leave_out")


def _first(fields: dict[str, str], key: str, otherwise: str) -> str:
    """Return whichever of two keys the row has."""
    if key not in fields and otherwise not in fields:
        raise InputError(f"its {key} is empty")
    return key if key in fields else otherwise


def _trade(
    line: int, fields: dict[str, str], terms: Terms, dated: Dated, figures: Figures, dates: DateReader
) -> Trade:
    parties = (fields[_first(fields, "party", "long")], fields[_first(fields, "counterparty", "short")])
    if "long" in fields and fields["long"] not in parties:
        raise InputError(
            f"its long side, {fields['long'][:100]!r}, is neither its party nor its counterparty"
        )
    of_long, of_short = _first(fields, "im_long_bps", "im_bps"), _first(fields, "im_short_bps", "im_bps")
    return Trade(
        line=line,
        trade_id=fields.get("trade_id", ""),
        agreement=fields.get("agreement") or "/".join(sorted(parties)),
        parties=parties,
        cure_window=fields.get("cure_window", ""),
        pair=terms.pair,
        long=parties[0 if terms.buys_dollars else 1],
        dollars=terms.dollars,
        rate=terms.rate,
        marked_at=terms.marked_at,
        trade_spot=terms.trade_spot,
        traded_at=dates.traded_at(fields),
        im_long_bps=figures.margin_bps(of_long, fields[of_long]),
        im_short_bps=figures.margin_bps(of_short, fields[of_short]),
        fixing=dated.fixing,
        settlement=dated.settlement,
        dates_from=dated.source,
    )
