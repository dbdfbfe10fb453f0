"""Matches the names in a book with the scenario's parties."""

from collections import defaultdict
from collections.abc import Collection

from crx_keeper.core.text import folded_name
from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.book_file.headings import PARTIES
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, listed
from crx_keeper.sandbox.fx.scenario.book_file.selection import Entry

_NAMES_SHOWN = 50


def match_parties(entries: list[Entry], parties: Collection[str], notes: Notes) -> None:
    """Respell each name that differs from one party's only in case or spacing. Refuse all others at once."""
    known = set(parties)
    strangers = [
        (entry, key)
        for entry in entries
        for key in PARTIES
        if key in entry.fields and entry.fields[key] not in known
    ]
    spellings = defaultdict(list)
    for party in parties if strangers else ():
        spellings[folded_name(party)].append(party)
    unknown: dict[str, int] = {}
    for (row, fields), key in strangers:
        matches = spellings.get(folded_name(fields[key]), [])
        if len(matches) == 1:
            fields[key] = matches[0]
            notes.flag(row.line, "a name is taken for the party that differs from it only in case or spacing")
        else:
            unknown.setdefault(fields[key], row.line)
    if unknown:
        (name, line), *others = unknown.items()
        more = f" and {len(others) - _NAMES_SHOWN:,} more" if len(others) > _NAMES_SHOWN else ""
        also = f", nor are {listed(other for other, _ in others[:_NAMES_SHOWN])}{more}" if others else ""
        raise InputError(
            f"line {line}: parties: {name[:100]!r} is not a party{also}. Add a [[party]] to the scenario, "
            "or drop the rows with leave_out"
        )
