"""Reads a table as a spreadsheet or an export saves it: CSV or a workbook, with titles, comments and blank rows."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.delimited import Rows, Splitter, looks_like_data
from crx_keeper.inputs.grid import Cells
from crx_keeper.inputs.text_blocks import text_blocks
from crx_keeper.inputs.unpack import Packed, Text, unpack

MAX_BYTES = 64 * 1024 * 1024
"""The limit of a file whose rows are all held in memory."""
MAX_STREAM_BYTES = 2 * 1024 * 1024 * 1024
_COMMENT_LINES = 100


class Row(NamedTuple):
    """The cells of one row, and its line number in the file."""

    line: int
    cells: list[str]

    def cell(self, column: int) -> str:
        return self.cells[column] if column < len(self.cells) else ""


class Sheet(NamedTuple):
    """A file's rows, without its comments and blank rows."""

    rows: list[Row]
    delimiter: str
    warnings: list[str]


class Chunk(NamedTuple):
    """Some of a file's rows, without comments and blank rows. They may differ in length."""

    lines: Sequence[int]
    rows: Cells


class SheetStream:
    """A table that is read a chunk at a time."""

    def __init__(self) -> None:
        self.delimiter = ""
        """Empty for a workbook."""
        self.name = ""
        """The name of the tab, or of the file in the zip, or of the file."""
        self.warnings: list[str] = []
        """Complete only once the last chunk has been read."""
        self.comments: list[Row] = []
        """The comments in the first 100 lines, without the #. They may name the pair, or be the header."""
        self.last_comments: deque[Row] = deque(maxlen=_COMMENT_LINES)
        """The last 100 of the comments further down, such as a footer."""
        self.chunks: Iterator[Chunk] = iter(())
        """There is at least one, and none is empty."""
        self._rows_commented_out = 0
        self._first_commented_out = 0

    def whole(self) -> Sheet:
        """Read all the rows that are left."""
        rows = [row for chunk in self.chunks for row in map(Row, chunk.lines, chunk.rows)]
        return Sheet(rows, self.delimiter, self.warnings)

    def _add_comment(self, line: int, cells: list[str]) -> None:
        if not cells[0].startswith("#"):
            return
        cells = [cells[0].lstrip("#").strip(), *cells[1:]]
        if any(cells):
            (self.comments if line <= _COMMENT_LINES else self.last_comments).append(Row(line, cells))
        # It may be a trade whose reference starts with #.
        if looks_like_data(cells):
            self._rows_commented_out += 1
            self._first_commented_out = self._first_commented_out or line

    def _chunks(self, parts: Iterable[Rows], report: Callable[[bool], None]) -> Iterator[Chunk]:
        for lines, rows in parts:
            report(False)
            if rows:
                yield Chunk(lines, rows)
        if self._rows_commented_out:
            self.warnings.append(
                f"rows that start with # are left out: {self._rows_commented_out:,}, "
                f"from line {self._first_commented_out}"
            )
        report(True)


def plain_name(heading: str) -> str:
    """Reduce a heading such as `Adj Close` or `<CLOSE>` to its letters and digits, in lower case."""
    return re.sub(r"[\W_]", "", heading.lower())


class TableFile:
    """An open file of tables. A workbook's tabs can be read one after another, and text only once."""

    def __init__(
        self, table: Text | Packed, path: Path, tab: str | None, encoding: str | None, limit_bytes: int
    ) -> None:
        self._path, self._tab, self._encoding, self._limit_bytes = path, tab, encoding, limit_bytes
        self.tabs: list[str] = []
        """The tabs to choose from: the visible ones that are not empty. There are none if one was named."""
        if isinstance(table, Packed):
            from crx_keeper.inputs.workbook import OpenWorkbook  # its libraries are slow to import

            self._table: Text | OpenWorkbook = OpenWorkbook(table, path)
            if tab is None:
                self.tabs = self._table.filled_tabs(visible=True)
        elif tab is not None:
            raise InputError(f"{path} is not a workbook, so it has no tab {tab!r}: leave sheet out")
        else:
            self._table = table

    def stream(
        self,
        tab: str | None = None,
        progress: Callable[[float], None] | None = None,
        struck: dict[int, list[int]] | None = None,
    ) -> SheetStream:
        """Start to read one of `tabs`, or else the only table. `progress` gets the share read so far.

        `struck` gets the columns that are struck through in each line. Without it, a warning counts the lines.
        """
        stream, table, path = SheetStream(), self._table, self._path
        parts: Iterable[Rows]
        if isinstance(table, Text):
            blocks = text_blocks(table.source.read, path, self._encoding, stream.warnings)
            parts = splitter = Splitter(blocks, path, stream._add_comment)
            stream.name, stream.delimiter, place = table.name, splitter.delimiter, str(path)
        else:
            stream.name = table.choose(self._tab if tab is None else tab)
            parts = table.rows(stream.name, self._limit_bytes, stream._add_comment, stream.warnings, struck)
            place = f"{path}, tab {stream.name!r}"

        def report(is_done: bool) -> None:
            if progress:
                progress(1.0 if is_done else table.share_read())

        chunks = stream._chunks(parts, report)
        first = next(chunks, None)
        if first is None:
            raise InputError(f"{place} is empty")
        stream.chunks = chain([first], chunks)
        return stream


@contextmanager
def open_tables(
    path: Path, tab: str | None = None, encoding: str | None = None, *, to_hold: bool = False
) -> Iterator[TableFile]:
    """Open a file. `tab` chooses a tab of a workbook, or a file in a zip. One `to_hold` has a lower limit."""
    limit_bytes = MAX_BYTES if to_hold else MAX_STREAM_BYTES
    with unpack(path, limit_bytes, tab) as (table, tab):
        yield TableFile(table, path, tab, encoding, limit_bytes)


def read_sheet(path: Path, tab: str | None = None, encoding: str | None = None) -> Sheet:
    """Read a whole table. `tab` chooses a tab of a workbook, or a file in a zip."""
    with open_tables(path, tab, encoding, to_hold=True) as file:
        return file.stream().whole()
