"""What the scenario files of all venues share: a span, names, prices and outages.

A field of type `object` holds a raw TOML value. The readers check those, so that the errors are clearer.
"""

import re
from collections import Counter
from collections.abc import Callable, Collection, Iterable, Mapping
from decimal import Decimal
from operator import itemgetter
from pathlib import Path
from typing import Annotated, Protocol, TypeVar, get_args

import numpy as np
from msgspec import Meta, Struct
from msgspec.structs import replace

from crx_keeper.calendar.fx_feeds import FeedInfo
from crx_keeper.clock import iso
from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError
from crx_keeper.fleet.config.schema import Kind
from crx_keeper.inputs.files import read_text
from crx_keeper.inputs.price_file import ReadOptions, read_history
from crx_keeper.inputs.toml import convert, parse_toml
from crx_keeper.inputs.values import (
    error_context,
    naming_keys,
    parse_duration,
    parse_instant,
    to_price,
    to_units,
    with_keys,
)
from crx_keeper.sandbox.devnet.limits import ChainLimits
from crx_keeper.sandbox.prices.price_series import FeedOutage, Series
from crx_keeper.sandbox.replay.runner import Outage

MAX_YEARS = 40
MOST_MONEY = 10**12
FORMAT_VERSION = 1
MAX_FILE_BYTES = 128 * 1024 * 1024
MAX_ROWS = 100_000
"""The most agreements in a scenario, and the most tables in any array that has no limit of its own."""
MAX_PARTIES = 2 * MAX_ROWS
MAX_POSITIONS = 5 * MAX_ROWS
MAX_EVENTS = 100_000
"""The most events in a scenario, with every repeat counted."""
MIN_BLOCK_GAS = 100_000
MAX_BLOCK_GAS = 10**12
_BLOCK_SECONDS = (Decimal("0.1"), 3600)
_MOST_TABLES = {
    "agreement": (MAX_ROWS, "agreements"),
    "party": (MAX_PARTIES, "parties"),
    "agreement.position": (MAX_POSITIONS, "positions"),
    "trade": (MAX_ROWS, "trades"),
    "order": (MAX_ROWS, "orders"),
    "event": (MAX_EVENTS, "events"),
}
_ARRAY_HEADER = re.compile(r"\n[ \t]*+\[\[[ \t]*+([a-z.]++)[ \t]*+\]\]")

_MARKET_SUFFIX = re.compile(r"(?<=\w\w)(?:[-_.]?(?:USD[TC]?|PERP))+$")
_HISTORY = 5 * 366 * DAY
_CLOSE_UTC = 21 * 3600

Name = Annotated[str, Meta(min_length=1, max_length=100)]
T = TypeVar("T")
Timed = TypeVar("Timed", bound="HasTimes")


class Table(Struct, kw_only=True, forbid_unknown_fields=True):
    """A table of a scenario file. An unknown key in it is an error."""


class HasTimes(Protocol):
    """Any `[[event]]`."""

    at: object
    every: object
    until: object


class TimedTable(Table, kw_only=True):
    """The keys that say when an `[[event]]` happens. With `every` it repeats, up to and including `until`."""

    at: object
    every: object = None
    until: object = None


class OutageTable(TimedTable, kw_only=True, tag="outage"):
    """An `[[event]]` in which the fleet is down."""

    duration: object


class FeedOutageTable(TimedTable, kw_only=True, tag="feed_outage"):
    """An `[[event]]` in which one feed publishes nothing."""

    feed: str
    duration: object


class PriceFileTable(ReadOptions, frozen=True, kw_only=True):
    """A file of prices, and how to read it."""

    file: str


class ChainTable(Table, kw_only=True):
    """The `[chain]` table."""

    block_seconds: object = None
    gas_per_block: object = None


class ScenarioTable(Table, kw_only=True):
    """The top-level keys that every scenario file has."""

    version: int = FORMAT_VERSION
    title: Annotated[str, Meta(max_length=300)] = ""
    start: object
    end: object
    smoothing: bool = False
    prices: dict[str, object] = {}
    chain: ChainTable | None = None


def check_count(count: int, most: int, what: str) -> None:
    """Raise if a scenario has too many of something."""
    if count > most:
        raise InputError(f"it has {count:,} {what}, which is more than the limit of {most:,}")


def parse_scenario(path: Path) -> Mapping[str, object]:
    """Parse a scenario file. One with too many tables is refused first, because to parse it takes long."""
    text = read_text(path, MAX_FILE_BYTES)
    headers = Counter(_ARRAY_HEADER.findall("\n" + text))
    with error_context(str(path)):
        for name, (most, what) in _MOST_TABLES.items():
            check_count(headers[name], most, what)
    return parse_toml(text, path)


def chain_limits(table: ChainTable, defaults: ChainLimits | None = None) -> ChainLimits:
    """Return the limits that a table gives. `defaults` has those that it leaves out."""
    defaults = defaults or ChainLimits()
    milliseconds, gas = defaults.block_milliseconds, defaults.gas_per_block
    if table.block_seconds is not None:
        with error_context("block_seconds"):
            least, most = _BLOCK_SECONDS
            milliseconds = to_units(table.block_seconds, 3, most, least)
    if table.gas_per_block is not None:
        with error_context("gas_per_block"):
            gas = to_units(table.gas_per_block, 0, MAX_BLOCK_GAS)
            if gas < MIN_BLOCK_GAS:
                raise InputError(f"a block of {gas:,} gas is too small for any action. Chains have millions")
    return ChainLimits(milliseconds, gas)


def kind_of(path: Path, data: Mapping[str, object] | None = None) -> Kind:
    """Return the kind of venue that a scenario file is for. `data` is the file, if it has been parsed."""
    venue = (parse_scenario(path) if data is None else data).get("venue")
    given = venue.get("kind", "fx") if isinstance(venue, dict) else "fx"
    kinds: tuple[Kind, ...] = get_args(Kind)
    for kind in kinds:
        if kind == given:
            return kind
    raise InputError(f"{path}: venue.kind: {given!r:.20} is not one of {', '.join(kinds)}")


def read_tables(path: Path, tables: type[T], data: Mapping[str, object] | None = None) -> T:
    """Read a scenario file into its tables, after checking its version."""
    if data is None:
        data = parse_scenario(path)
    version = data.get("version", FORMAT_VERSION)
    if version != FORMAT_VERSION:
        raise InputError(f"{path}: version: this release reads version {FORMAT_VERSION}, not {version!r:.20}")
    return convert(data, tables, str(path))


def one_of(name: str, names: Collection[str], what: str) -> str:
    """Return `name` if it is in `names`, or else raise an error that says it is not `what`."""
    if name not in names:
        raise InputError(f"{name[:100]!r} is not {what}")
    return name


def new_name(name: str, taken: Collection[str]) -> str:
    """Return `name` if it is not taken and is safe to print, or else raise an error."""
    if name in taken:
        raise InputError(f"{name!r} is used twice")
    if re.search(r"[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069]", name):
        raise InputError(f"{name!r} has a control character")
    return name


def _duration(table: OutageTable | FeedOutageTable) -> int:
    with error_context("duration"):
        return parse_duration(table.duration)


class Reader:
    """Checks the span, prices and outages of a scenario file. Each venue's reader extends it."""

    def __init__(self, file: ScenarioTable, folder: Path) -> None:
        with error_context("start"):
            self._start = parse_instant(file.start)
        with error_context("end"):
            self._end = parse_instant(file.end)
            if not self._start <= self._end <= self._start + MAX_YEARS * 366 * DAY:
                raise InputError(f"it must be after the start, by at most {MAX_YEARS} years")
        with error_context("chain"):
            self._chain = None if file.chain is None else chain_limits(file.chain)
        self._prices: dict[str, Series] = {}
        self._warnings: list[str] = []
        self._notes: list[str] = []
        self._outages: list[Outage] = []
        self._feed_outages: list[FeedOutage] = []
        self._folder = folder

    def _read_prices(self, prices: Mapping[str, object], name_of: Callable[[str], str]) -> None:
        for key, given in prices.items():
            with error_context(f'prices."{key}"'):
                name = new_name(name_of(key), self._prices)
                self._prices[name] = (
                    self._series(given) if isinstance(given, list) else self._price_file(name, given)
                )

    def _read_events(
        self,
        tables: Iterable[Timed | OutageTable | FeedOutageTable],
        read: Callable[[Timed, int], T],
        feed_named: Callable[[str], FeedInfo],
    ) -> tuple[T, ...]:
        """Return the parties' events, oldest first and then in file order. Outages are kept on the reader."""
        events: list[tuple[int, T]] = []
        count = 0
        for number, table in enumerate(tables, 1):
            with error_context(f"event[{number}]"):
                times = self._times_of(table)
                count += len(times)
                if count > MAX_EVENTS:
                    raise InputError(
                        f"with its repeats the file has more than the limit of {MAX_EVENTS:,} events"
                    )
                if isinstance(table, OutageTable):
                    seconds = _duration(table)
                    self._outages += [Outage(time, time + seconds) for time in times]
                elif isinstance(table, FeedOutageTable):
                    seconds = _duration(table)
                    with error_context("feed"):
                        feed = feed_named(table.feed)
                    self._feed_outages += [FeedOutage(time, time + seconds, feed) for time in times]
                else:
                    events += [(time, read(table, time)) for time in times]
        self._outages.sort(key=lambda outage: outage.at)
        events.sort(key=itemgetter(0))
        return tuple(event for _, event in events)

    def _times_of(self, table: HasTimes) -> range:
        with error_context("at"):
            first = parse_instant(table.at)
            if not self._start <= first <= self._end:
                raise InputError("it must be between the start and the end")
        if table.every is None and table.until is None:
            return range(first, first + 1)
        if table.every is None or table.until is None:
            raise InputError("to repeat an event, give both every and until")
        with error_context("every"):
            step = parse_duration(table.every)
            if not step:
                raise InputError("it must be at least 1s")
        with error_context("until"):
            last = parse_instant(table.until)
            if not first <= last <= self._end:
                raise InputError("it must be between the event's time and the end")
        return range(first, last + 1, step)

    def _path(self, text: str) -> Path:
        return self._folder / text.replace("\\", "/")

    def _price_file(self, name: str, given: object) -> Series:
        """Read a price file, and return the prices that the replay will use, after one for each earlier day."""
        table = convert(
            {"file": given} if isinstance(given, str) else given, PriceFileTable, "a file, or a list"
        )
        path = self._path(table.file)
        pair = name if "/" in name else f"{_MARKET_SUFFIX.sub('', name)}/USD"
        if table.cross_file is not None:
            table = replace(table, cross_file=str(self._path(table.cross_file)))
        with naming_keys():
            series, warnings, notes = read_history(path, pair, table, (self._start, self._end))
        self._warnings += map(with_keys, warnings)
        self._notes += notes
        seconds = series.seconds
        if seconds[-1] < self._end - 7 * DAY:
            self._warnings.append(
                f"{path}: its last price of {name} is dated {iso(int(seconds[-1]))}, and is used until the end"
            )
        first, last = np.maximum(np.searchsorted(seconds, [self._start, self._end], side="right") - 1, 0)
        # A running trade's forward points are found from the price on its trade date.
        closes = np.arange(self._start // DAY * DAY + _CLOSE_UTC - _HISTORY, self._start, DAY)
        earlier = np.searchsorted(seconds, closes, side="right") - 1
        used = series[np.union1d(earlier[earlier >= 0], np.arange(first, last + 1))]
        return tuple((time, to_price(price)) for time, price in used.pairs())

    def _series(self, rows: list[object]) -> Series:
        if not rows:
            raise InputError("give a list of prices, each as [instant, price]")
        series: dict[int, int] = {}
        for number, row in enumerate(rows, 1):
            with error_context(f"price {number}"):
                if not isinstance(row, list) or len(row) != 2:
                    raise InputError("write it as [instant, price]")
                time = parse_instant(row[0])
                price = to_price(row[1])
                if series.setdefault(time, price) != price:
                    raise InputError(f"{iso(time)} has two prices")
        return tuple(sorted(series.items()))

    def _need_price(self, name: str) -> None:
        if name not in self._prices or self._prices[name][0][0] > self._start:
            raise InputError(f"{name} needs a price at or before the start, in [prices]")
