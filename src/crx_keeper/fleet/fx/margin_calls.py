"""The FX venue's margin calls: which events make one, and what it says."""

from collections.abc import Callable, Collection, Iterator
from dataclasses import replace
from typing import ClassVar

import numpy as np

from crx_keeper.clock import iso
from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement
from crx_keeper.core.fx.rules import valuation
from crx_keeper.core.fx.rules.prices import LastPrices, is_token_out
from crx_keeper.core.units import (
    BPS,
    DECIMALS,
    SCALE,
    TOKENS,
    USDC,
    decimal_text,
    divide_up,
    dollars,
    price_text,
)
from crx_keeper.fleet.fx.at_risk import MAX_AGREEMENTS_VALUED, floor_of, tipping_point
from crx_keeper.fleet.fx.nearness import Nearness
from crx_keeper.fleet.venue import Json
from crx_keeper.fleet.webhooks.calls import Fact, Reader, usd
from crx_keeper.keepers.fx.common.account_health import (
    AccountHealth,
    cure_window_ends_at,
    dwell_ends_at,
    exposure_of,
)
from crx_keeper.keepers.fx.common.view import View
from crx_keeper.keepers.fx.scan.scanner import Scanner

_NOTHING_DUE: Json = {
    "stands": False,
    "amount": "0",
    "deposit": None,
    "deadline": None,
    "cure_window_seconds": None,
    "cover": None,
    "required": None,
    "floor": None,
    "prices": {},
}


class FxMarginCalls:
    """The FX venue's implementation of `MarginCalls`. A rebuild replaces the book and the scanner."""

    agent: ClassVar[str] = "breach"
    near_kind: ClassVar[str] = "near_stamp"
    near_bps: ClassVar[int] = 50

    def __init__(self, book: Callable[[], Book], scanner: Callable[[], Scanner]) -> None:
        self._book = book
        self._scanner = scanner
        self._nearness: Nearness | None = None

    def reader(self) -> Reader:
        return _Reader(self._book).read

    def standing(self) -> list[Fact]:
        book = self._book()
        columns = self._scanner().columns
        columns.flush()
        facts = []
        for number, index in np.argwhere(columns.side_state).tolist():
            agreement = book.agreements[number]
            side = agreement.sides[index]
            if not side.dwell_from:
                facts.append(_stamp(number, agreement.terms.parties[index], side.stamped_at, None))
        return facts

    def completed(self, view: View, fact: Fact) -> Fact:
        agreement = view.book.agreements.get(fact.subject)
        if agreement and fact.party not in agreement.terms.parties:
            agreement = None  # a bidder has stepped in
        if fact.kind in ("stamp", "cure_broken"):
            return _with_cure(view, fact, agreement)
        if fact.kind == "cure":
            return _with_dwell(view.book, fact, agreement)
        return fact

    def distances(
        self, view: View, levels: Collection[int], parties: Collection[str] | None, warned: Collection[str]
    ) -> Iterator[tuple[str, float]]:
        if self._nearness is None or self._nearness.scanner is not self._scanner():
            self._nearness = Nearness(self._book(), self._scanner())
        return self._nearness.distances(levels, parties, warned)

    def warning(self, view: View, party: str, move_bps: int) -> Fact:
        book = view.book
        free = valuation.general_value(book, party, LastPrices(book))
        data: Json = {"move_bps": move_bps, "free": dollars(free), "symbol": None, "tips_at": None}
        text = f"is near a stamp: prices need move only about {move_bps / 100:.2f}% against it."
        if book.party(party).agreements <= MAX_AGREEMENTS_VALUED:
            health = view.health(party)
            if any(side.agreement.legs for side in health.exposures):
                row = tipping_point(book, health)
                if row["tips_at"] and row["next"] == "stamp":
                    data |= {"symbol": row["symbol"], "tips_at": row["tips_at"]}
                    text += f" It is stamped at {row['symbol']} {row['tips_at']}."
        return Fact(self.near_kind, party, f"{text} It has {usd(free)} free.", data)


class _Reader:
    def __init__(self, book: Callable[[], Book]) -> None:
        self._book = book
        self._closing: ev.ClosedOut | None = None
        self._other: str | None = None
        self._floor: int | None = None
        self._paid = 0

    def read(self, event: object) -> list[Fact]:
        if self._closing is not None:
            return self._read_close_out(self._closing, event)
        match event:
            case ev.BreachStamped(number, party, at, cover, required):
                return [_stamp(number, party, at, required - cover)]
            case ev.CureStarted(number, party, at):
                text = f"has cured its stamp on agreement #{number}."
                return [Fact("cure", party, text, {"agreement": number, "cured_at": iso(at)}, number)]
            case ev.CureBroken(number, party):
                text = f"is short again on agreement #{number}, so its cure is broken."
                return [Fact("cure_broken", party, text, {"agreement": number}, number)]
            case ev.BreachCleared(number, party):
                text = f"is no longer stamped on agreement #{number}: its cure held for the whole dwell."
                return [Fact("cleared", party, text, {"agreement": number}, number)]
            case ev.ClosedOut(number):
                agreement = self._book().agreements.get(number)
                self._closing = event
                self._other = agreement.counterparty_of(event.party) if agreement else None
                # The book may be past this event, so only its terms are used.
                self._floor = (
                    divide_up(event.required * agreement.terms.floor_bps, BPS) if agreement else None
                )
                self._paid = 0
            case ev.Distributed():
                return [_claim(event)]
            case ev.Defaulted(party):
                text = "has defaulted. Its positions have ended, and its balances went to its creditors."
                return [Fact("default", party, text)]
        return []

    def _read_close_out(self, closed: ev.ClosedOut, event: object) -> list[Fact]:
        """Follow a close-out through its payment, to the wind-up that ends it."""
        match event:
            case ev.Moved(payer, payee):
                # Logs that are read after the agreement has gone name its other party only here.
                self._other = self._other or next(iter({payer, payee} - {closed.party}), None)
            case ev.Paid(amount=amount):
                self._paid = abs(amount)
            case ev.WoundUp(debt=debt):
                self._closing = None
                return _close_out(closed, self._other, self._floor, self._paid, abs(debt))
        return []


def _stamp(number: int, party: str, at: int, lacked: int | None) -> Fact:
    data = {"agreement": number, "stamped_at": iso(at), "lacked": None if lacked is None else dollars(lacked)}
    return Fact("stamp", party, f"was stamped on agreement #{number}.", data, number)


def _close_out(event: ev.ClosedOut, other: str | None, floor: int | None, paid: int, debt: int) -> list[Fact]:
    number = event.agreement
    data = {"agreement": number, "paid": dollars(paid), "debt": dollars(debt)}
    result = f"Its positions there have ended, with a last payment of {usd(paid)}."
    if debt:
        result += f" {usd(debt)} is still owed."
    own = {"counterparty": other, "cover": dollars(event.cover), "required": dollars(event.required)}
    limit = "its floor" if floor is None else f"its floor of {usd(floor)}"
    text = (
        f"was closed out on agreement #{number}: its cover of {usd(event.cover)} was below {limit}, "
        f"on a required margin of {usd(event.required)}. {result}"
    )
    facts = [Fact("close_out", event.party, text, data | own, number)]
    if other:
        text = f"had its counterparty closed out on agreement #{number}. {result}"
        facts.append(
            Fact("counterparty_close_out", other, text, data | {"counterparty": event.party}, number)
        )
    return facts


def _claim(event: ev.Distributed) -> Fact:
    number = event.agreement
    text = (
        f"had its counterparty default on agreement #{number}. Beyond the SCA it received "
        f"{usd(event.from_estate + event.from_fund)}, and {usd(event.unpaid)} is unpaid. "
        "The positions end, unless a bidder steps in."
    )
    data = {
        "agreement": number,
        "counterparty": event.party,
        "from_estate": dollars(event.from_estate),
        "from_fund": dollars(event.from_fund),
        "unpaid": dollars(event.unpaid),
    }
    return Fact("counterparty_default", event.claimant, text, data, number)


def _with_dwell(book: Book, fact: Fact, agreement: Agreement | None) -> Fact:
    ends = None
    if agreement and iso(agreement.sides[agreement.side_of(fact.party)].dwell_from) == fact.data["cured_at"]:
        ends = dwell_ends_at(book, exposure_of(book, agreement, fact.party))
    text = f"{fact.text} The stamp is cleared if its cover holds until {iso(ends)}." if ends else fact.text
    return replace(fact, text=text, data=fact.data | {"dwell_ends": iso(ends) if ends else None})


def _with_cure(view: View, fact: Fact, agreement: Agreement | None) -> Fact:
    """Add the amount that cures the stamp at the present prices, and the end of its cure window."""
    book = view.book
    side = agreement.sides[agreement.side_of(fact.party)] if agreement else None
    is_stamped = side is not None and side.stamped_at and not side.dwell_from
    data = fact.data | {"as_of": iso(view.now)}
    if not (agreement and side and is_stamped) or data.get("stamped_at") not in (None, iso(side.stamped_at)):
        text = f"{fact.text} That has since been cured or has ended, so this call asks for nothing."
        return replace(fact, text=text, data=data | _NOTHING_DUE)

    exposure = exposure_of(book, agreement, fact.party)
    amount, token, units = _cure(book, view.health(fact.party))
    ends = cure_window_ends_at(book, exposure)
    window = agreement.terms.cure_windows[exposure.side]
    deposit = (
        None if token is None else {"token": TOKENS[token], "amount": decimal_text(units, DECIMALS[token])}
    )
    data |= {
        "stands": True,
        "amount": dollars(amount),
        "deposit": deposit,
        "deadline": iso(ends) if ends else None,
        "cure_window_seconds": window,
        "cover": dollars(exposure.cover),
        "required": dollars(exposure.required),
        "floor": dollars(floor_of(exposure)),
        "prices": {
            book.feeds[leg.pair].symbol: price_text(book.feeds[leg.pair].mark.price) for leg in agreement.legs
        },
    }
    what = f"{deposit['amount']} {deposit['token']}" if deposit and token != USDC else usd(amount)
    when = f"by {iso(ends)}" if ends else f"within {window:,} s of open market"
    if ends and ends <= view.now:
        when = f"at once: its cure window ended at {iso(ends)}"
    ask = f"To cure it, deposit {what} {when}." if amount else "Its general balance is now enough to cure it."
    risk = f"After the window, it can be closed out while its cover is below {usd(floor_of(exposure))}."
    return replace(fact, text=f"{fact.text} {ask} {risk}", data=data)


def _cure(book: Book, health: AccountHealth) -> tuple[int, int | None, int]:
    """Return the dollars that a party lacks, and the token and the amount of it to deposit.

    A deposit first pays the party's debts, and then fills its SCAs in order. So only the total is sure to cure.
    """
    prices = LastPrices(book)
    lacks = sum(exposure.deficit for exposure in health.exposures)
    csas = {exposure.agreement.terms.haircuts for exposure in health.exposures if exposure.deficit}
    haircuts = [max(each) for each in zip(valuation.NO_HAIRCUTS, *csas, strict=True)]
    general = book.party(health.party).general
    amount = max(0, lacks - valuation.haircut_value_down(general, haircuts, prices))
    rounding = len(TOKENS) * len(health.exposures)  # each top-up rounds a priced token up
    if amount and any(general[USDC + 1 :]):
        amount += rounding
    for token in range(len(TOKENS)):
        price = valuation.haircut_price(token, haircuts, prices)
        if price and not book.venue.retires_at[token] and not is_token_out(book, token):
            value = amount + rounding if amount and token != USDC else amount
            return amount, token, divide_up(value * SCALE[token] * BPS, price)
    return amount, None, 0
