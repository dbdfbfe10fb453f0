"""Lists a book's positions and columns as they were understood, in the form that `book --json` prints."""

from collections.abc import Iterator, Mapping
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple, TypedDict

from crx_keeper.clock import iso
from crx_keeper.core.units import dollars, price_text
from crx_keeper.errors import InputError
from crx_keeper.inputs.toml import convert
from crx_keeper.memory import building
from crx_keeper.sandbox.fx.scenario.book_file import Blotter, BookFile, Trade, read_blotter
from crx_keeper.sandbox.fx.scenario.book_file.layout import Column
from crx_keeper.sandbox.fx.scenario.reader import load_with_blotter
from crx_keeper.sandbox.fx.scenario.spec import Scenario
from crx_keeper.sandbox.replay.scenario_file import kind_of, parse_scenario


class ListedPosition(TypedDict):
    """A position. One from a scenario's own tables has no line."""

    line: int | None
    trade_id: str | None
    agreement: str
    long: str
    short: str
    pair: str
    notional: str
    rate: str
    marked_at: str | None
    im_long_bps: int
    im_short_bps: int
    fixing: str | None
    settlement: str | None
    dates_from: str


class ListedColumn(TypedDict):
    """A column. `read_as` is what the key `columns` would say for it, or None if it is ignored."""

    heading: str
    read_as: str | None


class LeftOut(TypedDict):
    """A row that gave no position."""

    line: int
    reason: str


class Listing(NamedTuple):
    """All that `book` shows."""

    positions: list[ListedPosition]
    columns: list[ListedColumn]
    left_out: list[LeftOut]
    warnings: list[str]
    notes: tuple[str, ...] = ()
    """How each file of prices was read."""


def listing_of(path: Path, options: Mapping[str, object]) -> Listing:
    """List a scenario or a bare book file. `options` are keys of `book`, and replace the scenario's."""
    with building():
        if path.suffix.lower() != ".toml":
            bare = read_blotter(path, convert({**options, "file": str(path)}, BookFile, "--set"))
            return _listing([], bare, bare.warnings)
        scenario, blotter = load_with_blotter(path, _with_options(path, options))
        listing = _listing(list(_own_positions(scenario)), blotter, list(scenario.warnings))
        return listing._replace(notes=scenario.notes)


def _with_options(path: Path, options: Mapping[str, object]) -> Mapping[str, object]:
    data = parse_scenario(path)
    if kind_of(path, data) != "fx":
        raise InputError(f"{path}: only an FX scenario has a book of forwards")
    if not options:
        return data
    book = data.get("book")
    if book is None:
        raise InputError(f"{path} names no book file for --sheet or --set to apply to")
    return {**data, "book": {**(book if isinstance(book, dict) else {"file": book}), **options}}


def _listing(own: list[ListedPosition], blotter: Blotter | None, warnings: list[str]) -> Listing:
    if blotter is None:
        return Listing(own, [], [], warnings)
    left_out = sorted((line, reason) for reason, lines in blotter.left_out.items() for line in lines)
    return Listing(
        positions=[*own, *map(_of_trade, blotter.trades)],
        columns=list(map(_of_column, blotter.columns)),
        left_out=[LeftOut(line=line, reason=reason) for line, reason in left_out],
        warnings=warnings,
    )


def _of_column(column: Column) -> ListedColumn:
    if column.meaning is None:
        return ListedColumn(heading=column.heading, read_as=None)
    field, _, currency, scale = column.meaning
    unit = {10**3: "thousands", 10**6: "millions", 10**9: "billions"}.get(scale or 1)
    return ListedColumn(heading=column.heading, read_as=" ".join(filter(None, (field, currency, unit))))


def _text(number: Decimal) -> str:
    return f"{number:f}"


def _other(parties: tuple[str, str], party: str) -> str:
    return parties[1 - parties.index(party)]


def _of_trade(trade: Trade) -> ListedPosition:
    return ListedPosition(
        line=trade.line,
        trade_id=trade.trade_id or None,
        agreement=trade.agreement,
        long=trade.long,
        short=_other(trade.parties, trade.long),
        pair=trade.pair,
        notional=_text(trade.dollars),
        rate=_text(trade.rate),
        marked_at=None if trade.marked_at is None else _text(trade.marked_at),
        im_long_bps=trade.im_long_bps,
        im_short_bps=trade.im_short_bps,
        fixing=None if trade.fixing is None else iso(trade.fixing),
        settlement=None if trade.settlement is None else iso(trade.settlement),
        dates_from=trade.dates_from,
    )


def _own_positions(scenario: Scenario) -> Iterator[ListedPosition]:
    for agreement in scenario.agreements:
        for spec in agreement.positions:
            if not spec.origin:
                yield ListedPosition(
                    line=None,
                    trade_id=spec.name,
                    agreement=agreement.name,
                    long=spec.long,
                    short=_other(agreement.parties, spec.long),
                    pair=spec.pair,
                    notional=dollars(spec.notional),
                    rate=price_text(spec.rate),
                    marked_at=None if spec.marked_at is None else price_text(spec.marked_at),
                    im_long_bps=spec.im_long_bps,
                    im_short_bps=spec.im_short_bps,
                    fixing=iso(spec.fixing),
                    settlement=iso(spec.settlement),
                    dates_from="scenario",
                )
