"""What happened in a replay: as entries for a program, and as a summary for a person."""

import re
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from decimal import Decimal
from typing import NamedTuple

from crx_keeper.clock import iso
from crx_keeper.core.actions import Notice
from crx_keeper.core.units import DOLLAR, dollars, money

_ADDRESS = re.compile("0x[0-9a-f]{40}")
_NOTICE_TYPES = ("notice", "page")
_COMPARED = (("cover", "floor"), ("cover", "required"), ("equity", "maintenance"))


@dataclass(frozen=True)
class Entry:
    """One thing that happened, with the names and the dollar amounts that it involved."""

    time: int
    type: str
    names: Mapping[str, str]
    amounts: Mapping[str, int] = field(default_factory=dict)

    def as_json(self) -> dict[str, str]:
        amounts = {name: dollars(amount) for name, amount in self.amounts.items()}
        return {"time": iso(self.time), "type": self.type, **self.names, **amounts}


def notice_entry(time: int, notice: Notice, names: Mapping[str, str]) -> Entry:
    """Return a notice of the fleet as an entry, with the parties' names in place of their addresses."""

    def named(text: str) -> str:
        return _ADDRESS.sub(lambda address: names.get(address[0], address[0]), text)

    fields = {"name": notice.code, "subject": named(notice.subject), "detail": named(notice.detail)}
    return Entry(time, "page" if notice.page else "notice", fields)


def entries_as_json(entries: Sequence[Entry]) -> dict[str, object]:
    """Return the `events` and the `notices` of a replay's output."""
    return {
        "events": [entry.as_json() for entry in entries if entry.type not in _NOTICE_TYPES],
        "notices": [
            {"time": iso(entry.time), **entry.names, "page": entry.type == "page"}
            for entry in entries
            if entry.type in _NOTICE_TYPES
        ],
    }


class Phrase(NamedTuple):
    """The wording of one type of entry."""

    what: str
    tone: str
    why: str
    """A template, which is filled in with the entry's names and amounts."""


Phrases = Mapping[str, Phrase]
"""The wording of entries, by their type."""

_ANY_VENUE: Phrases = {
    "call_refused": Phrase("refused", "warn", "the venue refused its {event}: {reason}"),
    "page": Phrase("page", "bad", "{name}, {subject}: {detail}"),
    "fleet_down": Phrase("down", "bad", "no margin calls or liquidations are being sent"),
    "fleet_back": Phrase("back", "good", "it now sends everything that is due"),
}


class Line(NamedTuple):
    """An entry in words. `tone` picks its colour."""

    time: int
    who: str
    what: str
    tone: str
    why: str


class Table(NamedTuple):
    """A titled table of text, for the terminal or the report."""

    title: str
    """A heading. Any further lines are notes that go under it."""
    columns: Sequence[str]
    """A column whose name starts with `>` holds numbers."""
    rows: Sequence[Sequence[str]]


class Summary(NamedTuple):
    """The results of a replay or a stress, in words: key figures, a timeline and tables."""

    headline: Mapping[str, str]
    lines: Sequence[Line]
    tables: Sequence[Table]


def _figures(amounts: Mapping[str, int]) -> dict[str, str]:
    """Return amounts in whole dollars, or exactly where rounding would hide the difference that decided."""
    figures = {name: money(amount) for name, amount in amounts.items()}
    for one, other in _COMPARED:
        if one in amounts and other in amounts and 0 < abs(amounts[one] - amounts[other]) < DOLLAR:
            figures |= {name: f"{Decimal(dollars(amounts[name])):,f}" for name in (one, other)}
    return figures


def timeline_lines(entries: Iterable[Entry], phrases: Phrases) -> list[Line]:
    """Put entries into words. An entry whose type has no phrase is left out, as is a repeated refusal."""
    lines = []
    last_refusal: dict[str, Mapping[str, str]] = {}
    for entry in entries:
        phrase = phrases.get(entry.type) or _ANY_VENUE.get(entry.type)
        if phrase is None:
            continue
        if entry.type == "call_refused":
            if last_refusal.get(entry.names["party"]) == entry.names:
                continue
            last_refusal[entry.names["party"]] = entry.names
        what, tone, template = phrase
        who = entry.names.get("party") or entry.names.get("market", "the fleet")
        why = template.format(**entry.names, **_figures(entry.amounts))
        lines.append(Line(time=entry.time, who=who, what=what, tone=tone, why=why))
    return lines
