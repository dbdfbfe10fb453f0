"""Decides whether a row's party buys or sells dollars."""

import re
from decimal import Decimal
from functools import lru_cache
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile
from crx_keeper.sandbox.fx.scenario.book_file.words import BUYS, CURRENCIES, DOLLAR, plain

_WITH_CURRENCY = re.compile(
    rf"({'|'.join(BUYS)})({'|'.join(CURRENCIES).lower()})(?:({'|'.join(BUYS)})[a-z]{{3}})?"
)
_SETTLE = 'set side_of to "dollar", "local" (the other currency) or "notional" (the currency dealt)'


class Amount(NamedTuple):
    """One of a row's amounts, with its sign. `key` is its column's."""

    key: str
    field: str
    value: Decimal
    currency: str | None


@lru_cache(maxsize=256)
def _side_in(text: str) -> tuple[bool, str | None]:
    """Return whether a cell such as `Buy` or `Sell MXN` buys, and the currency that it names."""
    word = plain(text)
    if word in BUYS:
        return BUYS[word], None
    match = _WITH_CURRENCY.fullmatch(word)
    if match is None or (match[3] and BUYS[match[3]] == BUYS[match[1]]):
        raise InputError(f"its side must be buy or sell, and not {text[:40]!r}")
    return BUYS[match[1]], match[2].upper()


class Sides:
    """Reads the sides of one book. Whatever in a row tells the side must agree."""

    def __init__(self, layout: Layout, how: BookFile, notes: Notes) -> None:
        self._layout = layout
        self._side_of = how.side_of
        self._notes = notes
        column = layout.read.get("side")
        self._of_heading = column.meaning.currency if column and column.meaning else None

    def buys_dollars(
        self,
        line: int,
        fields: dict[str, str],
        stated: dict[str, str],
        amounts: list[Amount],
        local: str,
        is_inverted: bool,
    ) -> bool:
        """Return whether the party buys dollars. `stated` has the row's columns of currencies."""
        says: dict[str, bool] = {
            key: (stated[key] == DOLLAR) == (key == "buy_ccy")
            for key in ("buy_ccy", "sell_ccy")
            if key in stated
        }
        for amount in amounts:
            if amount.field in ("buy_amount", "sell_amount"):
                says[amount.key] = (amount.currency == DOLLAR) == (amount.field == "buy_amount")
        is_settled = bool(says)
        main = _dealt(amounts, stated)
        if "long" in fields or "side" in fields:
            key = "long" if "long" in fields else "side"
            buys, currency = (
                (fields["long"] == fields.get("party", fields["long"]), None)
                if key == "long"
                else _side_in(fields["side"])
            )
            currency = currency or self._of_heading
            if currency in CURRENCIES and currency not in (DOLLAR, local):
                raise InputError(f"its side is in {currency}, which is not a currency of USD/{local}")
            dealt = stated.get("notional_ccy") or stated.get("currency") or main.currency
            if currency:
                of_dollar = currency == DOLLAR
            elif is_settled and self._side_of is None:
                of_dollar = dealt == DOLLAR or buys in says.values()
            else:
                of_dollar = self._is_of_dollar(line, dealt == DOLLAR, is_inverted)
            says[key] = buys == of_dollar
            # Some books give a sale a minus as well. A plus says nothing.
            is_plain_sale = not buys and (currency or self._side_of)
            if main.value < 0 and not (is_settled or is_plain_sale):
                says[main.key] = main.currency != DOLLAR
        elif not says:
            return self._by_sign(line, main, amounts)
        if len(set(says.values())) > 1:
            raise self._disagreement(says)
        return all(says.values())

    def _is_of_dollar(self, line: int, is_dealt_in_dollars: bool, is_inverted: bool) -> bool:
        """Return whether a bare "buy" is of the dollar."""
        if self._side_of is not None:
            return is_dealt_in_dollars if self._side_of == "notional" else self._side_of == "dollar"
        if is_inverted and is_dealt_in_dollars:
            raise InputError(f'its pair has the dollar second, so "buy" may be of either currency: {_SETTLE}')
        if not is_dealt_in_dollars:
            first = "the other currency" if is_inverted else "dollars"
            self._notes.flag(
                line,
                f'the trade is not dealt in dollars, and "buy" is taken to buy {first}, which the pair names '
                f"first: {_SETTLE}",
            )
        return not is_inverted

    def _by_sign(self, line: int, main: Amount, amounts: list[Amount]) -> bool:
        """Return the side of a row that has only signs: the party receives an amount above zero."""
        if self._layout.has("side", "long"):
            self._notes.flag(line, "the side is empty, and is taken from the notional's sign")
        are_flows = len({amount.value > 0 for amount in amounts}) > 1
        of_dollar = main.currency == DOLLAR
        if not are_flows and self._side_of in ("dollar", "local"):
            of_dollar = self._side_of == "dollar"
        elif not (are_flows or of_dollar or self._side_of):
            self._notes.flag(
                line,
                f"a notional above zero is taken to buy its own currency, and to sell dollars: {_SETTLE}",
            )
        return (main.value > 0) == of_dollar

    def _disagreement(self, says: dict[str, bool]) -> InputError:
        buys, sells = (
            quoted(self._layout.heading(next(key for key in says if says[key] is wanted)))
            for wanted in (True, False)
        )
        return InputError(
            f"by {buys} the party buys dollars, and by {sells} it sells them (a minus is a sale): correct one, "
            f"list it in ignore, or {_SETTLE}"
        )


def _dealt(amounts: list[Amount], stated: dict[str, str]) -> Amount:
    """Return the amount that the trade was dealt in."""
    if len(amounts) == 1:
        return amounts[0]
    dealt = stated.get("notional_ccy") or stated.get("currency")
    return min(
        amounts, key=lambda each: (each.currency != dealt, each.key != "notional", each.currency != DOLLAR)
    )
