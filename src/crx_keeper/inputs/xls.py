"""Reads the cells of an .xls file, the format of Excel 97 to 2003, which central banks still publish."""

import io
from collections.abc import Iterator
from itertools import pairwise
from pathlib import Path
from typing import IO

import xlrd
from xlrd.compdoc import CompDoc

from crx_keeper.errors import InputError
from crx_keeper.inputs.workbook_cells import Merge, TabRow, marked, text_of, writer_for

MAX_BYTES = 64 * 1024 * 1024
# A newer workbook with a password is wrapped in the old container, under this name.
_ENCRYPTED = "EncryptedPackage".encode("utf-16-le")


class Xls:
    """An old workbook. It is held in memory."""

    def __init__(self, file: IO[bytes], path: Path) -> None:
        file.seek(0)
        data = file.read(MAX_BYTES + 1)
        if len(data) > MAX_BYTES:
            raise InputError(
                f"{path} is larger than the limit of {MAX_BYTES:,} bytes: save it as .xlsx or CSV"
            )
        locked = InputError(
            f"{path} has a password or a protective label: open it, and save a copy with none"
        )
        if _ENCRYPTED in data:
            raise locked
        try:
            _check_for_loops(data)
            self._book = xlrd.open_workbook(
                file_contents=data, formatting_info=True, ragged_rows=True, logfile=io.StringIO()
            )
        except Exception as error:  # xlrd raises all kinds of error for a damaged file
            if "encrypted" in str(error):
                raise locked from None
            raise ValueError(str(error) or "its records make no sense") from error
        self.tabs = {tab.name: not tab.visibility for tab in self._book.sheets()}
        self._share = 0.0

    def share_read(self) -> float:
        return self._share

    def merges(self, tab: str) -> list[Merge]:
        ranges = self._book.sheet_by_name(tab).merged_cells
        return [Merge(top + 1, bottom, left, right - 1) for top, bottom, left, right in ranges]

    def rows(self, tab: str) -> Iterator[TabRow]:
        book, sheet = self._book, self._book.sheet_by_name(tab)
        writers = {
            key: writer_for(key, each.format_str, bool(book.datemode))
            for key, each in book.format_map.items()
        }
        struck_styles = {
            index for index, style in enumerate(book.xf_list) if self._is_struck(style.font_index)
        }

        def text(row: int, column: int, cell: xlrd.sheet.Cell) -> str:
            if cell.ctype in (xlrd.XL_CELL_NUMBER, xlrd.XL_CELL_DATE):
                return writers[book.xf_list[cell.xf_index or 0].format_key](float(cell.value))
            if cell.ctype == xlrd.XL_CELL_ERROR:
                return xlrd.error_text_from_code[int(cell.value)]
            if cell.ctype == xlrd.XL_CELL_BOOLEAN:
                return "TRUE" if cell.value else "FALSE"
            runs = sheet.rich_text_runlist_map.get((row, column))
            return text_of(self._marked(str(cell.value), runs) if runs else str(cell.value))

        for index in range(sheet.nrows):
            self._share = index / sheet.nrows
            stored = sheet.row(index)
            cells = [text(index, column, cell) for column, cell in enumerate(stored)]
            while cells and not cells[-1]:
                cells.pop()
            if cells:
                is_hidden = index in sheet.rowinfo_map and bool(sheet.rowinfo_map[index].hidden)
                struck = [
                    at for at, cell in enumerate(cells) if cell and stored[at].xf_index in struck_styles
                ]
                yield index + 1, cells, is_hidden, struck

    def _is_struck(self, font: int) -> bool:
        fonts = self._book.font_list
        return font < len(fonts) and bool(fonts[font].struck_out)

    def _marked(self, text: str, runs: list[tuple[int, int]]) -> str:
        """Return a text whose runs are each given by a start and a font."""
        starts = [0, *(start for start, _ in runs), len(text)]
        are_struck = [False, *(self._is_struck(font) for _, font in runs)]
        return marked(zip((text[start:end] for start, end in pairwise(starts)), are_struck, strict=True))


def _check_for_loops(data: bytes) -> None:
    """Refuse a chain of short sectors that never ends. xlrd would follow it until memory ran out."""
    container = CompDoc(data, logfile=io.StringIO())
    links = container.SSAT
    short_below = container.min_size_std_stream  # type: ignore[attr-defined]  # the stubs lack it
    for entry in container.dirlist:
        if entry.name.lower() in ("workbook", "book") and entry.tot_size < short_below:
            sector, seen = entry.first_SID, set()
            while sector >= 0:
                if sector in seen:
                    raise ValueError("its sectors form a loop")
                seen.add(sector)
                sector = links[sector]
