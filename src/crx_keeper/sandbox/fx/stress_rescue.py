"""Tells which failing FX parties can be tried apart from the rest of the book, and builds the book to try them on."""

from collections.abc import Callable, Collection
from functools import cache
from typing import NamedTuple

from msgspec.structs import replace

from crx_keeper.core.fx.apply.edits import count_agreement, count_debt
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement, Party
from crx_keeper.core.fx.rules import valuation
from crx_keeper.core.fx.rules.prices import LastPrices
from crx_keeper.core.units import BPS, DOLLAR, USDC, Role
from crx_keeper.keepers.fx.common.account_health import Exposure, exposure_of, health_of

_RICH = Party(int(Role.TRADER), general=(10**24, 0, 0, 0))


class _Spare(NamedTuple):
    """What a party has left after the most that it can be asked for."""

    in_all: int
    own_usdc: int


class Neighbours:
    """Judges the parties around those that failed, on the book at the shocked prices before anything is paid."""

    def __init__(self, shocked: Book, failed: Collection[str], defaulted: Collection[str]) -> None:
        self._book = shocked
        self._failed = failed
        self._has_only_usdc = not any(shocked.venue.held[USDC + 1 :])
        self._unwinding = {unwind.agreement for unwind in shocked.unwinds.values()}
        self._health = cache(lambda party: health_of(shocked, party))
        self._spare = cache(self._spare_of)
        on_offer = (
            [each for party in defaulted for each in self._health(party).exposures]
            if shocked.venue.bids
            else []
        )
        self._to_step_in = {
            bid.maker: sum(
                self._most_required(each) + each.agreement.gross * bid.premium_bps // BPS for each in on_offer
            )
            for bid in shocked.venue.bids
        }
        """The most that step-ins could take from each bidder."""

    def enough(self, party: str) -> int:
        """Return a deposit with which the party needs only the gains that are sure, or 0 if it cannot deposit."""
        if not self._is_active(party):
            return 0
        health = self._health(party)
        # A gain that may come in a token which the party's agreements refuse is not sure.
        sure = self._gains(party, self._is_sound) if self._has_only_usdc else 0
        for_rounding = DOLLAR * (1 + len(health.exposures))
        return max(0, self._needs(party) - health.usable - sure) + for_rounding

    def is_isolated(self, party: str) -> bool:
        """Return whether all whom the party depends on pay in full, whatever becomes of it."""
        if not self._is_active(party) or self._to_step_in.get(party):
            return False
        return all(map(self._is_dependable, self._health(party).exposures))

    def only_owes(self, party: str) -> bool:
        """Return whether the party needs nothing from others, so that their failures can only free its margin."""
        if not self._is_active(party) or self._to_step_in.get(party):
            return False
        # The end of a mirror resets the required margin, which may raise it.
        return not any(each.gain or each.agreement.mirrored for each in self._health(party).exposures)

    def _is_dependable(self, exposure: Exposure) -> bool:
        book, agreement, other = self._book, exposure.agreement, exposure.counterparty
        if agreement.id in self._unwinding or not self._is_sound(other):
            return False
        # A gain that is paid in other tokens counts for less.
        if exposure.gain and not self._has_only_usdc and self._spare(other).own_usdc < 0:
            return False
        # A leg ends, and frees its margin, when its mirror does.
        mirrors = (book.links.get(book.links[number].other) for number in agreement.mirrored)
        ends = {end for link in mirrors if link for end in book.agreements[link.agreement].terms.parties}
        return all(map(self._is_sound, ends - set(agreement.terms.parties)))

    def _is_sound(self, party: str) -> bool:
        return self._is_standing(party) and self._spare(party).in_all >= 0

    def _is_active(self, party: str) -> bool:
        return not (self._book.is_frozen(party) or self._book.party(party).defaulted)

    def _is_standing(self, party: str) -> bool:
        return party not in self._failed and self._is_active(party)

    def _spare_of(self, party: str) -> _Spare:
        gains = self._gains(party, lambda debtor: self._has_only_usdc and self._is_standing(debtor))
        needs = self._needs(party)
        return _Spare(
            self._health(party).usable + gains - needs, self._book.party(party).general[USDC] - needs
        )

    def _gains(self, party: str, pays_in_full: Callable[[str], bool]) -> int:
        """Return the party's gains, if all but some debtors pay only from their SCAs."""
        return sum(
            each.gain
            if pays_in_full(each.counterparty)
            else min(each.gain, exposure_of(self._book, each.agreement, each.counterparty).posted)
            for each in self._health(party).exposures
            if each.gain
        )

    def _needs(self, party: str) -> int:
        """Return the most that the party can be asked for from its general balance."""
        exposures = self._health(party).exposures
        margin = sum(max(0, self._most_required(each) - each.cover) for each in exposures)
        return margin + self._to_step_in.get(party, 0)

    def _most_required(self, exposure: Exposure) -> int:
        """Return the side's required margin now, or after a re-true if that is more."""
        agreement, prices = exposure.agreement, LastPrices(self._book)
        marks = [prices.mark(leg.pair) for leg in agreement.legs]
        return max(exposure.required, valuation.required_up(agreement, exposure.side, marks))


def book_of(source: Book, parties: Collection[str]) -> Book:
    """Return a book of only these parties' agreements, in which their counterparties cannot run short."""
    book = Book()
    book.settings.put(0, replace(source.venue, bids=()))
    for number, feed in source.feeds.items():
        book.feeds.put(number, feed)
    for fixing, price in source.fixings.items():
        book.fixings.put(fixing, price)
    for (party, token), request in source.withdrawals.items():
        if party in parties:
            book.withdrawals.put((party, token), request)
    for party in parties:
        book.parties.put(party, replace(source.party(party), agreements=0, debts=0))
    for agreement in sorted((each for party in parties for each in source.agreements_of(party)), key=_number):
        for party in agreement.terms.parties:
            if party not in parties and party not in book.parties:
                book.parties.put(party, _RICH)
        count_agreement(book, agreement, 1)
        count_debt(book, replace(agreement, debt=0), agreement.debt)
        book.agreements.put(agreement.id, replace(agreement, mirrored=()))
    return book


def _number(agreement: Agreement) -> int:
    return agreement.id
