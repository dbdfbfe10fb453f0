"""Finds a book's tab and its header, which may take several rows."""

from pathlib import Path
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.sheet import Row, Sheet, TableFile, open_tables
from crx_keeper.sandbox.fx.scenario.book_file.headings import AMOUNTS, meaning_of
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, listed, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile
from crx_keeper.sandbox.fx.scenario.book_file.words import BUYS, CURRENCIES, plain

_HEADER_WITHIN_ROWS = 30
_FIELDS_OF_A_HEADER = 4


class Header(NamedTuple):
    """A heading for each column, which may be empty, and the rows above and below them."""

    line: int
    names: list[str]
    titles: list[Row]
    rows: list[Row]


class Contents(NamedTuple):
    """The table that has the book."""

    place: str
    """The file, and the tab if it has several."""
    sheet: Sheet
    comments: list[Row]
    struck: dict[int, list[int]]
    """The columns that are struck through, by line."""


def contents_of(path: Path, how: BookFile) -> Contents:
    """Read a CSV file, or the tab of a workbook that has the book."""
    books = {}
    with open_tables(path, how.sheet, how.encoding, to_hold=True) as file:
        tabs = file.tabs
        if len(tabs) <= 1:
            return _read(file, None, str(path))
        for tab in tabs:
            try:
                contents = _read(file, tab, f"{path}, tab {tab!r}")
            except InputError as error:
                raise InputError(
                    f"{error}. If the book is in another tab, set sheet to one of {listed(tabs)}"
                ) from None
            fields = _fields_named(_main_row(contents.sheet, how), how)
            if len(fields) >= _FIELDS_OF_A_HEADER and fields & AMOUNTS.keys():
                books[tab] = contents
    if len(books) != 1:
        count = "several tabs have" if books else "no tab has"
        raise InputError(f"{path}: {count} a book's header: set sheet to one of {listed(books or tabs)}")
    [(tab, contents)] = books.items()
    others = listed(other for other in tabs if other != tab)
    contents.sheet.warnings.append(f"the book is read from the tab {quoted(tab)}, and not from {others}")
    return contents


def _read(file: TableFile, tab: str | None, place: str) -> Contents:
    struck: dict[int, list[int]] = {}
    stream = file.stream(tab, struck=struck)
    sheet = stream.whole()
    return Contents(place, sheet, [*stream.comments, *stream.last_comments], struck)


def header_of(sheet: Sheet, how: BookFile, notes: Notes) -> Header:
    main = _main_row(sheet, how)
    titles = [row for row in sheet.rows[:_HEADER_WITHIN_ROWS] if row.line < main.line]
    rows = [row for row in sheet.rows if row.line > main.line and row.cells != main.cells]
    names = [main.cell(place) for place in range(max(len(row.cells) for row in (main, *rows)))]
    is_next_to_title = titles and titles[-1].line == main.line - 1
    joined = _with_row_above(names, titles[-1]) if is_next_to_title else names
    if joined != names:
        names = joined
        notes.general.append(f"line {titles[-1].line} is taken for part of the header")
    if rows and _continues_header(rows[0], names):
        names = _with_row_below(names, rows[0])
        notes.general.append(f"line {rows.pop(0).line} is taken for part of the header")
    return Header(main.line, names, titles, rows)


def _field_of(heading: str) -> str | None:
    meaning = meaning_of(heading)
    return meaning.field if meaning else None


def _fields_named(row: Row, how: BookFile) -> set[str]:
    chosen = {plain(heading): field for heading, field in how.columns.items()}
    return set(filter(None, (_field_of(chosen.get(plain(cell), cell)) for cell in row.cells)))


def _main_row(sheet: Sheet, how: BookFile) -> Row:
    return max(sheet.rows[:_HEADER_WITHIN_ROWS], key=lambda row: len(_fields_named(row, how)))


def _continues_header(row: Row, names: list[str]) -> bool:
    """Return whether a row holds units, or the second words of headings, and no trade."""
    pairs = [place for place, name in enumerate(names) if _field_of(name) == "pair"]
    has_figure = any(digit in cell for cell in row.cells for digit in "123456789")
    return not has_figure and not any(row.cell(place)[:3].upper() in CURRENCIES for place in pairs)


def _joined(upper: str, lower: str) -> str:
    """Return two cells as one heading. A cell that is merged down both rows has its text in each."""
    return upper if upper == lower else f"{upper} {lower}".strip()


def _with_row_below(names: list[str], row: Row) -> list[str]:
    """Add a second row to the headings. It may change an amount, so there it is never dropped."""
    joined = []
    for place, name in enumerate(names):
        both = _joined(name, row.cell(place))
        is_dropped = _field_of(name) not in (None, *AMOUNTS) and not _field_of(both)
        joined.append(name if is_dropped else both)
    return joined


def _with_row_above(names: list[str], row: Row) -> list[str]:
    """Add the words above the headings, such as MXN over Notional, where they make a known heading."""
    joined = []
    above = ""
    is_title = not any(row.cells[1:])
    for place, name in enumerate(names):
        # Buy and Sell are often merged over a currency and an amount.
        above = row.cell(place) or (above if plain(above) in BUYS else "")
        both = _joined(above, name)
        joined.append(both if name and not is_title and _field_of(both) else name)
    return joined
