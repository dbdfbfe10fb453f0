"""Splits a file of prices into runs of dated rows, and the titles, headers and footers between them."""

from collections.abc import Iterable, Iterator
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.cells import is_counted_time, is_instant, is_missing, is_number
from crx_keeper.inputs.grid import Cells, cells_in
from crx_keeper.inputs.prices.headings import heading_in
from crx_keeper.inputs.prices.signs import sign_of
from crx_keeper.inputs.sheet import Chunk, Row
from crx_keeper.inputs.time_formats import by_shape, format_of, is_count_shape

MAX_UNDATED_ROWS = 1000
_MAX_DATED_TITLES = 2


class Part(NamedTuple):
    """Some rows with no date, and the dated rows that follow them. Either may be empty."""

    undated: list[Row]
    dated: Chunk


def _time_index(cells: list[str], may_be_counted: bool) -> int | None:
    """Return where a row of data has its time, or None if it is not a row of data."""
    filled = [index for index, cell in enumerate(cells) if cell]
    if filled and is_instant(cells[filled[0]]):
        return filled[0]
    for is_time in (is_instant, is_counted_time) if may_be_counted else (is_instant,):
        time = next((index for index in filled if is_time(cells[index])), None)
        others = (cells[index] for index in filled if index != time)
        if time is not None and (
            filled == [time] or any(is_number(cell) or is_missing(cell) or sign_of([cell]) for cell in others)
        ):
            return time
    return None


def _is_header(cells: list[str]) -> bool:
    filled = list(filter(None, cells))
    return (
        len(filled) > 1
        and not any(is_number(cell) or is_instant(cell) for cell in filled)
        and any("time" in heading_in(cell).kinds for cell in filled)
    )


def _count_titles(rows: Cells) -> int:
    """Return how many rows stand above the header. One such as `Printed,2024-03-15,page,1` is not data."""
    dated = 0
    for index, cells in enumerate(rows[:MAX_UNDATED_ROWS]):
        if _is_header(cells):
            return index
        dated += _time_index(cells, True) is not None
        if dated > _MAX_DATED_TITLES:
            break
    return 0


class _Splitter:
    """Remembers where the times are, so that most rows are told by the shape of one cell."""

    def __init__(self) -> None:
        self._column: int | None = None
        self._is_counted = True

    def _unlike_the_last(self, rows: Cells) -> list[int]:
        if self._column is None:
            return list(range(len(rows)))
        groups = by_shape(cells_in(rows, self._column))
        odd = (
            group.indexes
            for shape, group in groups.items()
            if not (format_of(shape) or is_count_shape(shape))
        )
        return sorted(index for indexes in odd for index in indexes)

    def undated(self, rows: Cells, titles: int) -> list[int]:
        """Return the index of each row that is not data. The first `titles` rows are known not to be."""
        if self._column is None:
            for cells in rows[titles : titles + MAX_UNDATED_ROWS]:
                if (column := _time_index(cells, True)) is not None:
                    self._column, self._is_counted = column, not is_instant(cells[column])
                    break
        later = (index for index in self._unlike_the_last(rows) if index >= titles)
        return [
            *range(titles),
            *(index for index in later if _time_index(rows[index], self._is_counted) is None),
        ]


def parts_of(chunks: Iterable[Chunk]) -> Iterator[Part]:
    """Yield a file's parts. Only the last can have no dated rows."""
    splitter = _Splitter()
    undated: list[Row] = []
    for number, (lines, rows) in enumerate(chunks):
        start = 0
        for index in [*splitter.undated(rows, 0 if number else _count_titles(rows)), len(rows)]:
            if start < index:
                yield Part(undated, Chunk(lines[start:index], rows[start:index]))
                undated = []
            if index < len(rows):
                undated.append(Row(lines[index], rows[index]))
            if len(undated) > MAX_UNDATED_ROWS:
                raise InputError(
                    f"from line {undated[0].line}, more than {MAX_UNDATED_ROWS:,} rows have no date and number: "
                    "write dates such as 2025-03-14, down one column"
                )
            start = index + 1
    if undated:
        yield Part(undated, Chunk([], []))
