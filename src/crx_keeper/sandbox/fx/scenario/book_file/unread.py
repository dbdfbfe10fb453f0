"""Names the columns that are not read, and refuses one that looks as if it changes the trades."""

import re
from collections.abc import Iterable

from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError
from crx_keeper.inputs import cells
from crx_keeper.inputs.sheet import Row
from crx_keeper.sandbox.fx.scenario.book_file import words
from crx_keeper.sandbox.fx.scenario.book_file.headings import DATES, meaning_of
from crx_keeper.sandbox.fx.scenario.book_file.layout import Column, Layout, named
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, listed, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile, Market
from crx_keeper.sandbox.fx.scenario.book_file.words import plain

_TERMS = re.compile(
    r"\b(?:barrier|knock|option|call put|put call|leverage|gearing|multiplier|scale|factor|units?\b|lots\b"
    r"|far\b|near\b|cancel|void|delet|terminat|novat|unwind|unwound|remaining|outstanding|residual|drawn"
    r"|drawdown|utili[sz]|inver[st]|reciprocal|notional|nominal|strike|all in\b"
    r"|(?:open|current) am|replaces|amends|supersed)"
)
_OTHER_SUBJECT = re.compile(
    r"\b(?:business|org|days?|mtm|pn ?l|p l|pv|npv|delta|discount|risk|report\w*|fees?"
    r"|bucket|commission|limit|kyc)\b"
)
_LABEL = re.compile(
    r"\b(?:book|desk|portfolio|folder|trader|sales|strategy|name|source|broker|rating|comments?|notes?)\b"
)
_OF_A_RECORD = re.compile(r"\b(?:review|updated?|modified|created|as ?of|extract\w*|snapshot|timestamp)\b")
_STATUS = re.compile(r"\b(?:status|state|action|event)\b")
_OTHER_STATUS = re.compile(r"\b(?:settle|confirm|match|clear|payment|margin|collateral|credit|hedge)")
_DUE = re.compile(r"\b(?:matur|expir|deliver|tenor|(?:settle|value|fix)\w* (?:date|dt|day))")
_OTHER_CURRENCY = re.compile(r"\b(?:settle|collateral|margin|csa|home|ref|account|functional)")
_ENDED = re.compile(r"\b(?:cancel+ed|void(?:ed)?|deleted|terminated|novated|unwound|rejected|matured)\b")
_OPENING = re.compile(r"^\W*(?:(?:this )?(?:trade|deal) )?(?:is |was )?")
_DATES_TRIED = 50


def check_unread(layout: Layout, rows: list[Row], how: BookFile, market: Market | None, notes: Notes) -> None:
    """Warn of the columns that are ignored. `rows` are those that become positions."""
    settled = {column for name in how.ignore for column in named(layout.columns, name, "ignore")}
    settled |= {column for name in how.leave_out for column in named(layout.columns, name, "leave_out")}
    unread = [column for column in layout.columns if not column.meaning and column not in settled]
    doubts = {}
    for column in unread:
        values = {row.cell(column.place): row.line for row in reversed(rows)}
        filled = {text: line for text, line in values.items() if not _says_nothing(text)}
        if filled and (doubt := _doubt(column, filled, layout, market)):
            doubts[column.heading] = doubt
        if ended := {text for text in filled if _ENDED.search(text.lower())}:
            warning = f"{quoted(column.heading)} speaks of an ended trade, but the row is kept: see leave_out"
            for row in rows:
                if row.cell(column.place) in ended:
                    notes.flag(row.line, warning)
    if doubts:
        found = "; ".join(f"{quoted(heading)} {doubt}" for heading, doubt in doubts.items())
        raise InputError(
            f"line {layout.line}: a column that is not read may change the trades: {found}. Say what it is with "
            f'columns = {{ {quoted(next(iter(doubts)))} = "…" }}, drop rows by it with leave_out, or set '
            f"ignore = [{listed([*how.ignore, *doubts])}]"
        )
    if unread:
        notes.general.append(f"these columns are ignored: {listed(column.heading for column in unread)}")


def _says_nothing(text: str) -> bool:
    return cells.is_missing(text) or not text.strip("0.,%") or text.lower() in ("n", "no", "false")


def _doubt(column: Column, values: dict[str, int], layout: Layout, market: Market | None) -> str | None:
    """Return why a column cannot be ignored, if so. `values` has the first line of each of its texts."""
    name = " ".join(re.findall(r"[a-z]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", column.heading).lower()))
    is_label = _LABEL.search(name)
    for text, line in values.items():
        lower = text.lower()
        if (
            lower in words.DEAD
            or _ENDED.match(_OPENING.sub("", lower))
            or (not is_label and words.OTHER_PRODUCT.search(lower))
        ):
            return f"has {quoted(text)} in line {line}"
    if _OTHER_SUBJECT.search(name) or _repeats_a_column(column, layout):
        return None
    known = meaning_of(column.heading)
    # A payment may follow its value date.
    if known and known.field in ("fixing", "settlement", "status") and not name.startswith("pay"):
        return f"differs from {quoted(layout.heading(known.field))}"
    if _TERMS.search(name) and not (known and known.field == "rate"):
        return "may be a term of the trade"
    if _LABEL.fullmatch(re.sub(r" (?:id|code|name)$", "", name).rpartition(" ")[2]):
        return None  # a desk may be called MXN, and a portfolio Long
    is_status = _STATUS.search(name) and not _OTHER_STATUS.search(name) and not layout.has("status")
    if is_status and not all(plain(text) in words.LIVE or plain(text) in words.BUYS for text in values):
        return "may be the status"
    if not layout.has("side", "long", "buy_ccy", "buy_amount") and all(
        plain(v) in words.BUYS for v in values
    ):
        return "may be the side"
    if not layout.has(*DATES, "tenor") and (
        _DUE.search(name) or (not _OF_A_RECORD.search(name) and _has_later_date(values, market))
    ):
        return "may be the date on which a trade ends"
    is_currency = all(text.upper() in words.CURRENCIES for text in values) and set(values) != {words.DOLLAR}
    # A base currency that is in no pair is a fund's own.
    is_other = _OTHER_CURRENCY.search(name) or ("base" in name and not _is_in_a_pair(values, layout))
    if is_currency and not is_other and not layout.states_currency:
        return "may be the notional's currency"
    return None


def _repeats_a_column(column: Column, layout: Layout) -> bool:
    return any(
        all(row.cell(column.place) == row.cell(other.place) for row in layout.rows)
        for other in layout.read.values()
    )


def _is_in_a_pair(currencies: Iterable[str], layout: Layout) -> bool:
    column = layout.read.get("pair")
    pairs = " ".join({row.cell(column.place).upper() for row in layout.rows}) if column else ""
    return any(code.upper() in pairs for code in currencies if code.upper() != words.DOLLAR)


def _has_later_date(values: Iterable[str], market: Market | None) -> bool:
    """Return whether a column has a date that is after the start, in either order of day and month."""
    dates = [text for text in list(values)[:_DATES_TRIED] if cells.is_instant(text)]
    return market is not None and any(_earliest(text) > market.start + DAY for text in dates)


def _earliest(text: str) -> float:
    readings = []
    for order in ("dmy", "mdy"):
        try:
            readings += cells.instants_in([(0, text)], None, order).seconds
        except InputError:
            continue  # it is no date in this order
    return min(readings, default=0)
