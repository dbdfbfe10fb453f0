"""Checks a scenario's positions, from its own tables and from its book file."""

from collections.abc import Callable
from datetime import datetime
from decimal import Decimal
from functools import cache
from pathlib import Path

from crx_keeper.calendar.fx_feeds import pair_named
from crx_keeper.clock import iso
from crx_keeper.core.units import DAY, WAD
from crx_keeper.errors import InputError
from crx_keeper.inputs.values import error_context, parse_instant, to_price, to_units
from crx_keeper.sandbox.fx.scenario.book_file import Market, Trade
from crx_keeper.sandbox.fx.scenario.book_file.rates import doubt_about
from crx_keeper.sandbox.fx.scenario.position_dates import PairCalendar, default_dates, noon
from crx_keeper.sandbox.fx.scenario.spec import PositionSpec
from crx_keeper.sandbox.fx.scenario.tables import PositionTable
from crx_keeper.sandbox.replay.scenario_file import MOST_MONEY, one_of

_LEAST_NOTIONAL = Decimal("0.000001")


def _optional(value: object, key: str, parse: Callable[[object], int]) -> int | None:
    if value is None:
        return None
    with error_context(key):
        return parse(value)


class PositionReader:
    """Turns tables and trades into positions. `need_price` raises if a pair has no price at the start."""

    def __init__(self, market: Market, need_price: Callable[[str], None]) -> None:
        self._market = market
        self._need_price = need_price
        self._calendar = cache(PairCalendar)
        self._fixings: dict[str | None, int] = {}
        """The fixing of each named position."""
        self._flagged: dict[str, list[str]] = {}
        """The places of the tables that each warning is about."""

    def warnings(self) -> list[str]:
        return [
            f"{first}{f' and {len(others):,} more' if others else ''}: {text}"
            for text, (first, *others) in self._flagged.items()
        ]

    def of_table(self, table: PositionTable, parties: tuple[str, str], place: str) -> PositionSpec:
        """Check one `[[agreement.position]]`. `place` names it in a warning."""
        with error_context("pair"):
            pair = pair_named(table.pair).symbol
            self._need_price(pair)
        with error_context("long"):
            long = one_of(table.long, parties, "a side of the agreement")
        with error_context("notional"):
            notional = to_units(table.notional, 6, MOST_MONEY, _LEAST_NOTIONAL)
        with error_context("rate"):
            rate = to_price(table.rate)
        if doubt := doubt_about(Decimal(rate) / WAD, self._market.spots[pair]):
            self._flag(place, f"its rate {doubt.text}, against {pair} at the start")
        fixing, settlement = self._dates(table, pair, place)
        if table.name is not None:
            self._fixings[table.name] = fixing
        return PositionSpec(
            pair=pair,
            long=long,
            notional=notional,
            rate=rate,
            im_long_bps=table.im_long_bps,
            im_short_bps=table.im_short_bps,
            fixing=fixing,
            settlement=settlement,
            name=table.name,
            mirror=table.mirror,
            marked_at=_optional(table.marked_at, "marked_at", to_price),
            traded_at=_optional(table.traded_at, "traded_at", parse_instant),
            trade_spot=_optional(table.trade_spot, "trade_spot", to_price),
        )

    def of_trade(self, trade: Trade, path: Path) -> PositionSpec:
        with error_context("pair"):
            self._need_price(trade.pair)
        fixing, settlement = default_dates(self._market.end)
        return PositionSpec(
            pair=trade.pair,
            long=trade.long,
            notional=to_units(trade.dollars, 6, MOST_MONEY, _LEAST_NOTIONAL),
            rate=to_price(trade.rate),
            im_long_bps=trade.im_long_bps,
            im_short_bps=trade.im_short_bps,
            fixing=trade.fixing or fixing,
            settlement=trade.settlement or settlement,
            marked_at=_optional(trade.marked_at, "marked_at", to_price),
            traded_at=trade.traded_at,
            trade_spot=_optional(trade.trade_spot, "trade_spot", to_price),
            origin=f"{path}: line {trade.line}",
        )

    def _flag(self, place: str, text: str) -> None:
        self._flagged.setdefault(text, []).append(place)

    def _dates(self, table: PositionTable, pair: str, place: str) -> tuple[int, int]:
        start, end = self._market.start, self._market.end
        fixing = _optional(table.fixing, "fixing", parse_instant)
        settlement = _optional(table.settlement, "settlement", parse_instant)
        # Both legs of a mirror must fix together. That needs no date while the replay never reaches it.
        if fixing is None and self._fixings.get(table.mirror, end) > end:
            fixing = self._fixings[table.mirror]
        if fixing is None and settlement is not None:
            fixing = self._counted_back(table.settlement, pair, place)
        if fixing is None:
            fixing, _ = default_dates(end)
        if settlement is None:
            settlement = max(fixing, end) + 2 * DAY
        if not start < fixing < settlement:
            raise InputError("its fixing must be after the start, and its settlement after its fixing")
        return fixing, settlement

    def _counted_back(self, settlement: object, pair: str, place: str) -> int:
        day = datetime.fromisoformat(str(settlement).strip().upper()).date()
        calendar = self._calendar(pair)
        derived = calendar.fixing_for(day)
        fixing = noon(derived.fixing)
        if fixing <= self._market.start:
            raise InputError(
                f"by the calendar of {pair} it fixes at {iso(fixing)}, which is not after the start: give its fixing"
            )
        self._flag(
            place, "no fixing is given, so it is counted back from the settlement on the pair's calendar"
        )
        if not calendar.can_settle(day):
            self._flag(place, f"the settlement date is not a business day of {pair}, and is kept as written")
        if derived.caveat:
            self._flag(place, derived.caveat)
        return fixing
