"""Goes through the tables of a file, and collects the rows that are of one pair."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.cells import is_number
from crx_keeper.inputs.grid import rows_at
from crx_keeper.inputs.prices.blocks import Block, table_of
from crx_keeper.inputs.prices.choice import Found, choose
from crx_keeper.inputs.prices.collector import Collector
from crx_keeper.inputs.prices.columns import heading_row
from crx_keeper.inputs.prices.currencies import Naming, merged
from crx_keeper.inputs.prices.evidence import (
    Evidence,
    Match,
    NotThere,
    Request,
    Title,
    listed,
    unknown_base,
    way_out,
    weigh,
)
from crx_keeper.inputs.prices.exports import Choice
from crx_keeper.inputs.prices.headings import heading_in
from crx_keeper.inputs.prices.labels import Labels
from crx_keeper.inputs.prices.names import naming_in
from crx_keeper.inputs.prices.options import ReadOptions
from crx_keeper.inputs.prices.parts import parts_of
from crx_keeper.inputs.prices.signs import without_sign
from crx_keeper.inputs.prices.split_dates import with_dates_joined
from crx_keeper.inputs.prices.titles import title_in, with_names
from crx_keeper.inputs.prices.zones import zone_in_titles
from crx_keeper.inputs.sheet import Chunk, Row, SheetStream
from crx_keeper.inputs.zone_names import Zone

MAX_TABLES = 2000


@dataclass(eq=False)
class Rows:
    """The rows that match the pair in one way, and where the first of them are."""

    collector: Collector
    block: Block
    choice: Choice
    evidence: Evidence
    label: str
    line: int
    count: int = 0
    title_zone: Zone | None = None

    @property
    def name(self) -> str:
        return self.label or str(self.evidence.naming)


class _Table(NamedTuple):
    block: Block
    found: Found
    labels: Labels
    zone: Zone | None

    def looks_like_data(self, row: Row) -> bool:
        prices = (without_sign([row.cell(each.index)], each.sign) for each in self.found.choice.columns)
        has_price = any(is_number(text) for [text] in prices)
        time = row.cell(self.block.date.index)
        return has_price and (not time or sum(map(str.isdigit, time)) > 2)

    def not_a_date(self, row: Row) -> InputError:
        text = row.cell(self.block.date.index)[:40]
        return InputError(f"line {row.line}: {text!r} is not a date between 1971 and 2199")


class Scan:
    """Reads a file once. It may hold several tables, one under another."""

    def __init__(self, stream: SheetStream, file_name: str, request: Request, options: ReadOptions) -> None:
        self.warnings: list[str] = []
        self._stream = stream
        self._file_name = file_name
        self._request = request
        self._options = options
        self._head: list[Row] = []
        self._table: _Table | None = None
        self._tables = 0
        self._bases = Naming()
        self._first_zone: Zone | None = None
        self._rows: dict[tuple[bool, Match], Rows] = {}
        self._refusals: list[InputError] = []
        self._other_labels: dict[str, Naming] = {}

    def taken(self) -> Iterator[tuple[Rows, Chunk]]:
        """Yield each run of rows that may be of the pair."""
        for undated, dated in parts_of(with_dates_joined(self._stream.chunks)):
            if not dated.rows:
                self._read_footer(undated)
                continue
            if not self._tables or self._starts_table(undated):
                self._start_table(undated, dated)
            if self._table is not None:
                for rows, chunk in self._split(self._table, dated):
                    rows.count += len(chunk.rows)
                    yield rows, chunk

    def _starts_table(self, undated: list[Row]) -> bool:
        """Return whether rows in the middle of the data are a new header. Raise if they are bad data."""
        known = [_filled(row) for row in self._head]
        new = [row for row in undated if _filled(row) not in known]
        if not new:
            return False
        for row in undated:
            if self._table and self._table.looks_like_data(row):
                raise self._table.not_a_date(row)
        header = heading_row(undated)
        if title_in(new, self._request.pair).place or (header and any(map(heading_in, header.cells))):
            return True
        if self._table:
            raise self._table.not_a_date(new[0])
        return False

    def _start_table(self, undated: list[Row], dated: Chunk) -> None:
        self._tables += 1
        if self._tables > MAX_TABLES:
            raise InputError(f"line {dated.lines[0]}: it has more than the limit of {MAX_TABLES:,} tables")
        pair = self._request.pair
        comments = list(self._stream.comments)
        self._head = self._head_from(undated, comments, dated.lines[0])
        table = table_of(self._head, dated.rows, pair)
        tab = "" if self._stream.delimiter else self._stream.name
        names = [self._stream.name, self._file_name] if self._stream.delimiter else [self._file_name]
        title = with_names(title_in([*table.titles, *comments], pair), tab, names, pair)
        header_line = table.header.line if table.header else None
        zone = self._zone_in([row for row in [*undated, *comments] if row.line != header_line])
        # A zone or "per euro" over the first table holds for those under it.
        if self._tables == 1:
            self._first_zone = zone
            self._bases = Naming(currencies=title.naming.bases, bases=title.naming.bases)
        elif self._bases and not title.naming.is_complete:
            title = Title(merged([title.naming, self._bases]), title.place or "its title")
        self._table = None
        try:
            found = choose(table, title, self._request, dated.lines[0])
        except NotThere as refusal:
            self._refusals.append(refusal)
            return
        block = table.block_of(found.choice.columns[0])
        own = found.evidence.naming if found.choice.how == "ratio" else found.choice.columns[0].naming
        labels = Labels(block, found.evidence, own, found.choice.title or title, self._request, found.label)
        if labels.is_pivot:
            self.warnings.append(
                f"from line {dated.lines[0]}, a row with no label takes the one above it, as in a pivot table"
            )
        self._table = _Table(block, found, labels, zone or self._first_zone)
        for row in undated:
            is_under_header = table.header is None or row.line > table.header.line
            starts_with_digit = row.cell(self._table.block.date.index)[:1].isdigit()
            if is_under_header and starts_with_digit and self._table.looks_like_data(row):
                raise self._table.not_a_date(row)

    def _zone_in(self, rows: list[Row]) -> Zone | None:
        return zone_in_titles(rows, None if self._request.is_stated else self._request.pair)

    def _head_from(self, undated: list[Row], comments: list[Row], first_line: int) -> list[Row]:
        """Return a table's header rows. Its headings may be in a comment, or over the table before it."""
        if heading_row(undated):
            return undated
        earlier = heading_row(self._head)
        if earlier and not any(naming_in(cell, self._request.pair) for cell in earlier.cells):
            return [*undated, earlier]
        header = heading_row([row for row in comments if row.line < first_line and len(_filled(row)) > 1])
        if header and any(
            heading_in(cell).kinds == {"time"} and len(cell.split()) <= 2 for cell in header.cells
        ):
            comments.remove(header)
            return [*undated, header]
        return undated

    def _split(self, table: _Table, chunk: Chunk) -> Iterator[tuple[Rows, Chunk]]:
        if not table.labels.columns:
            yield self._rows_for(table, table.found.evidence, "", chunk.lines[0]), chunk
            return
        taken: dict[Rows, list[int]] = defaultdict(list)
        for name, evidence, indexes in table.labels.groups(chunk):
            if evidence.match == Match.OTHER:
                self._other_labels[name] = evidence.naming
            else:
                taken[self._rows_for(table, evidence, name, chunk.lines[indexes[0]])] += indexes
        for rows, indexes in taken.items():
            indexes.sort()
            yield rows, Chunk([chunk.lines[each] for each in indexes], rows_at(chunk.rows, indexes))

    def _rows_for(self, table: _Table, evidence: Evidence, label: str, line: int) -> Rows:
        rank = (evidence.naming.is_onshore, evidence.match)
        if rank not in self._rows:
            collector = Collector(self._options, self._stream.delimiter)
            self._rows[rank] = Rows(collector, table.block, table.found.choice, evidence, label, line)
        rows = self._rows[rank]
        rows.block, rows.choice, rows.title_zone = table.block, table.found.choice, table.zone
        return rows

    def _read_footer(self, footer: list[Row]) -> None:
        table = self._table
        if table is None:
            return
        for row in footer:
            time = row.cell(table.block.date.index)
            if time[:1].isdigit() and (table.looks_like_data(row) or not any(map(str.isalpha, time))):
                raise table.not_a_date(row)
            self.warnings.append(f"line {row.line} has no date, and is taken for a footer")
        note, zone = title_in(footer, self._request.pair), self._zone_in(footer)
        for rows in self._rows.values():
            rows.collector.footer_zone = zone
            evidence = weigh(rows.evidence.naming, rows.evidence.place, note, self._request)
            if evidence.match == Match.OTHER and not self._request.is_stated:
                raise InputError(
                    f"{note.place or f'line {footer[0].line}'}: its footer names {note.naming or evidence.naming}, "
                    f"so the prices may not be of {self._request.pair}. {way_out([evidence.naming], self._request)}"
                )

    def best(self) -> Rows:
        """Return the rows that are the pair's, once all have been taken. Raise if the file leaves a doubt."""
        if not self._rows:
            raise self._nothing_found()
        best, *others = (self._rows[rank] for rank in sorted(self._rows))
        if not self._request.is_stated:
            self._check_base(best, others)
        has_other_series = bool(self._refusals or self._other_labels) and not self._request.is_stated
        is_chosen = self._request.column is not None
        for rows in (best, *others):
            if rows.evidence.match == Match.UNNAMED and (others or has_other_series) and not is_chosen:
                raise InputError(
                    f"line {rows.line}: the rows from here name no pair, and the file has several series: "
                    "name the pair in each table or row"
                )
        for rows in others:
            is_part_of_it = rows.count != best.count and not rows.evidence.naming.is_onshore
            if is_part_of_it and rows.evidence.match <= Match.CURRENCY:
                raise InputError(
                    f"lines {best.line} and {rows.line} name the pair in two ways, {best.name} and {rows.name}: "
                    "name it in one, or set column to the one to read"
                )
            self.warnings.append(f"the rows of {rows.name} are left out, from line {rows.line}")
        return best

    def _check_base(self, best: Rows, others: list[Rows]) -> None:
        """Refuse a file in which the dollar itself has a price, in a currency that the file does not name."""
        request = self._request
        for rows in others:
            if (best.evidence.match, rows.evidence.match) == (Match.CURRENCY, Match.DOLLAR):
                raise unknown_base(rows.line, rows.name, best.name, request)
        if best.evidence.match == Match.DOLLAR and best.label and request.pair.base == "USD":
            raise InputError(
                f"line {best.line}: it does not say in which currency {best.label} is priced. If that is "
                f"{request.currency}, set quote to {request.pair}"
            )

    def _nothing_found(self) -> InputError:
        if self._other_labels:
            wanted = self._request.column or f"{self._request.pair.base}{self._request.pair.quote}"
            advice = way_out(self._other_labels.values(), self._request, "the name that its rows have")
            return NotThere(
                f"it has no row of {wanted}, only of {listed(sorted(self._other_labels))}. {advice}"
            )
        if self._refusals:
            return self._refusals[0]
        return NotThere(
            "no row has both a date and a number: write dates such as 2025-03-14, down one column"
        )


def _filled(row: Row) -> Sequence[tuple[int, str]]:
    return [(index, cell) for index, cell in enumerate(row.cells) if cell]
