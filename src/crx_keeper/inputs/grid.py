"""Holds rows of equal length as one flat list, so that a column is a slice and only what is read is cleaned."""

from collections.abc import Callable, Sequence
from itertools import chain
from typing import overload

Cells = Sequence[list[str]]
"""Some rows of a table."""


class Grid(Sequence[list[str]]):
    """Rows of `width` cells. In `flat`, a line break follows each row as one more cell."""

    def __init__(self, flat: list[str], width: int, clean: Callable[[list[str]], list[str]]) -> None:
        self._flat = flat
        self._width = width
        self._clean = clean

    @staticmethod
    def split(lines: list[str], separator: str, clean: Callable[[list[str]], list[str]]) -> "Grid | None":
        """Return the lines' cells, or None unless every line has the same number."""
        width = lines[0].count(separator) + 1
        flat = f"{separator}\n{separator}".join(lines).split(separator)
        flat.append("\n")
        is_even = len(flat) == len(lines) * (width + 1) and flat[width :: width + 1].count("\n") == len(lines)
        return Grid(flat, width, clean) if is_even else None

    def __len__(self) -> int:
        return len(self._flat) // (self._width + 1)

    @overload
    def __getitem__(self, index: int) -> list[str]: ...

    @overload
    def __getitem__(self, index: slice) -> Cells: ...

    def __getitem__(self, index: int | slice) -> list[str] | Cells:
        rows = range(len(self))[index]
        if isinstance(rows, int):
            start = rows * (self._width + 1)
            return self._clean(self._flat[start : start + self._width])
        return self.only(rows)

    def only(self, indexes: Sequence[int]) -> "Grid":
        """Return some of the rows. The indexes must differ from one another, and be in order."""
        if len(indexes) == len(self):
            return self
        step = self._width + 1
        rows = (self._flat[index * step : (index + 1) * step] for index in indexes)
        return Grid(list(chain.from_iterable(rows)), self._width, self._clean)

    def column(self, index: int) -> list[str]:
        return self._clean(self._flat[index :: self._width + 1]) if index < self._width else [""] * len(self)


def rows_at(rows: Cells, indexes: Sequence[int]) -> Cells:
    return rows.only(indexes) if isinstance(rows, Grid) else [rows[index] for index in indexes]


def cells_in(rows: Cells, column: int) -> list[str]:
    """Return one column of some rows. A row that is too short has a blank there."""
    if isinstance(rows, Grid):
        return rows.column(column)
    return [row[column] if column < len(row) else "" for row in rows]
