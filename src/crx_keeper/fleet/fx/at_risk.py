"""Ranks the parties most at risk, and estimates the price at which each is stamped or closed out."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.rules import valuation
from crx_keeper.core.units import BPS, WAD, dollars
from crx_keeper.fleet.reporting.limits import PANEL_ROWS
from crx_keeper.fleet.venue import Json
from crx_keeper.keepers.fx.common.account_health import AccountHealth, Exposure
from crx_keeper.keepers.fx.common.view import View
from crx_keeper.keepers.fx.scan.scanner import Scanner

SHOWN = PANEL_ROWS
MAX_AGREEMENTS_VALUED = 2000
"""The most agreements of one party that a report values. More would take time from the agents."""
_CANDIDATES = 40
"""How many parties, from the scanner's rough ranking, get a tipping point."""
_BISECTION_STEPS = 24


class _Sensitivity(NamedTuple):
    """How one side of an agreement depends on the price of one pair."""

    net: int
    """Its gain at the mark, or its loss as a negative number."""
    foreign: float
    spare: int
    """Its SCA's value above the level that it must hold."""


def rung_of(exposure: Exposure) -> str:
    """Return the risk level of one side: `healthy`, `in_dwell` or `stamped`."""
    if exposure.in_dwell:
        return "in_dwell"
    return "stamped" if exposure.is_stamped else "healthy"


def floor_of(exposure: Exposure) -> int:
    """Return the cover below which a side can be closed out."""
    return valuation.floor_up(exposure.agreement, exposure.side)


def most_at_risk(view: View, scanner: Scanner) -> list[Json]:
    """Return the console's rows for the parties that are nearest to a stamp or a close-out."""
    columns = scanner.columns
    agreement_counts = columns.side_counts.sum(axis=1)
    parties = np.flatnonzero((columns.notional > 0) & (agreement_counts <= MAX_AGREEMENTS_VALUED))
    cushion = scanner.triggers.usable(parties) / columns.notional[parties]
    cushion[columns.has_stamp(parties)] -= 1  # rank stamped parties first
    candidates = parties[np.argsort(cushion, kind="stable")[:_CANDIDATES]]
    addresses = [columns.addresses[party] for party in candidates]
    rows = [
        tipping_point(view.book, view.health(party)) for party in addresses if not view.book.is_frozen(party)
    ]
    rows.sort(key=lambda row: abs(row["move_bps"]) if row["tips_at"] else float("inf"))
    return rows[:SHOWN]


def tipping_point(book: Book, health: AccountHealth) -> Json:
    """Return a party's row, with the price of its largest pair at which the next step against it is due.

    Other prices stay as they are. If a side is stamped, that step is the close-out of the worst such side.
    """
    live = [side for side in health.exposures if side.agreement.legs]
    stamped = [side for side in live if rung_of(side) == "stamped"]
    worst = min(stamped or live, key=lambda side: (side.cover - side.required, -side.required))
    if stamped:
        next_step = "close_out"
        sides = [worst]
    else:
        next_step = "break_cure" if worst.in_dwell else "stamp"
        sides = live
    pair, net_dollars = _largest_pair(book, sides)
    mark = book.feeds[pair].mark.price / WAD
    sensitivities = [
        _Sensitivity(
            net=side.gain - side.owed,
            foreign=_foreign_amount(side, pair),
            spare=side.posted - (floor_of(side) if stamped else side.required),
        )
        for side in sides
    ]

    def headroom(price: float) -> float:
        total = 0.0
        for net, foreign, spare in sensitivities:
            moved = net - foreign * (1 / price - 1 / mark)
            # A gain reaches the general balance. A loss draws on it once the SCA has nothing to spare.
            total += max(moved, 0) + min(spare + min(moved, 0), 0)
        return health.usable + total

    worst_price = mark / 2 if net_dollars > 0 else mark * 2
    tips_at = _first_negative(headroom, mark, worst_price)
    return {
        "party": health.party,
        "agreement": worst.agreement.id,
        "rung": rung_of(worst),
        "cover": dollars(worst.cover),
        "required": dollars(worst.required),
        "floor": dollars(floor_of(worst)),
        "free": dollars(health.general),
        "next": next_step,
        "symbol": book.feeds[pair].symbol,
        "tips_at": tips_at and f"{tips_at:.6g}",
        "move_bps": tips_at and round((tips_at / mark - 1) * BPS),
    }


def _foreign_amount(exposure: Exposure, pair: int) -> float:
    """Return the side's signed foreign amount in a pair: what it gains when 1 / price falls by one."""
    amount = sum(leg.foreign for leg in exposure.agreement.legs if leg.pair == pair) / WAD
    return -amount if exposure.side else amount


def _largest_pair(book: Book, sides: list[Exposure]) -> tuple[int, int]:
    """Return the pair in which these sides have the largest net position, and that position in dollars."""
    positions: Counter[int] = Counter()
    for side in sides:
        for leg in side.agreement.legs:
            positions[leg.pair] += round(
                _foreign_amount(side, leg.pair) * WAD / book.feeds[leg.pair].mark.price
            )
    pair = max(positions, key=lambda number: abs(positions[number]))
    return pair, positions[pair]


def _first_negative(headroom: Callable[[float], float], near: float, far: float) -> float | None:
    """Return the price from `near` to `far` at which `headroom` turns negative, or None if it does not."""
    if headroom(near) < 0:
        return near
    if headroom(far) >= 0:
        return None
    for _ in range(_BISECTION_STEPS):
        middle = (near + far) / 2
        if headroom(middle) >= 0:
            near = middle
        else:
            far = middle
    return far
