"""Picks the rows that are live forwards: no subtotals, dead trades, old versions or other products."""

import re
from collections import defaultdict
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.sheet import Row
from crx_keeper.sandbox.fx.scenario.book_file import words
from crx_keeper.sandbox.fx.scenario.book_file.headings import DATES, PARTIES
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout, named
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, lines_text, listed, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile
from crx_keeper.sandbox.fx.scenario.book_file.words import plain

_TOTAL = re.compile(r"total|summe|gesamt|\bsuma?\b|\bnet\b", re.IGNORECASE)
_SUBTOTALS = frozenset(("subtotal", "sub-total", "sub total", "grand total"))
_OF_A_TRADE = (*PARTIES, "side", "pair", "rate", "buy_ccy", "sell_ccy")
_FLAGS = {"cancelled": True, "active": False}
"""The value of each flag that ends a trade."""
_REFERENCES = ("id", "ref", "reference")
_VALUES_SHOWN = 20


class Entry(NamedTuple):
    """A row, and its filled cells by key."""

    row: Row
    fields: dict[str, str]


def trade_rows(layout: Layout, notes: Notes) -> tuple[list[Row], list[Row]]:
    """Return the rows that hold a trade, and the others: subtotals, group titles and footers."""
    places = [column.place for key, column in layout.read.items() if key in _OF_A_TRADE]
    trades, others = [], []
    for row in layout.rows:
        empty = [row.cell(place) for place in places].count("")
        if _is_labelled_total(row, empty, layout) or (empty and _is_remark(row, empty, len(places), layout)):
            notes.leave_out(row.line, "a total, a title or a footer, and no trade")
            others.append(row)
        else:
            trades.append(row)
    return trades, others


def _is_labelled_total(row: Row, empty: int, layout: Layout) -> bool:
    """Return whether a cell says only that the row is a total. A firm or its group may be called Total."""
    # A label that is merged across a row fills the cells of the side and the pair too.
    if any(
        key in layout.read and _TOTAL.search(row.cell(layout.read[key].place)) for key in ("side", "pair")
    ):
        return True
    labels = _SUBTOTALS | {"total"} if empty else _SUBTOTALS
    if labels.isdisjoint(map(str.lower, row.cells)):
        return False
    parties = [layout.read[key].place for key in PARTIES if key in layout.read]
    return not any(row.cell(place).lower() in labels for place in parties)


def _is_remark(row: Row, empty: int, of: int, layout: Layout) -> bool:
    def filled(key: str) -> bool:
        return key in layout.read and bool(row.cell(layout.read[key].place))

    if any(map(_TOTAL.search, row.cells)) and (empty > 1 or ("pair" in layout.read and not filled("pair"))):
        return not filled("side")  # a firm may be called Total
    if filled("rate") or filled("side"):
        return False
    return of - empty <= 1 or not (filled("pair") or any(map(filled, layout.amounts)))


class Selection:
    """Decides which of a book's trades are live forwards."""

    def __init__(self, layout: Layout, how: BookFile, notes: Notes, struck: dict[int, list[int]]) -> None:
        self._layout = layout
        self._struck = {} if how.struck == "keep" else struck
        self._how = how
        self._notes = notes
        self._unwanted = [
            (column, set(map(_value, values)))
            for heading, values in how.leave_out.items()
            for column in named(layout.columns, heading, "leave_out")
        ]
        self._kept = {
            (column.key, _value(value))
            for heading, values in how.keep.items()
            for column in named(layout.columns, heading, "keep")
            for value in values
        }

    def live(self, rows: list[Row]) -> list[Entry]:
        entries = [Entry(row, self._layout.fields(row)) for row in rows]
        if not (self._unwanted or self._struck or self._layout.has("trade_id", "status", "product", *_FLAGS)):
            return entries
        reasons = {entry.row.line: self._unwanted_for(entry) or self._ended_by(entry) for entry in entries}
        if self._how.struck is None:
            self._refuse_struck([line for line, reason in reasons.items() if not reason])
        reasons |= dict.fromkeys(
            self._old_versions(entries, reasons), "another row is the trade's last version"
        )
        live = []
        for entry in entries:
            if reason := reasons[entry.row.line]:
                self._notes.leave_out(entry.row.line, reason)
            else:
                live.append(entry)
        for key in ("status", *_FLAGS, "product"):
            self._check_known(key, live)
        return live

    def _unwanted_for(self, entry: Entry) -> str | None:
        for column, values in self._unwanted:
            text = entry.row.cell(column.place)
            if _value(text) in values:
                return f"{quoted(column.heading)} is {quoted(text)}, which leave_out lists"
        if self._how.struck and self._struck_in(entry.row.line):
            return "it has a cell that is struck through"
        return None

    def _struck_in(self, line: int) -> list[str]:
        """Return the headings of the cells that are read, and are struck through."""
        places = self._struck.get(line)
        return [each.heading for each in self._layout.read.values() if each.place in places] if places else []

    def _refuse_struck(self, live: list[int]) -> None:
        if lines := list(filter(self._struck_in, live)):
            raise InputError(
                f"{lines_text(lines)}: a cell such as {quoted(self._struck_in(lines[0])[0])} is struck through: "
                'set struck to "leave_out" if such trades are cancelled, or to "keep"'
            )

    def _ended_by(self, entry: Entry) -> str | None:
        for key in ("status", *_FLAGS):
            text = entry.fields.get(key)
            if text and (key, _value(text)) not in self._kept and _ends(key, plain(text)):
                return f"{quoted(self._layout.heading(key))} is {quoted(text)}"
        return None

    def _old_versions(self, entries: list[Entry], reasons: dict[int, str | None]) -> list[int]:
        """Return the lines that give way to another with the same trade id."""
        by_id: dict[str, list[Entry]] = defaultdict(list)
        for entry in entries:
            if "trade_id" in entry.fields and self._how.repeated != "all":
                by_id[entry.fields["trade_id"]].append(entry)
        old = []
        for trade_id, group in by_id.items():
            ended = [reasons[entry.row.line] for entry in group]
            if len(group) == 1 or all(ended):
                continue
            if not any(ended) and self._are_separate(group):
                heading = quoted(self._layout.heading("trade_id"))
                for entry in group:
                    self._notes.flag(
                        entry.row.line,
                        f"{heading} is repeated, and each row is taken as a trade: see repeated",
                    )
            else:
                current = self._current(trade_id, group)
                old += [each.row.line for each in group if each is not current and not reasons[each.row.line]]
        return old

    def _are_separate(self, group: list[Entry]) -> bool:
        """Return whether live rows share only a reference, such as an order's, or are the dates of a strip."""
        if self._how.repeated or any("version" in fields for _, fields in group):
            return False
        if any(plain(fields.get("status", "")) in words.DOUBTFUL for _, fields in group):
            return False
        dates = {tuple(map(fields.get, DATES)) for _, fields in group}
        return plain(self._layout.heading("trade_id")) in _REFERENCES or len(dates) == len(group)

    def _current(self, trade_id: str, group: list[Entry]) -> Entry:
        versions = [
            tuple(map(int, re.findall(r"\d{1,18}", each.fields.get("version", "")))) for each in group
        ]
        if all(versions):
            latest = max(versions)
            group = [each for each, version in zip(group, versions, strict=True) if version == latest]
        rivals = [
            each
            for each in group
            if plain(each.fields.get("status", "")) not in words.SUPERSEDED and not self._unwanted_for(each)
        ] or group[:1]
        if len(rivals) > 1 and self._how.repeated is None:
            raise InputError(
                f"{lines_text([each.row.line for each in rivals])}: {quoted(self._layout.heading('trade_id'))} is "
                f'{quoted(trade_id)} in each, and no version tells them apart: set repeated to "first" or "last" '
                'to take one, or to "all" if they are separate trades'
            )
        return rivals[0 if self._how.repeated == "first" else -1]

    def _check_known(self, key: str, entries: list[Entry]) -> None:
        """Refuse the values of a column that are not known to mean a live forward."""
        heading = quoted(self._layout.heading(key))
        unknown: dict[str, int] = {}
        for row, fields in entries:
            text = fields.get(key)
            if text is None or (key, _value(text)) in self._kept:
                continue
            if key == "status" and plain(text) in words.DOUBTFUL:
                self._notes.flag(
                    row.line, f"{heading} is {quoted(text)}, which is taken as live: see leave_out"
                )
            elif not _is_live_forward(key, plain(text)):
                unknown.setdefault(text, row.line)
        if unknown:
            text, line = next(iter(unknown.items()))
            what = "a forward" if key == "product" else "known to be live or ended"
            table = f"{{ {heading} = [{listed(list(unknown)[:_VALUES_SHOWN])}] }}"
            raise InputError(
                f"line {line}: {heading} is {quoted(text)}, which is not {what}. Set leave_out = {table}, "
                "or list in keep, in the same way, those that are live forwards. If the column is something else, "
                "set columns or ignore"
            )


def _value(text: str) -> str:
    return plain(text) or text


def _ends(key: str, word: str) -> bool:
    return word in words.DEAD or (key in _FLAGS and words.FLAGS.get(word) == _FLAGS[key])


def _is_live_forward(key: str, word: str) -> bool:
    if key == "product":
        return bool(words.FORWARD.fullmatch(word))
    return word in words.LIVE or (key in _FLAGS and word in words.FLAGS)
