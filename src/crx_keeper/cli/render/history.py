"""Prints the history as a table, as JSON or as CSV. No control character gets through in any of them."""

import csv
import json
import re
import sys
import unicodedata
from collections.abc import Iterator, Mapping, Sequence

from rich.cells import cell_len

from crx_keeper.client.names import Names
from crx_keeper.core.text import printable
from crx_keeper.fleet.config.schema import Config
from crx_keeper.fleet.venue import Json

JSON_VERSION = 1
_ADDRESS = re.compile(r"\b0x[0-9a-f]{40}\b")
_MOST_LISTED = 5
_HEADINGS = ("Time", "Kind", "Outcome", "Party", "Agreement")
_CSV_COLUMNS = (
    "time type kind outcome party party_name parties party_names agreements subject reason figures prices "
    "detail times ended tx block account id"
)
_FORMULA_MARKS = ("=", "+", "-", "@")
# A spreadsheet would turn the name 007 into 7, and 3/4 into a date.
_LIKE_A_VALUE = re.compile(r"[\s($]*[0-9.][0-9\s.,:/%)eE+-]*|true|false", re.IGNORECASE)


def show_json(rows: Sequence[Json], names: Names, config: Config, *, is_complete: bool) -> None:
    addresses = sorted({address for row in rows for address in (*row["parties"], row["account"])})
    answer = {
        "version": JSON_VERSION,
        "chain": config.chain.id,
        "venue": config.venue.address.lower(),
        "complete": is_complete,
        "records": [row | {"party_name": names.get(row["party"] or "")} for row in rows],
        "names": {address: name for address in addresses if (name := names.get(address))},
    }
    print(json.dumps(answer))


def show_csv(rows: Sequence[Json], names: Names) -> None:
    writer = csv.writer(sys.stdout)
    columns = _CSV_COLUMNS.split()
    writer.writerow(columns)
    for row in rows:
        cells = row | {
            "party_name": names.get(row["party"] or ""),
            "parties": " ".join(row["parties"]),
            "party_names": ", ".join(names.get(party) or party for party in row["parties"]),
            "agreements": " ".join(f"#{number}" for number in row["agreements"]),
            "figures": _pairs(row["figures"]),
            "prices": _pairs(row["prices"]),
        }
        writer.writerow(_cell(cells[column]) for column in columns)


def _cell(value: object) -> object:
    """Return a number as it is, and text so that a spreadsheet neither runs it nor converts it."""
    if not isinstance(value, str):
        return value
    # Where the separator is a semicolon, what follows one starts a cell.
    text = re.sub(r';(?=[\s"]*[-=+@])', ";'", printable(value))
    is_formula = unicodedata.normalize("NFKC", text).lstrip().startswith(_FORMULA_MARKS)
    return f"'{text}" if is_formula or _LIKE_A_VALUE.fullmatch(text) else text


def show_table(rows: Sequence[Json], names: Names) -> None:
    """Print a row for each record, with its reasons under it. No line is cut, so a hash can be copied."""
    if not rows:
        print("No record matches.")
        return
    table = [_HEADINGS, *(_cells(row, names) for row in rows)]
    widths = [max(map(cell_len, column)) for column in zip(*table, strict=True)]

    def show(cells: Sequence[str]) -> None:
        padded = (cell + " " * (width - cell_len(cell)) for cell, width in zip(cells, widths, strict=True))
        print("  ".join(padded).rstrip())

    show(_HEADINGS)
    for row, cells in zip(rows, table[1:], strict=True):
        show(cells)
        for label, text in _details(row):
            if text:
                print(f"    {label:<8} {printable(_ADDRESS.sub(lambda found: names.of(found[0]), text))}")


def _cells(row: Json, names: Names) -> tuple[str, ...]:
    party = names.of(row["party"]) if row["party"] else row["subject"] or ""
    outcome = row["outcome"] + (f" {row['times']} times" if row["times"] > 1 else "")
    outcome += " (page)" if row["page"] and outcome == "raised" else ""
    agreements = _listed([f"#{number}" for number in row["agreements"]])
    return tuple(map(printable, (row["time"], row["kind"], outcome, party, agreements)))


def _details(row: Json) -> Iterator[tuple[str, str]]:
    figures = {name: value for name, value in row["figures"].items() if name != "party"}
    if len(row["agreements"]) == 1:
        figures = {name: value for name, value in figures.items() if name not in ("agreement", "agreements")}
    yield "was" if row["outcome"] == "cleared" else "why", row["reason"]
    yield "with", _listed([party for party in row["parties"] if party != row["party"]])
    yield "figures", _pairs(figures)
    yield "prices", _pairs(row["prices"])
    yield "result", row["detail"]
    yield "tx", (row["tx"] or "") + (f" in block {row['block']}" if row["block"] is not None else "")


def _pairs(values: Mapping[str, object]) -> str:
    return ", ".join(f"{name} {value}" for name, value in values.items())


def _listed(items: Sequence[str]) -> str:
    more = len(items) - _MOST_LISTED
    return ", ".join(items[:_MOST_LISTED]) + (f" and {more} more" if more > 0 else "")
