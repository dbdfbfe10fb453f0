"""The reverse stress test: the smallest move that costs the fund or a creditor money.

A loss need not grow with the move, so no range is simply halved. Floats find the moves at which some party's
equity is below zero, and the real stress is run there, from the smallest move up.
"""

from collections.abc import Callable, Iterator, Mapping, Sequence
from decimal import Decimal
from functools import cache
from typing import NamedTuple

import numpy as np

from crx_keeper.core.units import BPS, DOLLAR, MAX_PRICE, MIN_PRICE
from crx_keeper.keepers.arrays import Floats
from crx_keeper.sandbox.stress.shocks import prices_after
from crx_keeper.sandbox.stress.subject import Outcome, Prices, Progress, Subject

MOST_FACTOR = 10
"""No price is moved to more than this many times what it is, or to less than that share of it."""
LEAST_LOSS = DOLLAR // 100
"""Less than a cent is rounding."""
_MOST_POINTS = 64
"""The stress is run at this many of the parties' own points. Past them, it is run only at ever wider steps."""
_FIRST_STRIDE = 16
_CELLS = 1_000_000
"""The equities that are worked out at once."""


class Direction(NamedTuple):
    """A way for prices to move together."""

    label: str
    shares: Mapping[str, Decimal]
    """How far each name in a shock moves, as a signed share of the largest move."""

    def shocks(self, bps: int) -> list[str]:
        """Return the shocks in which the largest move is `bps`, as the command takes them."""
        percents = {name: round(share * bps / 100, 6).normalize() for name, share in self.shares.items()}
        return [f"{name}={percent or Decimal():+f}%" for name, percent in percents.items()]


class BreakingPoint(NamedTuple):
    """The smallest move in one direction that costs money, and its outcome. With no outcome, none up to `bps` does."""

    direction: Direction
    bps: int
    outcome: Outcome | None


def is_costly(outcome: Outcome) -> bool:
    return outcome.fund_draw + outcome.unmet + sum(outcome.losers.values()) >= LEAST_LOSS


def breaking_points(subject: Subject, given: Prices, seconds: int, progress: Progress) -> list[BreakingPoint]:
    """Search along the `given` shock, and each way for each price that the book holds. The nearest comes first."""
    screen = _Screen(subject)
    directions = list(_directions(subject, screen.feeds, given))

    @cache
    def outcome_of(shocks: tuple[str, ...]) -> Outcome:
        return subject.trial(prices_after(subject.rates, shocks), seconds, {})

    def search(direction: Direction, share_done: float) -> BreakingPoint:
        def outcome_at(bps: int) -> Outcome:
            shocks = direction.shocks(bps) if bps else []
            progress(f"trying {' '.join(shocks) or 'no move'}", share_done)
            return outcome_of(tuple(shocks))

        shares = _shares_by_feed(subject, direction)
        most = min(_most_bps(subject.rates[feed].price, share) for feed, share in shares.items())
        bps = _first_costly(screen.suspects(shares, most), lambda bps: is_costly(outcome_at(bps)))
        if bps is None:
            return BreakingPoint(direction, most, None)
        return BreakingPoint(direction, bps, outcome_at(bps))

    points = [search(direction, number / len(directions)) for number, direction in enumerate(directions)]
    return sorted(points, key=lambda point: (point.outcome is None, point.bps if point.outcome else 0))


def _directions(subject: Subject, held: Sequence[int], given: Prices) -> Iterator[Direction]:
    rates = subject.rates
    moves = {
        rates[feed].name: Decimal(price) / rates[feed].price - 1
        for feed, price in given.items()
        if feed in held and price != rates[feed].price
    }
    if moves:
        largest = max(map(abs, moves.values()))
        yield Direction("the given shock", {name: move / largest for name, move in moves.items()})
    traded = [rates[feed].name for feed in held if rates[feed].kind != "token"]
    for name in [*traded, "all"] if len(traded) > 1 else traded:
        yield Direction(f"{name} up", {name: Decimal(1)})
        yield Direction(f"{name} down", {name: Decimal(-1)})
    for name in (rates[feed].name for feed in held if rates[feed].kind == "token"):
        yield Direction(f"{name} down", {name: Decimal(-1)})  # dearer collateral hurts nobody


def _shares_by_feed(subject: Subject, direction: Direction) -> dict[int, float]:
    return {
        feed: float(share)
        for name, share in direction.shares.items()
        for feed in prices_after(subject.rates, [f"{name}=+0%"])
    }


def _most_bps(price: int, share: float) -> int:
    """Return the largest move at which a price that takes this share of it is still within bounds."""
    bound = min(price * MOST_FACTOR, MAX_PRICE) if share > 0 else max(price // MOST_FACTOR, MIN_PRICE)
    return int(abs(bound - price) * BPS // price / abs(share))


def _first_costly(suspects: Iterator[int], is_costly_at: Callable[[int], bool]) -> int | None:
    """Return the first move that is costly when one basis point less is not. `suspects` are in rising order."""
    clean = -1
    for costly in suspects:
        if is_costly_at(costly):
            break
        clean = costly
    else:
        return None
    # The edge is mostly at the suspect itself, so step back from there before halving.
    stride = 1
    while costly - clean > 1:
        bps = max(costly - stride, (clean + costly) // 2)
        if is_costly_at(bps):
            costly = bps
            stride *= 4
        else:
            clean = bps
    return costly


class _Screen:
    """Estimates every party's equity after any move, with its gains paid in full."""

    def __init__(self, subject: Subject) -> None:
        equities = subject.equities()
        movable = {feed for feed, rate in subject.rates.items() if rate.price and not rate.is_final}
        exposures = [each for each in subject.exposures({}) if each.feed in movable]
        self.feeds = sorted({exposure.feed for exposure in exposures})
        rows = {party: row for row, party in enumerate(equities)}
        self._equity = np.array(list(equities.values()), float)
        self._weights = np.zeros((len(rows), len(self.feeds)))
        for exposure in exposures:
            self._weights[rows[exposure.party], self.feeds.index(exposure.feed)] = exposure.weight
        self._powers = np.array([-1.0 if subject.rates[feed].kind == "pair" else 1.0 for feed in self.feeds])
        self._tolerated = subject.tolerated_deficit

    def suspects(self, shares: Mapping[int, float], most: int) -> Iterator[int]:
        """Yield the moves at which to run the stress, in basis points and in rising order.

        They are where a party goes below zero, where it goes below what is tolerated, and where it turns back up;
        and ever wider steps from the first of those to `most`.
        """
        slopes = np.array([shares.get(feed, 0.0) for feed in self.feeds]) / BPS

        def gains(moves: Floats) -> Floats:
            """Return the gain for each unit of weight, by feed and move."""
            return np.asarray((1 + np.outer(slopes, moves)) ** self._powers[:, None] - 1)

        at_worst = np.minimum(self._weights * gains(np.array([float(most)])).T, 0).sum(axis=1)
        at_risk = self._equity + at_worst < 0
        equity, weights = self._equity[at_risk, None], self._weights[at_risk]
        if not len(equity):
            return
        width = max(1, _CELLS // len(equity))
        points_left = _MOST_POINTS
        next_step, stride = 0, _FIRST_STRIDE
        for start in range(0, most + 1, width):
            moves = np.arange(start, min(start + width, most + 1))
            # With a move on either side, to see crossings and turns.
            values = equity + weights @ gains(np.arange(start - 1.0, moves[-1] + 2))
            before, now, after = values[:, :-2], values[:, 1:-1], values[:, 2:]
            is_point = (now < 0) & (
                (before >= 0)
                | ((now <= -self._tolerated) & (before > -self._tolerated))
                | ((now < before) & (now <= after))
            )
            has_point = is_point.any(axis=0)
            for place in np.flatnonzero((now < 0).any(axis=0)):
                bps = int(moves[place])
                if has_point[place] and points_left:
                    points_left -= 1
                elif bps >= next_step or bps == most:
                    stride *= 2
                else:
                    continue
                next_step = bps + stride
                yield bps
