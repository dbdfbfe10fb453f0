"""Works out a pair's prices from what a file holds: the pair itself, its inverse, or the two legs of a cross."""

from decimal import Decimal
from pathlib import Path

import numpy as np
from msgspec.structs import replace

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices.currencies import Pair, code_of, parse_pair
from crx_keeper.inputs.prices.evidence import Request
from crx_keeper.inputs.prices.options import ReadOptions
from crx_keeper.inputs.prices.series import DIVISION, Series
from crx_keeper.inputs.prices.source import Leg, Source, read_leg
from crx_keeper.inputs.values import error_context


def read_pair(source: Source, pair: Pair) -> tuple[Series, list[str], list[str]]:
    """Return the pair's prices, the notes on how they were read, and the warnings."""
    options = source.options
    with error_context(str(source.path)):
        first, second = _requests(options, pair)
    top = read_leg(source, first)
    if second is None:
        series = top.series.inverted() if top.is_inverse else top.series
        return series, [top.account], top.warnings
    other = source._replace(options=replace(options, quote=None, per=1))
    if options.cross_file is not None:
        other = Source(Path(options.cross_file), replace(other.options, sheet=None, encoding=None))
    bottom = read_leg(other, second)
    with error_context(str(source.path)):
        series = _divided(top, bottom)
    warnings = [*top.warnings, *bottom.warnings]
    if alone := len(top.series) + len(bottom.series) - 2 * len(series):
        warnings.append(
            f"{source.path}: prices at a time that the other series lacks are left out: {alone:,}"
        )
    how = (
        "the first divided by the second"
        if options.cross is None
        else f"{first.pair} divided by {second.pair}"
    )
    return series, [top.account, bottom.account, f"{source.path}: {pair} is {how}"], warnings


def _requests(options: ReadOptions, pair: Pair) -> tuple[Request, Request | None]:
    """Return the series to read, and the one to divide it by, if any."""
    if options.divide_by is not None:
        if options.column is None or options.cross is not None or options.quote is not None:
            raise InputError("divide-by needs column, and cannot be used with cross or quote")
        return Request(pair, options.column, is_stated=True), Request(pair, options.divide_by, is_stated=True)
    first = Request(pair, options.column, is_stated=options.quote is not None)
    second = None
    if options.cross is not None:
        cross = code_of(options.cross)
        if not (cross.isascii() and cross.isalpha() and len(cross) in (3, 4)) or cross in pair:
            raise InputError(f"cross: {options.cross[:40]!r} is not a third currency, such as EUR")
        first = first._replace(pair=Pair(cross, pair.quote), dollar=cross)
        second = Request(Pair(cross, pair.base), dollar=cross)
    elif options.cross_file is not None:
        raise InputError("cross-file needs cross or divide-by")
    with error_context("quote"):
        if options.quote is not None and set(parse_pair(options.quote)) != set(first.pair):
            raise InputError(
                f"{options.quote} is not {first.pair} or {first.pair.inverse}. For a rate against a third "
                "currency, set cross to that currency"
            )
    return first, second


def _divided(top: Leg, bottom: Leg) -> Series:
    """Divide one series by another, at the times that both have."""
    _, above, below = np.intersect1d(
        top.series.micros, bottom.series.micros, assume_unique=True, return_indices=True
    )
    if not len(above):
        raise InputError("the two series of the cross have no time in common")

    def ratio(first: Decimal, second: Decimal) -> Decimal:
        numerator = (1 if top.is_inverse else first) * (second if bottom.is_inverse else 1)
        denominator = (first if top.is_inverse else 1) * (1 if bottom.is_inverse else second)
        return DIVISION.divide(numerator, denominator)

    return top.series[above].worked_out(ratio, bottom.series[below])
