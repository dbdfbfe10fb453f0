"""What a shock would do to a book: the agents plan as ever, and `core` stands in for the chain."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from msgspec.structs import replace

from crx_keeper.calendar.schedule import ALWAYS_OPEN
from crx_keeper.chain.fx import binding
from crx_keeper.chain.node import Node
from crx_keeper.core.actions import Action
from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Mark, Party
from crx_keeper.core.fx.rules.calls import foresee
from crx_keeper.core.fx.rules.trial import Trial
from crx_keeper.core.fx.sessions import Sessions
from crx_keeper.core.refusal import Refused
from crx_keeper.core.units import DAY, MAX_PRICE, MAX_TIME, MIN_PRICE, TOKEN_FEEDS, TOKENS, WAD, Role
from crx_keeper.errors import InputError
from crx_keeper.keepers.fx import breach, close_out, cure, expiry, insolvency, margin, sweep
from crx_keeper.keepers.fx.screen import Screen
from crx_keeper.keepers.fx.view import View
from crx_keeper.keepers.policy import Policy
from crx_keeper.keepers.sources import Means, Sources
from crx_keeper.oracle.quote import Quote
from crx_keeper.sandbox.chain import Chain
from crx_keeper.sandbox.evm import open_evm
from crx_keeper.sandbox.fx.cast import open_book
from crx_keeper.sandbox.fx.chronicle import Chronicle
from crx_keeper.sandbox.fx.scenario import Scenario
from crx_keeper.sandbox.node import EmbeddedNode
from crx_keeper.sandbox.pyth import print_of, prove
from crx_keeper.sandbox.stage import address_of
from crx_keeper.sandbox.tape import Tape
from crx_keeper.sandbox.virtual import VirtualClock, run_virtual

_KEEPER = address_of("a keeper with every role")
_AGENTS = (margin, breach, cure, close_out, insolvency, sweep, expiry)


def opening_book(scenario: Scenario) -> Book:
    async def opened(clock: VirtualClock) -> Book:
        node = Node(EmbeddedNode(chain := Chain(evm, clock)))
        stage = await open_book(node, _KEEPER, scenario, Tape(scenario))
        replica = binding.replica(node, stage.address)
        for log in await node.logs(stage.address, 0, chain.head.number):
            replica.apply(log)
        return replica.book

    with open_evm() as evm:
        return run_virtual(scenario.start, opened)


def shocked_prices(book: Book, shocks: Iterable[str]) -> dict[int, int]:
    """By feed. A shock is such as USD/TRY=+20%, USDT=0.9, or all=-5% for every pair."""
    feeds = {
        re.sub(r"\W", "", feed.symbol).upper(): [feed.number] for feed in book.feeds.values() if feed.is_pair
    }
    feeds |= {"ALL": [number for [number] in feeds.values()]}
    feeds |= {name.upper(): list(TOKEN_FEEDS[token][:1]) for token, name in enumerate(TOKENS) if token}
    prices = {}
    for shock in sorted(shocks, key=lambda text: not text.upper().startswith("ALL")):
        found = re.fullmatch(
            r"([\w/]+) ?= ?(?:([+-][0-9]{1,6}(?:\.[0-9]{1,9})?)%|([0-9]{1,9}(?:\.[0-9]{1,18})?))",
            shock.strip(),
        )
        if found is None:
            raise InputError(f"{shock[:60]!r} is not a shock such as USD/TRY=+20%, USD/CHF=-15% or USDT=0.9")
        if (name := found[1].replace("/", "").upper()) not in feeds:
            raise InputError(
                f"{found[1][:20]} is not a pair of this venue, nor one of {', '.join(TOKENS[1:])}, nor all"
            )
        for number in (number for number in feeds[name] if book.feeds[number].mark.price or name != "ALL"):
            before = book.feeds[number].mark.price
            prices[number] = int(
                Decimal(found[3]) * WAD if found[3] else before * (100 + Decimal(found[2])) / 100
            )
            if not MIN_PRICE <= prices[number] <= MAX_PRICE:
                raise InputError(
                    f"{shock}: {'the price would be out of range' if before else 'it has never had a price'}"
                )
    return prices


class Stress:
    """It changes the book that it is given. Every market is taken as open, and every price as trusted."""

    def __init__(
        self, book: Book, prices: Mapping[int, int], chronicle: Chronicle, policy: Policy, now: int
    ) -> None:
        self._book, self._chronicle, self._now = book, chronicle, now
        self._policy = replace(policy, shards=(), asserter=None, fire_manual_close_outs=False)
        self._prices = {
            feed.number: feed.mark.price for feed in book.feeds.values() if feed.mark.price
        } | dict(prices)
        self._screen = Screen(book, self._policy)

    def run(self, seconds: int) -> None:
        """Until nothing is due, `seconds` later, with the prices standing still."""
        book, end = self._book, self._now + seconds
        self._chronicle.begin(book)
        book.parties.put(_KEEPER, Party(sum(Role), general=(10**30, 0, 0, 0)))
        for feed in list(book.feeds.values()):
            sessions: Sessions = feed.sessions.cut(self._now).add(self._now, MAX_TIME)
            book.feeds.put(feed.number, replace(feed, sessions=sessions))
        while (wake_at := self._keep()) is not None and wake_at <= end:
            self._now = wake_at
        self._chronicle.end(book)

    def _keep(self) -> int | None:
        """Does all that is due now, the urgent first. Returns when more will be."""
        book, quotes = self._book, dict[bytes, Quote]()
        for number, price in self._prices.items():
            feed = book.feeds[number]
            book.feeds.put(number, replace(feed, mark=Mark(price, self._now)))
            [quotes[feed.pyth_id]] = prove([print_of(feed.pyth_id, self._now, price)])
        schedules = {feed.symbol: ALWAYS_OPEN for feed in book.feeds.values()}
        sources, idle = Sources(quotes.get, schedules, means=Means(gas_per_second=10**12)), 0
        while True:
            view = View(book, sources, self._policy, _KEEPER, self._now, self._screen)
            plans = [agent.plan(view) for agent in _AGENTS]
            while view.focus.has_more:
                view = view.following()
                plans += [agent.plan(view) for agent in _AGENTS]
            for feed_id, time in {want for plan in plans for want in plan.wants}:
                number = next(feed.number for feed in book.feeds.values() if feed.pyth_id == feed_id)
                self._emit(ev.FixingRecorded(number, time, self._prices[number], True))
            due: dict[str, Action] = {}
            for action in sorted(
                (action for plan in plans for action in plan.actions), key=lambda each: each.urgency
            ):
                due.setdefault(action.key, action)
            urgent = [action for action in due.values() if action.urgency.is_urgent]
            done = sum(map(self._land, urgent)) or sum(map(self._land, list(due.values())[len(urgent) :]))
            idle = 0 if done or any(plan.wants for plan in plans) else idle + 1
            if idle > (0 if view.focus.is_whole else book.venue.agreements // 1000):
                return min(
                    (plan.wake_at for plan in plans if plan.wake_at and plan.wake_at > self._now),
                    default=self._now + DAY,
                )

    def _land(self, action: Action) -> bool:
        trial = Trial(self._book, self._now, _KEEPER)
        try:
            for call in (*action.setup, *action.steps):
                for event in foresee(trial, call):
                    trial.emit(event)
        except Refused:
            return False
        for event in trial.events:
            self._emit(event)
        return bool(trial.events)

    def _emit(self, event: ev.Event) -> None:
        apply(self._book, event)
        self._chronicle.note(event, self._now, self._book)
