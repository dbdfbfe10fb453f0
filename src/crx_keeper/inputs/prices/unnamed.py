"""Judges a series whose currency the file does not name, by whatever else its header says."""

import re
from collections.abc import Iterator

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices.choice import FOR_WANT_OF_ANOTHER
from crx_keeper.inputs.prices.columns import NAMES_SERIES
from crx_keeper.inputs.prices.evidence import Match, Request
from crx_keeper.inputs.prices.headings import heading_in
from crx_keeper.inputs.prices.scan import Rows

# Such as DGS10, T10Y2Y, US10YT=RR, ^TNX, .SPX and GC=F.
_CODE = re.compile(r"(?=.*[\d=])[A-Z][A-Z\d._=-]{2,}|[.^][A-Z\d]+")
_CAPITALS = re.compile(r"[A-Z][A-Z\d._-]+")
# What a program calls a column that has no name.
_PLACEHOLDER = re.compile(r"(col(umn)?|field|series|var|val|data|unnamed|[a-z])?[\W\d_]*", re.IGNORECASE)
# A desk names a fixing by its source, its place and its hour, as in WMR16 or NY5PM.
_FIXING = re.compile(r"(?:WMR?|BFIX|EOD|PX|FX|TC|NY|LDN|TKY|[AP]M|[\d_])+")


def check_unnamed(rows: Rows, request: Request) -> Iterator[str]:
    """Raise if the header points to another series, and yield a warning if it only may."""
    if rows.evidence.match < Match.DOLLAR or request.is_stated or rows.choice.how == "ratio":
        return
    column = rows.choice.columns[0]
    remedy = f"set quote to {request.pair}"
    homes = rows.evidence.naming.homes
    if homes and request.pair.base == "USD" and request.currency not in homes:
        doubt = f"it does not name {request.currency}, and names the country of {' and '.join(sorted(homes))}"
        if rows.evidence.match == Match.DOLLAR:
            raise InputError(f"line {column.line}: {doubt}. If {column} is {request.pair}, {remedy}")
        yield f"{doubt}: {remedy} to confirm the pair"
    if request.column is not None or rows.evidence.match == Match.DOLLAR:
        return
    # FRED heads its dates like this, and its figures always with a code.
    form = _CAPITALS if rows.block.date.name == "observation_date" else _CODE
    for name in column.titles:
        is_plain = heading_in(name) or _PLACEHOLDER.fullmatch(name) or _FIXING.fullmatch(name)
        is_code = form.fullmatch(name) and not is_plain
        if is_code and not (name == column.name and any(map(_says_exchange_rate, column.stacked))):
            raise InputError(
                f"line {column.line}: column {column.index + 1} is headed {name}, the code of a series that is "
                f"not known to be {request.pair}. If it is, {remedy}"
            )
    for text in (each for each in rows.block.texts if each.name and NAMES_SERIES.fullmatch(each.name)):
        numbers_rows = 1 < len(set(text.values)) == len(text.values)
        if text.is_mostly(_CODE.fullmatch) and not numbers_rows:
            raise InputError(
                f"line {rows.line}: column {text.index + 1} has {text.values[0][:40]}, the code of a series that is "
                f"not known to be {request.pair}. If it is, set column to that code"
            )
    is_odd = column.heading.is_qualified and not _PLACEHOLDER.fullmatch(column.name)
    if is_odd and rows.choice.why == FOR_WANT_OF_ANOTHER and request.currency not in homes:
        yield f"it names no pair, and {column} may be something other than {request.pair}: {remedy} to confirm it"


def _says_exchange_rate(text: str) -> bool:
    heading = heading_in(text)
    return bool(heading.kinds & {"rate", "spot"}) and not heading.is_qualified
