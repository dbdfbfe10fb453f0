"""Reading a scenario file. All that can be checked without a chain is checked here."""

import re
from collections.abc import Collection
from decimal import Decimal
from pathlib import Path
from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from crx_keeper.calendar.feeds import pair_named
from crx_keeper.clock import iso
from crx_keeper.core.units import DAY, DECIMALS, MAX_LEGS, TOKENS, Purse
from crx_keeper.errors import InputError
from crx_keeper.inputs.toml import convert, read_toml
from crx_keeper.inputs.values import at, parse_duration, parse_instant, to_price, to_units
from crx_keeper.sandbox.fx.scenario import (
    AgreementSpec,
    Assert,
    Deposit,
    PartySpec,
    PositionSpec,
    Scenario,
    Series,
)

FORMAT_VERSION = 1
MAX_ROWS = 20_000
MAX_YEARS = 30
MOST_MONEY = 10**12

Name = Annotated[str, Meta(min_length=1, max_length=100)]
Bps = Annotated[int, Meta(ge=100, le=10_000)]


class _Table(Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class _Venue(_Table, kw_only=True):
    fund: Any = 0


class _Party(_Table, kw_only=True):
    name: Name
    deposit: dict[str, Any] = {}


class _Position(_Table, kw_only=True):
    pair: str
    long: str
    notional: Any
    rate: Any
    im_long_bps: Bps
    im_short_bps: Bps
    fixing: Any = None
    settlement: Any = None


class _Agreement(_Table, kw_only=True):
    name: Name
    parties: tuple[str, str]
    cure_window: dict[str, Any] = {}
    close_out: dict[str, Literal["auto", "manual"]] = {}
    position: Annotated[list[_Position], Meta(max_length=MAX_ROWS)] = []


class _Deposit(_Table, kw_only=True, tag="deposit"):
    at: Any
    party: str
    amount: dict[str, Any]


class _Assert(_Table, kw_only=True, tag="assert"):
    at: Any
    party: str
    accused: str


class _File(_Table, kw_only=True):
    version: int = FORMAT_VERSION
    title: Annotated[str, Meta(max_length=300)] = ""
    start: Any
    end: Any
    smoothing: bool = False
    venue: _Venue | None = None
    party: Annotated[list[_Party], Meta(max_length=MAX_ROWS)] = []
    agreement: Annotated[list[_Agreement], Meta(max_length=MAX_ROWS)] = []
    prices: dict[str, Any] = {}
    event: Annotated[list[_Deposit | _Assert], Meta(max_length=MAX_ROWS)] = []


def load_scenario(path: Path) -> Scenario:
    data = read_toml(path)
    if data.get("version", FORMAT_VERSION) != FORMAT_VERSION:
        raise InputError(f"{path}: version: this release reads version {FORMAT_VERSION}")
    file = convert(data, _File, str(path))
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
    def __init__(self, file: _File, folder: Path) -> None:
        self._file, self._folder = file, folder
        with at("start"):
            self._start = parse_instant(file.start)
        with at("end"):
            self._end = parse_instant(file.end)
            if not self._start <= self._end <= self._start + MAX_YEARS * 366 * DAY:
                raise InputError(f"it must be after the start, by at most {MAX_YEARS} years")
        self._prices: dict[str, Series] = {}
        self._parties: dict[str, PartySpec] = {}

    def scenario(self) -> Scenario:
        file, agreements, events = self._file, dict[str, AgreementSpec](), []
        for key, series in file.prices.items():
            with at(f'prices."{key}"'):
                self._prices[_new_name(_token(key) or pair_named(key).symbol, self._prices)] = self._series(
                    series
                )
        for place, party in enumerate(file.party, 1):
            with at(f"party[{place}]"):
                name = _new_name(party.name, self._parties)
                self._parties[name] = PartySpec(name, self._purse(party.deposit, "deposit"))
        for place, agreement in enumerate(file.agreement, 1):
            with at(f"agreement[{place}]"):
                agreements[agreement.name] = self._agreement(agreement, _new_name(agreement.name, agreements))
        for place, event in enumerate(file.event, 1):
            with at(f"event[{place}]"):
                events.append(self._event(event))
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
            events=tuple(sorted(events, key=lambda event: event.at)),
        )

    def _series(self, rows: object) -> Series:
        if not isinstance(rows, list) or not rows:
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

    def _agreement(self, table: _Agreement, name: str) -> AgreementSpec:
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

    def _position(self, table: _Position, parties: tuple[str, str]) -> PositionSpec:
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

    def _event(self, table: _Deposit | _Assert) -> Deposit | Assert:
        with at("at"):
            if not self._start <= (time := parse_instant(table.at)) <= self._end:
                raise InputError("it must be between the start and the end")
        with at("party"):
            party = _one_of(table.party, self._parties, "a party")
        if isinstance(table, _Deposit):
            return Deposit(time, party, self._purse(table.amount, "amount"))
        with at("accused"):
            return Assert(
                time, party, _one_of(table.accused, self._parties.keys() - {party}, "another party")
            )
