"""Finds the figures behind an FX revert in the venue's state, because the error itself carries none."""

from collections.abc import Callable
from typing import TypeVar

from crx_keeper.chain.fx.binding import interface
from crx_keeper.client.amounts import duration_text, percent_text, usd_text
from crx_keeper.client.reverts import Absent, Refusal, RefusedCall, not_an_operator, present, token_amount
from crx_keeper.clock import iso
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.events import Bound
from crx_keeper.core.fx.records import Agreement, Feed, Position, Protections, Terms
from crx_keeper.core.fx.rules import head_start, open_time, valuation
from crx_keeper.core.fx.rules.expiry import earliest_fallback_time
from crx_keeper.core.fx.rules.prices import BindingPrices, LastPrices, is_stale, marks_of
from crx_keeper.core.fx.rules.simulation import Simulation
from crx_keeper.core.revert import WouldRevert
from crx_keeper.core.units import (
    BPS,
    DAY,
    FUND,
    MAX_TIME,
    TOKEN_FEEDS,
    TOKENS,
    USDC,
    YEAR,
    ZERO_ADDRESS,
    Role,
    divide_up,
    price_text,
)

T = TypeVar("T")

_ROLE_FOR = {"publishSessions": "calendar", "assertInsolvencyWith": "asserter"}
"""The role that a call needs, if it is not the margin role."""


class _Case(RefusedCall):
    """A refused call, and the records that its arguments name."""

    def __init__(self, refusal: Refusal, book: Book) -> None:
        super().__init__(refusal, interface())
        self.book = book
        self.protections = book.venue.protections

    @property
    def position(self) -> Position:
        return self.arg(Position, "position")

    @property
    def number(self) -> int:
        return self.position.agreement if "position" in self.args else self.arg(int, "id")

    @property
    def agreement(self) -> Agreement:
        return present(self.book.agreements.get(self.number))

    @property
    def party(self) -> str:
        """The party that the call is about."""
        return str(
            self.args.get("party") or self.args.get("accused") or self.args.get("maker") or self.sender
        )

    @property
    def parties(self) -> tuple[str, ...]:
        """Every party whose state can stop the call."""
        if "terms" in self.args:
            return self.arg(Terms, "terms").parties
        if "id" in self.args or "position" in self.args:
            return self.agreement.terms.parties
        return (self.party, self.sender) if "accused" in self.args else (self.party,)

    @property
    def side(self) -> int:
        if self.party not in self.agreement.terms.parties:
            raise Absent
        return self.agreement.side_of(self.party)

    @property
    def who(self) -> str:
        return f"{self.name(self.party)} on agreement {self.number}"

    @property
    def token(self) -> int:
        token = self.arg(int, "token") if "token" in self.args else USDC
        return present(token if token < len(TOKENS) else None)

    @property
    def feed(self) -> Feed:
        number = self.position.pair if "position" in self.args else self.arg(int, "pair", "feed")
        return present(self.book.feeds.get(number))

    @property
    def pairs(self) -> list[Feed]:
        """The pairs whose prices the call uses."""
        own = [self.feed] if self.args.keys() & {"position", "pair", "feed"} else []
        if "accused" in self.args:
            agreements = list(self.book.agreements_of(self.party))
        else:
            agreements = [self.agreement] if self.args.keys() & {"position", "id"} else []
        return own + [self.book.feeds[leg.pair] for agreement in agreements for leg in agreement.legs]

    def cover(self) -> int:
        prices = LastPrices(self.book)
        present(all(feed.mark.price for feed in self.pairs) or None)
        return valuation.cover(self.agreement, self.side, valuation.net(self.agreement, prices), prices)

    def open_cascades(self) -> str:
        return present(", ".join(map(self.name, self.book.cascades)) or None)


def _first(items: list[T] | tuple[T, ...], test: Callable[[T], object]) -> T:
    return present(next(filter(test, items), None))


def _not_operator(case: _Case) -> str:
    book = case.book
    operators = [case.name(address) for address in book.parties if book.party(address).roles & Role.OPERATOR]
    return not_an_operator(case.name(case.sender), operators)


def _no_role(case: _Case) -> str:
    role = _ROLE_FOR.get(case.function, "margin")
    name = case.name(case.sender)
    return f"{name} lacks the {role} role: an operator gives it with `crx-keeper venue grant`"


def _not_admitted(case: _Case) -> str:
    parties = (case.sender,) if "accused" in case.args else case.parties
    party = _first(parties, lambda address: not case.book.party(address).roles & Role.TRADER)
    return f"{case.name(party)} is not admitted: an operator admits it with `crx-keeper venue admit`"


def _not_a_party(case: _Case) -> str:
    if case.function == "bid":
        return f"only {case.name(case.party)} may change its bid, and only an operator may remove it"
    sides = " and ".join(map(case.name, case.parties))
    return f"{case.name(case.party)} is not a side of the agreement, which is between {sides}"


def _no_consent(case: _Case) -> str:
    other = case.name(_first(case.parties, lambda address: address != case.sender))
    return (
        f"{other} has not consented to these exact terms: its offer was never sent, or was changed, "
        "used or taken back, or has lapsed"
    )


def _bad_terms(case: _Case) -> str:
    premium = case.arg(int, "premium_bps")
    return f"a bid's premium is at most 100%, and its limit must fit the venue: this premium is {percent_text(premium)}"


def _bad_position(case: _Case) -> str | None:
    position = case.position
    if position.fixing <= case.now:
        return f"the fixing, {iso(position.fixing)}, is not after the chain's time, {iso(case.now)}"
    if position.settlement <= position.fixing < MAX_TIME // 8:
        return f"the settlement, {iso(position.settlement)}, is not after the fixing, {iso(position.fixing)}"
    return None


def _bad_params(case: _Case) -> str | None:
    if case.function == "setRoles":
        if case.args["account"] == ZERO_ADDRESS:
            return "the zero address cannot have a role"
        if case.args["account"] == case.sender and not case.arg(int, "roles") & Role.OPERATOR:
            return f"{case.name(case.sender)} cannot give up its own operator role: another operator must revoke it"
    if "min_margin_bps" in case.args:
        return (
            f"a minimum margin is at most 100%, and this is {percent_text(case.arg(int, 'min_margin_bps'))}"
        )
    wanted = case.arg(Protections, "protections")
    if 0 < wanted.jump_limit_bps <= BPS:
        return f"jump_limit_bps is {percent_text(wanted.jump_limit_bps)}, and must be above 100%, or 0 for no limit"
    if wanted.withdrawal_delay > wanted.public_withdrawal_delay:
        return (
            f"withdrawal_delay, {duration_text(wanted.withdrawal_delay)}, is longer than "
            f"public_withdrawal_delay, {duration_text(wanted.public_withdrawal_delay)}"
        )
    return None


def _insufficient_balance(case: _Case) -> str:
    token, name = case.token, case.name(case.sender)
    if case.function.startswith("withdrawFund"):
        place, held = "the guarantee fund", case.book.balances_of(ZERO_ADDRESS, FUND)
    elif case.function == "release":
        place, held = f"the SCA of {case.who}", case.agreement.sides[case.side].sca
    else:
        place, held = f"the general balance of {name}", case.book.party(case.sender).general
    amount = case.arg(int, "amount")
    return (
        f"{place} holds {token_amount(token, held[token])}, which is less than {token_amount(token, amount)}"
    )


def _cannot_bind(case: _Case) -> str | None:
    trial = Simulation(case.book, case.now, case.sender)
    parties = case.parties
    trial.emit(Bound(case.book.venue.positions + 1, case.position))
    agreement = trial.book.agreements[case.number]
    prices = BindingPrices(trial.book, case.now)
    marks = marks_of(agreement, prices)
    balance = valuation.net_at(agreement, marks)
    reasons = []
    for side, party in enumerate(parties):
        required = valuation.required_up(agreement, side, marks)
        has = valuation.cover(agreement, side, balance, prices)
        has += valuation.eligible(trial.book, agreement, side, prices)
        if has < required:
            reasons.append(
                f"{case.name(party)} would need {usd_text(required)} of margin on agreement {case.number}, "
                f"and has {usd_text(has)} with its general balance: it must deposit {usd_text(required - has)} more"
            )
    return "; and ".join(reasons) or None


def _insufficient_margin(case: _Case) -> str | None:
    if "position" in case.args:
        return _cannot_bind(case)
    cover, required = case.cover(), case.agreement.sides[case.side].required
    state = f"{case.who} has a cover of {usd_text(cover)}, and needs {usd_text(required)}"
    if case.function == "release":
        return f"{state}, so it can release at most {usd_text(max(cover - required, 0))}"
    return f"{state}: it is {usd_text(required - cover)} short"


def _has_debt(case: _Case) -> str | None:
    for party in case.parties if "position" in case.args else (case.party,):
        debts = [
            f"{usd_text(owed)} to {case.name(agreement.counterparty_of(party))} on agreement {agreement.id}"
            for agreement in case.book.agreements_of(party)
            if (owed := valuation.owed_by(agreement.side_of(party), agreement.debt))
        ]
        if (recovery := case.book.recoveries.get(party)) and recovery.outstanding:
            debts.append(f"{usd_text(recovery.outstanding)} from its default")
        if debts:
            more = f", and {len(debts) - 3} more debts" if len(debts) > 3 else ""
            return f"{case.name(party)} must first pay what it owes: {', '.join(debts[:3])}{more}"
    return None


def _frozen(case: _Case) -> str:
    party = _first(case.parties, case.book.is_frozen)
    cascade = case.book.cascades[party]
    return (
        f"{case.name(party)} is frozen: {case.name(cascade.asserter)} asserted its insolvency at "
        f"{iso(cascade.asserted_at)}, and that is not resolved yet"
    )


def _defaulted(case: _Case) -> str:
    party = _first(case.parties, lambda address: case.book.party(address).defaulted)
    return f"{case.name(party)} has defaulted, and cannot trade or deposit again"


def _rate_off_market(case: _Case) -> str:
    position, feed = case.position, case.feed
    mark = present(feed.mark.price or None)
    band = case.book.venue.params.rate_band_bps * YEAR
    band += case.protections.forward_bps_per_year * (position.fixing - case.now)
    room = mark * band // (BPS * YEAR)
    step = 10 ** max(len(str(mark)) - 6, 0)  # six digits, rounded into the band
    low, high = divide_up(max(mark - room, 0), step) * step, (mark + room) // step * step
    return (
        f"the rate {price_text(position.rate)} is too far from the mark of {feed.symbol}, {price_text(mark)}: "
        f"for this fixing the venue accepts {price_text(low)} to {price_text(high)}"
    )


def _margin_below_minimum(case: _Case) -> str:
    least = case.feed.min_margin_bps
    side = _first((0, 1), lambda side: case.position.margin_bps[side] < least)
    return (
        f"the margin of {case.name(case.parties[side])}, {percent_text(case.position.margin_bps[side])}, "
        f"is below the minimum of {percent_text(least)} for {case.feed.symbol}"
    )


def _market_closed(case: _Case) -> str:
    feed = _first(case.pairs, lambda feed: not feed.sessions.is_open(case.now))
    if opens := feed.sessions.next_open(case.now):
        return f"{feed.symbol} is closed until {iso(opens)}"
    if feed.closed_until > case.now:
        return f"the operator has closed {feed.symbol} until {iso(feed.closed_until)}"
    return (
        f"{feed.symbol} is closed, and no later session is published: a running keeper publishes them, "
        "and so does `crx-keeper venue publish-sessions`"
    )


def _stale(feed: Feed, now: int, limit: int) -> str:
    if not feed.mark.price:
        return f"the venue has never had a price for {feed.symbol}"
    return (
        f"the venue's price for {feed.symbol} is from {iso(feed.mark.published)}, "
        f"{now - feed.mark.published} s ago, and may be at most {limit} s old"
    )


def _stale_mark(case: _Case) -> str:
    limit, now = case.book.venue.params.mark_age, case.now

    def is_unusable(feed: Feed) -> bool:
        return not feed.mark.price or (feed.mark.published + limit < now and feed.sessions.is_open(now))

    return _stale(_first(case.pairs, is_unusable), now, limit)


def _stale_collateral(case: _Case) -> str:
    book = case.book
    feeds = [book.feeds[n] for token, held in enumerate(book.venue.held) if held for n in TOKEN_FEEDS[token]]
    if "feed" in case.args:
        feeds = [case.feed]
    feed = _first(feeds, lambda feed: not feed.is_out and is_stale(book, feed, case.now))
    return _stale(feed, case.now, book.venue.params.collateral_age)


def _no_snap(case: _Case) -> str:
    window = case.book.venue.params.snap_window
    feed = _first(case.pairs, lambda feed: feed.snapped_at + window < case.now)
    return f"{feed.symbol} has no snap from the last {duration_text(window)}: take one with `crx-keeper venue snap`"


def _not_short(case: _Case) -> str:
    general = valuation.eligible(case.book, case.agreement, case.side, LastPrices(case.book))
    return (
        f"{case.who} is not short: its cover of {usd_text(case.cover())} and its general balance of "
        f"{usd_text(general)} meet the {usd_text(case.agreement.sides[case.side].required)} required"
    )


def _already_stamped(case: _Case) -> str:
    stamped_at = case.agreement.sides[case.side].stamped_at
    return f"{case.who} was stamped at {iso(stamped_at)}, and must be cured and cleared first"


def _served(case: _Case, since: int, seconds: int) -> str:
    at = open_time.served_at(case.book, case.agreement, since, seconds)
    return iso(at) if at else f"the market has been open for {duration_text(seconds)} since {iso(since)}"


def _dwell(case: _Case) -> str:
    ends = _served(case, case.agreement.sides[case.side].dwell_from, case.book.venue.params.dwell)
    return f"{case.who} has cured, and serves its dwell until {ends}"


def _cure_window_open(case: _Case) -> str:
    agreement, side = case.agreement, case.side
    ends = _served(case, agreement.sides[side].stamped_at, agreement.terms.cure_windows[side])
    return f"the cure window of {case.who} runs until {ends}"


def _above_floor(case: _Case) -> str:
    floor = divide_up(case.agreement.sides[case.side].required * case.agreement.terms.floor_bps, BPS)
    return f"{case.who} has a cover of {usd_text(case.cover())}, which is not below its floor of {usd_text(floor)}"


def _no_bond(case: _Case) -> str:
    bond, held = case.book.venue.params.bond, case.book.party(case.sender).general[USDC]
    return (
        f"an assertion needs a bond of {usd_text(bond)}, and the general balance of {case.name(case.sender)} "
        f"holds {usd_text(held)}: deposit {usd_text(bond - held)} more"
    )


def _wrong_phase(case: _Case) -> str:
    cascade = case.book.cascades.get(case.party)
    if cascade is None:
        return f"{case.name(case.party)} has no open cascade"
    return f"the cascade of {case.name(case.party)} is {cascade.phase.name.lower().replace('_', ' ')}"


def _sweep_deadline(case: _Case) -> str:
    return iso(present(case.book.cascades.get(case.party)).deadline(case.book.venue.params))


def _not_yet(case: _Case) -> str | None:
    book = case.book
    match case.function:
        case "completeWithdrawal":
            request = present(book.withdrawals.get((case.party, case.token)))
            is_margin = book.party(case.sender).roles & Role.MARGIN
            delay = (
                case.protections.withdrawal_delay if is_margin else case.protections.public_withdrawal_delay
            )
            return (
                f"{case.name(case.sender)} may pay the request of {case.name(case.party)} for "
                f"{token_amount(case.token, request.amount)} from {iso(request.requested_at + delay)}"
            )
        case "completeRetirement":
            return f"the notice for {TOKENS[case.token]} runs until {iso(book.venue.retires_at[case.token])}"
        case "declareOut":
            at = iso(case.feed.mark.published + case.protections.public_outage_wait)
            return f"until {at}, only the margin role may declare {case.feed.symbol} out"
        case "setFixing":
            at = iso(earliest_fallback_time(case.feed.sessions, case.arg(int, "time")))
            return f"this fixing of {case.feed.symbol} may be set from {at}"
        case "proveFixing":
            return f"the fixing time, {iso(case.arg(int, 'time'))}, has not come"
        case "settle":
            held = _first(case.agreement.positions, lambda held: held.number == case.args["number"])
            return f"position {held.number} settles at {iso(held.position.settlement)}"
    return None


def _head_start(case: _Case) -> str:
    ends_at = present(head_start.ends_at(case.book, case.agreement, case.side, case.now))
    return f"the margin role has a head start on agreement {case.number} until {iso(ends_at)}"


def _price_jump(case: _Case) -> str:
    price = price_text(case.arg(int, "price")) if "price" in case.args else "the new price"
    return (
        f"{price} is beyond the venue's jump limit from the last trusted rate of {case.feed.symbol}, "
        f"{price_text(case.feed.mark.price)}: if it is right, an operator runs `crx-keeper venue confirm-price`"
    )


def _reopening(case: _Case) -> str | None:
    for feed in case.pairs:
        if until := open_time.reopening_until(case.book, feed.number, case.now):
            return f"{feed.symbol} has only just reopened, and the venue waits until {iso(until)}"
    return None


def _feed_out(case: _Case) -> str:
    if case.function == "declareOut":
        return f"{case.feed.symbol} has been declared out already"
    return f"the venue takes no {TOKENS[case.token]} while its price feed is declared out"


def _withdrawal_pending(case: _Case) -> str:
    request = present(case.book.withdrawals.get((case.sender, case.token)))
    return (
        f"{case.name(case.sender)} asked for {token_amount(case.token, request.amount)} at "
        f"{iso(request.requested_at)}, and that must be paid or taken back first: a keeper may pay it from "
        f"{iso(request.requested_at + case.protections.withdrawal_delay)}"
    )


_FIGURES: dict[str, Callable[[_Case], str | None]] = {
    "NotOperator": _not_operator,
    "NoRole": _no_role,
    "NotAdmitted": _not_admitted,
    "NotAParty": _not_a_party,
    "NoConsent": _no_consent,
    "BadToken": lambda case: "USDC cannot be retired" if case.args.get("token") == USDC else None,
    "BadTerms": _bad_terms,
    "BadPosition": _bad_position,
    "BadParams": _bad_params,
    "UnknownAgreement": lambda case: f"agreement {case.number} does not exist, or has ended",
    "InsufficientBalance": _insufficient_balance,
    "IneligibleToken": lambda case: f"agreement {case.number} does not accept {TOKENS[case.token]} as margin",
    "InsufficientMargin": _insufficient_margin,
    "HasDebt": _has_debt,
    "Frozen": _frozen,
    "Defaulted": _defaulted,
    "NotLive": lambda case: (
        f"agreement {case.number} has been wound up, with a debt of {usd_text(abs(case.agreement.debt))} left"
    ),
    "RateOffMarket": _rate_off_market,
    "MarginBelowMinimum": _margin_below_minimum,
    "MarketClosed": _market_closed,
    "StaleMark": _stale_mark,
    "StaleCollateral": _stale_collateral,
    "NoSnap": _no_snap,
    "AlreadyApplied": lambda case: (
        f"agreement {case.number} has had its daily re-true: the next may be from {iso((case.now // DAY + 1) * DAY)}"
    ),
    "NotShort": _not_short,
    "AlreadyStamped": _already_stamped,
    "NotStamped": lambda case: f"{case.who} is not stamped",
    "InDwell": _dwell,
    "NotInDwell": lambda case: f"{case.who} is not serving a dwell",
    "DwellNotServed": _dwell,
    "CureWindowOpen": _cure_window_open,
    "AboveFloor": _above_floor,
    "ManualCloseOut": lambda case: (
        f"the terms of agreement {case.number} leave this close-out to {case.name(case.parties[1 - case.side])}"
    ),
    "GracePeriod": lambda case: (
        f"{case.name(case.party)} is safe from a close-out until "
        f"{iso(case.book.party(case.party).safe_until)}, because an assertion against it failed"
    ),
    "NoAgreements": lambda case: f"{case.name(case.party)} has no agreements",
    "NoBond": _no_bond,
    "WrongPhase": _wrong_phase,
    "WindowOver": lambda case: f"the time for the sweep ran out at {_sweep_deadline(case)}",
    "SweepIncomplete": lambda case: (
        f"the sweep has not counted every agreement, and has until {_sweep_deadline(case)}"
    ),
    "AwaitingFixing": lambda case: (
        f"agreement {case.number} has a position whose fixing was due at {iso(case.agreement.next_fixing)}, "
        "and a keeper must fix it first"
    ),
    "NoFixing": lambda case: f"no fixing is recorded for {iso(case.agreement.next_fixing)}",
    "NotYet": _not_yet,
    "HeadStart": _head_start,
    "PriceJump": _price_jump,
    "Reopening": _reopening,
    "FeedOut": _feed_out,
    "TokenRetired": lambda case: (
        f"the venue takes no {TOKENS[case.token]}: it is retired from {iso(case.book.venue.retires_at[case.token])}"
    ),
    "NotRetiring": lambda case: f"{TOKENS[case.token]} has no notice of retirement, or is retired already",
    "CoolingDown": lambda case: (
        f"{case.name(case.sender)} may not assert against {case.name(case.party)} again until "
        f"{iso(present(case.book.barred.get((case.sender, case.party))))}"
    ),
    "CascadeOpen": lambda case: (
        f"nothing leaves the guarantee fund while a cascade is open, as it is for {case.open_cascades()}"
    ),
    "BidBinds": lambda case: (
        f"the step-in bid of {case.name(case.party)}, and the money behind it, must stay while a cascade "
        f"is open, as it is for {case.open_cascades()}"
    ),
    "WithdrawalPending": _withdrawal_pending,
    "NoWithdrawal": lambda case: (
        f"{case.name(case.party)} has no open request to withdraw {TOKENS[case.token]}"
    ),
    "NotDefaulted": lambda case: f"{case.name(case.party)} has not defaulted, so there is nothing to recover",
    "AlreadyTrading": lambda case: (
        "the protections cannot change once an agreement has been opened, "
        f"and the venue has had {case.book.venue.agreements:,}"
    ),
}


def with_figures(refusal: Refusal, book: Book) -> str | None:
    """Return the sentence with its figures, or None if the error has none or the book does not show them."""
    word = _FIGURES.get(refusal.error)
    if word is None or refusal.call is None:
        return None
    try:
        return word(_Case(refusal, book))
    except (Absent, WouldRevert):
        return None
