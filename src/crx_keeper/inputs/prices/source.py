"""Reads one series from one file, or from the tab of a workbook that has it."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices.account import account_of, warnings_of
from crx_keeper.inputs.prices.checks import is_inverse
from crx_keeper.inputs.prices.cleaning import without_repeats
from crx_keeper.inputs.prices.currencies import parse_pair
from crx_keeper.inputs.prices.evidence import Match, NotThere, Request, listed
from crx_keeper.inputs.prices.labels import other_series_in
from crx_keeper.inputs.prices.options import ReadOptions
from crx_keeper.inputs.prices.scan import Scan
from crx_keeper.inputs.prices.series import Series
from crx_keeper.inputs.prices.unnamed import check_unnamed
from crx_keeper.inputs.progress import report_progress
from crx_keeper.inputs.sheet import Chunk, Sheet, SheetStream, TableFile, open_tables
from crx_keeper.memory import building

MAX_ROWS = 20_000_000
_SHARE_TO_ESTIMATE = 0.01
_ESTIMATE_MARGIN = 1.2
_MOST_TABS_SHOWN = 10


class Source(NamedTuple):
    """A file of prices. `sheet` is its contents, if they have been read already."""

    path: Path
    options: ReadOptions
    sheet: Sheet | None = None


@dataclass
class Leg:
    """One series, as its file has it."""

    series: Series
    is_inverse: bool
    account: str
    """Which column was read, as what, and why."""
    warnings: list[str]
    match: Match


def read_leg(source: Source, request: Request) -> Leg:
    """Read the series from a file, or from the one tab of a workbook that has it."""
    if (sheet := source.sheet) is not None:
        return _read_tab(source, request, lambda _: stream_of(sheet))
    with open_tables(source.path, source.options.sheet, source.options.encoding) as file:
        if len(file.tabs) < 2:
            return _read_tab(source, request, partial(file.stream, None))
        return _read_any_tab(source, request, file)


def _read_any_tab(source: Source, request: Request, file: TableFile) -> Leg:
    legs = {}
    absent = []
    unclear = []
    for tab in file.tabs:
        try:
            legs[tab] = _read_tab(source, request, partial(file.stream, tab))
        except NotThere as error:
            absent.append(str(error))
        except InputError as error:
            unclear.append(error)
    named = [tab for tab, leg in legs.items() if leg.match <= Match.CURRENCY]
    if len(named) == 1 or (len(legs) == 1 and not unclear):
        leg = legs[(named or list(legs))[0]]
        leg.warnings += [f"another tab was not read: {error}" for error in unclear]
        return leg
    if not legs and unclear:
        raise unclear[0]
    if not legs:
        raise InputError("\n".join([f"{source.path}: no tab has {request.pair}", *absent[:_MOST_TABS_SHOWN]]))
    choices = listed(map(repr, named or file.tabs))
    raise InputError(f"{source.path}: several tabs may have {request.pair}: set sheet to one of {choices}")


def stream_of(sheet: Sheet) -> SheetStream:
    stream = SheetStream()
    stream.delimiter, stream.warnings = sheet.delimiter, list(sheet.warnings)
    stream.chunks = iter([Chunk([row.line for row in sheet.rows], [row.cells for row in sheet.rows])])
    return stream


class _Limit:
    """Counts a file's rows, and refuses as soon as it is plain that there are too many."""

    def __init__(self, name: str) -> None:
        self._name = name
        self._share = 0.0

    def advanced(self, share: float) -> None:
        self._share = share
        report_progress(f"reading {self._name}", share)

    def counted(self, chunks: Iterator[Chunk]) -> Iterator[Chunk]:
        count = 0
        for chunk in chunks:
            count += len(chunk.rows)
            expected = count / self._share if self._share > _SHARE_TO_ESTIMATE else 0
            if count > MAX_ROWS or expected > _ESTIMATE_MARGIN * MAX_ROWS:
                raise InputError(
                    f"it has more than the limit of {MAX_ROWS:,} rows: use a shorter span, or longer bars"
                )
            yield chunk


def _read_tab(
    source: Source, request: Request, start: Callable[[Callable[[float], None]], SheetStream]
) -> Leg:
    limit = _Limit(source.path.name)
    with building():
        stream = start(limit.advanced)
        is_workbook = not stream.delimiter and bool(stream.name)
        place = f"{source.path}, tab {stream.name!r}" if is_workbook else str(source.path)
        stream.chunks = limit.counted(stream.chunks)
        try:
            leg = _collect(Scan(stream, source.path.name, request, source.options), request, source.options)
        except InputError as error:
            if str(error).startswith(str(source.path)):
                raise
            raise type(error)(f"{place}: {error}") from None
    leg.account = f"{place}: {leg.account}"
    leg.warnings = [f"{place}: {warning}" for warning in [*stream.warnings, *leg.warnings]]
    return leg


def _collect(scan: Scan, request: Request, options: ReadOptions) -> Leg:
    for rows, chunk in scan.taken():
        rows.collector.add(chunk, rows.block, rows.choice, rows.title_zone)
    rows = scan.best()
    series = without_repeats(rows.collector.series(), options.repeated, other_series_in(rows.block))
    if not len(series):
        raise NotThere(f"it has no price of {request.pair} in {rows.choice.columns[0]}")
    doubts = list(check_unnamed(rows, request))
    if options.per != 1:
        series = series.worked_out(lambda price: price / options.per)
    if options.quote is not None:
        inverse = parse_pair(options.quote) != request.pair
    else:
        inverse = not request.is_stated and is_inverse(series, rows.evidence, request)
    warnings = [*doubts, *warnings_of(rows, request), *rows.collector.warnings, *scan.warnings]
    return Leg(series, inverse, account_of(rows, request, inverse, options), warnings, rows.evidence.match)
