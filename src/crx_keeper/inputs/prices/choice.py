"""Chooses the columns of a table that hold one pair's price. It takes none without evidence."""

import re
from collections.abc import Sequence
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices import exports
from crx_keeper.inputs.prices.blocks import Table
from crx_keeper.inputs.prices.columns import Column
from crx_keeper.inputs.prices.currencies import Naming
from crx_keeper.inputs.prices.evidence import (
    Evidence,
    Match,
    NotThere,
    Request,
    Title,
    listed,
    other_series,
    unknown_base,
    weigh,
)
from crx_keeper.inputs.prices.exports import Choice
from crx_keeper.inputs.prices.labels import sample_match
from crx_keeper.inputs.sheet import plain_name


class Found(NamedTuple):
    """A table's price, and what names it."""

    choice: Choice
    evidence: Evidence
    label: str | None = None
    """The text that a row must have, if the user chose rows and not a column."""


def choose(table: Table, title: Title, request: Request, first_line: int) -> Found:
    """Return the columns of the wanted pair, or raise an error that says which option would settle it."""
    line = table.header.line if table.header else first_line
    columns = [column for column in table.figures if not column.heading.is_no_price]
    label = None
    if request.column is not None:
        named = _columns_called(request.column, table.figures)
        if named:
            columns = named
        elif any(block.texts for block in table.blocks):
            label = request.column
        else:
            raise NotThere(
                f"line {line}: there is no column {request.column!r}, only {listed(map(str, table.figures))}"
            )
    if not columns:
        raise NotThere(
            f"line {line}: it has no column of prices"
            + (f", only {listed(map(str, table.figures))}. Set column to use one" if table.figures else "")
        )
    if not request.is_stated and (found := _from_currency_table(table, columns, title, request)):
        return found
    evidence = {column: weigh(column.naming, _place_of(column), title, request) for column in columns}
    is_chosen = request.column is not None and label is None
    if not any(table.block_of(column).labels for column in columns) or any(
        column.naming.is_complete for column in columns
    ):
        columns = _best_named(evidence, request, is_chosen)
    if len(table.blocks) > 1 and any(block.labels for block in table.blocks):
        columns = _of_labelled_block(table, columns, request)
    if is_chosen and len(columns) == 1:
        choice = Choice(columns, "plain", "the column option names it")
    else:
        choice = _by_heading(table, columns) or _refuse_several(line, table, columns, request)
    first = choice.columns[0]
    return Found(choice, weigh(first.naming, _place_of(first), choice.title or title, request), label)


def _place_of(column: Column) -> str:
    return f"line {column.line}"


def _columns_called(name: str, figures: Sequence[Column]) -> list[Column]:
    """Return the columns that have a name in any header row, or else the one with that number."""
    for spelling in (str.strip, plain_name):
        wanted = spelling(name)
        found = [
            column
            for column in figures
            if wanted and wanted in map(spelling, [*column.above, " / ".join(dict.fromkeys(column.above))])
        ]
        if found:
            return found
    return [column for column in figures if str(column.index + 1) == name.strip()]


def _best_named(evidence: dict[Column, Evidence], request: Request, is_chosen: bool) -> list[Column]:
    """Return the columns whose names best match the pair. One with no name counts only if none has another."""
    best = min(each.match for each in evidence.values())
    others = [column for column, each in evidence.items() if each.match == Match.OTHER]
    if best == Match.OTHER or (best >= Match.DOLLAR and others):
        if request.is_stated:
            return list(evidence)
        if best < Match.OTHER:
            return list(evidence) if is_chosen else []
        names = [_name_of(column, evidence[column]) for column in others]
        raise other_series(others[0].line, names, [evidence[column].naming for column in others], request)
    # A title names every column alike, so a column's own name comes first.
    columns = [column for column, each in evidence.items() if each.match == best]
    if best == Match.DOLLAR:
        return list(evidence)
    return [column for column in columns if column.naming] or columns


def _name_of(column: Column, evidence: Evidence) -> str:
    if column.naming.is_complete or evidence.place == _place_of(column):
        return " / ".join(dict.fromkeys(column.above))
    return f"{evidence.naming} (by {evidence.place.rstrip(',')})"


def _of_labelled_block(table: Table, columns: list[Column], request: Request) -> list[Column]:
    """Return the columns of those blocks whose labels name the pair, if there are any."""
    matches = {column: sample_match(table.block_of(column), request) for column in columns}
    best = min(matches.values(), default=Match.OTHER)
    return [column for column in columns if matches[column] == best]


def _by_heading(table: Table, columns: list[Column]) -> Choice | None:
    """Return the close, or else the mid, among the columns of one series."""
    columns = [column for column in columns if column.has_figures] or columns
    if not columns:
        return None
    block = table.block_of(columns[0])
    is_one_block = all(column in block.figures for column in columns)
    if table.header is None and not any(column.heading for column in columns) and len(columns) > 1:
        return exports.without_headings(block) if is_one_block else None
    ranks = {column: column.heading.rank for column in columns if column.heading.rank is not None}
    if ranks:
        best = [column for column, rank in ranks.items() if rank == min(filter(None, ranks.values()))]
        is_alone = len(best) == 1 and (is_one_block or bool(best[0].naming))
        return Choice(best, "plain", "its heading is that of a price") if is_alone else None
    sides = [column for column in columns if column.heading.side and not column.heading.is_part_of_bar]
    if sorted(str(column.heading.side) for column in sides) == ["ask", "bid"] and is_one_block:
        return Choice(sides, "mid", "they are the bid and the ask")
    if len(columns) == 1:
        has_close = any(each.heading.rank and not each.naming for each in block.figures)
        if columns[0].heading.is_part_of_bar and has_close:
            return None
        return Choice(columns, "plain", "no other column can be the price")
    return exports.as_investing(block.figures) if is_one_block else None


def _refuse_several(line: int, table: Table, columns: list[Column], request: Request) -> Choice:
    if table.header is None and not any(column.above for column in table.figures):
        raise InputError(
            f"line {line}: with no header, the price's column is unknown: set column to its number"
        )
    shown = listed(map(str, columns if len(columns) > 1 else table.figures))
    raise InputError(
        f"line {line}: which of {shown} is the price of {request.pair}? Set column to its name or its number"
    )


def _from_currency_table(table: Table, columns: list[Column], title: Title, request: Request) -> Found | None:
    """Read a table that has a column for each currency and one for the dollar, or return None if it is not one."""
    if request.dollar != "USD" or any(column.naming.is_complete for column in columns):
        return None
    by_code: dict[str, Column] = {}
    for column in table.figures:
        if len(column.naming.currencies) == 1 and not column.naming.pairs and not column.heading.is_no_price:
            [code] = column.naming.currencies
            # CNH comes before CNY, and the lira before the old lira.
            if code not in by_code or column.name.upper() == code:
                by_code[code] = column
    dollar = by_code.pop("USD", None)
    own = by_code.get(request.currency)
    if dollar is None or not (dollar in columns or own in columns):
        return None
    is_per_euro = exports.is_per_euro(dollar, by_code, title)
    why = "the table gives units for one euro, as the ECB's does"
    if is_per_euro and request.currency == "EUR":
        choice = Choice([dollar], "plain", why)
    elif own is None:
        if not by_code and not re.fullmatch("[A-Z]{3}", dollar.name):
            return None
        if is_per_euro:
            raise NotThere(f"it has no column {request.currency}")
        if weigh(dollar.naming, "", title, request).match <= Match.BOTH or request.column is not None:
            return None
        raise NotThere(
            f"line {dollar.line}: it does not say in which currency {dollar.name} is priced. If that is "
            f"{request.currency}, set column to {dollar.name!r} and quote to USD/{request.currency}"
        )
    elif is_per_euro and own in columns and table.block_of(own) is table.block_of(dollar):
        choice = Choice([own, dollar] if request.pair.base == "USD" else [dollar, own], "ratio", why)
    elif weigh(dollar.naming, "", title, request).match <= Match.BOTH and own not in columns:
        return None
    else:
        raise unknown_base(dollar.line, _to_type(dollar), _to_type(own), request)
    return Found(choice, Evidence(Match.PAIR, Naming(frozenset([request.pair])), ""))


def _to_type(column: Column) -> str:
    return column.name if column.name and not column.heading else str(column.index + 1)
