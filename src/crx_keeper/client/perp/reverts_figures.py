"""Finds the figures behind an order-book revert in the venue's state, because the error itself carries none."""

from collections.abc import Callable

from crx_keeper.chain.perp.binding import interface
from crx_keeper.client.amounts import usd_text
from crx_keeper.client.reverts import Absent, Refusal, RefusedCall, not_an_operator, present
from crx_keeper.clock import iso
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.margin import worth
from crx_keeper.core.perp.records import LONG, MAX_ORDERS, SIZE_DECIMALS, Market, Order, State
from crx_keeper.core.units import ZERO_ADDRESS, Role, decimal_text, price_text

_RANGES = {
    "listMarket": "the initial margin, and the maintenance margin's share of it, are above 0% and at most 100%",
    "setFunding": "a funding rate is at most 1% an hour, either way",
    "setOpenInterestCap": "a cap on open interest cannot be below zero",
    "resolveMarket": "a terminal value is between 0 and 1,000,000,000",
    "setProtections": "a wait is at most 7d, the slack at most 100%, and min_order at most $1,000,000,000,000",
    "setRoles": "an order book has only the trader and operator roles",
}


class _Case(RefusedCall):
    """A refused call, and the records that its arguments name."""

    def __init__(self, refusal: Refusal, book: Book) -> None:
        super().__init__(refusal, interface())
        self.book = book
        self.party = str(self.args.get("party") or self.sender)
        self.who = self.name(self.party)

    def number(self, *names: str) -> int:
        return self.arg(int, *names)

    @property
    def market(self) -> Market:
        return present(self.book.markets.get(self.number("market")))

    @property
    def held(self) -> list[Market]:
        """The markets in which the party has a position."""
        return [self.book.markets[position.market] for position in self.book.account(self.party).positions]

    @property
    def best_opposite(self) -> Order | None:
        return next(iter(self.market.orders(-self.number("size"))), None)


def _not_operator(case: _Case) -> str:
    book = case.book
    operators = [case.name(party) for party in book.accounts if book.account(party).roles & Role.OPERATOR]
    return not_an_operator(case.name(case.sender), operators)


def _not_yours(case: _Case) -> str | None:
    for order in case.market.bids + case.market.asks:
        if order.number == case.number("number"):
            return f"order {order.number} belongs to {case.name(order.party)}: only it or an operator may cancel it"
    return None


def _bad_params(case: _Case) -> str | None:
    if case.args.get("account") == ZERO_ADDRESS:
        return "the zero address cannot have a role"
    if case.args.get("account") == case.sender and not case.number("roles") & Role.OPERATOR:
        return f"{case.who} cannot give up its own operator role: another operator must revoke it"
    return _RANGES.get(case.function)


def _wrong_state(case: _Case) -> str:
    if case.function == "setProtections":
        return "the protections cannot change once the first order has been placed"
    market = case.market
    if market.state == State.OPEN:
        return f"{market.symbol} is still trading: it has not been resolved"
    stage = "is in final settlement" if market.state == State.SETTLED else "trades no more"
    return f"{market.symbol} was resolved at {price_text(market.price)} on {iso(market.resolved_at)}, and {stage}"


def _halted(case: _Case) -> str:
    size = decimal_text(case.book.account(case.party).position(case.market.number).size, SIZE_DECIMALS)
    return (
        f"{case.market.symbol} is halted, so an order may only reduce a position, and {case.who} holds {size}"
    )


def _stale_mark(case: _Case) -> str | None:
    for market in ([case.market] if "market" in case.args else []) + case.held:
        if not market.published:
            return f"the venue has never had a price for {market.symbol}"
        if not case.book.is_fresh(market.number, case.now):
            return (
                f"the venue's price for {market.symbol} is from {iso(market.published)}, "
                f"{case.now - market.published} s ago, and may be at most {case.book.venue.params.mark_age} s old"
            )
    return None


def _opposite(case: _Case) -> str:
    side = "ask" if case.number("size") > 0 else "bid"
    best = case.best_opposite
    symbol = case.market.symbol
    return f"the best {side} in {symbol} is {price_text(best.price)}" if best else f"{symbol} has no {side}s"


def _book_full(case: _Case) -> str | None:
    orders = case.market.orders(case.number("size"))
    if not orders:
        return None
    return (
        f"this side of {case.market.symbol} holds {MAX_ORDERS} orders, and a new one must beat the worst, "
        f"at {price_text(orders[-1].price)}"
    )


def _riskier(case: _Case) -> str:
    book = case.book
    health = book.health(case.party)
    if case.function == "withdraw":
        at_spot = book.health(case.party, at_spot=True)
        free = max(min(health.equity - health.initial, at_spot.equity - at_spot.initial), 0)
        request = book.withdrawals.get(case.party)
        asked = f", and has already asked for {usd_text(request.amount)}" if request else ""
        return (
            f"{case.who} can withdraw at most {usd_text(free)}, not {usd_text(case.number('amount'))}: it has an equity of "
            f"{usd_text(health.equity)}, and needs {usd_text(health.initial)} of initial margin{asked}"
        )
    market, size, price = case.market, case.number("size"), case.number("price", "limit")
    if case.function == "take" and (best := case.best_opposite):
        price = best.price
    old = book.account(case.party).position(market.number).size
    after = health.with_position(market, old, -1).with_position(market, old + size)
    equity = min(after.equity - worth(size, price), health.equity)
    return (
        f"{case.who} has too little margin for this order: filled at {price_text(price)}, it would have an "
        f"equity of {usd_text(equity)}, and need {usd_text(after.initial)} of initial margin"
    )


def _venue_short(case: _Case) -> str:
    venue = case.book.venue
    reserved = venue.savings if case.book.account(case.party).has_traded else 0
    return f"the venue can pay {case.who} at most {usd_text(max(venue.held - reserved, 0))} now"


def _health(case: _Case) -> str:
    health = case.book.health(case.party)
    return f"it has an equity of {usd_text(health.equity)}, and a maintenance margin of {usd_text(health.maintenance)}"


def _not_yet(case: _Case) -> str | None:
    venue = case.book.venue
    if case.function == "finalise":
        at = case.market.resolved_at + venue.params.settlement_delay
        return f"{case.market.symbol} may be settled from {iso(at)}"
    if case.function == "accrue":
        if not case.market.funding_ppm:
            return f"{case.market.symbol} has no funding rate"
        at = case.market.funded_at + venue.params.funding_interval
        return f"funding in {case.market.symbol} is next due at {iso(at)}"
    request = case.book.withdrawals.get(case.party)
    if request is None:
        return None
    at = request.requested_at + venue.protections.withdrawal_delay
    return f"the request of {case.who} for {usd_text(request.amount)} may be paid from {iso(at)}"


def _unsettled(case: _Case) -> str | None:
    for market in case.held:
        if market.state == State.RESOLVED:
            at = iso(market.resolved_at + case.book.venue.params.settlement_delay)
            return (
                f"{case.who} has a position in {market.symbol}, which is resolved, and is settled from {at}"
            )
    return None


def _too_small(case: _Case) -> str:
    value = worth(abs(case.number("size")), case.number("price"))
    least = case.book.venue.protections.min_order
    return f"the order is worth {usd_text(value)}, and the venue's minimum is {usd_text(least)}"


def _open_interest_cap(case: _Case) -> str:
    market = case.market
    return (
        f"the open interest in {market.symbol} is {usd_text(worth(market.sizes[LONG], market.price))}, and this "
        f"trade would take it above the cap of {usd_text(market.open_interest_cap)}"
    )


_FIGURES: dict[str, Callable[[_Case], str | None]] = {
    "NotOperator": _not_operator,
    "NotAdmitted": lambda case: (
        f"{case.who} is not admitted: an operator admits it with `crx-keeper venue admit`"
    ),
    "NotYours": _not_yours,
    "BadParams": _bad_params,
    "UnknownOrder": lambda case: (
        f"{case.market.symbol} has no open order {case.number('number')}: it may have been filled or cancelled"
    ),
    "WrongState": _wrong_state,
    "Halted": _halted,
    "StaleMark": _stale_mark,
    "WouldCross": lambda case: (
        f"a resting order at {price_text(case.number('price'))} would cross the book: {_opposite(case)}"
    ),
    "BookFull": _book_full,
    "Riskier": _riskier,
    "VenueShort": _venue_short,
    "NoPosition": lambda case: f"{case.who} has no position in {case.market.symbol}",
    "Healthy": lambda case: f"{case.who} cannot be liquidated: {_health(case)}",
    "NotBankrupt": lambda case: f"{case.who} is not bankrupt: {_health(case)}",
    "AccountCap": lambda case: (
        f"at most {usd_text(case.book.venue.params.account_cap)} of {case.who} may be liquidated in one block"
    ),
    "NoFill": lambda case: (
        f"nothing fills within the limit of {price_text(case.number('limit'))}: {_opposite(case)}"
    ),
    "NothingToDraw": lambda case: (
        f"nothing can be drawn in this block: {case.market.symbol} is owed {usd_text(case.market.owed)}, "
        f"and the insurance fund holds {usd_text(case.book.venue.fund)}"
    ),
    "NotYet": _not_yet,
    "Unsettled": _unsettled,
    "TooSmall": _too_small,
    "OpenInterestCap": _open_interest_cap,
    "NoRequest": lambda case: f"{case.who} has no open request to withdraw",
    "DebtUnmet": lambda case: (
        f"no gains are paid out while the insurance fund owes {usd_text(case.book.venue.owed)} "
        f"and holds only {usd_text(case.book.venue.fund)}"
    ),
}


def with_figures(refusal: Refusal, book: Book) -> str | None:
    """Return the sentence with its figures, or None if the error has none or the book does not show them."""
    word = _FIGURES.get(refusal.error)
    if word is None or refusal.call is None:
        return None
    try:
        return word(_Case(refusal, book))
    except Absent:
        return None
