"""An order-book venue as the subject of a stress test."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace

from msgspec import structs

from crx_keeper.chain.perp.binding import snapshot_tables
from crx_keeper.core.perp import events as ev
from crx_keeper.core.perp.apply import apply
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.margin import accrued_to, side_of, worth
from crx_keeper.core.perp.records import Order, State
from crx_keeper.core.units import DOLLAR, dollars, money_with_unit
from crx_keeper.errors import InputError
from crx_keeper.sandbox.perp.stress import Stress, mark
from crx_keeper.sandbox.perp.stress_book import StressInput
from crx_keeper.sandbox.perp.summary import summarise
from crx_keeper.sandbox.perp.timeline import Timeline
from crx_keeper.sandbox.replay.scenario_file import ChainTable
from crx_keeper.sandbox.stress.books import copy_tables
from crx_keeper.sandbox.stress.subject import (
    Deposits,
    Exposure,
    Failure,
    Level,
    Outcome,
    Prices,
    Rate,
    Rescue,
    Result,
)

_ORDERS = {
    "stay": "Resting orders stay at their prices, so a close order can fill far better than the new mark. "
    "--orders move or --orders cancel is harsher.",
    "move": "Resting orders move by the same percentage as their market, and keep their sizes.",
    "cancel": "Every resting order is cancelled.",
}
_SPARE_SECONDS = 60


class PerpSubject:
    """Runs each stress of an order-book venue on a copy of its book."""

    levels = (Level("avoid_liquidation", "To avoid liquidation"),)
    tolerated_deficit = 0

    def __init__(self, source: StressInput, orders: str = "stay") -> None:
        self._source = source
        self._orders = orders
        self._addresses = {name: address for address, name in source.names.items()}
        self.warnings = source.warnings
        self.notes = source.notes
        self.size = len(source.names)
        self.rates = {
            market.number: Rate(market.symbol, "market", market.price, is_final=market.state != State.OPEN)
            for market in source.book.markets.values()
        }
        # Long enough for a bankrupt account that no order fills to be closed at the mark.
        self.default_wait = source.book.venue.protections.bankrupt_wait + _SPARE_SECONDS
        self.assumptions = [
            "The mark and spot jump together from the last mark, and then stand still. Every market is open.",
            _ORDERS[orders],
            "Nobody adds money or places an order. The caps for each block apply, and a block takes no time.",
        ]

    def with_options(self, chain: ChainTable, orders: str | None) -> "PerpSubject":
        if chain != ChainTable():
            raise InputError(
                "--block-seconds and --gas-per-block are for the FX venue. For the order book, give a scenario "
                "a [chain] table and use `replay`"
            )
        return PerpSubject(self._source, orders or self._orders)

    def equities(self) -> dict[str, int]:
        return {name: self._source.book.health(party).equity for party, name in self._source.names.items()}

    def exposures(self, prices: Prices) -> list[Exposure]:
        """Return the value of each position at the last mark."""
        book = self._source.book
        exposures = []
        for party, name in self._source.names.items():
            for held in book.account(party).positions:
                price = book.markets[held.market].price
                value = worth(held.size, price)
                gain = worth(held.size, prices.get(held.market, price)) - value
                exposures.append(Exposure(name, held.market, value, abs(value), gain, value))
        return exposures

    def run(self, prices: Prices, seconds: int) -> Result:
        timeline = self._stress(prices, seconds, {})
        outcome = self._outcome(timeline, prices, seconds, {})
        summary = summarise(timeline)
        below_zero = outcome.unmet - max(0, timeline.book.venue.owed - self._source.book.venue.owed)
        figures = {"Lost to ADL": sum(outcome.losers.values()), "Still below zero": below_zero}
        headline = {
            **summary.headline,
            **{label: money_with_unit(amount) for label, amount in figures.items()},
        }
        deleveraged = (
            entry.names["counterparty"] for entry in timeline.entries if entry.type == "deleveraged"
        )
        totals = {
            "liquidated": list(outcome.failures),
            "bankrupt": list(outcome.insolvent),
            "deleveraged": list(dict.fromkeys(deleveraged)),
            "fund_draw": dollars(outcome.fund_draw),
            "unpaid": dollars(sum(outcome.losers.values())),
            "bad_debt": dollars(outcome.unmet),
        }
        return Result(outcome, summary._replace(headline=headline), timeline.as_json() | totals)

    def trial(self, prices: Prices, seconds: int, deposits: Deposits) -> Outcome:
        return self._outcome(self._stress(prices, seconds, deposits), prices, seconds, deposits)

    def rescue(self, prices: Prices, seconds: int, outcome: Outcome) -> Rescue:
        """A party is isolated unless it has a resting order or a withdrawal, or ADL can close one of its positions."""
        book = self._source.book
        ends = self._untouched(prices, seconds)
        # What ADL could take from each side of each market.
        at_stake: Counter[tuple[int, int]] = Counter()
        for name in outcome.failures:
            party = self._addresses[name]
            if (deficit := -min(end.health(party).equity for end in ends)) > 0:
                for held in book.account(party).positions:
                    at_stake[held.market, side_of(-held.size)] += deficit
        makers = {
            order.party for market in ends[0].markets.values() for order in (*market.bids, *market.asks)
        }
        # A venue from the first release accrues funding only now and then.
        is_steady = book.venue.is_protected or not any(market.funding_ppm for market in book.markets.values())
        lacks, enough, isolated = {}, {}, []
        for name in outcome.failures:
            party = self._addresses[name]
            lacks[name] = _lacks(ends, party)
            to_adl = sum(at_stake[held.market, side_of(held.size)] for held in book.account(party).positions)
            enough[name] = lacks[name] + to_adl
            if is_steady and lacks[name] and not (to_adl or party in makers or party in book.withdrawals):
                isolated.append(name)
            else:
                enough[name] += self._funding_on_orders(ends, party) + DOLLAR

        def try_isolated(deposits: Deposits) -> Mapping[str, Failure]:
            left = {name: lacks[name] - amount for name, amount in deposits.items()}
            return {name: Failure("liquidated", (amount,)) for name, amount in left.items() if amount > 0}

        return Rescue(enough, isolated, try_isolated)

    @staticmethod
    def _funding_on_orders(ends: tuple[Book, Book], party: str) -> int:
        """Return the most funding that the party's resting orders could cost it, once filled."""
        first, last = ends
        return sum(
            abs(worth(order.size, last.markets[number].funding_index - market.funding_index))
            for number, market in first.markets.items()
            for order in (*market.bids, *market.asks)
            if order.party == party
        )

    def _untouched(self, prices: Prices, seconds: int) -> tuple[Book, Book]:
        """Return the book just after the shock, and at the end of the wait, if nobody were to act."""
        first = Book(self._source.book)
        self._place_orders(first, prices)
        mark(first, prices, self._source.now)
        last = Book(first)
        for number, market in first.markets.items():
            last.markets.put(number, accrued_to(market, self._source.now + seconds))
        return first, last

    def _place_orders(self, book: Book, prices: Prices) -> None:
        """Put the resting orders where the shock leaves them. The book must still have its last marks."""
        for market in list(book.markets.values()):
            bids, asks = market.bids, market.asks
            if self._orders == "cancel":
                bids = asks = ()
            elif self._orders == "move" and market.number in prices and market.price:
                bids, asks = (_moved(orders, market.price, prices[market.number]) for orders in (bids, asks))
            book.markets.put(market.number, structs.replace(market, bids=bids, asks=asks))

    def _stress(self, prices: Prices, seconds: int, deposits: Deposits) -> Timeline:
        source = replace(self._source, book=Book())
        copy_tables(snapshot_tables(self._source.book), snapshot_tables(source.book))
        for name, amount in deposits.items():
            apply(source.book, ev.Transferred(self._addresses[name], amount))
        self._place_orders(source.book, prices)
        timeline = Timeline(source.names)
        Stress(source.book, prices, timeline, source.policy, source.now).run(seconds)
        return timeline

    def _outcome(self, timeline: Timeline, prices: Prices, seconds: int, deposits: Deposits) -> Outcome:
        book, names = timeline.book, self._source.names
        ends = self._untouched(prices, seconds)
        lacks: dict[str, int] = {}
        bankrupt: dict[str, None] = {}
        for _, event in timeline.events:
            match event:
                case ev.Liquidated(party=party) | ev.DeleveragingBegan(party=party):
                    lacks.setdefault(party, event.maintenance - event.equity + 1)
                    if event.equity < 0:
                        bankrupt[party] = None
                case ev.StatusSet(party=party, liquidating=True):
                    lacks.setdefault(party, 1)
                case ev.Covered(party=party) if event.amount >= DOLLAR:  # less is a fill's rounding
                    lacks.setdefault(party, event.amount)
                    bankrupt[party] = None
        below_zero = 0
        for party in names:
            health = book.health(party)
            if health.is_distressed or health.equity < 0:
                lacks.setdefault(party, health.maintenance - health.equity + 1)
            if health.equity < 0:
                bankrupt[party] = None
                below_zero -= health.equity
        failures = {}
        for party, lack in lacks.items():
            at_shock = _lacks(ends, party) - deposits.get(names[party], 0)
            fate = "bankrupt" if party in bankrupt else "liquidated"
            failures[names[party]] = Failure(fate, (max(1, lack, at_shock),))
        losses = timeline.losses()
        return Outcome(
            failures=failures,
            insolvent=[names[party] for party in bankrupt],
            fund_draw=losses.fund_draw,
            losers=dict((+Counter(losses.by_creditor)).most_common()),
            unmet=max(0, book.venue.owed - self._source.book.venue.owed) + below_zero,
        )


def _lacks(ends: tuple[Book, Book], party: str) -> int:
    """Return what keeps an account above its maintenance margin at both ends of the wait, and so between them."""
    healths = [end.health(party) for end in ends]
    return max(0, *(health.maintenance - health.equity + bool(health.maintenance) for health in healths))


def _moved(orders: tuple[Order, ...], before: int, after: int) -> tuple[Order, ...]:
    return tuple(structs.replace(order, price=max(1, order.price * after // before)) for order in orders)
