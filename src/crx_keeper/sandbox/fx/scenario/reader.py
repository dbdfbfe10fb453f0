"""Reads an FX scenario file, and makes every check that needs no chain."""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import replace
from decimal import Decimal
from operator import itemgetter
from pathlib import Path

from msgspec import structs

from crx_keeper.calendar.fx_feeds import FeedInfo, pair_named
from crx_keeper.core.units import DECIMALS, MAX_LEGS, TOKENS, Balances, price_text
from crx_keeper.errors import InputError
from crx_keeper.inputs.values import error_context, parse_duration, to_units
from crx_keeper.sandbox.fx.scenario import tables
from crx_keeper.sandbox.fx.scenario.book_file import Blotter, BookFile, Market, Trade, read_blotter
from crx_keeper.sandbox.fx.scenario.mirrors import MirrorReader
from crx_keeper.sandbox.fx.scenario.positions import PositionReader
from crx_keeper.sandbox.fx.scenario.spec import (
    TOKEN_FEEDS,
    AgreementCall,
    AgreementSpec,
    Assert,
    BidSpec,
    Deposit,
    PartyEvent,
    PartySpec,
    PositionSpec,
    PushMark,
    Scenario,
    Withdraw,
)
from crx_keeper.sandbox.replay.scenario_file import (
    MAX_POSITIONS,
    MAX_ROWS,
    MOST_MONEY,
    Reader,
    check_count,
    new_name,
    one_of,
    read_tables,
)


def load_scenario(path: Path, data: Mapping[str, object] | None = None) -> Scenario:
    """Read and check a scenario. `data` is the file, if it has been parsed already."""
    scenario, _ = load_with_blotter(path, data)
    return scenario


def load_with_blotter(
    path: Path, data: Mapping[str, object] | None = None
) -> tuple[Scenario, Blotter | None]:
    """Return a scenario, and its book file as it was understood, if it has one."""
    file = read_tables(path, tables.FileTable, data)
    with error_context(str(path)):
        reader = _Reader(file, path.parent)
        return reader.scenario(), reader.blotter


def _token(text: str) -> str | None:
    """Return the collateral token that a text names, in any case, or None."""
    return next((token for token in TOKENS if token.lower() == text.strip().lower()), None)


class _Reader(Reader):
    def __init__(self, file: tables.FileTable, folder: Path) -> None:
        super().__init__(file, folder)
        self._file = file
        self._parties: dict[str, PartySpec] = {}
        self._agreements: dict[str, tuple[int, AgreementSpec]] = {}
        self._mirrors = MirrorReader()
        self._read_prices(file.prices, lambda key: _token(key) or pair_named(key).symbol)
        self._positions = PositionReader(self._market(), self._need_price)
        self.blotter: Blotter | None = None

    def scenario(self) -> Scenario:
        file = self._file
        agreements: dict[str, AgreementSpec] = {}
        for number, party in enumerate(file.party, 1):
            with error_context(f"party[{number}]"):
                name = new_name(party.name, self._parties)
                self._parties[name] = PartySpec(name, self._balances(party.deposit, "deposit"))
        for number, agreement in enumerate(file.agreement, 1):
            with error_context(f"agreement[{number}]"):
                agreements[agreement.name] = self._agreement(agreement, new_name(agreement.name, agreements))
        if file.book is not None:
            with error_context("book"):
                book_file = BookFile(file=file.book) if isinstance(file.book, str) else file.book
                self._add_book(book_file, agreements)
        check_count(sum(len(spec.positions) for spec in agreements.values()), MAX_POSITIONS, "positions")
        bids: dict[str, BidSpec] = {}
        for number, bid in enumerate(file.bid, 1):
            with error_context(f"bid[{number}]"):
                maker = new_name(one_of(bid.party, self._parties, "a party"), bids)
                bids[maker] = BidSpec(maker, to_units(bid.limit, 6, 1000 * MOST_MONEY, 1), bid.premium_bps)
        self._agreements = {name: (number, spec) for number, (name, spec) in enumerate(agreements.items(), 1)}
        events = self._read_events(file.event, self._event, self._feed)
        if "USDC" in self._prices:
            raise InputError('prices."USDC": USDC is always at par')
        with error_context("venue.fund"):
            fund = to_units(file.venue.fund if file.venue else 0, 6, MOST_MONEY)
        with error_context("title"):
            title = new_name(file.title, ())
        return Scenario(
            title=title,
            start=self._start,
            end=self._end,
            smoothing=file.smoothing,
            chain=self._chain,
            margin_exchanged=file.margin_exchanged,
            fund=fund,
            parties=tuple(self._parties.values()),
            agreements=tuple(agreements.values()),
            prices=self._prices,
            events=events,
            outages=tuple(self._outages),
            feed_outages=tuple(self._feed_outages),
            bids=tuple(bids.values()),
            warnings=(*self._warnings, *self._positions.warnings()),
            notes=tuple(self._notes),
        )

    def _market(self) -> Market:
        spots = {
            name: Decimal(price_text(series[bisect_right(series, self._start, key=itemgetter(0)) - 1][1]))
            for name, series in self._prices.items()
            if series[0][0] <= self._start
        }
        return Market(self._start, self._end, spots, [party.name for party in self._file.party])

    def _add_book(self, book_file: BookFile, agreements: dict[str, AgreementSpec]) -> None:
        """Add each trade of a book file to the agreement that it names, which the scenario may have defined."""
        path = self._path(book_file.file)
        if book_file.holidays is not None:
            book_file = structs.replace(book_file, holidays=str(self._path(book_file.holidays)))
        self.blotter = read_blotter(path, book_file, self._market())
        self._warnings += self.blotter.warnings
        trades = self.blotter.trades
        check_count(len(agreements.keys() | {trade.agreement for trade in trades}), MAX_ROWS, "agreements")
        added: dict[str, list[PositionSpec]] = {}
        checked = set()
        for trade in trades:
            with error_context(f"{path}: line {trade.line}"):
                terms = (trade.agreement, trade.parties, trade.cure_window)
                if terms not in checked:
                    self._add_terms(trade, agreements)
                    checked.add(terms)
                added.setdefault(trade.agreement, []).append(self._positions.of_trade(trade, path))
        for name, positions in added.items():
            agreements[name] = replace(agreements[name], positions=(*agreements[name].positions, *positions))
            if len({position.pair for position in agreements[name].positions}) > MAX_LEGS:
                raise InputError(f"{path}: agreement {name!r} has more than {MAX_LEGS} pairs")

    def _add_terms(self, trade: Trade, agreements: dict[str, AgreementSpec]) -> None:
        """Open the agreement that a trade names, or check the trade against it."""
        party = trade.parties[0]
        windows: dict[str, object] = {party: trade.cure_window} if trade.cure_window else {}
        table = tables.AgreementTable(name="", parties=trade.parties, cure_window=windows)
        terms = self._agreement(table, new_name(trade.agreement, ()))
        known = agreements.setdefault(trade.agreement, terms)
        window = dict(zip(known.parties, known.cure_windows, strict=True)).get(party)
        if set(known.parties) != set(trade.parties) or (windows and window != terms.cure_windows[0]):
            raise InputError(
                f"agreement {trade.agreement!r} has other parties, or another cure window, elsewhere"
            )

    def _balances(self, amounts: dict[str, object], key: str) -> Balances:
        balances = dict.fromkeys(TOKENS, 0)
        for text, amount in amounts.items():
            with error_context(f"{key}.{text}"):
                token = one_of(_token(text) or text, TOKENS, f"one of {', '.join(TOKENS)}")
                balances[token] += to_units(amount, DECIMALS[TOKENS.index(token)], MOST_MONEY)
                if token == "EURC" and balances[token]:
                    self._need_price(token)
        return tuple(balances.values())

    def _agreement(self, table: tables.AgreementTable, name: str) -> AgreementSpec:
        with error_context("parties"):
            first, second = (one_of(party, self._parties, "a party") for party in table.parties)
            new_name(second, [first])
        with error_context("cure_window"):
            sides = (
                (one_of(side, table.parties, "a side of the agreement"), text)
                for side, text in table.cure_window.items()
            )
            windows = {side: parse_duration(text) for side, text in sides}
        with error_context("close_out"):
            modes = {
                one_of(side, table.parties, "a side of the agreement"): mode
                for side, mode in table.close_out.items()
            }
        positions = []
        for number, position in enumerate(table.position, 1):
            with error_context(f"position[{number}]"):
                spec = self._positions.of_table(
                    position, table.parties, f"agreement {name!r}, position {number}"
                )
                positions.append(self._mirrors.add(spec, table.parties))
        if len({position.pair for position in positions}) > MAX_LEGS:
            raise InputError(f"an agreement holds at most {MAX_LEGS} pairs")
        return AgreementSpec(
            name=name,
            parties=(first, second),
            cure_windows=(windows.get(first, 0), windows.get(second, 0)),
            manual=(modes.get(first) == "manual", modes.get(second) == "manual"),
            positions=tuple(positions),
        )

    def _priced_pair(self, text: str) -> FeedInfo:
        pair = pair_named(text)
        one_of(pair.symbol, self._prices, "in [prices]")
        return pair

    def _feed(self, text: str) -> FeedInfo:
        token = _token(text)
        if token == "USDC":
            raise InputError("USDC is always at par, and has no feed")
        return TOKEN_FEEDS[token] if token else self._priced_pair(text)

    def _event(self, table: tables.EventTable, time: int) -> PartyEvent:
        with error_context("party"):
            party = one_of(table.party, self._parties, "a party")
        if isinstance(table, tables.DepositTable):
            return Deposit(time, party, self._balances(table.amount, "amount"))
        if isinstance(table, tables.WithdrawTable):
            return Withdraw(time, party, self._balances(table.amount, "amount"))
        if isinstance(table, tables.MarkTable):
            with error_context("pair"):
                return PushMark(time, party, self._priced_pair(table.pair).symbol)
        if isinstance(table, tables.AssertTable):
            with error_context("accused"):
                accused = one_of(table.accused, self._parties, "another party")
                if accused == party:
                    raise InputError(f"{party!r} is not another party")
            return Assert(time, party, accused)
        with error_context("agreement"):
            number, agreement = self._agreements[one_of(table.agreement, self._agreements, "an agreement")]
        kind = str(table.__struct_config__.tag)
        if isinstance(table, tables.PayTable):
            return AgreementCall(time, party, kind, number)
        with error_context("side"):
            side = one_of(table.side, agreement.parties, "a side of the agreement")
        return AgreementCall(time, party, kind, number, side)
