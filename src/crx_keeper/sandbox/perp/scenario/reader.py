"""Reads an order-book scenario file, and makes every check that needs no chain."""

from collections.abc import Callable, Iterable, Mapping
from decimal import Decimal
from pathlib import Path
from typing import TypeVar

from msgspec.structs import asdict

from crx_keeper.calendar.fx_feeds import PAIRS, FeedInfo
from crx_keeper.calendar.perp_feeds import market_symbol
from crx_keeper.calendar.schedule import ALWAYS_OPEN
from crx_keeper.core.perp.records import SIZE_DECIMALS, Params, Protections, Terms
from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError
from crx_keeper.inputs.values import error_context, parse_duration, to_price, to_units
from crx_keeper.keccak import keccak
from crx_keeper.sandbox.perp.scenario import tables
from crx_keeper.sandbox.perp.scenario.spec import OPERATOR, MarketSpec, Scenario, ScheduledCall, Trade
from crx_keeper.sandbox.replay.scenario_file import (
    MOST_MONEY,
    Reader,
    new_name,
    one_of,
    read_tables,
)

T = TypeVar("T")
R = TypeVar("R")

_PPM_PER_BPS = 100
_MAX_WAIT_DAYS = 7


def load_scenario(path: Path, data: Mapping[str, object] | None = None) -> Scenario:
    """Read and check a scenario. `data` is the file, if it has been parsed already."""
    file = read_tables(path, tables.FileTable, data)
    with error_context(str(path)):
        return _Reader(file, path.parent).scenario(file)


def _read_rows(key: str, rows: Iterable[T], read: Callable[[T], R]) -> tuple[R, ...]:
    """Read each table of an array. An error names the table, as in `party[2]`."""
    results = []
    for number, row in enumerate(rows, 1):
        with error_context(f"{key}[{number}]"):
            results.append(read(row))
    return tuple(results)


def _money(key: str, value: object, least: str = "0.000001") -> int:
    with error_context(key):
        return to_units(value, 6, MOST_MONEY, Decimal(least))


def _size(value: object) -> int:
    with error_context("size"):
        return to_units(value, SIZE_DECIMALS, 10**15, Decimal("1e-9"))


def _price(value: object) -> int:
    with error_context("price"):
        return to_price(value)


def _parameter(name: str, value: object) -> int:
    """Read one key of the `[venue]` table in the contract's units."""
    if name.endswith("_bps") and isinstance(value, int):
        return value * _PPM_PER_BPS
    if not name.endswith(("_interval", "_delay", "_wait")):
        return _money(name, value, "0") if name == "min_order" else _money(name, value)
    with error_context(name):
        seconds = parse_duration(value)
        if name not in Protections.__struct_fields__:
            return max(1, seconds)
        if seconds > _MAX_WAIT_DAYS * DAY:
            raise InputError(f"it must be at most {_MAX_WAIT_DAYS} days")
        return seconds


def _params(table: tables.VenueTable) -> tuple[Params, Protections]:
    given = {
        name.replace("_bps", "_ppm"): _parameter(name, value)
        for name, value in asdict(table).items()
        if name not in ("kind", "fund") and value is not None
    }
    protections = {name: given.pop(name) for name in Protections.__struct_fields__ if name in given}
    params = Params(**given)
    if params.dust > params.account_cap:
        raise InputError("dust must not be more than account_cap")
    return params, Protections(**protections)


class _Reader(Reader):
    def scenario(self, file: tables.FileTable) -> Scenario:
        self._markets: list[str] = []
        self._deposits: dict[str, int] = {}
        self._read_prices(file.prices, market_symbol)
        markets = _read_rows("market", file.market, self._market)
        for name in self._prices:
            with error_context("prices"):
                self._market_number(name)
        _read_rows("party", file.party, self._party)
        events = self._read_events(
            file.event, self._event, lambda name: markets[self._market_number(name)].feed
        )
        with error_context("venue"):
            params, protections = _params(file.venue)
            fund = _money("fund", file.venue.fund, "0")
        with error_context("title"):
            title = new_name(file.title, ())
        return Scenario(
            title=title,
            start=self._start,
            end=self._end,
            smoothing=file.smoothing,
            chain=self._chain,
            params=params,
            protections=protections,
            fund=fund,
            markets=markets,
            deposits=self._deposits,
            trades=_read_rows("trade", file.trade, self._trade),
            orders=_read_rows("order", file.order, lambda table: self._order(table, self._start, "order")),
            prices=self._prices,
            events=events,
            outages=tuple(self._outages),
            feed_outages=tuple(self._feed_outages),
            warnings=tuple(self._warnings),
            notes=tuple(self._notes),
        )

    def _market(self, table: tables.MarketTable) -> MarketSpec:
        name = new_name(market_symbol(table.name), self._markets)
        self._markets.append(name)
        self._need_price(name)
        terms = Terms(
            initial_ppm=table.initial_margin_bps * _PPM_PER_BPS,
            maintenance_ppm=table.maintenance_share_bps * _PPM_PER_BPS,
            adl=table.adl,
        )
        feed = PAIRS.get(name) or FeedInfo(name, keccak(name.encode()), ALWAYS_OPEN)
        cap = 0 if table.open_interest_cap is None else _money("open_interest_cap", table.open_interest_cap)
        return MarketSpec(feed, terms, table.funding_ppm_per_hour, cap)

    def _party(self, table: tables.PartyTable) -> None:
        deposit = _money("deposit", table.deposit, "0")
        self._deposits[new_name(table.name, {OPERATOR, *self._deposits})] = deposit

    def _market_number(self, market: str) -> int:
        return self._markets.index(one_of(market_symbol(market), self._markets, "a market"))

    def _party_named(self, name: str) -> str:
        return one_of(name, self._deposits, "a party")

    def _trade(self, table: tables.TradeTable) -> Trade:
        number = self._market_number(table.market)
        long = self._party_named(table.long)
        opening = [price for time, price in self._prices[self._markets[number]] if time <= self._start][-1]
        price = opening if table.price is None else _price(table.price)
        short = new_name(self._party_named(table.short), [long])
        return Trade(market=number, long=long, short=short, size=_size(table.size), price=price)

    def _order(self, table: tables.OrderTable, time: int, kind: str) -> ScheduledCall:
        size = _size(table.size) * (1 if table.side == "buy" else -1)
        function = "place" if kind == "order" else kind
        call = (function, self._market_number(table.market), size, _price(table.price))
        return ScheduledCall(time, self._party_named(table.party), kind, call)

    def _event(self, table: tables.EventTable, time: int) -> ScheduledCall:
        kind = str(table.__struct_config__.tag)
        if isinstance(table, tables.OrderTable):
            return self._order(table, time, kind)
        if isinstance(table, tables.ResumeTable):
            return ScheduledCall(time, OPERATOR, kind, ("setHalt", self._market_number(table.market), False))
        if isinstance(table, tables.ResolveTable):
            terminal = 0 if table.price == 0 else _price(table.price)
            return ScheduledCall(
                time, OPERATOR, kind, ("resolveMarket", self._market_number(table.market), terminal)
            )
        amount = _money("amount", table.amount)
        if isinstance(table, tables.FundTable):
            return ScheduledCall(time, OPERATOR, kind, ("depositFund", amount), pays=amount)
        party = self._party_named(table.party)
        if isinstance(table, tables.WithdrawTable):
            return ScheduledCall(time, party, kind, ("withdraw", amount))
        return ScheduledCall(time, party, kind, ("deposit", amount), pays=amount)
