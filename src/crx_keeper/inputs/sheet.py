"""Reads a table as a spreadsheet or an export saves it: CSV or a workbook, with titles, comments and blank rows."""

import re
from collections import deque
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import chain
from pathlib import Path
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.delimited import Rows, Splitter, looks_like_data
from crx_keeper.inputs.files import is_regular_file
from crx_keeper.inputs.grid import Cells
from crx_keeper.inputs.text_blocks import text_blocks
from crx_keeper.inputs.unpack import Packed, SeveralFiles, unpack

MAX_BYTES = 64 * 1024 * 1024
"""The limit of `read_sheet`, which holds every row in memory."""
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


def read_sheet(path: Path, tab: str | None = None, encoding: str | None = None) -> Sheet:
    """Read a whole table. `tab` chooses a tab of a workbook, or a file in a zip."""
    return read_with_comments(path, tab, encoding)[0]


def read_with_comments(path: Path, tab: str | None, encoding: str | None) -> tuple[Sheet, list[Row]]:
    """Read a whole table, and the comments near its top and its end."""
    with _open(path, tab, encoding, None, MAX_BYTES) as stream:
        rows = [row for chunk in stream.chunks for row in map(Row, chunk.lines, chunk.rows)]
    return Sheet(rows, stream.delimiter, stream.warnings), [*stream.comments, *stream.last_comments]


@contextmanager
def open_sheet(
    path: Path,
    tab: str | None = None,
    encoding: str | None = None,
    progress: Callable[[float], None] | None = None,
) -> Iterator[SheetStream]:
    """Open a table to read it in bounded memory. `progress` gets the share of the file read so far."""
    with _open(path, tab, encoding, progress, MAX_STREAM_BYTES) as stream:
        yield stream


def tabs_of(path: Path) -> list[str]:
    """Return the visible tabs that are not empty. A CSV file has none, nor has a pipe, which is read only once."""
    if not is_regular_file(path):
        return []
    with suppress(SeveralFiles), unpack(path, MAX_STREAM_BYTES, None) as (table, _):
        if isinstance(table, Packed):
            from crx_keeper.inputs.workbook import filled_tabs

            return filled_tabs(table, path)
    return []


@contextmanager
def _open(
    path: Path,
    tab: str | None,
    encoding: str | None,
    progress: Callable[[float], None] | None,
    limit_bytes: int,
) -> Iterator[SheetStream]:
    stream = SheetStream()
    with unpack(path, limit_bytes, tab) as (table, tab):
        parts: Iterable[Rows]
        if isinstance(table, Packed):
            from crx_keeper.inputs.workbook import Tab  # its libraries are slow to import

            parts = chosen = Tab(table, path, tab, limit_bytes, stream._add_comment, stream.warnings)
            stream.name, share_read = chosen.name, chosen.share_read
            place = f"{path}, tab {chosen.name!r}"
        elif tab is not None:
            raise InputError(f"{path} is not a workbook, so it has no tab {tab!r}: leave sheet out")
        else:
            blocks = text_blocks(table.source.read, path, encoding, stream.warnings)
            parts = splitter = Splitter(blocks, path, stream._add_comment)
            stream.name, stream.delimiter, share_read = table.name, splitter.delimiter, table.share_read
            place = str(path)

        def report(is_done: bool) -> None:
            if progress:
                progress(1.0 if is_done else share_read())

        chunks = stream._chunks(parts, report)
        first = next(chunks, None)
        if first is None:
            raise InputError(f"{place} is empty")
        stream.chunks = chain([first], chunks)
        yield stream
