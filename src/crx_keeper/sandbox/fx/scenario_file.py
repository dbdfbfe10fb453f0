"""Reading a scenario file. All that can be checked without a chain is checked here."""

import re
from collections.abc import Collection
from dataclasses import replace
from datetime import UTC, datetime
from decimal import Decimal
from functools import cache
from pathlib import Path
from typing import Any

from crx_keeper.calendar.feeds import pair_named
from crx_keeper.clock import iso
from crx_keeper.core.units import DAY, DECIMALS, MAX_LEGS, TOKENS, Purse
from crx_keeper.errors import InputError
from crx_keeper.inputs.price_file import read_prices
from crx_keeper.inputs.sheet import read_sheet
from crx_keeper.inputs.toml import convert, read_toml
from crx_keeper.inputs.values import at, parse_duration, parse_instant, to_price, to_units
from crx_keeper.sandbox.fx import scenario_tables as tables
from crx_keeper.sandbox.fx.book_file import BookFile, read_book
from crx_keeper.sandbox.fx.scenario import (
    AgreementSpec,
    Assert,
    BidSpec,
    Deposit,
    PartySpec,
    PositionSpec,
    Scenario,
)
from crx_keeper.sandbox.replay import Outage
from crx_keeper.sandbox.tape import Series

MAX_YEARS = 40
MOST_MONEY = 10**12


def load_scenario(path: Path) -> Scenario:
    data = read_toml(path)
    if data.get("version", tables.FORMAT_VERSION) != tables.FORMAT_VERSION:
        raise InputError(f"{path}: version: this release reads version {tables.FORMAT_VERSION}")
    file = convert(data, tables.FileTable, str(path))
    with at(str(path)):
        return _Reader(file, path.parent).scenario()


def _token(text: str) -> str | None:
    return next((token for token in TOKENS if token.lower() == text.strip().lower()), None)


def _one_of(name: str, names: Collection[str], what: str) -> str:
    if name not in names:
        raise InputError(f"{name[:100]!r} is not {what}")
    return name


def _new_name(name: str, taken: Collection[str]) -> str:
    if name in taken or re.search(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", name):
        raise InputError(f"{name!r} is used twice" if name in taken else f"{name!r} has a control character")
    return name


class _Reader:
    def __init__(self, file: tables.FileTable, folder: Path) -> None:
        self._file, self._folder = file, folder
        with at("start"):
            self._start = parse_instant(file.start)
        with at("end"):
            self._end = parse_instant(file.end)
            if not self._start <= self._end <= self._start + MAX_YEARS * 366 * DAY:
                raise InputError(f"it must be after the start, by at most {MAX_YEARS} years")
        self._prices: dict[str, Series] = {}
        self._parties: dict[str, PartySpec] = {}
        self._warnings: list[str] = []
        self._read_sheet = cache(read_sheet)

    def scenario(self) -> Scenario:
        file, agreements, events = self._file, dict[str, AgreementSpec](), []
        for key, series in file.prices.items():
            with at(f'prices."{key}"'):
                name = _new_name(_token(key) or pair_named(key).symbol, self._prices)
                self._prices[name] = (
                    self._series(series) if isinstance(series, list) else self._price_file(name, series)
                )
        for place, party in enumerate(file.party, 1):
            with at(f"party[{place}]"):
                name = _new_name(party.name, self._parties)
                self._parties[name] = PartySpec(name, self._purse(party.deposit, "deposit"))
        for place, agreement in enumerate(file.agreement, 1):
            with at(f"agreement[{place}]"):
                agreements[agreement.name] = self._agreement(agreement, _new_name(agreement.name, agreements))
        if file.book is not None:
            with at("book"):
                self._add_book(
                    BookFile(file=file.book) if isinstance(file.book, str) else file.book, agreements
                )
        bids: dict[str, BidSpec] = {}
        for place, bid in enumerate(file.bid, 1):
            with at(f"bid[{place}]"):
                maker = _new_name(_one_of(bid.party, self._parties, "a party"), bids)
                bids[maker] = BidSpec(maker, to_units(bid.limit, 6, 1000 * MOST_MONEY, 1), bid.premium_bps)
        for place, event in enumerate(file.event, 1):
            with at(f"event[{place}]"):
                events.append(self._event(event))
        events.sort(key=lambda event: event.at)
        if "USDC" in self._prices:
            raise InputError('prices."USDC": USDC is always at par')
        with at("venue.fund"):
            fund = to_units(file.venue.fund if file.venue else 0, 6, MOST_MONEY)
        with at("title"):
            title = _new_name(file.title, ())
        return Scenario(
            title=title,
            start=self._start,
            end=self._end,
            smoothing=file.smoothing,
            fund=fund,
            parties=tuple(self._parties.values()),
            agreements=tuple(agreements.values()),
            prices=self._prices,
            events=tuple(event for event in events if not isinstance(event, Outage)),
            outages=tuple(event for event in events if isinstance(event, Outage)),
            bids=tuple(bids.values()),
            warnings=tuple(self._warnings),
        )

    def _path(self, text: str) -> Path:
        return self._folder / text.replace("\\", "/")

    def _price_file(self, name: str, given: object) -> Series:
        """Only what the replay will use."""
        table = convert(
            {"file": given} if isinstance(given, str) else given, tables.PriceFileTable, "a file, or a list"
        )
        path, pair = self._path(table.file), name if "/" in name else f"{name.replace('EURC', 'EUR')}/USD"
        series, warnings = read_prices(path, pair, table, self._read_sheet(path))
        self._warnings += warnings
        if series[-1][0] < self._end - 7 * DAY:
            self._warnings.append(
                f"{path}: its last price of {name} is of {iso(series[-1][0])}, and holds to the end"
            )
        first = max(0, sum(time <= self._start for time, _ in series) - 1)
        return tuple(
            (time, to_price(price))
            for time, price in series[first : first + 1]
            + [p for p in series[first + 1 :] if p[0] <= self._end]
        )

    def _add_book(self, how: BookFile, agreements: dict[str, AgreementSpec]) -> None:
        """A row joins the agreement of its name, which the scenario may have given terms."""
        lines, warnings = read_book(path := self._path(how.file), how)
        self._warnings += warnings
        if len(lines) > tables.MAX_ROWS:
            raise InputError(f"{path} has more than the limit of {tables.MAX_ROWS:,} positions")
        added: dict[str, list[PositionSpec]] = {}
        for line in lines:
            with at(f"{path}: line {line.number}"):
                windows = {line.parties[0]: line.cure_window} if line.cure_window else {}
                terms = self._agreement(
                    tables.AgreementTable(name="", parties=line.parties, cure_window=windows),
                    _new_name(line.agreement, ()),
                )
                known = agreements.setdefault(line.agreement, terms)
                window = dict(zip(known.parties, known.cure_windows, strict=True)).get(line.parties[0])
                if set(known.parties) != set(line.parties) or (windows and window != terms.cure_windows[0]):
                    raise InputError(
                        f"agreement {line.agreement!r} has other parties, or another cure window, elsewhere"
                    )
                dates: dict[str, Any] = {
                    key: datetime.fromtimestamp(line.position[key], UTC)
                    for key in ("fixing", "settlement")
                    if key in line.position
                }
                added.setdefault(line.agreement, []).append(
                    self._position(tables.PositionTable(**line.position | dates), line.parties)
                )
        for name, positions in added.items():
            agreements[name] = replace(agreements[name], positions=(*agreements[name].positions, *positions))
            if len({position.pair for position in agreements[name].positions}) > MAX_LEGS:
                raise InputError(f"{path}: agreement {name!r} has more than {MAX_LEGS} pairs")

    def _series(self, rows: list[object]) -> Series:
        if not rows:
            raise InputError("give a list of prices, each as [instant, price]")
        series: dict[int, int] = {}
        for place, row in enumerate(rows, 1):
            with at(f"price {place}"):
                if not isinstance(row, list) or len(row) != 2:
                    raise InputError("write it as [instant, price]")
                time, price = parse_instant(row[0]), to_price(row[1])
                if series.setdefault(time, price) != price:
                    raise InputError(f"{iso(time)} has two prices")
        return tuple(sorted(series.items()))

    def _need_price(self, name: str) -> None:
        if name not in self._prices or self._prices[name][0][0] > self._start:
            raise InputError(f"{name} needs a price at or before the start, in [prices]")

    def _purse(self, amounts: dict[str, Any], key: str) -> Purse:
        purse = dict.fromkeys(TOKENS, 0)
        for text, amount in amounts.items():
            with at(f"{key}.{text}"):
                token = _one_of(_token(text) or text, TOKENS, f"one of {', '.join(TOKENS)}")
                purse[token] += to_units(amount, DECIMALS[TOKENS.index(token)], MOST_MONEY)
                if token == "EURC" and purse[token]:
                    self._need_price(token)
        return tuple(purse.values())

    def _agreement(self, table: tables.AgreementTable, name: str) -> AgreementSpec:
        with at("parties"):
            first, second = (_one_of(party, self._parties, "a party") for party in table.parties)
            _new_name(second, [first])
        with at("cure_window"):
            sides = (
                (_one_of(side, table.parties, "a side of it"), text)
                for side, text in table.cure_window.items()
            )
            windows = {side: parse_duration(text) for side, text in sides}
        with at("close_out"):
            modes = {
                _one_of(side, table.parties, "a side of it"): mode for side, mode in table.close_out.items()
            }
        positions = []
        for place, position in enumerate(table.position, 1):
            with at(f"position[{place}]"):
                positions.append(self._position(position, table.parties))
        if len({position.pair for position in positions}) > MAX_LEGS:
            raise InputError(f"an agreement holds at most {MAX_LEGS} pairs")
        manual = (modes.get(first) == "manual", modes.get(second) == "manual")
        return AgreementSpec(
            name, (first, second), (windows.get(first, 0), windows.get(second, 0)), manual, tuple(positions)
        )

    def _position(self, table: tables.PositionTable, parties: tuple[str, str]) -> PositionSpec:
        with at("pair"):
            pair = pair_named(table.pair).symbol
            self._need_price(pair)
        with at("long"):
            long = _one_of(table.long, parties, "a side of the agreement")
        with at("notional"):
            notional = to_units(table.notional, 6, MOST_MONEY, Decimal("0.000001"))
        with at("rate"):
            rate = to_price(table.rate)
        with at("fixing"):
            fixing = self._end + 30 * DAY if table.fixing is None else parse_instant(table.fixing)
        with at("settlement"):
            settlement = (
                max(fixing, self._end) + 2 * DAY
                if table.settlement is None
                else parse_instant(table.settlement)
            )
        if not self._start < fixing < settlement:
            raise InputError("its fixing must be after the start, and its settlement after its fixing")
        return PositionSpec(
            pair, long, notional, rate, table.im_long_bps, table.im_short_bps, fixing, settlement
        )

    def _event(
        self, table: tables.DepositTable | tables.AssertTable | tables.OutageTable
    ) -> Deposit | Assert | Outage:
        with at("at"):
            if not self._start <= (time := parse_instant(table.at)) <= self._end:
                raise InputError("it must be between the start and the end")
        if isinstance(table, tables.OutageTable):
            with at("duration"):
                return Outage(time, time + parse_duration(table.duration))
        with at("party"):
            party = _one_of(table.party, self._parties, "a party")
        if isinstance(table, tables.DepositTable):
            return Deposit(time, party, self._purse(table.amount, "amount"))
        with at("accused"):
            return Assert(
                time, party, _one_of(table.accused, self._parties.keys() - {party}, "another party")
            )
