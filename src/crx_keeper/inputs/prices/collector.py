"""Collects the times and prices of one series from the rows of a file, a chunk at a time."""

import re
from collections.abc import Sequence
from decimal import Decimal
from itertools import compress

import numpy as np

from crx_keeper.errors import InputError
from crx_keeper.inputs import cells
from crx_keeper.inputs.day_counts import as_clock, as_date, is_part_of_day
from crx_keeper.inputs.grid import cells_in
from crx_keeper.inputs.prices.blocks import Block
from crx_keeper.inputs.prices.exports import HISTDATA_TIME, Choice, How
from crx_keeper.inputs.prices.fixed_point import mids
from crx_keeper.inputs.prices.options import ReadOptions
from crx_keeper.inputs.prices.series import DIVISION, Series, as_texts, price_text
from crx_keeper.inputs.prices.signs import without_sign
from crx_keeper.inputs.prices.zones import zone_in_cell, zone_in_heading, zone_of_row
from crx_keeper.inputs.sheet import Chunk
from crx_keeper.inputs.time_column import TimeColumn
from crx_keeper.inputs.time_formats import is_bare_date
from crx_keeper.inputs.zone_names import Zone

# A price that is above zero, in range and in plain notation needs no parsing.
_PLAIN_PRICE = re.compile(r"[1-9]\d{0,8}\.\d{1,18}|[1-9]\d{0,8}|0\.(?!0{9})(?=0*[1-9])\d{1,18}", re.ASCII)
_PLAIN_PRICES = re.compile(rf"(?:(?:{_PLAIN_PRICE.pattern})\0)*", re.ASCII)
_MIDNIGHT = re.compile(r" 00:00(:00)?$")


class Collector:
    """Takes the rows of one series, from one table or from several, and then gives the series."""

    def __init__(self, options: ReadOptions, delimiter: str) -> None:
        self.warnings: list[str] = []
        self.footer_zone: Zone | None = None
        self.zones: list[Zone] = []
        """The zones that the file's times were in, once the series has been given."""
        self._options = options
        self._delimiter = delimiter
        self._times = TimeColumn()
        self._texts = [as_texts([])]
        self._mark = options.decimal
        self._zone: Zone | None = None
        self._usual_zone: Zone | None = None
        self._has_rows = False
        self._gap_lines: list[int] = []
        self._zero_lines: list[int] = []
        self._last_sides = ["", ""]

    def add(self, chunk: Chunk, block: Block, choice: Choice, title_zone: Zone | None) -> None:
        lines, times = chunk.lines, _times(chunk, block)
        figures = [without_sign(cells_in(chunk.rows, each.index), each.sign) for each in choice.columns]
        own_zone = _heading_zone(block)
        zones = cells_in(chunk.rows, block.zone.index) if block.zone and not own_zone else []
        if cells.is_missing(min(times)) or cells.is_missing(max(times)):
            # Another block of the table is longer than this one.
            has_data = [not all(map(cells.is_missing, row)) for row in zip(times, *figures, strict=True)]
            lines, times = list(compress(lines, has_data)), list(compress(times, has_data))
            zones, *figures = (list(compress(column, has_data)) for column in (zones, *figures))
        if not times:
            return
        zone, usual_zone = own_zone or title_zone, _usual_zone(block, choice)
        is_other_zone = self._has_rows and (zone or usual_zone) != (self._zone or self._usual_zone)
        if is_other_zone and not self._options.zone and not is_bare_date(times[0]):
            raise InputError(
                f"line {lines[0]}: this table's times are in another zone: put it in a file of its own"
            )
        if not self._has_rows:
            self._zone, self._usual_zone, self._has_rows = zone, usual_zone, True
        self._times.add(lines, times, [zone_of_row(text, title_zone) for text in zones])
        if choice.how == "mid" and choice.columns[0].name.upper() == "<BID>":
            self._fill_sides(figures)
        self._mark = self._mark or self._find_mark(lines, figures, block)
        self._texts.append(as_texts(self._prices(lines, figures, choice.how)))

    def _fill_sides(self, figures: list[list[str]]) -> None:
        """Repeat the last bid or ask in a blank cell. MetaTrader writes only the side that changed."""
        for side, column in enumerate(figures):
            for index, text in enumerate(column):
                column[index] = self._last_sides[side] = text or self._last_sides[side]

    def _find_mark(
        self, lines: Sequence[int], figures: list[list[str]], block: Block
    ) -> cells.DecimalMark | None:
        """Return the decimal mark of the prices, or else of the figures beside them. None if none has a mark."""
        own = [
            (line, text)
            for column in figures
            for line, text in zip(lines, column, strict=True)
            if ("." in text or "," in text) and not isinstance(text, cells.StoredNumber) and text[1:]
        ]
        if not own:
            return None
        beside = (
            cell for each in block.figures for cell in each.values if not isinstance(cell, cells.StoredNumber)
        )
        return (
            cells.settled_mark(text for _, text in own)
            or cells.settled_mark(cell.rstrip("% ") for cell in beside)
            or cells.decimal_mark(own, self._delimiter)
        )

    def _prices(self, lines: Sequence[int], figures: list[list[str]], how: How) -> list[str]:
        """Return each row's price in plain notation, or an empty text if it has none."""
        plain = [self._as_plain(column) for column in figures]
        first, last = plain[0], plain[-1]
        if how == "plain":
            prices = list(first)
        elif how == "mid" and (quick := mids(as_texts(first), as_texts(last))) is not None:
            prices = list(map(bytes.decode, quick.tolist()))
        else:
            prices = [""] * len(lines)
        rest = [] if all(prices) else [index for index, price in enumerate(prices) if not price]
        rest_lines = [lines[index] for index in rest]
        numbers = [self._numbers(rest_lines, [column[index] for index in rest]) for column in figures]
        for index, top, bottom in zip(rest, numbers[0], numbers[-1], strict=True):
            prices[index] = self._price(lines[index], top, bottom, how)
        return prices

    def _as_plain(self, texts: list[str]) -> list[str]:
        """Return each cell that is a plain price already, with a point, and a blank for any other."""
        joined = "\0".join(texts) + "\0"
        if self._mark == "comma":
            joined = joined.translate(cells.SWAP_MARKS)
            texts = joined[:-1].split("\0")
        if _PLAIN_PRICES.fullmatch(joined):
            return texts
        return [text if _PLAIN_PRICE.fullmatch(text) else "" for text in texts]

    def _numbers(self, lines: Sequence[int], texts: list[str]) -> Sequence[Decimal | None]:
        """Return each cell's number, or None if it is missing. Prices repeat, so each text is parsed once."""
        mark = self._mark or "point"
        known: dict[str, Decimal | None] = {}
        numbers = []
        for line, text in zip(lines, texts, strict=True):
            if text not in known or not self._delimiter:  # a workbook's number may equal a text
                known[text] = None if cells.is_missing(text) else cells.number_in((line, text), mark)
            numbers.append(known[text])
        return numbers

    def _price(self, line: int, first: Decimal | None, last: Decimal | None, how: How) -> str:
        if first is None or last is None:
            self._gap_lines.append(line)
            return ""
        if not first or not last:
            self._zero_lines.append(line)
            return ""
        if first < 0 or last < 0:
            return price_text(min(first, last), line)
        if how == "ratio":
            return price_text(DIVISION.divide(first, last), line)
        return price_text((first + last) / 2 if how == "mid" else first, line)

    def series(self) -> Series:
        """Return the rows that have a price, in the file's order."""
        zone = cells.zone_named(self._options.zone) if self._options.zone else None
        stated = self._zone or self.footer_zone or self._usual_zone
        times = self._times.times(zone, self._options.date_order, stated, is_series=True)
        self.zones = times.zones
        if times.assumed_utc:
            self.warnings.append("its times name no zone, and are taken as UTC: set zone if they are not")
        for what, lines in (("no price", self._gap_lines), ("a price of zero", self._zero_lines)):
            if lines:
                self.warnings.append(f"rows with {what} are left out: {len(lines):,}, from line {lines[0]}")
        texts = np.concatenate(self._texts)
        has_price = texts != b""
        return Series.of(times.micros[has_price], texts[has_price], times.lines[has_price])


def zone_of(block: Block, choice: Choice) -> str | None:
    """Return the one time zone that a table's headings state, or that its kind of export always has."""
    zone = _heading_zone(block) or _usual_zone(block, choice)
    return zone.readings[0] if zone and len(zone.readings) == 1 else None


def _heading_zone(block: Block) -> Zone | None:
    stated = (zone_in_heading(column.name) for column in (block.clock, block.date) if column)
    return next(filter(None, stated), None)


def _usual_zone(block: Block, choice: Choice) -> Zone | None:
    name = "UTC-5" if HISTDATA_TIME.fullmatch(block.date.values[0]) else choice.zone
    return zone_in_cell(name) if name else None


def _times(chunk: Chunk, block: Block) -> list[str]:
    dates = cells_in(chunk.rows, block.date.index)
    if block.clock is None:
        return dates
    if block.date.kind == "count":
        dates = list(map(as_date, dates))
    elif ":" in block.date.values[0]:
        dates = [_MIDNIGHT.sub("", date) for date in dates]
    clocks = cells_in(chunk.rows, block.clock.index)
    if block.clock.is_mostly(is_part_of_day, 1):
        clocks = list(map(as_clock, clocks))
    elif block.clock.values[0].isdigit():
        # A spreadsheet drops the zeros in front. One or two digits are an hour.
        digits = max(map(len, block.clock.values))
        width = digits + digits % 2
        clocks = [clock and clock.zfill(width).ljust(4, "0") for clock in clocks]
    if all(dates) and all(clocks):
        return list(map(" ".join, zip(dates, clocks, strict=True)))
    return [f"{date} {clock}".strip() for date, clock in zip(dates, clocks, strict=True)]
