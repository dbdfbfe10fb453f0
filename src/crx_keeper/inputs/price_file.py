"""Reads one pair's prices from a file, as a replay will use them."""

from datetime import UTC, datetime
from decimal import Decimal
from pathlib import Path
from typing import NamedTuple

import numpy as np

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices.checks import doubts
from crx_keeper.inputs.prices.cleaning import outliers
from crx_keeper.inputs.prices.crosses import read_pair
from crx_keeper.inputs.prices.currencies import Pair, parse_pair
from crx_keeper.inputs.prices.options import ReadOptions as ReadOptions
from crx_keeper.inputs.prices.series import Series
from crx_keeper.inputs.prices.source import Source
from crx_keeper.inputs.sheet import Sheet
from crx_keeper.inputs.values import error_context

_MAX_WARNINGS = 20


class Prices(NamedTuple):
    """The prices in a file, and the warnings from reading it."""

    series: list[tuple[int, Decimal]]
    """The last price of each second, oldest first."""
    warnings: list[str]


class History(NamedTuple):
    """The same as `Prices` in far less memory, with notes that say which column was read, as what, and why."""

    series: Series
    warnings: list[str]
    notes: list[str]


def read_prices(path: Path, pair: str, reading: ReadOptions, sheet: Sheet | None = None) -> Prices:
    """Read the prices of a pair such as USD/CHF. `sheet` is the file's contents, if already read."""
    history = _history(Source(path, reading, sheet), parse_pair(pair), None)
    return Prices(history.series.pairs(), history.warnings)


def read_history(path: Path, pair: str, reading: ReadOptions, used: tuple[int, int] | None = None) -> History:
    """Read the prices of a pair. If `used` gives a span of time, only the levels in that span are checked."""
    return _history(Source(path, reading), parse_pair(pair), used)


def _history(source: Source, pair: Pair, used: tuple[int, int] | None) -> History:
    path, options = source.path, source.options
    series, notes, warnings = read_pair(source, pair)
    bad_prints: list[str] = []
    with error_context(str(path)):
        if options.since is not None:
            series = series[series.seconds >= datetime(options.since, 1, 1, tzinfo=UTC).timestamp()]
            if not len(series):
                raise InputError(f"it has no price of {pair} since {options.since}")
        is_outlier, is_left_out = outliers(series, options.keep_outliers, bad_prints)
        flags = _flags(series[~is_outlier] if is_outlier.any() else series, pair, used, options)
    if is_left_out.any():
        series = series[~is_left_out]
    warnings = [*(f"{path}: {flag}" for flag in flags), *dict.fromkeys(warnings)]
    warnings += [f"{path}: {warning}" for warning in bad_prints]
    if len(warnings) > _MAX_WARNINGS:
        warnings[_MAX_WARNINGS:] = [f"{path}: and {len(warnings) - _MAX_WARNINGS} more"]
    return History(series.last_of_each(series.seconds), warnings, notes)


def _flags(series: Series, pair: Pair, used: tuple[int, int] | None, options: ReadOptions) -> list[str]:
    """Return what is odd in a series, or raise if it cannot be the pair's."""
    if used is not None:
        first, last = np.searchsorted(series.seconds, used, side="right")
        series = series[max(0, first - 1) : last]
    flags = []
    for text, remedy in doubts(series, pair):
        if remedy and not options.any_level:
            raise InputError(f"{text}. {remedy}. If the prices are right, set any-level")
        flags.append(text)
    return flags
