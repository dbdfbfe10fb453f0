"""Runs the production fleet against a script, on the embedded chain and a virtual clock."""

import asyncio
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import groupby
from typing import Generic, Protocol, TypeVar, cast

import structlog
from msgspec.structs import replace

from crx_keeper.chain.deployment import CallReverted
from crx_keeper.chain.indexer.replica import Replica
from crx_keeper.chain.rpc.client import Log, Node
from crx_keeper.chain.settings import IndexerSettings, SenderSettings
from crx_keeper.chain.signers.local import KeySigner
from crx_keeper.chain.tx.journal import Journal, SqliteJournal
from crx_keeper.core.units import DAY
from crx_keeper.errors import KeeperError
from crx_keeper.fleet.config.schema import ChainConfig, Config, FleetConfig, HermesConfig, VenueConfig
from crx_keeper.fleet.daemon import tune_gc
from crx_keeper.fleet.fleet import Dependencies, Fleet
from crx_keeper.fleet.monitoring.health import notices
from crx_keeper.keccak import keccak
from crx_keeper.keepers.policy import Policy
from crx_keeper.memory import building, set_aside
from crx_keeper.oracle.hermes import NoData
from crx_keeper.oracle.quote import Quote
from crx_keeper.sandbox.devnet.backends import open_evm
from crx_keeper.sandbox.devnet.chain import CHAIN_ID, Chain
from crx_keeper.sandbox.devnet.direct_node import DirectNode
from crx_keeper.sandbox.devnet.limits import ChainLimits
from crx_keeper.sandbox.prices.mock_pyth import print_of, prove
from crx_keeper.sandbox.prices.price_series import PriceSeries, ScenarioPrices, merged_spans
from crx_keeper.sandbox.replay.backlog import Backlog
from crx_keeper.sandbox.replay.chain_report import ChainReport, Losses
from crx_keeper.sandbox.replay.timed_blocks import TimedBlocks
from crx_keeper.sandbox.replay.timeline import Entry, Summary, notice_entry
from crx_keeper.sandbox.virtual_time import VirtualClock, run_virtual
from crx_keeper.tasks import race

logger = structlog.get_logger()

_JUST_BEFORE = 0.01
_ONLY_CALL_REFUSED = ("pay", "stamp", "close_out", "withdraw", "mark")
"""A refusal of any other event is also reported as `event_refused`, which programs may still read."""


@dataclass(frozen=True)
class Outage:
    """A span of time in which the fleet is down."""

    at: int
    until: int


class ScenarioEvent(Protocol):
    """Something that a party does at a set time in a scenario."""

    @property
    def at(self) -> int: ...

    @property
    def party(self) -> str: ...

    @property
    def kind(self) -> str: ...


class AnyScenario(ScenarioPrices, Protocol):
    """The fields that the scenarios of all venues have."""

    @property
    def title(self) -> str: ...

    @property
    def events(self) -> Sequence[ScenarioEvent]: ...

    @property
    def outages(self) -> Sequence[Outage]: ...

    @property
    def warnings(self) -> Sequence[str]: ...

    @property
    def notes(self) -> Sequence[str]: ...

    @property
    def chain(self) -> ChainLimits | None: ...


B = TypeVar("B")
B_co = TypeVar("B_co", covariant=True)
B_contra = TypeVar("B_contra", contravariant=True)
E = TypeVar("E")
E_contra = TypeVar("E_contra", contravariant=True)
S = TypeVar("S", bound=ScenarioEvent)
S_co = TypeVar("S_co", bound=ScenarioEvent, covariant=True)


class ScenarioOf(AnyScenario, Protocol[S_co]):
    """A scenario whose events have a known type."""

    @property
    def events(self) -> Sequence[S_co]: ...


class Script(Protocol[B_contra, E_contra, S]):
    """A scenario for one kind of venue: it opens the book, acts as the parties, and records the outcome.

    It is generic in the venue's book, its chain event and its scenario event.
    """

    prices: PriceSeries
    names: Mapping[str, str]
    entries: list[Entry]

    @property
    def scenario(self) -> ScenarioOf[S]: ...

    async def open(self, node: Node, operator: str) -> VenueConfig:
        """Deploy the venue and open the scenario's book. `operator` is the fleet's account."""
        ...

    def note(self, event: E_contra, time: int, book: B_contra) -> None:
        """Record an event from the chain. `book` has the event applied."""
        ...

    def begin(self, book: B_contra) -> None:
        """Record the opening state."""
        ...

    async def act(self, event: S, book: B_contra, now: int) -> None:
        """Send a scenario event to the venue. Raises CallReverted if the venue refuses it."""
        ...

    def finish(self, book: B_contra, transactions: int) -> None:
        """Record the final state, and how many transactions the fleet sent."""
        ...

    def losses(self) -> Losses: ...

    def on_instant_chain(self) -> "Script[B_contra, E_contra, S]":
        """Return a new script of the same scenario, without its `[chain]`."""
        ...

    def add_chain_report(self, report: ChainReport) -> None: ...

    def as_json(self) -> dict[str, object]: ...

    def summary(self) -> Summary: ...

    def page(self) -> str:
        """Return the report, in HTML."""
        ...


@dataclass(frozen=True)
class Observer:
    """Callbacks that follow a replay as it runs."""

    planned: Callable[[Fleet], None] = lambda _: None
    """Called whenever the fleet's action queue is updated."""
    advanced: Callable[[float], None] = lambda _: None
    """Called with the share of the scenario's time that has passed."""


def run_replay(script: Script[B, E, S], observer: Observer | None = None) -> None:
    """Run a script to its end. The script then holds the results.

    A scenario with `[chain]` is then run again without it, to find what the delay cost.
    """
    tune_gc()
    follower = observer or Observer()
    limits = script.scenario.chain
    if limits is None:
        run_once(script, follower)
        return
    backlog = run_once(script, Observer(follower.planned, lambda share: follower.advanced(share / 2)))
    instant = script.on_instant_chain()
    with structlog.contextvars.bound_contextvars(chain="instant"):
        run_once(instant, Observer(advanced=lambda share: follower.advanced((1 + share) / 2)))
    script.add_chain_report(ChainReport(limits, backlog, script.losses(), instant.losses()))


def run_once(script: Script[B, E, S], observer: Observer) -> Backlog:
    """Run a script with nothing to compare it with. The backlog is empty unless it has a `[chain]`."""
    with open_evm(metered=script.scenario.chain is not None) as evm:
        return run_virtual(
            script.scenario.start, lambda clock: _Replay(script, Chain(evm, clock), clock, observer).run()
        )


async def _open_journal() -> Journal:
    return SqliteJournal(":memory:")


def _config(venue: VenueConfig, names: Mapping[str, str], limits: ChainLimits | None) -> Config:
    """Return a config that polls rarely, because nothing can fail unseen between two jumps of the clock."""
    chain = ChainConfig(id=CHAIN_ID, stall_seconds=0)
    return Config(
        venue=venue,
        chain=replace(chain, gas_per_second=limits.gas_per_second) if limits else chain,
        hermes=HermesConfig(url=""),
        fleet=FleetConfig(idle_seconds=DAY, balance_seconds=DAY),
        policy=Policy(heartbeat_seconds=DAY),
        names=dict(names),
        indexer=IndexerSettings(audit_seconds=DAY, reorg_depth_blocks=1),
        sender=SenderSettings(budget_gwei_per_hour=10**12),
    )


class _PricedView(Protocol[B_co]):
    @property
    def book(self) -> B_co:
        """The book at the newest prices, which the chain may not have yet."""
        ...


class _Replay(Generic[B, E, S]):
    def __init__(
        self, script: Script[B, E, S], chain: Chain, clock: VirtualClock, observer: Observer
    ) -> None:
        self._script = script
        self._chain = chain
        self._clock = clock
        self._observer = observer
        self._signer = KeySigner(keccak(b"the fleet"))
        self._node = DirectNode(chain)
        self._silent_feeds: set[bytes] = set()
        """The feeds that are closed or out, and whose last price the fleet has been given."""
        self._notices: set[tuple[str, str, bool]] = set()
        limits = script.scenario.chain
        self._timed = TimedBlocks(chain, clock, limits) if limits else None

    async def run(self) -> Backlog:
        with ExitStack() as stack:
            with building():
                replica = await self._open()
                stack.enter_context(set_aside())
            return await self._play(replica)

    async def _open(self) -> Replica[B]:
        """Open the book, and start a fleet that has indexed it."""
        script = self._script
        blocks = self._chain.blocks
        account = self._signer.address
        self._config = _config(await script.open(self._node, account), script.names, script.scenario.chain)
        self._start_fleet()
        # The first fleet's indexer feeds the timeline to the end, so that a restart repeats no event.
        self._indexer = self._fleet.indexer
        # The fleet picked its venue from the script's config, so its book and events are the script's types.
        replica = cast(Replica[B], self._fleet.venue.replica)

        def note(event: object, log: Log) -> None:
            script.note(cast(E, event), blocks[log.block_number].header.timestamp, replica.book)

        replica.listeners.append(note)
        await self._indexer.sync()
        script.begin(replica.book)
        return replica

    async def _play(self, replica: Replica[B]) -> Backlog:
        script = self._script
        account = self._signer.address
        first_nonce = self._chain.nonces[account]
        self._clock.on_jump.append(self._publish)
        mining = [self._timed.run()] if self._timed else []
        await race(*mining, self._send_events(replica), self._run_fleet())
        await self._indexer.sync()
        await self._fleet.indexer.sync()
        view = cast(_PricedView[B], self._fleet.runner.view())
        script.finish(view.book, self._chain.nonces[account] - first_nonce)
        if self._timed is None:
            return Backlog()
        self._timed.finish(self._fleet, script.scenario.end)
        return self._timed.backlog

    def _start_fleet(self) -> None:
        """Make a fleet that knows nothing but its configuration and the latest prices."""
        dependencies = Dependencies(
            self._clock, self._node, signer=self._signer, open_journal=_open_journal, archive=self
        )
        self._fleet = Fleet(self._config, dependencies)
        self._fleet.queue.listeners += [self._note_notices, lambda: self._observer.planned(self._fleet)]
        if self._timed:
            self._fleet.dispatcher.listeners.append(self._timed.on_report)
        self._silent_feeds.clear()
        self._publish()

    def _note_notices(self) -> None:
        """Record each notice that has just begun."""
        current = {(notice.code, notice.subject, notice.page): notice for notice in notices(self._fleet)}
        for key, notice in current.items():
            if key not in self._notices:
                self._script.entries.append(notice_entry(int(self._clock.now()), notice, self._script.names))
        self._notices = set(current)

    async def at(self, time: int, ids: Iterable[bytes]) -> list[Quote]:
        """Return the first price at or after a past time, as Hermes would. This is the fleet's archive."""
        prices = self._script.prices
        wanted = set(ids)
        quotes = []
        for feed in prices.feeds:
            first = prices.first_from(feed, time) if feed.feed_id in wanted else None
            if first is None:
                continue
            published, tick = first
            if published <= self._clock.now():
                quotes += prove(
                    [replace(print_of(feed.feed_id, published, tick.mark), prev_publish_time=time - 1)]
                )
        if not quotes:
            raise NoData("the scenario has no price for that time")
        return quotes

    def _publish(self) -> None:
        """Give the fleet each feed's newest price. As from Hermes, that of a silent feed is its last."""
        prices, now = self._script.prices, int(self._clock.now())
        prints = prices.prints(now)
        self._fleet.prices.offer(prove(prints))
        silent = {feed.feed_id for feed in prices.feeds} - {update.feed_id for update in prints}
        for feed in prices.feeds:
            if feed.feed_id in silent - self._silent_feeds and (last := prices.last_print(feed, now)):
                self._fleet.prices.offer(prove([last]))
        self._silent_feeds = silent
        self._fleet.runner.changed()  # a price may have gone stale

    async def _run_fleet(self) -> None:
        for at, until in merged_spans((outage.at, outage.until) for outage in self._script.scenario.outages):
            seconds = at - _JUST_BEFORE - self._clock.now()
            if seconds > 0:
                await race(self._fleet.run(), asyncio.sleep(seconds))
            self._check_fleet()
            self._script.entries.append(Entry(at, "fleet_down", {}))
            await self._clock.sleep_until(until)
            self._script.entries.append(Entry(until, "fleet_back", {}))
            self._start_fleet()
        await self._fleet.run()

    async def _send_events(self, replica: Replica[B]) -> None:
        for instant, events in groupby(self._script.scenario.events, lambda event: event.at):
            # Step into the second without yielding, and send at once, so that the parties come before the fleet.
            if self._clock.now() < instant:
                await self._run_until(instant - _JUST_BEFORE)
                await self._indexer.sync()
                self._clock.advance(max(0, instant - self._clock.now()))
            refusals = [entry for event in events for entry in await self._send(event, replica.book)]
            await self._fleet.indexer.sync()
            await self._indexer.sync()
            self._script.entries += refusals
        await self._run_until(self._script.scenario.end)
        await asyncio.sleep(0.9)  # so that work due in the last second lands too
        self._check_fleet()

    async def _send(self, event: S, book: B) -> list[Entry]:
        """Send an event, and return the entries that report its refusal. That is a result, and not an error."""
        try:
            await self._script.act(event, book, event.at)
        except CallReverted as error:
            names = {"party": event.party, "event": event.kind, "reason": error.name}
            refusal = Entry(event.at, "call_refused", names)
            if event.kind in _ONLY_CALL_REFUSED:
                logger.info("call_refused", type=event.kind, party=event.party, reason=error.name)
                return [refusal]
            logger.warning("event_refused", type=event.kind, party=event.party, reason=error.name)
            return [refusal, Entry(event.at, "event_refused", names)]
        return []

    async def _run_until(self, instant: float) -> None:
        script = self._script
        while (now := self._clock.now()) < instant:
            await self._clock.sleep_until(min(script.prices.next_change(int(now)) or instant, instant))
            self._observer.advanced(
                (self._clock.now() - script.scenario.start)
                / max(1, script.scenario.end - script.scenario.start)
            )
            self._check_fleet()

    def _check_fleet(self) -> None:
        """Raise if any part of the fleet has failed, because the results could then be wrong."""
        fleet = self._fleet
        broken = [
            *fleet.supervisor.restarts,
            *(name for name, agent in fleet.runner.agents.items() if agent.failures),
        ]
        if broken or fleet.reconciler.repairs:
            raise KeeperError(f"the replay failed in {', '.join(broken) or 'the audit'}: see the log")
