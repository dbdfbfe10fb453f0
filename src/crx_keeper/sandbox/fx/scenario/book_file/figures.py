"""Reads a book's numbers, which may come with a currency, a scale or a percent sign."""

import re
from collections.abc import Iterator
from decimal import Context, Decimal
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs import cells
from crx_keeper.inputs.number_formats import RepeatedNumber, StoredAmount
from crx_keeper.sandbox.fx.scenario.book_file.headings import MARGINS
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout
from crx_keeper.sandbox.fx.scenario.book_file.notes import quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile
from crx_keeper.sandbox.fx.scenario.book_file.selection import Entry
from crx_keeper.sandbox.fx.scenario.book_file.words import ANY_NAME, DOLLAR, NAMES, SCALES

_WIDE = Context(prec=250)
"""Holds the quotient of any two numbers that a cell can have, to the last decimal that is kept."""
_UNIT = re.compile(r"[A-Za-z]{1,3}\$|[%€£¥₹₩₺₱]|[^\W\d_]{2,}|(?<=[\d ])[kKmM]\b|(?<=[\d ])-$")
_OF_A_MARGIN = ("%", "BP", "BPS")
_NUMBERS = ("rate", "spot_rate", "points", "marked_at", "usd_equivalent", *MARGINS)


class Written(NamedTuple):
    """An amount, scaled, and its currency if the cell's text names one."""

    value: Decimal
    currency: str | None


def rounded(value: Decimal, decimals: int) -> Decimal:
    """Round to the nearest, and drop trailing zeros, so that one number has one form."""
    exact = value.quantize(Decimal(1).scaleb(-decimals), context=_WIDE)
    return exact.to_integral_value() if exact == exact.to_integral_value() else exact.normalize(_WIDE)


def quotient(dividend: Decimal, divisor: Decimal, decimals: int) -> Decimal:
    return rounded(_WIDE.divide(dividend, divisor), decimals)


def format_currency(cell: str) -> str:
    """Return what a workbook's number format shows beside an amount, other than a scale."""
    units = cell.shown.units if isinstance(cell, StoredAmount) else ()
    return " ".join(unit.upper() for unit in units if unit.lower() not in SCALES)


def _split(text: str) -> tuple[str, list[str]]:
    """Return a cell's number, and the units around it in upper case."""
    units = _UNIT.findall(text)
    if not units:
        return text, units
    return type(text)(_UNIT.sub("", text).strip()), [unit.upper() for unit in units]


class Figures:
    """Parses the numbers of one book, all with the same decimal mark."""

    def __init__(self, layout: Layout, entries: list[Entry], how: BookFile, delimiter: str) -> None:
        self._layout = layout
        self._scales = {key: meaning.scale or how.scale for key, meaning in layout.amounts.items()}
        # A workbook shows no country, so an amount that is the text 250.000 is as unclear as beside semicolons.
        amounts = (fields.get(key, "") for _, fields in entries for key in self._scales)
        if not delimiter and any(
            "." in each and not isinstance(each, cells.StoredNumber) for each in amounts
        ):
            delimiter = ";"
        self._mark = how.decimal or cells.decimal_mark(self._numbers(entries), delimiter)
        self._margins: dict[tuple[str, str, type], int] = {}

    def _numbers(self, entries: list[Entry]) -> Iterator[cells.Cell]:
        keys = [key for key in (*self._scales, *_NUMBERS) if key in self._layout.read]
        for row, fields in entries:
            for key in keys:
                text = fields.get(key)
                if text and not text.isdigit() and not isinstance(text, cells.StoredNumber):
                    yield row.line, _split(text)[0]

    def number(self, key: str, text: str, cell: str | None = None) -> Decimal:
        """Parse a text, which is all of a cell unless `cell` is given."""
        try:
            return cells.number_in((0, text), self._mark)
        except InputError:
            raise self._refusal(key, cell or text, f"is not a number with a decimal {self._mark}") from None

    def amount(self, key: str, cell: str) -> Written:
        if isinstance(cell, RepeatedNumber):
            raise self._refusal(
                key,
                cell,
                "is merged with the row above, and may be their total: give each row its own amount",
            )
        text, units = _split(cell)
        value = self.number(key, text, cell)
        of_column = self._scales.get(key)
        if isinstance(cell, StoredAmount):
            units = [unit for unit in cell.shown.units if unit.lower() in SCALES]
            if cell.shown.divisor > 1:
                self._check_divided(key, cell, units)
                return Written(value, None)
        currency, scale = None, None
        for unit in units:
            if unit == "-" and value > 0:  # as SAP writes a negative
                value = -value
            elif unit.lower() in SCALES and scale is None:
                scale = SCALES[unit.lower()]
            elif unit in ANY_NAME and currency is None:
                currency = DOLLAR if unit in NAMES[DOLLAR] else unit
            else:
                raise self._refusal(key, cell, "is not an amount such as 1,000,000, MXN 250k or 5m")
        if scale and of_column not in (None, 1, scale):
            raise self._refusal(
                key, cell, f"has a scale of its own, and its column is in units of {of_column:,}"
            )
        return Written(value * (scale or of_column or 1), currency)

    def _check_divided(self, key: str, cell: StoredAmount, units: list[str]) -> None:
        """Refuse a format that shows another scale than its column's. The cell itself stores the whole amount."""
        of_column = self._scales.get(key)
        if of_column in (None, 1):
            return
        if of_column != cell.shown.divisor:
            shown, remedy = f"is shown in units of {cell.shown.divisor:,}", "make the two agree"
        elif any(SCALES[unit.lower()] != of_column for unit in units):
            shown = f"is divided by its format and shown with {quoted(units[0])}"
            remedy = "give it a plain format"
        else:
            return
        raise self._refusal(key, cell, f"{shown}, and its column is in units of {of_column:,}: {remedy}")

    def margin_bps(self, key: str, cell: str) -> int:
        known = (key, cell, type(cell))
        if known not in self._margins:
            self._margins[known] = self._parse_margin(key, cell)
        return self._margins[known]

    def _parse_margin(self, key: str, cell: str) -> int:
        text, units = _split(cell)
        rate = self.number(key, text if all(unit in _OF_A_MARGIN for unit in units) else cell, cell)
        in_percent = re.search("%|pct", self._layout.heading(key), re.IGNORECASE) and rate <= 100
        if "%" in units or (in_percent and not units and not self._is_default(key, cell)):
            rate *= 100
        if rate != rate.to_integral_value() or not 100 <= rate <= 10_000:
            raise InputError(f"a margin of {cell!r} is not 100 to 10,000 whole basis points, or such as 2%")
        return int(rate)

    def _is_default(self, key: str, cell: str) -> bool:
        return cell is self._layout.defaults.get(key)

    def _refusal(self, key: str, cell: str, why: str) -> InputError:
        return InputError(f"{cell[:40]!r} under {quoted(self._layout.heading(key))} {why}")
