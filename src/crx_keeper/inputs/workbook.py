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
from crx_keeper.inputs.number_formats import RepeatedNumber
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


class OpenWorkbook:
    """A workbook of either kind. What its tabs share, such as texts and styles, is read once."""

    def __init__(self, packed: Packed, path: Path) -> None:
        self._path = path
        with _naming_damage(path):
            self._book: Workbook = Xlsx(packed.archive, path) if packed.archive else Xls(packed.file, path)
        self.share_read = self._book.share_read
        self._is_filled: dict[str, bool] = {}

    def filled_tabs(self, *, visible: bool) -> list[str]:
        tabs = [tab for tab, is_visible in self._book.tabs.items() if is_visible == visible]
        for tab in tabs:
            if tab not in self._is_filled:
                try:
                    with _naming_damage(self._path):
                        self._is_filled[tab] = any(self._book.rows(tab))
                except NotCalculated:
                    self._is_filled[tab] = True  # an error only for whoever reads this tab
        return [tab for tab in tabs if self._is_filled[tab]]

    def choose(self, wanted: str | None) -> str:
        """Return the tab with this name, or with no name the only one that can be meant."""
        if wanted is not None:
            alike = [tab for tab in self._book.tabs if tab.strip().casefold() == wanted.strip().casefold()]
            if wanted in alike or len(alike) == 1:
                return wanted if wanted in alike else alike[0]
        visible = self.filled_tabs(visible=True)
        if wanted is None and len(visible) == 1:
            return visible[0]
        names = [*map(repr, visible), *(f"{tab!r} (hidden)" for tab in self.filled_tabs(visible=False))]
        if not names:
            raise InputError(f"{self._path} is empty")
        cause = (
            f"no tab {wanted!r}" if wanted is not None else "several tabs" if visible else "only hidden tabs"
        )
        raise InputError(f"{self._path} has {cause}: set sheet to one of {', '.join(names)}")

    def rows(
        self,
        tab: str,
        limit_bytes: int,
        on_comment: Callable[[int, list[str]], None],
        warnings: list[str],
        struck: dict[int, list[int]] | None,
    ) -> Iterator[Rows]:
        """Yield a tab's rows, in chunks. Each comment is passed to `on_comment`, with its row number."""
        place = f"{self._path}, tab {tab!r}"
        hidden: list[int] = []
        struck_here = {} if struck is None else struck

        def without_comments() -> Iterator[tuple[int, list[str]]]:
            merges = self._book.merges(tab)
            if len(merges) > MAX_MERGES:
                raise InputError(f"{place} has more than the limit of {MAX_MERGES:,} merged ranges")
            cells_read, max_cells = 0, limit_bytes // _CELL_BYTES
            for number, cells, is_hidden, struck_columns in _unmerged(self._book.rows(tab), merges):
                cells_read += len(cells)
                if cells_read > max_cells:
                    raise InputError(f"{place} has more than the limit of {max_cells:,} cells")
                if is_comment(cells[0], len(cells) > 1):
                    on_comment(number, cells)
                    continue
                if is_hidden:
                    hidden.append(number)
                if struck_columns:
                    struck_here[number] = struck_columns
                yield number, cells

        try:
            with _naming_damage(self._path):
                yield from _in_chunks(without_comments())
        except NotCalculated as error:
            raise InputError(
                f"{place}: the formula in {error} has no stored value: "
                "open the workbook in a spreadsheet, let it calculate, and save it"
            ) from None
        for what, lines in (
            ("that are hidden or filtered out", hidden),
            ("with cells that are struck through", list(struck_here) if struck is None else []),
        ):
            if lines:
                warnings.append(f"rows {what} are read too: {len(lines):,}, from line {lines[0]}")


def _in_chunks(numbered: Iterator[tuple[int, list[str]]]) -> Iterator[Rows]:
    timed_columns: set[int] = set()
    numbers: list[int] = []
    rows: list[list[str]] = []
    size = 0
    for number, cells in numbered:
        numbers.append(number)
        rows.append(cells)
        size += len(cells)
        if len(rows) == CHUNK_ROWS or size > _CHUNK_CELLS:
            yield numbers, _with_midnights(rows, timed_columns)
            numbers, rows, size = [], [], 0
    yield numbers, _with_midnights(rows, timed_columns)


def _with_midnights(rows: list[list[str]], timed_columns: set[int]) -> list[list[str]]:
    """Give its time to a midnight among other times, such as a day's first bar. A bare date means noon."""
    midnights = [(row, column) for row in rows for column, cell in enumerate(row) if type(cell) is Midnight]
    for column in {column for _, column in midnights} - timed_columns:
        if any(column < len(row) and _WITH_TIME.match(row[column]) for row in rows):
            timed_columns.add(column)
    for row, column in midnights:
        row[column] = f"{row[column]} 00:00:00" if column in timed_columns else str(row[column])
    return rows


def _unmerged(rows: Iterator[TabRow], merges: list[Merge]) -> Iterator[TabRow]:
    """Give a merged range's value to each of its cells, in the rows that have values of their own."""
    waiting = sorted(merges, reverse=True)
    active: list[tuple[Merge, str]] = []
    for row in rows:
        number, cells, _, _ = row
        while waiting and waiting[-1].first_row <= number:
            merge = waiting.pop()
            # A title across the page stays one cell, so that it is not taken for the header.
            is_title = len(cells) == 1 and merge.last_column > merge.first_column
            if merge.first_row == number and merge.first_column < len(cells) and not is_title:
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
                if value:
                    is_repeated = merge.first_row < number and isinstance(value, StoredNumber)
                    text = RepeatedNumber(value) if is_repeated else value
                    cells += [""] * (filled_to - len(cells))
                    cells[merge.first_column : filled_to] = [text] * (filled_to - merge.first_column)
        yield row
