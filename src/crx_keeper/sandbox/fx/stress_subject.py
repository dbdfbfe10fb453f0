"""An FX book as the subject of a stress test."""

from collections import defaultdict
from collections.abc import Mapping
from dataclasses import replace

from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.fx.rules import valuation
from crx_keeper.core.fx.rules.prices import LastPrices, LastSeizablePrices
from crx_keeper.core.units import DOLLAR, GENERAL, OUTSIDE, SCALE, TOKEN_FEEDS, USDC, divide_toward_zero
from crx_keeper.errors import InputError
from crx_keeper.keepers.fx.common.prices import at_prices
from crx_keeper.sandbox.fx.stress import rates_of
from crx_keeper.sandbox.fx.stress_blocks import run_stress
from crx_keeper.sandbox.fx.stress_book import StressInput, copy_of, totals
from crx_keeper.sandbox.fx.stress_outcome import LEVELS, WatchedTimeline
from crx_keeper.sandbox.fx.stress_quick import QuickStress
from crx_keeper.sandbox.fx.stress_rescue import Neighbours, book_of
from crx_keeper.sandbox.fx.summary import summarise
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.replay.scenario_file import ChainTable, chain_limits
from crx_keeper.sandbox.stress.subject import Deposits, Exposure, Failure, Outcome, Prices, Rescue, Result


class FxSubject:
    """Runs each stress of an FX book on a copy of it."""

    levels = LEVELS
    default_wait = 0

    def __init__(self, source: StressInput) -> None:
        self._source = source
        self._names = source.timeline.names
        self._addresses = {name: address for address, name in self._names.items()}
        self.warnings = source.warnings
        self.notes = source.notes
        self.rates = rates_of(source.book)
        self.size = sum(1 for _ in source.book.agreements)
        self.tolerated_deficit = source.policy.insolvency_minimum_usdc * DOLLAR
        self.assumptions = [
            "Prices jump from the last marks and then stand still. Every market is open, and no price is held.",
            "Nobody adds money. Cure windows, re-trues and fixings count only if they fall within --wait.",
        ]
        if source.chain is not None:
            self.assumptions.append("Top-ups and smallest moves are for a chain with no limits.")

    def with_options(self, chain: ChainTable, orders: str | None) -> "FxSubject":
        if orders is not None:
            raise InputError("--orders is for the order-book venue: an FX venue has no resting orders")
        if chain == ChainTable():
            return self
        return FxSubject(replace(self._source, chain=chain_limits(chain, self._source.chain)))

    def equities(self) -> dict[str, int]:
        book = self._source.book
        return {name: valuation.equity(book, party, LastPrices(book)) for party, name in self._names.items()}

    def exposures(self, prices: Prices) -> list[Exposure]:
        """Return the notional in each pair that is not yet fixed, and the value of each token but USDC.

        A gain is the change from the last marks, so it has none of what a position was worth before.
        """
        book = self._source.book
        before, after = LastSeizablePrices(book), LastSeizablePrices(at_prices(book, prices))
        parts: defaultdict[tuple[str, int], list[tuple[int, int, int, int]]] = defaultdict(list)
        balances = {party: [book.party(party).general] for party in self._names}
        for agreement in book.agreements.values():
            for side, party in enumerate(agreement.terms.parties):
                balances[party].append(agreement.sides[side].sca)
            for leg in agreement.legs:
                unfixed = (held.position for held in agreement.positions if not held.fixed_at)
                gross = sum(position.notional for position in unfixed if position.pair == leg.pair)
                if not gross:
                    continue
                old, new = (
                    divide_toward_zero(leg.notional * mark.price - leg.foreign, mark.price)
                    for mark in (before.mark(leg.pair), after.mark(leg.pair))
                )
                for party, sign in zip(agreement.terms.parties, (1, -1), strict=True):
                    part = (sign * leg.notional, gross, sign * (new - old), sign * (old - leg.notional))
                    parts[party, leg.pair].append(part)
        for party, accounts in balances.items():
            for token, feeds in enumerate(TOKEN_FEEDS):
                if feeds and (amount := sum(account[token] for account in accounts)):
                    old, new = (amount * source.token(token) // SCALE[token] for source in (before, after))
                    parts[party, feeds[0]].append((old, old, new - old, old))
        return [
            Exposure(self._names[party], feed, *map(sum, zip(*own, strict=True)))
            for (party, feed), own in parts.items()
        ]

    def run(self, prices: Prices, seconds: int) -> Result:
        subject = replace(self._source, book=copy_of(self._source).book)
        timeline = self._stress(subject, prices, seconds, {})
        summary = summarise(timeline)
        # The opening gains keep their own table. Among the key figures they would read as the shock's doing.
        opening = timeline.opening.headline() if timeline.opening else {}
        headline = {label: figure for label, figure in summary.headline.items() if label not in opening}
        return Result(
            timeline.outcome(), summary._replace(headline=headline), timeline.as_json() | totals(timeline)
        )

    def trial(self, prices: Prices, seconds: int, deposits: Deposits) -> Outcome:
        return self._stress(copy_of(self._source), prices, seconds, deposits).outcome()

    def rescue(self, prices: Prices, seconds: int, outcome: Outcome) -> Rescue:
        source = self._source
        failed = {name: self._address_of(name) for name in outcome.failures}
        defaulted = [failed[name] for name in outcome.insolvent]
        shocked = at_prices(source.book, prices)
        neighbours = Neighbours(shocked, set(failed.values()), defaulted)
        isolated = [name for name, party in failed.items() if neighbours.is_isolated(party)]
        quick = QuickStress(shocked, source.policy, source.now, source.now + seconds)

        def try_isolated(deposits: Deposits) -> Mapping[str, Failure]:
            failures = {}
            names = {}
            for name, amount in deposits.items():
                party = failed[name]
                if not quick.covers(party):
                    names[party] = name
                elif failure := quick.failure(party, amount):
                    failures[name] = failure
            if names:
                timeline = Timeline(names, source.timeline.agreement_name)
                subject = replace(source, book=book_of(source.book, names), timeline=timeline, chain=None)
                own = {name: deposits[name] for name in names.values()}
                failures |= self._stress(subject, prices, seconds, own).outcome().failures
            return failures

        return Rescue(
            enough={name: neighbours.enough(party) for name, party in failed.items()},
            isolated=isolated,
            try_isolated=try_isolated,
            bounded=[
                name for name, party in failed.items() if neighbours.only_owes(party) and quick.covers(party)
            ],
        )

    def _address_of(self, name: str) -> str:
        return self._addresses.get(name, name)  # a bidder with no agreement yet is shown by its address

    def _stress(
        self, subject: StressInput, prices: Prices, seconds: int, deposits: Deposits
    ) -> WatchedTimeline:
        """Make the deposits on the subject's book, and shock it."""
        for name, amount in deposits.items():
            party = self._address_of(name)
            apply(subject.book, ev.Moved(party, party, OUTSIDE, GENERAL, USDC, amount))
        timeline = WatchedTimeline(subject.timeline, self.tolerated_deficit)
        run_stress(replace(subject, timeline=timeline), prices, seconds)
        return timeline
