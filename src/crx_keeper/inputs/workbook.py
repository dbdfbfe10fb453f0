"""Chooses a workbook's tab, and gives its rows as a CSV file's are given."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from xml.etree.ElementTree import ParseError
from xml.parsers.expat import ExpatError

from crx_keeper.errors import InputError
from crx_keeper.inputs.cells import StoredNumber
from crx_keeper.inputs.delimited import CHUNK_ROWS, Rows, is_comment
from crx_keeper.inputs.unpack import UNZIP_ERRORS, Packed
from crx_keeper.inputs.workbook_cells import MAX_MERGES, Merge, Midnight, NotCalculated, TabRow, Workbook
from crx_keeper.inputs.xls import Xls
from crx_keeper.inputs.xlsx import Xlsx

# A cell counts as this many bytes against a limit of size: about what it takes in a CSV file.
_CELL_BYTES = 8
_CHUNK_CELLS = 2_000_000
_WITH_TIME = re.compile(r"\d{4}-\d\d-\d\d \d\d:")


@contextmanager
def _naming_damage(path: Path) -> Iterator[None]:
    try:
        yield
    except InputError:
        raise
    except (*UNZIP_ERRORS, ParseError, ExpatError, ValueError, LookupError, ArithmeticError) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise InputError(
            f"{path} cannot be read as a workbook, and may be cut short or damaged ({cause[:100]}): "
            "open it, and save it again as .xlsx or CSV"
        ) from None


def _open(packed: Packed, path: Path) -> Workbook:
    return Xlsx(packed.archive, path) if packed.archive else Xls(packed.file, path)


def _filled_tabs(book: Workbook, *, visible: bool) -> list[str]:
    def is_filled(tab: str) -> bool:
        try:
            return any(book.rows(tab))
        except NotCalculated:
            return True  # an error only for whoever reads this tab

    return [tab for tab, is_visible in book.tabs.items() if is_visible == visible and is_filled(tab)]


def filled_tabs(packed: Packed, path: Path) -> list[str]:
    """Return the visible tabs that are not empty."""
    with _naming_damage(path):
        return _filled_tabs(_open(packed, path), visible=True)


def _choose(book: Workbook, wanted: str | None, path: Path) -> str:
    if wanted is not None:
        alike = [tab for tab in book.tabs if tab.strip().casefold() == wanted.strip().casefold()]
        if wanted in alike or len(alike) == 1:
            return wanted if wanted in alike else alike[0]
    visible = _filled_tabs(book, visible=True)
    if wanted is None and len(visible) == 1:
        return visible[0]
    names = [*map(repr, visible), *(f"{tab!r} (hidden)" for tab in _filled_tabs(book, visible=False))]
    if not names:
        raise InputError(f"{path} is empty")
    cause = f"no tab {wanted!r}" if wanted is not None else "several tabs" if visible else "only hidden tabs"
    raise InputError(f"{path} has {cause}: set sheet to one of {', '.join(names)}")


class Tab:
    """The rows of one tab. Each comment is passed to `on_comment`, with its row number."""

    def __init__(
        self,
        packed: Packed,
        path: Path,
        wanted: str | None,
        limit_bytes: int,
        on_comment: Callable[[int, list[str]], None],
        warnings: list[str],
    ) -> None:
        with _naming_damage(path):
            self._book = _open(packed, path)
            self.name = _choose(self._book, wanted, path)
        self.share_read = self._book.share_read
        self._path, self._on_comment, self._warnings = path, on_comment, warnings
        self._place = f"{path}, tab {self.name!r}"
        self._max_cells = limit_bytes // _CELL_BYTES
        self._timed_columns: set[int] = set()

    def __iter__(self) -> Iterator[Rows]:
        try:
            with _naming_damage(self._path):
                yield from self._chunks()
        except NotCalculated as error:
            raise InputError(
                f"{self._place}: the formula in {error} has no stored value: "
                "open the workbook in a spreadsheet, let it calculate, and save it"
            ) from None

    def _chunks(self) -> Iterator[Rows]:
        merges = self._book.merges(self.name)
        if len(merges) > MAX_MERGES:
            raise InputError(f"{self._place} has more than the limit of {MAX_MERGES:,} merged ranges")
        numbers: list[int] = []
        rows: list[list[str]] = []
        cells_read = chunk_start = hidden = first_hidden = 0
        for number, cells, is_hidden in _unmerged(self._book.rows(self.name), merges):
            cells_read += len(cells)
            if cells_read > self._max_cells:
                raise InputError(f"{self._place} has more than the limit of {self._max_cells:,} cells")
            if is_comment(cells[0], len(cells) > 1):
                self._on_comment(number, cells)
                continue
            if is_hidden:
                hidden, first_hidden = hidden + 1, first_hidden or number
            numbers.append(number)
            rows.append(cells)
            if len(rows) == CHUNK_ROWS or cells_read - chunk_start > _CHUNK_CELLS:
                yield numbers, self._with_midnights(rows)
                numbers, rows, chunk_start = [], [], cells_read
        if hidden:
            self._warnings.append(
                f"rows that are hidden or filtered out are read too: {hidden:,}, from line {first_hidden}"
            )
        yield numbers, self._with_midnights(rows)

    def _with_midnights(self, rows: list[list[str]]) -> list[list[str]]:
        """Give its time to a midnight among other times, such as a day's first bar. A bare date means noon."""
        midnights = [
            (row, column) for row in rows for column, cell in enumerate(row) if type(cell) is Midnight
        ]
        for column in {column for _, column in midnights} - self._timed_columns:
            if any(column < len(row) and _WITH_TIME.match(row[column]) for row in rows):
                self._timed_columns.add(column)
        for row, column in midnights:
            row[column] = f"{row[column]} 00:00:00" if column in self._timed_columns else str(row[column])
        return rows


def _unmerged(rows: Iterator[TabRow], merges: list[Merge]) -> Iterator[TabRow]:
    """Give a merged range's value to each of its cells, in the rows that have values of their own."""
    waiting = sorted(merges, reverse=True)
    active: list[tuple[Merge, str]] = []
    for row in rows:
        number, cells, _ = row
        while waiting and waiting[-1].first_row <= number:
            merge = waiting.pop()
            # A title across the page stays one cell, so that it is not taken for the header.
            if merge.first_row == number and merge.first_column < len(cells) and len(cells) > 1:
                active.append((merge, cells[merge.first_column]))
        if active:
            active = sorted(
                (each for each in active if each[0].last_row >= number), key=lambda each: each[0].first_column
            )
            filled_to = 0
            for merge, value in active:
                if merge.first_column < filled_to:
                    raise ValueError(f"merged cells overlap in row {number}")
                filled_to = merge.last_column + 1
                # An amount is not repeated down the rows, where it would count twice.
                if value and (merge.first_row == number or not isinstance(value, StoredNumber)):
                    cells += [""] * (filled_to - len(cells))
                    cells[merge.first_column : filled_to] = [value] * (filled_to - merge.first_column)
        yield row
