"""Values agreements and balances. Margin tests use haircut value, and payments use full value."""

from collections.abc import Sequence

from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement, Mark
from crx_keeper.core.fx.rules.prices import Prices, marks_of
from crx_keeper.core.units import BPS, SCALE, TOKENS, USDC, Balances, divide_toward_zero, divide_up

NO_HAIRCUTS = (0, 0, 0, 0)
_PRICED_TOKENS = tuple(token for token in range(len(TOKENS)) if token != USDC)


def net_at(agreement: Agreement, marks: Sequence[Mark]) -> int:
    """Return what side 1 owes side 0 at `marks`. Each pair's N * (S - K) / S rounds toward zero."""
    total = agreement.carry
    for leg, mark in zip(agreement.legs, marks, strict=True):
        total += divide_toward_zero(leg.notional * mark.price - leg.foreign, mark.price)
    return total


def net(agreement: Agreement, prices: Prices) -> int:
    """Return what side 1 owes side 0 at `prices`."""
    return net_at(agreement, marks_of(agreement, prices))


def owed_by(side: int, balance: int) -> int:
    """Return what `side` owes of a net balance, and never below zero."""
    return max(balance if side else -balance, 0)


def required_up(agreement: Agreement, side: int, marks: Sequence[Mark]) -> int:
    """Return a side's required margin at `marks`. Each pair's bps * N * K / S rounds up."""
    legs = zip(agreement.legs, marks, strict=True)
    return agreement.fixed_margin[side] + sum(
        divide_up(leg.margin[side], mark.price * BPS) for leg, mark in legs
    )


def haircut_price(token: int, haircuts: Sequence[int], prices: Prices) -> int:
    """Return a token's price times the basis points that its haircut leaves."""
    counted_bps = BPS - haircuts[token]
    return prices.token(token) * counted_bps if counted_bps else 0


def haircut_value_down(purse: Balances, haircuts: Sequence[int], prices: Prices) -> int:
    """Return the dollar value of balances after haircuts, rounded down.

    A token is priced only where some is held, so a stale feed does not block parties that hold none.
    """
    total = purse[USDC] if haircuts[USDC] == 0 else 0
    for token in _PRICED_TOKENS:
        if purse[token]:
            total += purse[token] * haircut_price(token, haircuts, prices) // (SCALE[token] * BPS)
    return total


def full_value_down(purse: Balances, prices: Prices) -> int:
    return haircut_value_down(purse, NO_HAIRCUTS, prices)


def posted(agreement: Agreement, side: int, prices: Prices) -> int:
    """Return the haircut value of a side's SCA."""
    return haircut_value_down(agreement.sides[side].sca, agreement.terms.haircuts, prices)


def cover(agreement: Agreement, side: int, balance: int, prices: Prices) -> int:
    """Return the haircut value of a side's SCA, less what the side owes."""
    return posted(agreement, side, prices) - owed_by(side, balance)


def excess(agreement: Agreement, side: int, balance: int, prices: Prices) -> int:
    """Return a side's cover less its required margin."""
    return cover(agreement, side, balance, prices) - agreement.sides[side].required


def eligible(book: Book, agreement: Agreement, side: int, prices: Prices) -> int:
    """Return the haircut value of the part of a side's general balance that its SCA could take."""
    general = book.party(agreement.terms.parties[side]).general
    return haircut_value_down(general, agreement.terms.haircuts, prices)


def general_value(book: Book, party: str, prices: Prices) -> int:
    """Return the value of a party's general balance after the venue's default haircuts."""
    return haircut_value_down(book.party(party).general, book.venue.params.haircuts, prices)


def is_below_floor(agreement: Agreement, side: int, amount: int) -> bool:
    return amount * BPS < agreement.sides[side].required * agreement.terms.floor_bps


def floor_up(agreement: Agreement, side: int) -> int:
    """Return the least cover that is not below a side's floor."""
    return divide_up(agreement.sides[side].required * agreement.terms.floor_bps, BPS)


def equity(book: Book, party: str, prices: Prices) -> int:
    """Return a party's balances at full value, plus what it is owed, less what it owes."""
    total = full_value_down(book.party(party).general, prices)
    for agreement in book.agreements_of(party):
        side = agreement.side_of(party)
        balance = net(agreement, prices)
        total += full_value_down(agreement.sides[side].sca, prices) + (-balance if side else balance)
    return total
