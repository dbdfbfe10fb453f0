"""Splits lines of text into cells: finds the delimiter, follows quotes, and cleans the cells."""

import csv
import re
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from itertools import chain
from pathlib import Path

from crx_keeper.errors import InputError
from crx_keeper.inputs.grid import Cells, Grid

CHUNK_ROWS = 20_000
Rows = tuple[Sequence[int], Cells]
"""Line numbers, and the cells of the row on each."""

_DELIMITERS = ("\t", ";", "|", ",")
_HEAD_LINES = 400
_HEAD_CHARS = 4_000_000
_SAMPLE_LINES = 60
_SAMPLE_CHARS = 2_000
# The first of `_DELIMITERS` that scores at least this fraction of the best score is used.
_GOOD_ENOUGH = 0.6
# A spreadsheet's error, in any language: #N/A, #REF!, #DIV/0!, #NAME?, #NV.
_ERROR = re.compile(r"#(?:N/[AD].*|NV|[¡¿]?[^\Wa-z_][^\Wa-z]*(?:/0)?[!?])")
_FIRST_CELL = re.compile(r"\s*([^\t;|,]*)(.*)")
_TEXT_FORMULA = re.compile(r'="([^"]*)"')
_RARE_SPACES = "\t\v\f\x1c\x1d\x1e\x1f"


def is_error(cell: str) -> bool:
    return _ERROR.fullmatch(cell) is not None


def is_comment(first_cell: str, has_more: bool) -> bool:
    """Return whether a row is a comment. A cell of only # heads row numbers, or was too narrow to show."""
    if not first_cell.startswith("#"):
        return first_cell.startswith("```")
    return not is_error(first_cell) and not (has_more and not first_cell.strip("#"))


def _is_comment_line(line: str) -> bool:
    match = _FIRST_CELL.match(line)
    return match is not None and is_comment(match[1].rstrip(), any(map(str.isalnum, match[2])))


def looks_like_data(cells: Sequence[str]) -> bool:
    """Return whether two cells are figures, such as a date and a price. A title or a note has one at most."""
    return sum(map(_is_figure, cells)) >= 2


def _is_figure(cell: str) -> bool:
    cell = cell.strip(' "')
    digits = sum(map(str.isdigit, cell))
    return digits >= max(sum(map(str.isalpha, cell)), 1) or (cell[:1].isdigit() and cell[-1:].isdigit())


def clean(cell: str) -> str:
    """Strip a cell, and the marks that make a spreadsheet keep it as text: '0.88 and ="0.88"."""
    cell = cell.strip()
    if cell.startswith("=") and (match := _TEXT_FORMULA.fullmatch(cell)):
        return match[1].strip()
    return cell.removeprefix("'")


class Splitter:
    """The rows in blocks of lines. Each comment is passed to `on_comment`, with its line number."""

    def __init__(
        self, blocks: Iterator[list[str]], path: Path, on_comment: Callable[[int, list[str]], None]
    ) -> None:
        self._blocks, self._path, self._on_comment = blocks, path, on_comment
        self._pending: list[str] = []
        self._lines_read = 0
        for block in blocks:
            self._pending += block
            if len(self._pending) >= _HEAD_LINES or sum(map(len, self._pending)) > _HEAD_CHARS:
                break
        # A spreadsheet that saves the line again pads it with delimiters.
        if stated := re.fullmatch(r'"?sep=([^"])"?(?:\1|\s)*', self._pending[0]):
            self._pending[0] = ""
            self.delimiter = stated[1]
        else:
            head = (line[:_SAMPLE_CHARS] for line in self._pending[:10_000] if line.strip())
            self.delimiter = _delimiter([line for line in head if not _is_comment_line(line)][:_HEAD_LINES])

    def __iter__(self) -> Iterator[Rows]:
        while self._pending or self._refill():
            lines, self._pending = self._pending[:CHUNK_ROWS], self._pending[CHUNK_ROWS:]
            if grid := self._as_grid(lines):
                yield self._numbered(lines), grid
                continue
            numbers, rows = self._split(lines)
            if not all(map(any, rows)):
                numbers = [number for number, row in zip(numbers, rows, strict=True) if any(row)]
                rows = list(filter(any, rows))
            yield numbers, rows

    def _refill(self) -> bool:
        self._pending = next(self._blocks, [])
        return bool(self._pending)

    def _numbered(self, lines: list[str]) -> range:
        """Count the lines as read, and return their numbers."""
        first = self._lines_read + 1
        self._lines_read += len(lines)
        return range(first, self._lines_read + 1)

    def _as_grid(self, lines: list[str]) -> Grid | None:
        """Split lines that are all alike, as most of a long file is: no comment, no blank row, and plain quotes."""
        text = "\n".join(lines)
        if self.delimiter == " " or "#" in text or "`" in text:
            return None
        separator = self.delimiter
        if '"' in text:
            separator = f'"{separator}"'
            if len(text) < 2 or text[0] + text[-1] != '""':
                return None
            inner = text[1:-1].replace('"\n"', "\n")
            has_all_ends = len(inner) == len(text) - 2 * len(lines)
            if not has_all_ends or inner.count('"') != 2 * inner.count(separator):
                return None
            lines = inner.split("\n")
        grid = Grid.split(lines, separator, _cleaned)
        return grid if grid and all(grid.column(0)) else None

    def _split(self, lines: list[str]) -> Rows:
        """Split lines of any kind, the fastest way that is right for them."""
        delimiter = self.delimiter
        text = "".join(lines)
        rows: list[list[str]] | None
        if not any(lines):
            self._lines_read += len(lines)
            return [], []
        if ("#" in text or "`" in text) and any(line.lstrip().startswith(("#", "`")) for line in lines):
            rows = None
        elif '"' in text or delimiter == " ":
            rows = self._one_row_a_line(lines)
        else:
            rows = [line.split(delimiter) for line in lines]
        if rows is None:
            return self._split_with_care(deque(lines))
        if _needs_cleaning(rows):
            rows = [list(map(clean, row)) for row in rows]
        return self._numbered(lines), rows

    def _one_row_a_line(self, lines: list[str]) -> list[list[str]] | None:
        """Return the rows, or None if a quote runs past the end of its line."""
        try:
            rows = list(csv.reader([*lines, ""], delimiter=self.delimiter, skipinitialspace=True))
        except csv.Error:
            return None  # the careful way meets the error again, and knows its line
        return rows[:-1] if len(rows) > len(lines) else None

    def _split_with_care(self, lines: deque[str]) -> Rows:
        """Split lines that may be comments, or have a quote that runs on, even into the next block."""
        record: list[str] = []

        def feed() -> Iterator[str]:
            while lines or record:
                if not lines:
                    if not (self._pending or self._refill()):
                        raise csv.Error
                    lines.append(self._pending.pop(0))
                line = lines.popleft()
                self._lines_read += 1
                if not record and line.lstrip().startswith(("#", "`")) and _is_comment_line(line):
                    self._on_comment(self._lines_read, self._cells_of_comment(line))
                else:
                    record.append(line + "\n")
                    yield record[-1]

        numbers, rows = [], []
        try:
            for cells in csv.reader(feed(), delimiter=self.delimiter, skipinitialspace=True):
                if len(record) > 1:
                    # Two stray quotes would swallow the rows between them. The second has text after it.
                    closed = [re.sub(r'" +', '"', line) for line in record]
                    list(csv.reader(closed, delimiter=self.delimiter, skipinitialspace=True, strict=True))
                numbers.append(self._lines_read - len(record) + 1)
                rows.append(list(map(clean, cells)))
                record.clear()
        except csv.Error:
            limit = csv.field_size_limit()
            is_long = len(record[0]) > limit
            cause = f"a cell has more than {limit:,} characters" if is_long else 'a quote (") is not closed'
            raise InputError(f"{self._path}, line {self._lines_read - len(record) + 1}: {cause}") from None
        return numbers, rows

    def _cells_of_comment(self, line: str) -> list[str]:
        rows = self._one_row_a_line([line]) or [line.split(self.delimiter)]
        return list(map(clean, rows[0]))


def _cleaned(cells: list[str]) -> list[str]:
    text = "".join(cells)
    return list(map(clean if "'" in text or "=" in text else str.strip, cells))


def _needs_cleaning(rows: list[list[str]]) -> bool:
    """Return whether `clean` may change any cell."""
    text = "\0".join(chain([""], *rows, [""]))
    if not text.isascii() or any(mark in text for mark in "'=" + _RARE_SPACES):
        return True
    return " " in text and (" \0" in text or "\0 " in text)


def _delimiter(lines: list[str]) -> str:
    """Return the delimiter that gives the most lines of the table the same number of cells.

    The comma is tried last, because it may be a decimal mark.
    """
    is_data = [any(looks_like_data(line.split(mark)) for mark in _DELIMITERS) for line in lines]
    # The line above a line of data may be its header. A preamble may be longer than the table.
    table = [line for index, line in enumerate(lines) if any(is_data[index : index + 2])]
    sample = [re.sub(r'"[^"]*"', "", line) for line in table[-_SAMPLE_LINES:] or lines[:_SAMPLE_LINES]]

    def agreement(delimiter: str) -> int:
        counts = Counter(line.count(delimiter) for line in sample)
        return max((number for count, number in counts.items() if count), default=0)

    best = max(map(agreement, _DELIMITERS))
    enough = max(best * _GOOD_ENOUGH, min(best, 2))
    return next(delimiter for delimiter in _DELIMITERS if agreement(delimiter) >= enough)
