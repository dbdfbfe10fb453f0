"""What each event does to the book. Bookkeeping only: the rules are in `core.rules`."""

from collections.abc import Callable
from typing import Any, TypeVar

from msgspec.structs import astuple, replace

from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement, Cascade, Feed, Leg, Mark, Side, Venue
from crx_keeper.core.units import DAY, EMPTY, GENERAL, NOBODY, OUTSIDE, USDC, Phase, plus

E = TypeVar("E", bound=ev.Event)
_HANDLERS: dict[type[ev.Event], Callable[[Book, Any], None]] = {}


def apply(book: Book, event: ev.Event) -> None:
    _HANDLERS[type(event)](book, event)


def _on(*kinds: type[E]) -> Callable[[Callable[[Book, E], None]], Callable[[Book, E], None]]:
    def register(handler: Callable[[Book, E], None]) -> Callable[[Book, E], None]:
        _HANDLERS.update(dict.fromkeys(kinds, handler))
        return handler

    return register


def _venue(book: Book, **changes: object) -> None:
    book.settings.put(0, replace(book.venue, **changes))


def _feed(book: Book, number: int, **changes: object) -> None:
    book.feeds.put(number, replace(book.feeds[number], **changes))


def _party(book: Book, address: str, **changes: object) -> None:
    book.parties.put(address, replace(book.party(address), **changes))


def _agreement(book: Book, number: int, **changes: object) -> None:
    book.agreements.put(number, replace(book.agreements[number], **changes))


def _side(book: Book, number: int, party: str, **changes: object) -> None:
    agreement = book.agreements[number]
    first, second = agreement.sides
    if party == agreement.terms.parties[0]:
        first = replace(first, **changes)
    else:
        second = replace(second, **changes)
    book.agreements.put(number, replace(agreement, sides=(first, second)))


def _cascade(book: Book, party: str, **changes: object) -> None:
    book.cascades.put(party, replace(book.cascades[party], **changes))


@_on(ev.Skipped, ev.Consented, ev.ClosedOut)
def _for_the_record(book: Book, event: ev.Event) -> None:
    """These change nothing that the rules here read."""


@_on(ev.Configured)
def _configured(book: Book, event: ev.Configured) -> None:
    book.settings.put(0, Venue(event.pyth, event.tokens, event.params))


@_on(ev.RolesSet)
def _roles_set(book: Book, event: ev.RolesSet) -> None:
    _party(book, event.account, roles=event.roles)


@_on(ev.FeedListed)
def _feed_listed(book: Book, event: ev.FeedListed) -> None:
    book.feeds.put(event.feed, Feed(event.feed, event.pyth_id, event.symbol, event.min_margin_bps))


@_on(ev.TokenRetired)
def _token_retired(book: Book, event: ev.TokenRetired) -> None:
    retired = list(book.venue.retired)
    retired[event.token] = event.retired
    _venue(book, retired=tuple(retired))


@_on(ev.SessionsCut)
def _sessions_cut(book: Book, event: ev.SessionsCut) -> None:
    sessions = book.feeds[event.pair].sessions.cut(event.at)
    _feed(book, event.pair, sessions=sessions, horizon=event.horizon, closed_until=event.closed_until)


@_on(ev.SessionAdded)
def _session_added(book: Book, event: ev.SessionAdded) -> None:
    _feed(book, event.pair, sessions=book.feeds[event.pair].sessions.add(event.start, event.end))


@_on(ev.Marked)
def _marked(book: Book, event: ev.Marked) -> None:
    _feed(book, event.feed, mark=Mark(event.price, event.published))


@_on(ev.Snapped)
def _snapped(book: Book, event: ev.Snapped) -> None:
    _feed(book, event.pair, snap=book.feeds[event.pair].mark, snapped_at=event.at)


def _credit(book: Book, owner: str, account: int, token: int, amount: int, turnover: int) -> None:
    """Most events are moves, so each record is written once."""
    party = book.party(owner)
    if account == GENERAL:
        general = plus(party.general, token, amount)
        book.parties.put(
            owner, replace(party, general=general, turnover=plus(party.turnover, token, turnover))
        )
        return
    if turnover and owner != NOBODY:
        book.parties.put(owner, replace(party, turnover=plus(party.turnover, token, turnover)))
    if account < OUTSIDE:
        agreement = book.agreements[account]
        first, second = agreement.sides
        if owner == agreement.terms.parties[0]:
            first = replace(first, sca=plus(first.sca, token, amount))
        else:
            second = replace(second, sca=plus(second.sca, token, amount))
        book.agreements.put(account, replace(agreement, sides=(first, second)))
    elif account == OUTSIDE:
        _venue(book, held=plus(book.venue.held, token, -amount))
    else:
        purse = plus(book.purse(owner, account), token, amount)
        book.escrow.put((owner, account), None if purse == EMPTY else purse)


def _turn_over(book: Book, party: str, token: int, amount: int) -> None:
    if party != NOBODY:
        _party(book, party, turnover=plus(book.party(party).turnover, token, amount))


@_on(ev.Moved)
def _moved(book: Book, event: ev.Moved) -> None:
    payer, payee, source, target, token, amount = astuple(event)
    turnover = -amount if target == OUTSIDE else amount
    alone = payer == payee
    _credit(book, payer, source, token, -amount, turnover if not alone or source == GENERAL else 0)
    _credit(book, payee, target, token, amount, turnover if not alone or source != GENERAL else 0)


def _count_agreement(book: Book, agreement: Agreement, change: int) -> None:
    for party in agreement.terms.parties:
        _party(book, party, agreements=book.party(party).agreements + change)


@_on(ev.Opened)
def _opened(book: Book, event: ev.Opened) -> None:
    agreement = Agreement(event.agreement, event.terms)
    book.agreements.put(agreement.id, agreement)
    _venue(book, agreements=agreement.id)
    _count_agreement(book, agreement, 1)


@_on(ev.Bound)
def _bound(book: Book, event: ev.Bound) -> None:
    position = event.position
    agreement = book.agreements[position.agreement]
    legs = {leg.pair: leg for leg in agreement.legs}
    if position.pair not in legs:
        legs[position.pair] = Leg(position.pair)
        _feed(book, position.pair, legs=book.feeds[position.pair].legs + 1)
    leg = legs[position.pair]
    signed = position.notional if position.long == 0 else -position.notional
    base = position.notional * position.rate
    margin = (leg.margin[0] + position.margin_bps[0] * base, leg.margin[1] + position.margin_bps[1] * base)
    legs[leg.pair] = Leg(
        leg.pair, leg.notional + signed, leg.foreign + signed * position.rate, margin, leg.paid
    )
    positions = (*agreement.positions, (event.number, position))
    _agreement(book, agreement.id, legs=tuple(legs.values()), positions=positions)
    _venue(book, positions=event.number)
    for party in agreement.terms.parties:
        _turn_over(book, party, USDC, position.notional)


@_on(ev.Margined)
def _margined(book: Book, event: ev.Margined) -> None:
    agreement = book.agreements[event.agreement]
    first, second = agreement.sides
    sides = (replace(first, required=event.required[0]), replace(second, required=event.required[1]))
    day = event.at // DAY if event.daily else agreement.applied_day
    _agreement(book, agreement.id, sides=sides, margined_at=event.at, applied_day=day)


def _count_debt(book: Book, agreement: Agreement, debt: int) -> None:
    for amount, change in ((agreement.debt, -1), (debt, 1)):
        if amount:
            debtor = agreement.terms.parties[amount > 0]
            _party(book, debtor, debts=book.party(debtor).debts + change)


@_on(ev.Paid)
def _paid(book: Book, event: ev.Paid) -> None:
    agreement = book.agreements[event.agreement]
    if agreement.debt or event.debt:
        _count_debt(book, agreement, event.debt)
    book.agreements.put(
        agreement.id, replace(agreement, carry=agreement.carry - event.amount, debt=event.debt)
    )


@_on(ev.LegPaid)
def _leg_paid(book: Book, event: ev.LegPaid) -> None:
    paid = Mark(event.price, event.published)
    legs = book.agreements[event.agreement].legs
    legs = tuple(replace(leg, paid=paid) if leg.pair == event.pair else leg for leg in legs)
    _agreement(book, event.agreement, legs=legs)


@_on(ev.WoundUp)
def _wound_up(book: Book, event: ev.WoundUp) -> None:
    agreement = book.agreements[event.agreement]
    _count_debt(book, agreement, event.debt)
    for leg in agreement.legs:
        _feed(book, leg.pair, legs=book.feeds[leg.pair].legs - 1)
        for party in agreement.terms.parties:
            _turn_over(book, party, USDC, abs(leg.foreign) // book.feeds[leg.pair].mark.price)
    sides = tuple(Side(visit=side.visit) for side in agreement.sides)
    debt = event.debt
    _agreement(
        book, agreement.id, live=False, sides=sides, legs=(), positions=(), carry=debt, debt=debt, claim=0
    )


@_on(ev.Ended)
def _ended(book: Book, event: ev.Ended) -> None:
    _count_agreement(book, book.agreements[event.agreement], -1)
    book.agreements.put(event.agreement, None)


@_on(ev.BreachStamped)
def _stamped(book: Book, event: ev.BreachStamped) -> None:
    _side(book, event.agreement, event.party, stamped_at=event.at)


@_on(ev.CureStarted)
def _cure_started(book: Book, event: ev.CureStarted) -> None:
    _side(book, event.agreement, event.party, dwell_from=event.at)


@_on(ev.CureBroken)
def _cure_broken(book: Book, event: ev.CureBroken) -> None:
    _side(book, event.agreement, event.party, dwell_from=0)


@_on(ev.BreachCleared)
def _cleared(book: Book, event: ev.BreachCleared) -> None:
    _side(book, event.agreement, event.party, stamped_at=0, dwell_from=0)


@_on(ev.InsolvencyAsserted)
def _asserted(book: Book, event: ev.InsolvencyAsserted) -> None:
    cascade = Cascade(event.number, Phase.SWEEPING, event.asserter, event.at, event.prices)
    book.cascades.put(event.party, cascade)
    _venue(book, cascades=event.number)


@_on(ev.Pinned)
def _pinned(book: Book, event: ev.Pinned) -> None:
    pins = (*book.cascades[event.party].pins, (event.pair, Mark(event.price, event.published)))
    _cascade(book, event.party, pins=pins)


def _visit(book: Book, agreement: int, party: str, **changes: object) -> None:
    cascade = book.cascades[party]
    _side(book, agreement, party, visit=cascade.visit)
    _cascade(book, party, visited=cascade.visited + 1, **changes)


@_on(ev.Swept)
def _swept(book: Book, event: ev.Swept) -> None:
    _visit(
        book, event.agreement, event.party, shortfall=book.cascades[event.party].shortfall + event.shortfall
    )


@_on(ev.CalledOff)
def _called_off(book: Book, event: ev.CalledOff) -> None:
    book.cascades.put(event.party, None)


@_on(ev.AssertionFailed)
def _assertion_failed(book: Book, event: ev.AssertionFailed) -> None:
    book.cascades.put(event.party, None)
    _party(book, event.party, safe_until=event.safe_until)


@_on(ev.InsolvencyProved)
def _proved(book: Book, event: ev.InsolvencyProved) -> None:
    _cascade(book, event.party, phase=Phase.SEIZING, visited=0, total=book.party(event.party).agreements)


@_on(ev.Seized)
def _seized(book: Book, event: ev.Seized) -> None:
    _agreement(book, event.agreement, claim=event.claim)
    _visit(book, event.agreement, event.party, claims=book.cascades[event.party].claims + event.claim)


@_on(ev.EstateSnapped)
def _estate_snapped(book: Book, event: ev.EstateSnapped) -> None:
    snapshot = {"estate": event.estate, "draw": event.draw, "unmet": event.unmet}
    _cascade(book, event.party, phase=Phase.DISTRIBUTING, visited=0, **snapshot)


@_on(ev.Distributed)
def _distributed(book: Book, event: ev.Distributed) -> None:
    _visit(book, event.agreement, event.party)
    _party(book, event.claimant, unpaid=book.party(event.claimant).unpaid + event.unpaid)


@_on(ev.Defaulted)
def _defaulted(book: Book, event: ev.Defaulted) -> None:
    book.cascades.put(event.party, None)
    _party(book, event.party, defaulted=True)
