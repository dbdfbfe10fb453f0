"""Joins a date that a table gives as a year, a month and a day in columns of their own."""

import re
from collections.abc import Iterator
from itertools import chain

from crx_keeper.errors import InputError
from crx_keeper.inputs.cells import is_counted_time, is_instant, is_number
from crx_keeper.inputs.languages import folded, month_number
from crx_keeper.inputs.prices.headings import heading_in
from crx_keeper.inputs.sheet import Chunk, plain_name

_HEAD_ROWS = 200
_WORDS = {
    "year": "year yr yyyy jahr ano anio annee anno jaar ar yil tahun год 年 년",
    "month": "month mon mo mm monat mes mois mese maand manad ay bulan месяц 月 월",
    "day": "day dd dy tag dia jour giorno dag gun hari tanggal день 日 일",
    "hour": "hour hr hh stunde hora heure",
    "minute": "minute min minuto",
    "second": "second sec sekunde segundo",
}
_FIELDS = {word: field for field, words in _WORDS.items() for word in words.split()}
_DATE = ("year", "month", "day")
_CLOCK = ("hour", "minute", "second")
_YEAR = re.compile(r"(19|2[01])\d\d")
_SMALL = re.compile(r"\d\d?", re.ASCII)

Places = dict[str, int]
"""The column of each field of a date."""


def with_dates_joined(chunks: Iterator[Chunk]) -> Iterator[Chunk]:
    """Yield the rows, with any such date in the last of its columns. The others stay, blank, to keep their numbers."""
    first = next(chunks, None)
    if first is None:
        return
    places = _places_in(list(first.rows[:_HEAD_ROWS]))
    if places is None:
        yield from chain([first], chunks)
        return
    joiner = _Joiner(places)
    for lines, rows in chain([first], chunks):
        yield Chunk(lines, list(map(joiner.joined, lines, rows)))


def _places_in(rows: list[list[str]]) -> Places | None:
    """Return where the fields are, by their headings or else by their cells. None if the rows have whole dates."""
    for find in (_by_headings, _by_cells):
        for index, cells in enumerate(rows):
            if places := find(cells):
                has_date = any(map(is_instant, chain(*rows[index : index + 2])))
                has_count = any(
                    "time" in heading_in(heading).kinds and is_counted_time(cell)
                    for row in rows[index + 1 : index + 2]
                    for heading, cell in zip(cells, row, strict=False)
                )
                return None if has_date or has_count else places
    return None


def _by_headings(cells: list[str]) -> Places | None:
    fields = [_FIELDS.get(plain_name(folded(cell))) for cell in cells]
    # Blocks side by side are not joined, so that none takes another's dates.
    if any(fields.count(field) != 1 for field in _DATE):
        return None
    places = {field: fields.index(field) for field in _DATE}
    for field in _CLOCK:
        if field not in fields:
            break
        index = fields.index(field)
        if plain_name(cells[index]) == "min" and (
            index != places["hour"] + 1 or "max" in map(plain_name, cells)
        ):
            break  # the low of a bar
        places[field] = index
    return places


def _by_cells(cells: list[str]) -> Places | None:
    """Find a year, a month's name and a day, side by side. Three bare numbers could be in any order."""
    starts = [
        index
        for index, (year, month, day) in enumerate(zip(cells, cells[1:], cells[2:], strict=False))
        if _YEAR.fullmatch(year) and _SMALL.fullmatch(day) and month.isalpha() and month_number(folded(month))
    ]
    return dict(zip(_DATE, range(starts[0], starts[0] + 3), strict=True)) if len(starts) == 1 else None


class _Joiner:
    """Remembers the last year and month, which a table may give only when they change."""

    def __init__(self, places: Places) -> None:
        self._start(places)
        self._is_under_header = False

    def _start(self, places: Places) -> None:
        self._places = places
        self._year = self._month = self._day = ""
        self._is_rising: dict[str, bool] = {}

    def joined(self, line: int, cells: list[str]) -> list[str]:
        fields = {field: cells[index] if index < len(cells) else "" for field, index in self._places.items()}
        fields = {field: text.removesuffix(".0") for field, text in fields.items()}
        has_day = _SMALL.fullmatch(fields["day"]) and len(fields["year"]) <= len("yyyy")
        if has_day or (_YEAR.fullmatch(fields["year"]) and fields["month"]):
            if not fields["year"] and not self._has_label(cells):
                self._check_order(line, fields)
            text = self._date(fields)
        elif places := _by_headings(cells):
            self._start(places)
            text, self._is_under_header = "Date", True
        else:
            return cells
        indexes = self._places.values()
        row = ["" if index in indexes else cell for index, cell in enumerate(cells)]
        row += [""] * (max(indexes) + 1 - len(row))
        row[max(indexes)] = text
        return row

    def _has_label(self, cells: list[str]) -> bool:
        """Return whether a row may start another series, whose dates start again."""
        left = (
            cell
            for index, cell in enumerate(cells[: self._places["day"]])
            if index not in self._places.values()
        )
        return any(cell and not is_number(cell) for cell in left)

    def _check_order(self, line: int, fields: dict[str, str]) -> None:
        """Refuse a blank year or month that cannot be the one above, as when January follows December."""
        if self._is_under_header and not self._year:
            raise InputError(f"line {line}: its year is blank, and no row above it has one")
        blank, field, last = (
            ("year", "month", self._month) if fields["month"] else ("month", "day", self._day)
        )
        earlier, later = (
            int(text) if _SMALL.fullmatch(text) else month_number(folded(text))
            for text in (last, fields[field])
        )
        if earlier and later and earlier != later:
            is_rising = later > earlier
            is_new_year = field == "month" and {earlier, later} == {1, 12}
            if is_new_year or self._is_rising.setdefault(field, is_rising) != is_rising:
                raise InputError(
                    f"line {line}: its {blank} is blank, and the {field}s up to here are out of order, so it "
                    f"may not be the one above: write the {blank} wherever it changes"
                )

    def _date(self, fields: dict[str, str]) -> str:
        year = fields["year"]
        if _SMALL.fullmatch(year) and len(year) == 2:  # one digit may count the years of a reign
            year = str(int(year) + (2000 if int(year) <= 70 else 1900))
        self._month = fields["month"] or (self._month if year in ("", self._year) else "")
        self._year, self._day = year or self._year, fields["day"]
        date = f"{self._year}-{self._month}-{fields['day']}"
        if "hour" not in fields:
            return date
        clock = [fields[field].zfill(2) if fields[field] else "" for field in _CLOCK if field in fields]
        return f"{date} {':'.join(clock if len(clock) > 1 or ':' in clock[0] else [*clock, '00'])}"
