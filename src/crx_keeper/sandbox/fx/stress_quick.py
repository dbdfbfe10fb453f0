"""Works out an isolated party's fate from the venue's rules, many times faster than the agents would.

It does what the fleet does for a party at risk: collect, pay, top up, and only then judge.
"""

from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement
from crx_keeper.core.fx.rules import ledger, margin, valuation
from crx_keeper.core.fx.rules.prices import LastPrices, marks_of
from crx_keeper.core.fx.rules.simulation import Simulation
from crx_keeper.core.units import BPS, DAY, DOLLAR, GENERAL, OUTSIDE, USDC, divide_up
from crx_keeper.keepers.fx.common.account_health import AccountHealth, health_of
from crx_keeper.keepers.fx.common.retrue_schedule import next_retrue, retrue_due
from crx_keeper.keepers.policy import Policy
from crx_keeper.sandbox.stress.subject import Failure

_MOST_AGREEMENTS = 16
"""For many more, the fleet leaves out the smallest steps."""


class QuickStress:
    """Judges parties one at a time, on the book at the shocked prices. All who owe them pay, in USDC."""

    def __init__(self, shocked: Book, policy: Policy, now: int, end: int) -> None:
        self._book = shocked
        self._prices = LastPrices(shocked)
        self._now = now
        self._end = end
        self._tolerated = policy.insolvency_minimum_usdc * DOLLAR
        self._last_retrue = retrue_due(now, policy) or 0
        self._next_retrue = next_retrue(now, policy)
        self._withdrawing = {party for party, _ in shocked.withdrawals}

    def covers(self, party: str) -> bool:
        """Return whether nothing happens to the party but the shock, and the re-true of its only agreement."""
        record = self._book.party(party)
        if (
            party in self._withdrawing
            or record.agreements > _MOST_AGREEMENTS
            or record.safe_until > self._now
        ):
            return False
        for agreement in self._book.agreements_of(party):
            if not agreement.live or any(side.stamped_at for side in agreement.sides):
                return False
            if any(held.fixed_at or held.position.fixing <= self._end for held in agreement.positions):
                return False
            retrue_at = self._retrue_at(agreement)
            if retrue_at <= self._end and (
                record.agreements > 1 or agreement.applied_day == retrue_at // DAY
            ):
                return False
        return True

    def _retrue_at(self, agreement: Agreement) -> int:
        is_overdue = agreement.margined_at < self._last_retrue and agreement.applied_day != self._now // DAY
        return self._now if is_overdue else self._next_retrue

    def failure(self, party: str, deposit: int) -> Failure | None:
        """Return how the party would fail after this deposit."""
        health = health_of(self._book, party)
        trial = Simulation(self._book, self._now, party)
        ledger.move(trial, (party, OUTSIDE), (party, GENERAL), USDC, deposit)
        debts = self._settle(trial, health)
        to_stamp = to_close = 0
        for each, debt in zip(health.exposures, debts, strict=True):
            agreement, side = trial.book.agreements[each.agreement.id], each.side
            best = valuation.cover(agreement, side, debt, self._prices)
            best += valuation.eligible(trial.book, agreement, side, self._prices)
            short, below_floor = self._lacks(agreement, side, best)
            if below_floor:
                to_close = to_stamp + below_floor  # older agreements are filled first
            to_stamp += short
        if (to_default := health.gap - deposit - self._tolerated + 1) > 0:
            return Failure("defaulted", (max(to_stamp, to_default), max(to_close, to_default)))
        if to_stamp:
            return Failure("closed_out" if to_close else "stamped", (to_stamp, to_close))
        return None

    def _settle(self, trial: Simulation, health: AccountHealth) -> list[int]:
        """Collect the party's gains, pay its losses and fill its SCAs. Return each agreement's signed debt."""
        party, prices = health.party, self._prices
        for each in health.exposures:
            left = ledger.spend(
                trial, (each.counterparty, each.agreement.id), (party, GENERAL), each.gain, prices
            )
            ledger.move(trial, (party, OUTSIDE), (party, GENERAL), USDC, left)
        debts = [
            margin.transfer(
                trial, each.agreement.id, each.owed if each.side else -each.owed, prices, from_general=True
            )
            for each in health.exposures
        ]
        for each in () if any(debts) else health.exposures:
            margin.top_up(trial, each.agreement.id, each.side, 0, prices)
        return debts

    def _lacks(self, agreement: Agreement, side: int, best: int) -> tuple[int, int]:
        """Return what a side with this cover lacks to avoid a stamp, and to avoid a close-out."""
        terms, required = agreement.terms, agreement.sides[side].required
        periods = [(self._now, self._end, required)]
        if (retrue_at := self._retrue_at(agreement)) <= self._end:
            retrued = valuation.required_up(agreement, side, marks_of(agreement, self._prices))
            periods = [(self._now, retrue_at, required), (retrue_at, self._end, retrued)]
        short = below_floor = 0
        due_at = None
        for start, end, required in periods:
            if best < required and due_at is None:
                due_at = start + terms.cure_windows[side]
            short = max(short, required - best)
            if due_at is not None and due_at <= end and not terms.manual[1 - side]:
                below_floor = max(below_floor, divide_up(required * terms.floor_bps, BPS) - best)
        return short, below_floor
