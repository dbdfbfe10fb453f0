"""Reads what a row's trade is: its pair, its rate, its size in dollars, and who buys them."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from crx_keeper.calendar.fx_feeds import PAIRS
from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.book_file.figures import Figures, format_currency, quotient, rounded
from crx_keeper.sandbox.fx.scenario.book_file.headings import AMOUNTS
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile
from crx_keeper.sandbox.fx.scenario.book_file.rates import RATE_DECIMALS, Rates
from crx_keeper.sandbox.fx.scenario.book_file.sides import Amount, Sides
from crx_keeper.sandbox.fx.scenario.book_file.words import DOLLAR, LOCAL, NAMES
from crx_keeper.sandbox.replay.scenario_file import MOST_MONEY

_PAIR = re.compile(r"(?:FX\.)?([A-Z]{3})(?:[/ _.:-]*([A-Z]{3}))?(?: CURNCY| NDF| FWD|=X?)?")
_CURRENCY_FIELDS = ("currency", *AMOUNTS.values())
_OPPOSITE = {
    "notional": "contra_ccy",
    "contra_amount": "notional_ccy",
    "buy_amount": "sell_ccy",
    "sell_amount": "buy_ccy",
}
_ROUNDING = Decimal("0.001")
"""How far two amounts may be from what the rate makes of them, as a share."""
_EQUIVALENT_WITHIN = 2
"""A factor, because a dollar equivalent may be at any day's rate."""


class Terms(NamedTuple):
    """A trade as the venue has it."""

    pair: str
    buys_dollars: bool
    dollars: Decimal
    rate: Decimal
    marked_at: Decimal | None
    trade_spot: Decimal | None


@lru_cache(maxsize=256)
def _pair_in(text: str) -> tuple[str, bool]:
    """Return a pair's currency other than the dollar, and whether it is written first."""
    match = _PAIR.fullmatch(text.strip().upper())
    first, second = match.groups() if match else (None, None)
    if first == DOLLAR and f"USD/{second}" in PAIRS:
        return str(second), False
    if second in (DOLLAR, None) and f"USD/{first}" in PAIRS:
        return str(first), second == DOLLAR
    currencies = " ".join(pair.removeprefix("USD/") for pair in PAIRS)
    raise InputError(
        f"pair: {text[:60]!r} is not a pair of USD and one of {currencies}: drop such rows with leave_out"
    )


def _is_near(amount: Decimal, expected: Decimal) -> bool:
    return abs(amount - expected) <= expected * _ROUNDING


class TermsReader:
    """Reads the terms of one book, row by row."""

    def __init__(self, layout: Layout, figures: Figures, rates: Rates, how: BookFile, notes: Notes) -> None:
        self._layout = layout
        self._figures = figures
        self._rates = rates
        self._sides = Sides(layout, how, notes)
        self._notes = notes
        self._amounts = layout.amounts
        self._currency_fields = [field for field in _CURRENCY_FIELDS if layout.has(field)]

    def pair(self, fields: dict[str, str]) -> str:
        amounts = [] if "pair" in fields else self._written(fields)
        local, _ = self._pair(fields, self._stated(fields), amounts)
        return f"USD/{local}"

    def read(self, line: int, fields: dict[str, str]) -> Terms:
        stated = self._stated(fields)
        amounts = self._written(fields)
        local, is_inverted = self._pair(fields, stated, amounts)
        stated = {key: self._currency(key, code, local) for key, code in stated.items()}
        amounts = [self._in_currency(amount, stated, local, is_inverted) for amount in amounts]
        amounts = [self._by_format(line, amount, fields[amount.key], local) for amount in amounts]
        rate = self._rates.all_in(line, fields, local, is_inverted) or self._implied_rate(amounts, local)
        pair = f"USD/{local}"
        self._rates.check(line, "rate", rate, pair)
        marked_at = self._rates.given("marked_at", fields, is_inverted)
        if marked_at is not None:
            self._rates.check(line, "last mark", marked_at, pair)
        if not all(amount.currency for amount in amounts):
            amounts = self._inferred(amounts, rate, local, is_inverted)
        dollars = self._dollars(line, amounts, rate)
        self._check_currency(line, fields, stated, amounts, dollars)
        buys = self._sides.buys_dollars(line, fields, stated, amounts, local, is_inverted)
        return Terms(
            pair, buys, dollars, rate, marked_at, self._rates.given("spot_rate", fields, is_inverted)
        )

    def _name(self, key: str) -> str:
        return quoted(self._layout.heading(key))

    def _stated(self, fields: dict[str, str]) -> dict[str, str]:
        return {key: fields[key].upper() for key in self._currency_fields if key in fields}

    def _written(self, fields: dict[str, str]) -> list[Amount]:
        """Return a row's amounts, each with the currency of its cell or its heading."""
        amounts = []
        for key, meaning in self._amounts.items():
            if key in fields:
                value, currency = self._figures.amount(key, fields[key])
                if currency and meaning.currency and (currency == DOLLAR) != (meaning.currency == DOLLAR):
                    raise InputError(
                        f"{fields[key]!r} is not in the currency of its heading, {self._name(key)}"
                    )
                if value:
                    amounts.append(Amount(key, meaning.field, value, currency or meaning.currency))
        if not amounts:
            raise InputError("its notional is empty or zero")
        return amounts

    def _pair(
        self, fields: dict[str, str], stated: dict[str, str], amounts: list[Amount]
    ) -> tuple[str, bool]:
        if "pair" in fields:
            return _pair_in(fields["pair"])
        if "base_ccy" in stated and "quote_ccy" in stated:
            return _pair_in(f"{stated['base_ccy']}/{stated['quote_ccy']}")
        named = [*stated.values(), *(amount.currency for amount in amounts)]
        others = dict.fromkeys(code for code in named if code and code not in (DOLLAR, LOCAL))
        if not others:
            raise InputError("its pair is empty")
        return _pair_in("/".join(others))

    def _currency(self, key: str, code: str, local: str) -> str:
        if code == LOCAL or code in NAMES[local]:
            return local
        if code not in NAMES[DOLLAR]:
            raise InputError(
                f"{self._name(key)} gives {code[:20]!r}, which is not a currency of USD/{local}: "
                f"correct it, or set ignore = [{self._name(key)}]"
            )
        return DOLLAR

    def _in_currency(self, amount: Amount, stated: dict[str, str], local: str, is_inverted: bool) -> Amount:
        """Return an amount with its currency, if anything in the row states it."""
        key, field, value, own = amount
        if own is None and not stated and field == "notional":
            return amount
        dealt = stated.get("notional_ccy") or stated.get("currency")
        column = dealt if field == "notional" else stated.get(AMOUNTS[field])
        opposite = dealt if field == "contra_amount" else stated.get(_OPPOSITE.get(field, ""))
        if own:
            currency = self._currency(key, own, local)
            if key == field and stated.get(AMOUNTS[field], currency) != currency:
                raise InputError(
                    f"{self._name(key)} is in {currency}, and {self._name(AMOUNTS[field])} is not"
                )
        elif column:
            currency = column
        elif opposite:
            currency = local if opposite == DOLLAR else DOLLAR
        elif field in ("base_amount", "quote_amount"):
            currency = local if (field == "base_amount") == is_inverted else DOLLAR
        else:
            return amount
        return Amount(key, field, value, currency)

    def _by_format(self, line: int, amount: Amount, cell: str, local: str) -> Amount:
        """Give an amount the currency of its number format. Words come first, since a format is often copied."""
        shown = format_currency(cell)
        if not shown:
            return amount
        currency = next((code for code in (DOLLAR, local) if shown in NAMES[code]), None)
        has = f"{self._name(amount.key)} has {quoted(shown)} in its number format"
        if amount.currency:
            if currency != amount.currency:
                self._notes.flag(line, f"{has}, but is read in {amount.currency}, as is stated")
            return amount
        settle = f'set defaults = {{ {AMOUNTS[amount.field]} = "USD" }}'
        if currency is None:
            raise InputError(f'{has}, which is not a currency of USD/{local}: {settle}, or "local"')
        if currency == local:
            self._notes.flag(line, f"{has}, and is read in {local}: {settle} if it is in dollars")
        return amount._replace(currency=currency)

    def _implied_rate(self, amounts: list[Amount], local: str) -> Decimal:
        sizes = {amount.currency: abs(amount.value) for amount in amounts}
        rate = (
            quotient(sizes[local], sizes[DOLLAR], RATE_DECIMALS) if {local, DOLLAR} <= sizes.keys() else None
        )
        if not rate:
            raise InputError("its rate is empty")
        return rate

    def _inferred(self, amounts: list[Amount], rate: Decimal, local: str, is_inverted: bool) -> list[Amount]:
        """Give a currency to each amount that has none: the one in which it agrees with the others."""
        first, *others = sorted(amounts, key=lambda amount: amount.currency is None)
        if first.currency is None:
            if not others and (is_inverted or first.field != "notional"):
                raise InputError(
                    f"{self._name(first.key)} may be in dollars or in {local}: "
                    f'set defaults = {{ {AMOUNTS[first.field]} = "USD" }}, or "local"'
                )
            is_local = others and _is_near(abs(first.value), abs(others[0].value) * rate)
            first = Amount(first.key, first.field, first.value, local if is_local else DOLLAR)
        opposite = local if first.currency == DOLLAR else DOLLAR
        for place, other in enumerate(others):
            is_same = other.field == first.field and _is_near(abs(other.value), abs(first.value))
            others[place] = other._replace(
                currency=other.currency or (first.currency if is_same else opposite)
            )
        return [first, *others]

    def _dollars(self, line: int, amounts: list[Amount], rate: Decimal) -> Decimal:
        main = next((amount for amount in amounts if amount.currency == DOLLAR), amounts[0])
        if main.currency == DOLLAR:
            dollars = rounded(abs(main.value), 6)
        else:
            dollars = quotient(abs(main.value), rate, 6)
            self._notes.flag(line, "the notional is not in dollars, and is converted at the trade's rate")
        if not 0 < dollars <= MOST_MONEY:
            raise InputError(f"notional: it must be between 0.000001 and {MOST_MONEY:,} dollars")
        for other in amounts:
            expected = dollars if other.currency == DOLLAR else dollars * rate
            if other is not main and not _is_near(abs(other.value), expected):
                raise InputError(
                    f"{self._name(other.key)} is {abs(other.value):,f}, but {self._name(main.key)} at the rate of "
                    f"{rounded(rate, 9):f} makes it {other.currency} {expected:,.2f}: correct one, or list it in ignore"
                )
        return dollars

    def _check_currency(
        self,
        line: int,
        fields: dict[str, str],
        stated: dict[str, str],
        amounts: list[Amount],
        dollars: Decimal,
    ) -> None:
        """Refuse a row whose other columns show that its notional is not in the currency it was read in."""
        named = stated.get("notional_ccy")
        if named and all(amount.currency != named for amount in amounts):
            name = self._name("notional_ccy")
            raise InputError(
                f"{name} is {named}, and {self._name(amounts[0].key)} is not: set ignore = [{name}] if that is right"
            )
        dealt = stated.get("currency")
        if dealt and all(amount.currency != dealt for amount in amounts):
            amount, name = self._name(amounts[0].key), self._name("currency")
            if dealt != DOLLAR and self._layout.may_be_pesos(amounts[0].key):
                raise InputError(
                    f'{amount} may be in dollars or in {dealt}: set columns = {{ {amount} = "notional USD" }}, '
                    f'or "notional" to go by {name}'
                )
            self._notes.flag(
                line, f"{amount} is read in the currency that it states, and not in that of {name}"
            )
        if "usd_equivalent" in fields:
            equivalent = abs(self._figures.amount("usd_equivalent", fields["usd_equivalent"]).value)
            if not dollars / _EQUIVALENT_WITHIN <= equivalent <= dollars * _EQUIVALENT_WITHIN:
                name = self._name("usd_equivalent")
                raise InputError(
                    f"its notional is read as {dollars:,.0f} dollars, but {name} is {equivalent:,f}: "
                    f'set defaults = {{ notional_ccy = "local" }} if it is not in dollars, or ignore = [{name}]'
                )
