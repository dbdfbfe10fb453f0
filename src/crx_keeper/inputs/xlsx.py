"""Reads the cells of an .xlsx or .xlsm file.

openpyxl gives the built-in formats and reads references. Its reader is not used, because in bounded memory it shows
neither hidden rows, merged cells nor formulas that lack a value, and it does not open strict files.
"""

import re
import zipfile
from collections.abc import Iterator
from functools import cache, cached_property, partial
from itertools import chain, repeat
from pathlib import Path
from xml.etree.ElementTree import Element

from openpyxl.utils.cell import column_index_from_string, get_column_letter
from openpyxl.utils.escape import unescape

from crx_keeper.errors import InputError
from crx_keeper.inputs.workbook_cells import (
    MAX_MERGES,
    Merge,
    NotCalculated,
    TabRow,
    iso_text,
    marked,
    text_of,
)
from crx_keeper.inputs.xlsx_folding import MORE, folded
from crx_keeper.inputs.xlsx_parts import MAX_PART_BYTES, MAX_TAB_BYTES, TRUE, Parts, local_name
from crx_keeper.inputs.xlsx_styles import Styles, is_struck

_MAX_ROWS = 1_048_576
_MAX_STRINGS = 5_000_000
_MERGE = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3})(\d{1,7}):([A-Z]{1,3})(\d{1,7})["']""")
_MERGE_BYTES = 100
_SAVE = "open it, and save it as .xlsx or CSV"


class Xlsx:
    """A workbook in the format of Excel 2007 and later."""

    def __init__(self, archive: zipfile.ZipFile, path: Path) -> None:
        self._path = path
        self._parts = parts = Parts(archive, path)
        if "content.xml" in parts:
            raise InputError(f"{path} is an OpenDocument file (.ods): {_SAVE}")
        main = dict(parts.links("").values())["officeDocument"]
        if main.endswith(".bin"):
            raise InputError(f"{path} is a binary workbook (.xlsb): {_SAVE}")
        book = parts.whole(main)
        if local_name(book.tag) != "workbook":
            raise InputError(f"{path} is an Office document, but not a workbook")
        links = parts.links(main)
        self._shared = dict(links.values())
        self._is_1904 = any(each.get("date1904") in TRUE for each in book.iterfind("{*}workbookPr"))
        # A program that cannot calculate may store 0 for each formula, and ask the spreadsheet to do it.
        self._zero_is_stand_in = any(
            each.get("fullCalcOnLoad") in TRUE for each in book.iterfind("{*}calcPr")
        )
        self.tabs: dict[str, bool] = {}
        self._part_of: dict[str, str] = {}
        for tab in book.iterfind("{*}sheets/{*}sheet"):
            link = next((value for key, value in tab.items() if local_name(key) == "id"), "")
            if link and links[link][0] == "worksheet":  # not a chart or a macro
                name = _unescaped(tab.attrib["name"])
                self.tabs[name] = tab.get("state", "visible") == "visible"
                self._part_of[name] = links[link][1]
        self._share = 0.0

    def share_read(self) -> float:
        return self._share

    def merges(self, tab: str) -> list[Merge]:
        """Return the merged ranges. They are stored after the rows, so the bytes are searched beforehand."""
        found: set[tuple[bytes, bytes, bytes, bytes]] = set()
        tail = b""
        for block in self._parts.blocks(self._part_of[tab], MAX_TAB_BYTES):
            found.update(_MERGE.findall(tail + block))
            tail = block[-_MERGE_BYTES:]
            if len(found) > MAX_MERGES:
                break
        return [
            Merge(int(top), int(bottom), _column(left.decode()), _column(right.decode()))
            for left, top, right, bottom in found
        ]

    def rows(self, tab: str) -> Iterator[TabRow]:
        """Yield the rows. The size that the tab states is ignored, because it is often wrong."""
        part, number = self._part_of[tab], 0
        for rows, size in self._parts.children(part, "sheetData", MAX_TAB_BYTES, folded):
            self._share = size / self._parts.size(part)
            namespace = rows[0].tag.removesuffix("row")
            for row in rows:
                first = self._row(row, int(row.get("r") or number + 1), namespace)
                for found in chain([first], self._unfolded(row, first)) if MORE in row.attrib else [first]:
                    previous, number = number, found[0]
                    if not previous < number <= _MAX_ROWS:
                        raise ValueError(f"row {number} follows row {previous}")
                    if found[1]:
                        yield found

    def _unfolded(self, row: Element, first: TabRow) -> Iterator[TabRow]:
        """Yield the other rows that were folded into this one. They are converted a column at a time."""
        _, texts, is_hidden, _ = first
        styles = self._styles
        columns: list[Iterator[str]] = [repeat(text) for text in texts]
        struck = []
        column = -1
        for cell in row:
            reference, kind, style = cell.get("r"), cell.get("t", "n"), cell.get("s", "0")
            column = _column(reference.rstrip("0123456789")) if reference else column + 1
            if style in styles.struck:
                struck.append(column)
            if (value := cell.find("{*}v")) is not None:
                columns += [repeat("")] * (column + 1 - len(columns))
                values = value.attrib[MORE].split()
                if kind == "n":
                    columns[column] = map(styles.writers.get(style, styles.plain), map(float, values))
                else:
                    columns[column] = map(partial(self._text, cell, kind), values)
        for number, *cells in zip(row.attrib[MORE].split(), *columns, strict=False):
            while cells and not cells[-1]:
                cells.pop()
            yield int(number), cells, is_hidden, struck and [at for at in struck if any(cells[at : at + 1])]

    def _row(self, row: Element, number: int, namespace: str) -> TabRow:
        value_tag, styles = namespace + "v", self._styles
        writers, plain, struck_styles = styles.writers, styles.plain, styles.struck
        cells: list[str] = []
        struck = []
        column = -1
        for cell in row:
            reference = cell.get("r")
            column = _column(reference.rstrip("0123456789")) if reference else column + 1
            kind, style, value = cell.get("t", "n"), cell.get("s", "0"), cell.findtext(value_tag)
            if not value or (value == "0" and self._zero_is_stand_in):
                if not len(cell):
                    continue
                if cell.find(namespace + "f") is not None and (kind, value) != ("str", ""):
                    raise NotCalculated(f"{get_column_letter(column + 1)}{number}")
            if kind == "n" and value:
                text = writers.get(style, plain)(float(value))
            elif not (text := self._text(cell, kind, value or "")):
                continue
            if column != len(cells):
                if column < len(cells):
                    raise ValueError(f"the cells of row {number} are out of order")
                cells += [""] * (column - len(cells))
            cells.append(text)
            if style in struck_styles:
                struck.append(column)
        return number, cells, row.get("hidden") in TRUE, struck

    def _text(self, cell: Element, kind: str, value: str) -> str:
        if not value:
            inline = cell.find("{*}is")
            return "" if inline is None else _string(inline)
        if kind == "s":
            return self._strings[int(value)]
        if kind == "b":
            return "TRUE" if value in TRUE else "FALSE"
        return iso_text(value) if kind == "d" else text_of(_unescaped(value))

    @cached_property
    def _strings(self) -> list[str]:
        strings: list[str] = []
        for items, _ in self._parts.children(self._shared["sharedStrings"], "sst", MAX_PART_BYTES):
            strings += map(_string, items)
            if len(strings) > _MAX_STRINGS:
                raise InputError(f"{self._path} has more than the limit of {_MAX_STRINGS:,} different texts")
        return strings

    @cached_property
    def _styles(self) -> Styles:
        part = self._parts.whole(self._shared["styles"]) if "styles" in self._shared else Element("")
        return Styles(part, self._is_1904)


@cache
def _column(letters: str) -> int:
    return column_index_from_string(letters) - 1


def _string(item: Element) -> str:
    """Return a text, which may be in runs with different fonts. Its phonetic guide is left out."""
    if len(item) == 1 and item[0].tag.endswith("}t"):
        return text_of(_unescaped(item[0].text or ""))
    runs = [item, *item.iterfind("{*}r")]
    return text_of(
        _unescaped(marked((run.findtext("{*}t", ""), is_struck(run.find("{*}rPr"))) for run in runs))
    )


def _unescaped(text: str) -> str:
    """Decode codes such as _x000D_. Each is a unit of UTF-16, which may be half of a character."""
    if "_x" not in text:
        return text
    return unescape(text).encode("utf-16", "surrogatepass").decode("utf-16", "replace")
