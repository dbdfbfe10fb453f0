"""Goes through the tables of a file, and collects the rows that are of one pair."""

from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.cells import is_number
from crx_keeper.inputs.prices.blocks import Block, table_of
from crx_keeper.inputs.prices.choice import Found, choose
from crx_keeper.inputs.prices.collector import Collector
from crx_keeper.inputs.prices.columns import heading_row
from crx_keeper.inputs.prices.currencies import Naming, naming_in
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
from crx_keeper.inputs.prices.labels import weigh_labels
from crx_keeper.inputs.prices.options import ReadOptions
from crx_keeper.inputs.prices.parts import cells_in, parts_of
from crx_keeper.inputs.prices.titles import title_in, with_names
from crx_keeper.inputs.sheet import Chunk, Row, SheetStream, plain_name

MAX_TABLES = 2000
MAX_LABELS = 20_000


@dataclass
class Rows:
    """The rows that match the pair in one way, and where the first of them are."""

    collector: Collector
    block: Block
    choice: Choice
    evidence: Evidence
    label: str
    line: int


class _Table(NamedTuple):
    block: Block
    found: Found
    title: Title
    labels: dict[tuple[str, ...], Evidence]

    def looks_like_data(self, row: Row) -> bool:
        has_price = any(is_number(row.cell(column.index)) for column in self.found.choice.columns)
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
        self._rows: dict[Match, Rows] = {}
        self._refusals: list[InputError] = []
        self._other_labels: dict[str, Naming] = {}

    def taken(self) -> Iterator[tuple[Rows, Chunk]]:
        """Yield each run of rows that may be of the pair."""
        for undated, dated in parts_of(self._stream.chunks):
            if not dated.rows:
                self._read_footer(undated)
                continue
            if not self._tables or self._starts_table(undated):
                self._start_table(undated, dated)
            if self._table is not None:
                yield from self._split(self._table, dated)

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
        if title_in(new, self._request.pair).naming or (header and any(map(heading_in, header.cells))):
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
        self._table = None
        try:
            found = choose(table, title, self._request, dated.lines[0])
        except NotThere as refusal:
            self._refusals.append(refusal)
            return
        self._table = _Table(table.block_of(found.choice.columns[0]), found, found.choice.title or title, {})
        for row in undated:
            is_under_header = table.header is None or row.line > table.header.line
            starts_with_digit = row.cell(self._table.block.date.index)[:1].isdigit()
            if is_under_header and starts_with_digit and self._table.looks_like_data(row):
                raise self._table.not_a_date(row)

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
        block, (_, evidence, label) = table.block, table.found
        columns = block.labels if label is None else block.texts
        if not columns:
            yield self._rows_for(table, evidence, "", chunk.lines[0]), chunk
            return
        indexes = defaultdict(list)
        for index, texts in enumerate(
            zip(*(cells_in(chunk.rows, each.index) for each in columns), strict=True)
        ):
            indexes[texts].append(index)
        by_match: dict[Match, list[int]] = defaultdict(list)
        for texts, rows in indexes.items():
            if not any(texts) and not any(cells_in([chunk.rows[row] for row in rows], block.date.index)):
                continue
            evidence = self._weigh(table, texts)
            name = " ".join(filter(None, texts))
            if evidence.match == Match.OTHER:
                self._other_labels[name] = evidence.naming
            else:
                self._rows_for(table, evidence, name, chunk.lines[rows[0]])
                by_match[evidence.match] += rows
        for match, rows in by_match.items():
            rows.sort()
            yield (
                self._rows[match],
                Chunk([chunk.lines[row] for row in rows], [chunk.rows[row] for row in rows]),
            )

    def _weigh(self, table: _Table, texts: tuple[str, ...]) -> Evidence:
        if texts in table.labels:
            return table.labels[texts]
        if len(table.labels) >= MAX_LABELS:
            raise InputError(f"its rows have more than the limit of {MAX_LABELS:,} different labels")
        request, (choice, evidence, label) = self._request, table.found
        by_column = dict(zip(table.block.labels if label is None else table.block.texts, texts, strict=True))
        if table.block.labels:
            labels = tuple(by_column[column] for column in table.block.labels)
            evidence = weigh_labels(table.block, labels, choice.columns[0].naming, table.title, request)
        if label is not None and plain_name(label) not in map(plain_name, [*texts, " ".join(texts)]):
            evidence = evidence._replace(match=Match.OTHER)
        elif label is not None and (request.is_stated or not evidence.naming):
            evidence = evidence._replace(match=Match.UNNAMED)
        table.labels[texts] = evidence
        return evidence

    def _rows_for(self, table: _Table, evidence: Evidence, label: str, line: int) -> Rows:
        if evidence.match not in self._rows:
            collector = Collector(self._options, self._stream.delimiter)
            self._rows[evidence.match] = Rows(
                collector, table.block, table.found.choice, evidence, label, line
            )
        rows = self._rows[evidence.match]
        rows.block, rows.choice = table.block, table.found.choice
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
        note = title_in(footer, self._request.pair)
        for rows in self._rows.values():
            evidence = weigh(rows.evidence.naming, rows.evidence.place, note, self._request)
            if evidence.match == Match.OTHER and not self._request.is_stated:
                raise InputError(
                    f"{note.place}: its footer names {note.naming}, so the prices may not be of "
                    f"{self._request.pair}. {way_out([evidence.naming], self._request)}"
                )

    def best(self) -> Rows:
        """Return the rows that are the pair's, once all have been taken. Raise if the file leaves a doubt."""
        request = self._request
        if not self._rows:
            raise self._nothing_found()
        best, *others = (self._rows[match] for match in sorted(self._rows))
        has_several = bool(others or self._refusals or self._other_labels) and request.column is None
        for rows in (best, *others):
            match = rows.evidence.match
            if match == Match.DOLLAR and rows.label and best.evidence.match == Match.CURRENCY:
                if not request.is_stated:
                    raise unknown_base(rows.line, rows.label, best.label, request)
            elif match == Match.DOLLAR and rows.label and rows is best:
                if request.pair.base == "USD" and not request.is_stated:
                    raise InputError(
                        f"line {rows.line}: it does not say in which currency {rows.label} is priced. If that "
                        f"is {request.currency}, set quote to {request.pair}"
                    )
            elif match == Match.UNNAMED and has_several and (others or not request.is_stated):
                raise InputError(
                    f"line {rows.line}: the rows from here name no pair, and the file has several series: "
                    "name the pair in each table or row"
                )
        for rows in others:
            self.warnings.append(f"the rows of {rows.evidence.naming} are left out, from line {rows.line}")
        return best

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
