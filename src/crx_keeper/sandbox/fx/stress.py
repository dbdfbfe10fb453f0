"""What a shock would do to a book: the agents plan as usual, and `core` stands in for the chain."""

from collections.abc import Iterable, Mapping

from msgspec.structs import replace

from crx_keeper.calendar.schedule import ALWAYS_OPEN
from crx_keeper.chain.fx import binding
from crx_keeper.chain.rpc.client import Node
from crx_keeper.core.actions import Action, Call
from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Mark, Party
from crx_keeper.core.fx.rules.calls import simulate
from crx_keeper.core.fx.rules.simulation import Simulation
from crx_keeper.core.revert import WouldRevert
from crx_keeper.core.units import DAY, MAX_TIME, TOKEN_FEEDS, TOKENS, Role
from crx_keeper.fleet.dispatch.action_queue import ActionQueue
from crx_keeper.fleet.dispatch.agent_runner import AgentRunner
from crx_keeper.keepers.context import Context, GasCapacity
from crx_keeper.keepers.fx import AGENTS
from crx_keeper.keepers.fx.common.view import View
from crx_keeper.keepers.fx.scan.scanner import Scanner
from crx_keeper.keepers.policy import Policy
from crx_keeper.oracle.quote import Quote
from crx_keeper.sandbox.fx.scenario.setup import open_book
from crx_keeper.sandbox.fx.scenario.spec import Scenario
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.prices.mock_pyth import print_of, prove
from crx_keeper.sandbox.prices.price_series import PriceSeries
from crx_keeper.sandbox.stress.books import opened_book
from crx_keeper.sandbox.stress.shocks import prices_after
from crx_keeper.sandbox.stress.subject import Rate

_KEEPER = address_of("a keeper with every role")


def opening_book(scenario: Scenario) -> Book:
    """Open a scenario's book on the embedded chain, and return it."""

    async def open_venue(node: Node) -> str:
        return (await open_book(node, _KEEPER, scenario, PriceSeries(scenario))).address

    return opened_book(scenario.start, open_venue, binding.replica)


def rates_of(book: Book) -> dict[int, Rate]:
    """Return what can be shocked, by feed: the pairs, and the tokens other than USDC."""
    rates = {
        feed.number: Rate(feed.symbol, "pair", feed.mark.price)
        for feed in book.feeds.values()
        if feed.is_pair
    }
    for name, feeds in zip(TOKENS, TOKEN_FEEDS, strict=True):
        if feeds:
            rates[feeds[0]] = Rate(name, "token", book.feeds[feeds[0]].mark.price)
    return rates


def shocked_prices(book: Book, shocks: Iterable[str]) -> dict[int, int]:
    """Return the new price of each shocked feed, by its number.

    A shock looks like USD/TRY=+20%, USDT=0.9, or all=-5% for every pair. A pair's own shock overrides `all`.
    """
    return prices_after(rates_of(book), shocks)


class Stress:
    """Runs the fleet's agents and action queue on a book, and applies their actions to that book.

    Every market is taken as open, and every price as trusted.
    """

    def __init__(
        self,
        book: Book,
        prices: Mapping[int, int],
        timeline: Timeline,
        policy: Policy,
        now: int,
        gas_per_second: int = 10**12,
    ) -> None:
        self._book = book
        self._timeline = timeline
        self._now = now
        self._policy = replace(
            policy, shards=(), asserter=None, fire_manual_close_outs=False, heartbeat_seconds=DAY
        )
        self._prices = {feed.number: feed.mark.price for feed in book.feeds.values() if feed.mark.price}
        self._prices.update(prices)
        self._scanner = Scanner(book, self._policy)
        self._quotes: dict[bytes, Quote] = {}
        schedules = {feed.symbol: ALWAYS_OPEN for feed in book.feeds.values()}
        self._context = Context(
            self._quotes.get,
            schedules,
            capacity=GasCapacity(gas_per_second=gas_per_second),
            provisional=frozenset(schedules),  # so that the session agent leaves the open sessions alone
        )
        self._queue = ActionQueue(self)
        self._runner = AgentRunner(AGENTS, self._queue, self, self.now, self._view, idle_seconds=DAY)
        self._fixings_wanted: set[tuple[bytes, int]] = set()
        self._runner.on_wants = self._fixings_wanted.update

    def now(self) -> int:
        return self._now

    def run(self, seconds: int) -> None:
        """Do everything that falls due in the next `seconds`, with the prices standing still."""
        book = self._book
        end = self._now + seconds
        self._timeline.begin(book)
        # The markets are opened by fiat, so nothing waits after a reopening.
        book.settings.put(0, replace(book.venue, protections=replace(book.venue.protections, reopen_wait=0)))
        book.parties.put(_KEEPER, Party(sum(Role), general=(10**30, 0, 0, 0)))
        for feed in list(book.feeds.values()):
            sessions = feed.sessions.cut(self._now).add(self._now, MAX_TIME)
            book.feeds.put(feed.number, replace(feed, sessions=sessions, horizon=MAX_TIME))
        while (wake_at := self._do_all_due()) <= end:
            self._now = wake_at
        self._timeline.end(book)

    def _view(self, now: int) -> View:
        return View(self._book, self._context, self._policy, _KEEPER, now, self._scanner)

    def _do_all_due(self) -> int:
        """Do all that is due now, and return when more will be."""
        self._refresh_prices()
        idle_passes = 0
        while True:
            wake_at = self._runner.run_all()
            view = self._runner.view()
            fixed = self._record_fixings()
            applied = self._apply_planned()
            idle_passes = 0 if fixed or applied else idle_passes + 1
            # The scanner takes a large backlog in turns, so one idle pass may not have seen all of it.
            saw_everything = view is None or view.candidates.is_complete
            if idle_passes > (0 if saw_everything else self._book.venue.agreements // 1000):
                return wake_at or self._now + DAY

    def _refresh_prices(self) -> None:
        for number, price in self._prices.items():
            feed = self._book.feeds[number]
            self._book.feeds.put(number, replace(feed, mark=Mark(price, self._now)))
            [self._quotes[feed.pyth_id]] = prove([print_of(feed.pyth_id, self._now, price)])

    def _record_fixings(self) -> bool:
        """Fix at the shocked prices whatever the agents asked for. Return whether they asked for any."""
        wanted = sorted(self._fixings_wanted)
        self._fixings_wanted.clear()
        for feed_id, time in wanted:
            number = next(feed.number for feed in self._book.feeds.values() if feed.pyth_id == feed_id)
            self._emit(ev.FixingRecorded(number, time, self._prices[number], True))
        return bool(wanted)

    def _apply_planned(self) -> bool:
        """Apply what the agents have planned. Return whether any of it had an effect."""
        # As in the dispatcher, routine work waits until no urgent action can be done.
        return self._apply_all(urgent=True) or self._apply_all(urgent=False)

    def _apply_all(self, *, urgent: bool) -> bool:
        """Apply the urgent or the routine actions, in the queue's order. Return whether any had an effect."""
        applied = [self._apply_action(pending.action) for pending in self._queue.in_order(urgent=urgent)]
        return any(applied)

    def _apply_action(self, action: Action) -> bool:
        events = [event for _, logged in self._effects_of(action) for event in logged]
        for event in events:
            self._emit(event)
        return bool(events)

    def _effects_of(self, action: Action) -> list[tuple[Call, list[ev.Event]]]:
        """Return each of an action's calls with the events that it would log, or nothing if one would revert."""
        simulation = Simulation(self._book, self._now, _KEEPER)
        effects = []
        try:
            for call in (*action.setup, *action.steps):
                events = simulate(simulation, call)
                effects.append((call, events))
                for event in events:
                    simulation.emit(event)
        except WouldRevert:
            return []
        return effects

    def _emit(self, event: ev.Event) -> None:
        apply(self._book, event)
        self._timeline.note(event, self._now, self._book)
