"""Decides which of a book's columns is read as what."""

import re
from collections import defaultdict
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from itertools import chain
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs import cells
from crx_keeper.inputs.sheet import Row
from crx_keeper.sandbox.fx.scenario.book_file import headings, words
from crx_keeper.sandbox.fx.scenario.book_file.header import Header
from crx_keeper.sandbox.fx.scenario.book_file.headings import AMOUNTS, FIELDS, PARTIES, Meaning, meaning_of
from crx_keeper.sandbox.fx.scenario.book_file.notes import listed, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile
from crx_keeper.sandbox.fx.scenario.book_file.words import plain

_CODE = re.compile("|".join(words.CURRENCIES))
_ROWS_SAMPLED = 30
_CHOSEN = -1
"""The rank of a column that the user has named."""
_FITS: dict[str, Callable[[str], object]] = {
    **dict.fromkeys(
        ("tradetype", "dealtype", "contracttype"),
        lambda text: words.FORWARD.fullmatch(plain(text)) or words.OTHER_PRODUCT.search(text),
    ),
    "tradetime": cells.is_instant,
    "term": re.compile(r"\d").search,
}
"""Headings that may be over something else, such as Hedge, 14:03 or Short, and a test of a cell that is not."""


class Column(NamedTuple):
    """A column of the file. It has no meaning if it is not read."""

    place: int
    heading: str
    meaning: Meaning | None = None

    @property
    def key(self) -> str:
        """Its name in a row's fields. A book may have one amount in several currencies."""
        if self.meaning is None:
            return ""
        field, _, currency, _ = self.meaning
        return f"{field} {currency}" if currency and field in AMOUNTS else field


@dataclass(frozen=True)
class Layout:
    """A book's columns, and the rows above and below its header."""

    line: int
    columns: list[Column]
    titles: list[Row]
    rows: list[Row]
    read: dict[str, Column]
    """The columns that are read, by key."""
    defaults: dict[str, str]

    def has(self, *fields: str) -> bool:
        """Return whether a column or a default gives any of the fields."""
        return any(key.partition(" ")[0] in fields for key in (*self.read, *self.defaults))

    @property
    def amounts(self) -> dict[str, Meaning]:
        meanings = {key: column.meaning for key, column in self.read.items() if column.meaning}
        return {key: meaning for key, meaning in meanings.items() if meaning.field in AMOUNTS}

    @property
    def states_currency(self) -> bool:
        in_headings = any(meaning.currency for meaning in self.amounts.values())
        return in_headings or self.has("currency", *AMOUNTS.values())

    def may_be_pesos(self, key: str) -> bool:
        """Return whether an amount is in dollars only by the $ in its heading, which is the peso's sign too."""
        column = self.read[key]
        return headings.has_bare_sign(column.heading) and self.amounts[key].rank != _CHOSEN

    def heading(self, key: str) -> str:
        return self.read[key].heading if key in self.read else key

    def fields(self, row: Row) -> dict[str, str]:
        """Return the cells that have a value, by key. A party's name may look like a missing value."""
        found = dict(self.defaults)
        for key, column in self.read.items():
            text = row.cell(column.place)
            if text and (key in PARTIES or not cells.is_missing(text)):
                found[key] = text
        return found


def named(columns: Sequence[Column], heading: str, option: str) -> list[Column]:
    """Return the columns that an option names. Case and punctuation count only if they tell two apart."""
    found = [column for column in columns if column.heading == heading]
    found = found or [column for column in columns if plain(column.heading) == plain(heading)]
    if not found:
        names = listed(column.heading for column in columns)
        raise InputError(f"{option}: no column is headed {quoted(heading)}. The headings are {names}")
    return found


def layout_of(header: Header, how: BookFile) -> Layout:
    line, names, titles, rows = header
    columns = [
        Column(place, _unique(names, place), _meaning(name, place, rows))
        for place, name in enumerate(names)
        if name or any(row.cell(place) for row in rows)
    ]
    columns = _ranked(_as_told(columns, how), rows, line)
    read = {column.key: column for column in columns if column.meaning}
    layout = Layout(line, columns, titles, rows, read, _defaults(how))
    _check_complete(layout)
    return layout


def _meaning(heading: str, place: int, rows: list[Row]) -> Meaning | None:
    """Return what a column holds. Some headings have several senses, and then its cells decide."""
    meaning = meaning_of(heading)
    if meaning is None:
        return None
    texts = (row.cell(place) for row in rows if not cells.is_missing(row.cell(place)))
    first = next(texts, "")
    if first[:3].upper() in words.CURRENCIES:
        if meaning.field == "currency" and first[3:].strip("/ -").upper() in words.CURRENCIES:
            return meaning._replace(field="pair")
        if plain(heading) == "valuta":  # a value date in German, and a currency in Italian or Dutch
            return meaning._replace(field="currency")
    fits = _FITS.get(plain(heading))
    return None if fits and first and not any(map(fits, chain([first], texts))) else meaning


def _unique(names: list[str], place: int) -> str:
    """Return a name by which an option can tell a column from all others."""
    name = names[place]
    if not name:
        return f"column {place + 1}"
    return f"{name} (column {place + 1})" if names.index(name) < place else name


def _as_told(columns: list[Column], how: BookFile) -> list[Column]:
    """Apply the keys `columns` and `ignore`."""
    meanings: dict[int, Meaning | None] = {}
    for heading, field in how.columns.items():
        found = named(columns, heading, "columns")
        meaning = _field(field, f"columns.{quoted(heading)}")._replace(rank=_CHOSEN)
        for column in found:
            # Its heading may still give a currency or a scale.
            units = headings.units_in(column.heading) if meaning.field in AMOUNTS else (None, None)
            own = column.meaning or Meaning(meaning.field, _CHOSEN, *units)
            if own.currency == words.DOLLAR and headings.has_bare_sign(column.heading):
                own = own._replace(currency=None)
            meanings[column.place] = meaning._replace(
                currency=meaning.currency or own.currency, scale=meaning.scale or own.scale
            )
    meanings |= {column.place: None for heading in how.ignore for column in named(columns, heading, "ignore")}
    return [column._replace(meaning=meanings.get(column.place, column.meaning)) for column in columns]


def _field(name: str, option: str) -> Meaning:
    meaning = meaning_of(name)
    if meaning is None:
        raise InputError(f"{option}: {quoted(name)} is not one of {', '.join(FIELDS)}")
    return meaning


def _ranked(columns: list[Column], rows: list[Row], line: int) -> list[Column]:
    """Leave each field to one column."""
    rivals: dict[str, list[tuple[int, Column]]] = defaultdict(list)
    meanings = [column.meaning for column in columns if column.meaning]
    has_amount = any(each.field in AMOUNTS and not headings.is_only_a_currency(each) for each in meanings)
    fields = {each.field for each in meanings}
    for column in columns:
        meaning = column.meaning
        if meaning is None or (has_amount and headings.is_only_a_currency(meaning)):
            continue
        # With a pair and no amount of its own, a base currency may be a fund's.
        if meaning.field == "base_ccy" and meaning.rank == 0 and fields & {"pair", "base_amount"} == {"pair"}:
            continue
        # With no points beside it, a bare "spot" may be today's.
        if meaning.field != "spot_rate" or "points" in fields or meaning.rank <= 0:
            rivals[column.key].append((meaning.rank, column))
    winners = set()
    for key, ranked in rivals.items():
        (best, first), *others = sorted(ranked)
        winners.add(first.place)
        for rank, other in others:
            if rank == best and any(row.cell(first.place) != row.cell(other.place) for row in rows):
                raise InputError(
                    f"line {line}: {quoted(first.heading)} and {quoted(other.heading)} may both be the {key}: "
                    f"set ignore = [{quoted(other.heading)}], or say what it is with columns"
                )
    return [column if column.place in winners else column._replace(meaning=None) for column in columns]


def _defaults(how: BookFile) -> dict[str, str]:
    defaults: dict[str, str] = {}
    for name, value in how.defaults.items():
        field = _field(name, "defaults").field
        if field in AMOUNTS or isinstance(value, bool | list | dict):
            raise InputError(f"defaults: {field} cannot be {quoted(str(value))} for every row")
        defaults[field] = value if isinstance(value, str) else cells.StoredNumber(value)
    return defaults


def _check_complete(layout: Layout) -> None:
    has = layout.has
    places = [layout.read[key].place for key in layout.amounts]
    in_cells = any(_CODE.search(row.cell(place)) for row in layout.rows[:_ROWS_SAMPLED] for place in places)
    in_headings = any(each.currency in words.CURRENCIES - {words.DOLLAR} for each in layout.amounts.values())
    needed = {
        "party": has("party", "long"),
        "short" if has("long") else "counterparty": has("counterparty", "short"),
        "pair": has("pair", "currency", *AMOUNTS.values()) or in_cells or in_headings,
        "notional": has(*AMOUNTS),
        "rate": has("rate") or (has("spot_rate") and has("points")) or len(layout.amounts) > 1,
        "im_bps": has("im_bps") or (has("im_long_bps") and has("im_short_bps")),
    }
    if absent := [name for name, is_there in needed.items() if not is_there]:
        unread = listed(column.heading for column in layout.columns if not column.meaning)
        raise InputError(
            f"line {layout.line}: it has no column named {', '.join(absent)}. Name one with columns = "
            f'{{ "its heading" = "{absent[0]}" }}'
            + (
                ""
                if absent[0] == "notional"
                else f", or give every row a value with defaults = {{ {absent[0]} = … }}"
            )
            + (f". Not read: {unread}" if unread else "")
        )
