"""How far a price has moved over a day, a weekend and ten business days: what a margin rate must cover."""

from collections.abc import Iterable, Iterator
from datetime import date, timedelta
from decimal import Decimal
from itertools import pairwise
from typing import NamedTuple

from crx_keeper.calendar.value_dates import add_days, trade_date_at
from crx_keeper.core.units import BPS, divide_up

HORIZONS = ("one_day", "weekend", "ten_days")
_SATURDAY = 5


class Losses(NamedTuple):
    """One side's losses over one horizon, in basis points of the notional."""

    samples: int
    p99_bps: float | None
    worst_bps: float | None
    worst_on: date | None
    broken: int | None
    """How many losses exceeded the margin, if a margin was given."""


def _is_weekday(day: date) -> bool:
    return day.weekday() < _SATURDAY


def _spans(closes: dict[date, Decimal], horizon: str) -> Iterator[tuple[date, date]]:
    """Yield the first and last day of each span of this horizon that has a close at both ends."""
    days = sorted(closes)
    if horizon == "ten_days":
        for day in days:
            later = add_days(day, 10, _is_weekday)
            if later in closes:
                yield day, later
        return
    for day, later in pairwise(days):
        # A holiday lengthens a span. A gap of over a week is missing data.
        crosses_weekend = day.isocalendar()[:2] != later.isocalendar()[:2]
        if later - day <= timedelta(7) and crosses_weekend == (horizon == "weekend"):
            yield day, later


def _summarise(samples: Iterable[tuple[Decimal, date]], margin_bps: Decimal | None) -> Losses:
    ranked = sorted(samples)
    broken = None if margin_bps is None else sum(loss > margin_bps for loss, _ in ranked)
    if not ranked:
        return Losses(samples=0, p99_bps=None, worst_bps=None, worst_on=None, broken=broken)
    p99, _ = ranked[divide_up(len(ranked) * 99, 100) - 1]
    worst, worst_on = ranked[-1]
    return Losses(
        samples=len(ranked),
        p99_bps=round(float(p99), 1),
        worst_bps=round(float(worst), 1),
        worst_on=worst_on,
        broken=broken,
    )


def losses(prices: Iterable[tuple[int, Decimal]], margin_bps: Decimal | None) -> dict[str, dict[str, Losses]]:
    """Return the losses by horizon and side, from each trade date's last price.

    A long position opened at the rate K loses K / S - 1 at the rate S.
    """
    by_trade_date = {trade_date_at(time - 1): price for time, price in prices}
    closes = {day: price for day, price in by_trade_date.items() if _is_weekday(day)}
    by_horizon = {}
    for horizon in HORIZONS:
        moves = [(BPS * (closes[start] / closes[end] - 1), end) for start, end in _spans(closes, horizon)]
        by_horizon[horizon] = {
            side: _summarise(((max(Decimal(), sign * move), day) for move, day in moves), margin_bps)
            for side, sign in (("long", 1), ("short", -1))
        }
    return by_horizon
