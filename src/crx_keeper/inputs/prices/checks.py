"""Checks a series against the levels at which its pair has traded: which way up it is, and whether it can be real."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from crx_keeper.clock import iso
from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError
from crx_keeper.inputs.prices import levels
from crx_keeper.inputs.prices.cleaning import OUTLIER_FACTOR
from crx_keeper.inputs.prices.currencies import Pair
from crx_keeper.inputs.prices.evidence import Evidence, Match, Request
from crx_keeper.inputs.prices.series import Series
from crx_keeper.inputs.time_column import Flags

_REDENOMINATION_FACTOR = 8
_FROZEN_DAYS = 30
_FEWEST_TO_JUDGE = 3
_MOST_STEPS_SHOWN = 3


class Doubt(NamedTuple):
    """Something odd in a series. It is refused if it has a `remedy`, and otherwise flagged."""

    text: str
    remedy: str | None = None


def _within(series: Series, pair: Pair, span_of: Callable[[Pair, int], levels.Span]) -> Flags:
    lows, highs = np.array([span_of(pair, era) for era in range(levels.FUTURE + 1)]).T
    eras = levels.eras_of(series.seconds)
    return np.asarray((lows[eras] <= series.levels) & (series.levels <= highs[eras]))


def _fits(series: Series, pair: Pair, span_of: Callable[[Pair, int], levels.Span] = levels.usual) -> bool:
    return bool(_within(series, pair, span_of).mean() > 0.5)


def is_inverse(series: Series, evidence: Evidence, request: Request) -> bool:
    """Return whether the prices are the pair's inverse. Where the name leaves that open, the level must settle it."""
    pair, match = request.pair, evidence.match
    if match in (Match.PAIR, Match.INVERSE):
        return match == Match.INVERSE
    if not levels.is_known(pair) and request.dollar == "USD":
        return match == Match.INVERSE_OR_PER  # a coin is priced in dollars unless it says otherwise
    fits, inverse_fits = _fits(series, pair), _fits(series, pair.inverse)
    if match == Match.INVERSE_OR_PER:
        if inverse_fits or not fits:
            return True
        if not _fits(series, pair.inverse, levels.possible):
            return False
    elif match == Match.BOTH or (request.dollar != "USD" and match != Match.UNNAMED):
        if fits != inverse_fits:
            return inverse_fits
        can_be, inverse_can_be = (_fits(series, each, levels.possible) for each in (pair, pair.inverse))
        if not (can_be and inverse_can_be):
            return inverse_can_be
    elif fits or (match != Match.CURRENCY and (not inverse_fits or len(series) < _FEWEST_TO_JUDGE)):
        return False
    _, price, line = series.point(len(series) // 2)
    named = f"{evidence.place} names {evidence.naming}" if evidence.naming else "the file names no pair"
    if _fits(replace(series, levels=series.levels * 1000), pair) and not (fits or inverse_fits):
        raise InputError(
            f"line {line}: {price:f} is not what {pair} traded at in those years. If its point marks thousands, "
            f"set decimal to comma. Otherwise set quote to {pair} or to {pair.inverse}"
        )
    if fits and inverse_fits:
        problem = f"could be {pair} or {pair.inverse}"
    else:
        problem = f"is not what {pair.inverse if fits else pair} traded at in those years"
    if request.dollar != "USD":
        raise InputError(
            f"line {line}: {named}, and {price:f} {problem}. Set column and divide-by, in place of cross"
        )
    raise InputError(
        f"line {line}: {named}, and {price:f} {problem}. Set quote to {pair} if it is {pair.quote} for one "
        f"{pair.base}, or to {pair.inverse} for the inverse. If it is against a third currency, set cross"
    )


def doubts(series: Series, pair: Pair) -> Iterator[Doubt]:
    """Yield what is odd in a series that has no outliers."""
    if len(series):
        yield from _steps(series, pair)
        yield from _standstill(series, pair)
        yield from _far_levels(series, pair)


def _steps(series: Series, pair: Pair) -> Iterator[Doubt]:
    ratios = series.levels[1:] / series.levels[:-1]
    factors = np.maximum(ratios, 1 / ratios)
    steps = np.flatnonzero(factors > OUTLIER_FACTOR)
    for index in steps[np.argsort(-factors[steps], kind="stable")][:_MOST_STEPS_SHOWN].tolist():
        before, after = series.point(index), series.point(index + 1)
        text = (
            f"lines {before.line} and {after.line}: the price goes from {before.price:f} to {after.price:f}"
        )
        is_sudden = after.time - before.time < 366 * DAY
        if factors[index] >= _REDENOMINATION_FACTOR and is_sudden and levels.is_known(pair):
            year = max(int(iso(after.time)[:4]), int(iso(before.time)[:4]) + 1)
            remedy = f"Set since to {year} to leave the earlier prices out"
            yield Doubt(f"{text}, as when a currency is redenominated or a unit changes", remedy)
        else:
            yield Doubt(f"{text}: check that its unit has not changed")


def _far_levels(series: Series, pair: Pair) -> Iterator[Doubt]:
    eras = levels.eras_of(series.seconds)
    is_far = ~_within(series, pair, levels.possible)
    is_unusual = ~_within(series, pair, levels.usual) & (eras < levels.FUTURE)
    if not is_far.any() and is_unusual.mean() <= 0.5:
        return
    flagged, how = (is_far, "far from") if is_far.any() else (is_unusual, "outside")
    index = int(flagged.argmax())
    _, price, line = series.point(index)
    span = levels.traded(pair, int(eras[index]))
    text = f"line {line}: {price:f} is {how} what {pair} traded at in those years, {span}"
    if is_far.mean() > 0.5:
        remedy = f"For the inverse, set quote to {pair.inverse}. For a price of 100 units, set per to 100"
        if span.holds(1000 * float(price)):
            remedy = "If its point marks thousands, set decimal to comma"
        yield Doubt(text, f"{remedy}. Otherwise check the column")
    else:
        yield Doubt(
            f"{text}, like {int(flagged.sum()):,} of its {len(series):,} prices: check the pair and the column"
        )


def _standstill(series: Series, pair: Pair) -> Iterator[Doubt]:
    if not levels.is_known(pair):
        return  # a dollar token may well stay at 1
    moves = np.flatnonzero(series.levels[1:] != series.levels[:-1])
    still = series[int(moves[-1]) + 1 :] if len(moves) else series
    first, last = still.point(0), still.point(-1)
    if len(moves) == 0 and len(series) >= _FEWEST_TO_JUDGE:
        # A column of ones is a parity or a unit. Any other constant may be a scenario's quiet market.
        remedy = "Set column to the one that has the rate" if first.price == 1 else None
        yield Doubt(f"line {first.line}: the price never moves from {first.price:f}", remedy)
    elif len(still) >= _FROZEN_DAYS // 2 and last.time - first.time > _FROZEN_DAYS * DAY:
        yield Doubt(
            f"line {first.line}: the price never moves after {iso(first.time)[:10]}: its source may have stopped"
        )
