"""What a shock would do to an order-book venue: the agents plan as usual, and `core` stands in for the chain."""

from collections.abc import Mapping

from msgspec.structs import replace

from crx_keeper.core.actions import Action
from crx_keeper.core.perp.apply import apply
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.margin import accrued_to
from crx_keeper.core.perp.records import State
from crx_keeper.core.perp.rules.calls import simulate
from crx_keeper.core.perp.rules.simulation import Simulation
from crx_keeper.core.units import DAY, HOUR
from crx_keeper.fleet.dispatch.action_queue import ActionQueue
from crx_keeper.fleet.dispatch.agent_runner import AgentRunner
from crx_keeper.keepers.context import Context
from crx_keeper.keepers.perp import AGENTS
from crx_keeper.keepers.perp.common.scanner import Scanner
from crx_keeper.keepers.perp.common.view import View
from crx_keeper.keepers.policy import Policy
from crx_keeper.oracle.quote import Quote
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.perp.timeline import Timeline
from crx_keeper.sandbox.prices.mock_pyth import print_of, prove

_KEEPER = address_of("a keeper")
_QUIET_DIVISOR = 16


def mark(book: Book, prices: Mapping[int, int], now: int) -> None:
    """Give each open market a fresh mark and spot: its new price, or else its last mark.

    Funding first accrues at the last mark, as it does when a price reaches the venue.
    """
    for market in list(book.markets.values()):
        if market.state == State.OPEN and (price := prices.get(market.number, market.price)):
            is_protected = book.venue.is_protected
            accrued = accrued_to(market, now) if is_protected else market
            spot = price if is_protected else 0
            book.markets.put(
                market.number, replace(accrued, price=price, spot=spot, published=now, silent_since=0)
            )


class Stress:
    """Runs the fleet's agents and action queue on a book, and applies their actions to that book.

    All that the agents plan at once lands in one block, so the venue's caps bind. A block takes no time.
    """

    def __init__(
        self, book: Book, prices: Mapping[int, int], timeline: Timeline, policy: Policy, now: int
    ) -> None:
        self._book = book
        self._prices = prices
        self._timeline = timeline
        self._now = self._last_landed = now
        self._block = max([book.venue.drawn_in, *(account.last_block for account in book.accounts.values())])
        self._policy = replace(policy, shards=(), heartbeat_seconds=DAY)
        self._scanner = Scanner(book)
        for party, account in list(book.accounts.items()):
            book.accounts.put(party, account)  # the scanner learns of an account when it is written
        self._quotes: dict[bytes, Quote] = {}
        self._context = Context(self._quotes.get, {})  # a market with no schedule is always open
        self._queue = ActionQueue(self)
        self._runner = AgentRunner(AGENTS, self._queue, self, self.now, self._view, idle_seconds=DAY)

    def now(self) -> int:
        return self._now

    def run(self, seconds: int) -> None:
        """Do everything that falls due in the next `seconds`, with the prices standing still."""
        end = self._now + seconds
        self._timeline.begin(self._book)
        wake_at = self._do_all_due()
        while self._now < end:
            # An account that cannot be filled wakes the agents every minute. Look less often as the quiet lasts.
            quiet = self._now - self._last_landed
            soonest = self._now + (quiet // _QUIET_DIVISOR if quiet > HOUR else 0)
            self._now = min(max(wake_at, soonest), end)
            wake_at = self._do_all_due()
        self._timeline.book = self._book

    def _view(self, now: int) -> View:
        return View(self._book, self._context, self._policy, _KEEPER, now, self._scanner)

    def _do_all_due(self) -> int:
        """Do all that is due now, and return when more will be."""
        mark(self._book, self._prices, self._now)
        for market in self._book.markets.values():
            if market.state == State.OPEN and market.price:
                [self._quotes[market.pyth_id]] = prove([print_of(market.pyth_id, self._now, market.price)])
        while True:
            wake_at = self._runner.run_all()
            self._block += 1
            # As in the dispatcher, routine work waits until no urgent action can be done.
            if not (self._land_all(urgent=True) or self._land_all(urgent=False)):
                return wake_at or self._now + DAY
            self._last_landed = self._now

    def _land_all(self, *, urgent: bool) -> bool:
        """Apply the urgent or the routine actions, in the queue's order. Return whether any had an effect."""
        landed = [self._land(pending.action) for pending in self._queue.in_order(urgent=urgent)]
        return any(landed)

    def _land(self, action: Action) -> bool:
        """Apply each of the action's steps that the venue would accept. Return whether any had an effect."""
        has_landed = False
        for call in action.steps:
            events = simulate(Simulation(self._book, self._now, _KEEPER, self._block), call)
            for event in () if isinstance(events, str) else events:
                apply(self._book, event)
                self._timeline.note(event, self._now, self._book)
                has_landed = True
        return has_landed
