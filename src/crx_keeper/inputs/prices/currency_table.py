"""Reads a table that has a column for each currency, which may be against the dollar, the euro or anything."""

import re

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices import exports, vocabulary
from crx_keeper.inputs.prices.blocks import Table
from crx_keeper.inputs.prices.columns import Column
from crx_keeper.inputs.prices.evidence import Match, NotThere, Request, Title, unknown_base, weigh
from crx_keeper.inputs.prices.exports import Choice


def from_currency_table(table: Table, columns: list[Column], title: Title, request: Request) -> Choice | None:
    """Return the price in a table per euro, and refuse one whose base is in doubt. None for any other table."""
    if request.dollar != "USD" or any(column.naming.is_complete for column in columns):
        return None
    by_code = _by_code(table)
    dollar = by_code.pop("USD", None)
    own = by_code.get(request.currency)
    if dollar is None:
        _check_no_other_base(by_code, own in columns, request)
        return None
    if not (dollar in columns or own in columns) or (own in columns and exports.is_all_ones(dollar)):
        return None
    if exports.is_per_euro(dollar, by_code, title):
        why = "the table gives units for one euro, as the ECB's does"
        if request.currency == "EUR":
            return Choice([dollar], "plain", why)
        if own is None:
            raise NotThere(f"it has no column {request.currency}")
        if own in columns and table.block_of(own) is table.block_of(dollar):
            return Choice([own, dollar] if request.pair.base == "USD" else [dollar, own], "ratio", why)
    if own not in columns and weigh(dollar.naming, "", title, request).match <= Match.BOTH:
        return None
    if own is not None:
        raise unknown_base(dollar.line, _to_type(dollar, table), _to_type(own, table), request)
    if request.column is None and (by_code or re.fullmatch("[A-Z]{3}", dollar.name)):
        raise NotThere(
            f"line {dollar.line}: it does not say in which currency {dollar} is priced. If that is "
            f"{request.currency}, set column to {_to_type(dollar, table)!r} and quote to USD/{request.currency}"
        )
    return None


def _by_code(table: Table) -> dict[str, Column]:
    by_code: dict[str, Column] = {}
    for column in table.figures:
        if len(column.naming.currencies) == 1 and not column.naming.pairs and not column.heading.is_no_price:
            [code] = column.naming.currencies
            # CNH comes before CNY, and the lira before the old lira.
            if code not in by_code or column.name.upper() == code:
                by_code[code] = column
    return by_code


def _check_no_other_base(by_code: dict[str, Column], has_own: bool, request: Request) -> None:
    """Refuse a table in which a currency is always 1, which makes it the base."""
    for code, column in by_code.items():
        if has_own and code in vocabulary.TRADED - {request.currency} and exports.is_all_ones(column):
            raise InputError(
                f"line {column.line}: {code} is always 1, so the rates are against {code}, and it has no USD. "
                f"Set cross to {code}, and cross-file to a file of {code}/USD"
            )


def _to_type(column: Column, table: Table) -> str:
    """Return what the column option must be for a column."""
    is_unique = sum(each.name == column.name for each in table.figures) == 1
    return column.name if column.name and is_unique else str(column.index + 1)
