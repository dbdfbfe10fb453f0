"""Chooses the columns of a table that hold one pair's price. It takes none without evidence."""

from collections.abc import Sequence
from typing import NamedTuple, NoReturn

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices import exports
from crx_keeper.inputs.prices.blocks import Table
from crx_keeper.inputs.prices.columns import Column
from crx_keeper.inputs.prices.currencies import Naming
from crx_keeper.inputs.prices.currency_table import from_currency_table
from crx_keeper.inputs.prices.evidence import (
    Evidence,
    Match,
    NotThere,
    Request,
    Title,
    listed,
    other_series,
    weigh,
)
from crx_keeper.inputs.prices.exports import Choice
from crx_keeper.inputs.prices.headings import heading_in
from crx_keeper.inputs.prices.labels import sample_match
from crx_keeper.inputs.prices.signs import currency_of
from crx_keeper.inputs.sheet import plain_name

FOR_WANT_OF_ANOTHER = "no other column can be the price"
_RANK_OF_A_NAME = heading_in("spot").rank
"""A heading that is only the pair's name ranks as its spot rate."""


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
    if not request.is_stated and (known := from_currency_table(table, columns, title, request)):
        return Found(known, Evidence(Match.PAIR, Naming(frozenset([request.pair])), ""))
    evidence = {column: weigh(column.naming, _place_of(column), title, request) for column in columns}
    is_chosen = request.column is not None and label is None
    if not any(table.block_of(column).labels for column in columns) or any(
        column.naming.is_complete or request.currency in column.naming.currencies for column in columns
    ):
        columns = _best_named(evidence, request, is_chosen)
    elif all(column.naming.currencies == {request.dollar} for column in columns):
        # Of "Units per USD" and "USD per unit", the first says that the rows' currency is the quote.
        columns = [column for column in columns if column.naming.bases] or columns
    if len(table.blocks) > 1 and any(block.labels for block in table.blocks):
        columns = _of_labelled_block(table, columns, request)
    if is_chosen and len(columns) == 1:
        choice = Choice(columns, "plain", "the column option names it")
    else:
        choice = _by_heading(table, columns) or _refuse_several(line, table, columns, request)
    first = choice.columns[0]
    _check_not_split(table, first, first_line)
    if first.sign and not request.is_stated and currency_of(first.sign, request.pair) not in request.pair:
        raise NotThere(
            f"line {first_line}: the prices of {first} are in {first.sign}, so they are not of {request.pair}. "
            f"If the sign is wrong, set quote to {request.pair}"
        )
    return Found(choice, weigh(first.naming, _place_of(first), choice.title or title, request), label)


def _check_not_split(table: Table, price: Column, line: int) -> None:
    """Refuse a row such as `2024-03-13,16,71` under two headings, in which a decimal comma has made two cells."""
    beside = (each for each in table.block_of(price).figures if each.index == price.index + 1)
    extra = next((each for each in beside if price.name and not each.is_headed), None)
    if extra and price.is_mostly(str.isdigit, 1) and extra.is_mostly(str.isdigit, 1):
        raise InputError(
            f"line {line}: it has more cells than headings, as when a decimal comma splits a price in two: "
            "save it with semicolons, or with decimal points"
        )


def _place_of(column: Column) -> str:
    return f"line {column.line}"


def _columns_called(name: str, figures: Sequence[Column]) -> list[Column]:
    """Return the columns that have a name in any header row, or else the one with that number."""
    for spelling in (str.strip, plain_name):
        wanted = spelling(name)
        found = [
            column
            for column in figures
            if wanted and wanted in map(spelling, [*column.above, column.full_name])
        ]
        if found:
            return found
    return [column for column in figures if str(column.index + 1) == name.strip()]


def _best_named(evidence: dict[Column, Evidence], request: Request, is_chosen: bool) -> list[Column]:
    """Return the columns whose names best match the pair. One with no name counts only if none has another."""
    best = min(each.match for each in evidence.values())
    others = [column for column, each in evidence.items() if each.match == Match.OTHER]
    if best == Match.OTHER or (best >= Match.DOLLAR and others):
        if request.is_stated or (is_chosen and best < Match.OTHER):
            return list(evidence)
        names = [_name_of(column, evidence[column]) for column in others]
        refusal = other_series(others[0].line, names, [evidence[column].naming for column in others], request)
        if unnamed := [column for column in evidence if column not in others]:
            raise InputError(
                f"{refusal}. Set column to read one that names no pair: {listed(map(str, unnamed))}"
            )
        raise refusal
    if best == Match.DOLLAR:  # it only gives a unit, so a column with no name is as good
        return list(evidence)
    columns = [column for column, each in evidence.items() if each.match == best]
    # A title names every column alike, so a column's own name comes first.
    columns = [column for column in columns if column.naming] or columns
    return [column for column in columns if not column.naming.is_onshore] or columns


def _name_of(column: Column, evidence: Evidence) -> str:
    if evidence.naming.homes & evidence.naming.currencies - column.naming.currencies:
        return f"{evidence.naming} (by the country that it names)"
    if column.naming.is_complete or evidence.place == _place_of(column):
        return column.full_name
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
    plain = [column for column in columns if not column.heading.is_qualified]
    if choice := _whole_price(plain, is_one_block) or _mid(plain, is_one_block):
        return choice
    # A heading with other words counts only if nothing unknown stands beside it.
    unknown = [column for column in columns if not column.heading]
    if len(columns) > 1 and not unknown:
        wholes = [
            column for column in columns if column.heading.rank and "adjusted" not in column.heading.kinds
        ]
        if len(wholes) == 1 and not any(column.heading.side for column in columns):
            return _whole_price(wholes, is_one_block)
        if not wholes:
            return _mid(columns, is_one_block)
    if len(columns) == 1:
        has_close = any(each.heading.rank and not each.naming for each in block.figures)
        if columns[0].heading.is_part_of_bar and has_close:
            return None
        return Choice(columns, "plain", FOR_WANT_OF_ANOTHER)
    return exports.as_investing(block.figures) if is_one_block else None


def _whole_price(columns: list[Column], is_one_block: bool) -> Choice | None:
    ranks = {}
    for column in columns:
        is_only_a_name = not column.heading and bool(column.naming) and bool(column.name)
        if rank := _RANK_OF_A_NAME if is_only_a_name else column.heading.rank:
            ranks[column] = rank
    best = [column for column, rank in ranks.items() if rank == min(ranks.values())]
    if len(best) != 1 or not (is_one_block or best[0].naming):
        return None
    return Choice(best, "plain", "its heading is that of a price" if best[0].heading else "")


def _mid(columns: list[Column], is_one_block: bool) -> Choice | None:
    sides = [column for column in columns if column.heading.side and not column.heading.is_part_of_bar]
    if sorted(str(column.heading.side) for column in sides) != ["ask", "bid"] or not is_one_block:
        return None
    return Choice(sides, "mid", "they are the bid and the ask")


def _refuse_several(line: int, table: Table, columns: list[Column], request: Request) -> NoReturn:
    if table.header is None and not any(column.above for column in table.figures):
        raise InputError(
            f"line {line}: with no header, the price's column is unknown: set column to its number"
        )
    shown = listed(map(str, columns if len(columns) > 1 else table.figures))
    raise InputError(
        f"line {line}: which of {shown} is the price of {request.pair}? Set column to its name or its number"
    )
