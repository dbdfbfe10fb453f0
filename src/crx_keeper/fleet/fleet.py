"""The fleet, put together. A daemon, a replay and a simulation differ only in the parts they hand it."""

import asyncio
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import structlog
from msgspec import structs

from crx_keeper.chain.audit import Auditor
from crx_keeper.chain.failover import Failover
from crx_keeper.chain.indexer import Indexer
from crx_keeper.chain.journal import Journal, JournalError
from crx_keeper.chain.node import Node
from crx_keeper.chain.rpc import Unreachable
from crx_keeper.chain.sender import Sender
from crx_keeper.chain.signer import Signer
from crx_keeper.chain.snapshots import Snapshots
from crx_keeper.clock import Clock
from crx_keeper.core.actions import Plan
from crx_keeper.errors import InputError
from crx_keeper.fleet.agenda import Agenda
from crx_keeper.fleet.config import Config, SignerConfig
from crx_keeper.fleet.dispatcher import Dispatcher
from crx_keeper.fleet.history import ActionHistory
from crx_keeper.fleet.kinds import VENUES
from crx_keeper.fleet.loads import Loader
from crx_keeper.fleet.planner import Planner
from crx_keeper.fleet.schedules import FeedFacts
from crx_keeper.fleet.supervisor import Job, Supervisor
from crx_keeper.fleet.venue import Venue, View
from crx_keeper.fleet.wallet import Wallet
from crx_keeper.keepers.sources import Means, Sources
from crx_keeper.oracle.board import Board
from crx_keeper.oracle.fixings import Archive, Fixings
from crx_keeper.oracle.hermes import Hermes
from crx_keeper.oracle.watcher import Watcher
from crx_keeper.tasks import together

logger = structlog.get_logger()


@dataclass(frozen=True)
class Parts:
    """All that the fleet touches outside itself."""

    clock: Clock
    node: Node
    hermes: Sequence[Hermes] = ()
    signer: Signer | None = None
    """Without one, the fleet says what it would send."""
    open_journal: Callable[[], Awaitable[Journal]] | None = None
    folder: Path | None = None
    """For snapshots."""
    archive: Archive | None = None
    """Of past prices, in place of Hermes."""

    def unsigned(self, config: Config) -> tuple[Config, "Parts"]:
        """For a dry run as the signer's account."""
        if self.signer is not None:
            config = structs.replace(config, signer=SignerConfig(address=self.signer.address))
        return config, replace(self, signer=None)


class Fleet:
    def __init__(
        self,
        config: Config,
        parts: Parts,
        agents: Sequence[str] = (),
        errand: Callable[[Any], Plan] | None = None,
    ) -> None:
        """An `errand` runs in place of the agents."""
        self.config, self.parts, self.clock = config, parts, parts.clock
        node, clock, address = parts.node, parts.clock, config.venue.address.lower()
        self.venue: Venue = VENUES[config.venue.kind](config, node)
        if unknown := [name for name in agents if name not in self.venue.agents]:
            raise InputError(f"there is no agent {unknown[0]!r}: choose from {', '.join(self.venue.agents)}")
        chosen = {name: plan for name, plan in self.venue.agents.items() if name in agents or not agents}

        self.shards = [each.lower() for each in config.policy.shards]
        if parts.signer and self.shards and parts.signer.address not in self.shards and not errand:
            raise InputError(f"policy.shards does not list this fleet's account, {parts.signer.address}")
        chosen = {"errand": errand} if errand else chosen

        self.supervisor, self.history = Supervisor(), ActionHistory()
        self.facts = FeedFacts(
            config.feeds, from_hermes=bool(parts.hermes and config.hermes.schedules_seconds)
        )
        self.agenda = Agenda(clock)
        self.planner = Planner(
            chosen, self.agenda, clock, self.chain_time, self._view, config.fleet.idle_seconds
        )
        self.board = Board(clock, self.planner.changed)
        self.fixings = Fixings([parts.archive] if parts.archive else parts.hermes, self.planner.changed)
        self.planner.on_wants = self.fixings.want
        replica, replan = self.venue.replica, self.planner.changed
        self.indexer = Indexer(
            node, address, config.venue.first_block, replica, config.indexer, self._on_advance, clock=clock
        )
        self.auditor = Auditor(node, address, replica, self.indexer, self.venue.pages, clock, replan)
        self.watchers = [
            Watcher(hermes, self.board, self.venue.feeds_wanted, self._feeds_expected, config.watcher)
            for hermes in parts.hermes
        ]
        self.dispatcher = Dispatcher(
            address,
            self.agenda,
            Loader(node, address, self.venue.abi),
            self.indexer,
            clock,
            account=self.account,
            chain_time=self.chain_time,
            replan=replan,
        )
        self.dispatcher.listeners.append(self.history.record)
        self.wallet = Wallet(node, parts.signer.address, config.sender) if parts.signer else None
        self.failover = node.transport if isinstance(node.transport, Failover) else None
        self.snapshots: Snapshots | None = None
        if parts.folder is not None and config.storage.snapshot_seconds:
            self.snapshots = Snapshots(
                parts.folder, config.chain.id, address, replica, self.indexer, self.venue.shelves
            )
        self.sender: Sender | None = None
        """Set while this process is the one that sends."""
        self.is_standby = False
        self.journal_error: str | None = None
        self._planned_on: object = None
        self._chain_checked = asyncio.Event()

    async def run(self) -> None:
        config = self.config
        jobs: dict[str, Job] = {
            "indexer": self._index,
            "auditor": partial(self.auditor.run, config.indexer),
            "dispatcher": self._dispatch,
            "fixings": self.fixings.run,
        }
        jobs |= {f"agent {name}": partial(self.planner.run_agent, name) for name in self.planner.seats}
        jobs |= {f"hermes {place}": watcher.run for place, watcher in enumerate(self.watchers, 1)}
        if self.wallet:
            jobs["wallet"] = partial(self.wallet.run, config.fleet.balance_seconds)
        if self.failover:
            jobs["nodes"] = self.failover.run
        if self.snapshots:
            jobs["snapshots"] = partial(self.snapshots.run, config.storage.snapshot_seconds)
        if self.parts.hermes and config.hermes.schedules_seconds:
            every = config.hermes.schedules_seconds
            jobs["schedules"] = partial(
                self.facts.follow, self.parts.hermes, self.venue.symbols, every, self.planner.changed
            )
        await self.supervisor.run(jobs)

    def account(self) -> str:
        if self.parts.signer is not None:
            return self.parts.signer.address
        return (self.config.signer.address or self.venue.operator()).lower()

    @property
    def role(self) -> str:
        if self.parts.signer is None:
            return "dry_run"
        return "leader" if self.sender else "standby" if self.is_standby else "starting"

    @property
    def is_halted(self) -> bool:
        """The chain has stopped, or every node that we can reach has."""
        head, limit = self.indexer.head, self.config.chain.stall_seconds
        return head is not None and bool(limit) and self.clock.now() - head.timestamp > limit

    def chain_time(self) -> int | None:
        """The next block's time, as well as it can be told. A halted chain resumes where it stopped."""
        head = self.indexer.head
        if head is None or not self.indexer.synced or not self.venue.replica.count:
            return None
        return head.timestamp if self.is_halted else max(head.timestamp, int(self.clock.now()))

    def _view(self, now: int) -> View:
        head, facts = self.indexer.head, self.facts
        gas = self.wallet.gas_at_hand(head.base_fee) if self.wallet and head else None
        means = Means(gas, self.config.chain.gas_per_second, self.is_halted)
        sources = Sources(
            self.board.quote,
            facts.schedules,
            self.config.guards,
            facts.confirmed,
            means,
            facts.provisional,
            self.fixings.found,
            self.fixings.lost,
        )
        return self.venue.view(sources, self.account(), now)

    def _feeds_expected(self) -> frozenset[bytes]:
        return self.venue.feeds_expected(self.facts.schedules, int(self.clock.now()))

    def _on_advance(self) -> None:
        indexer = self.indexer
        state = (self.venue.replica.count, indexer.reorgs, indexer.rebuilds, self.is_halted)
        # Most blocks hold nothing of the venue's.
        if indexer.synced and (state != self._planned_on or not self.agenda.is_current):
            self._planned_on = state
            self.planner.changed()
            for watcher in self.watchers:
                watcher.refresh()
        self.dispatcher.conclude()

    async def catch_up(self) -> None:
        """Once, from the newest snapshot to the node's head."""
        await self._prepare()
        await self.indexer.sync()

    async def _index(self) -> None:
        await self._prepare()
        await self.indexer.run()

    async def _prepare(self) -> None:
        if self.indexer.head is None:
            await self._check_chain()
            if self.snapshots:
                await self.snapshots.restore(self.parts.node)
        self._chain_checked.set()

    async def _check_chain(self) -> None:
        node, chain, venue = self.parts.node, self.config.chain, self.config.venue
        try:
            head = await node.head()
        except Unreachable:
            found = {each.chain_id for each in self.failover.endpoints} if self.failover else {None}
            if None not in found and chain.id not in found:
                raise InputError(f"chain.id is {chain.id}, but the node is on chain {found.pop()}") from None
            raise
        if head.number >= venue.first_block and not await node.code(venue.address.lower()):
            raise InputError(f"venue.address: there is no contract at {venue.address} on chain {chain.id}")

    async def _dispatch(self) -> None:
        parts = self.parts
        if parts.signer is None or parts.open_journal is None or self.wallet is None:
            await self.dispatcher.run(None)
            return
        await self._chain_checked.wait()  # the journal is bound to the chain
        try:
            self.journal_error, self.is_standby = None, True
            journal = await parts.open_journal()
            self.is_standby = False
            try:
                await together(journal.hold(), self._send(parts.signer, journal, self.wallet))
            finally:
                self.sender = None
                await journal.close()
        except JournalError as error:
            self.journal_error, self.is_standby = str(error), False
            raise

    async def _send(self, signer: Signer, journal: Journal, wallet: Wallet) -> None:
        sender = Sender(self.parts.node, signer, journal, self.clock, self.config.sender)
        await sender.start()
        await wallet.read()
        logger.info("sending", account=sender.address, recovered=len(sender.in_flight))
        self.sender = sender
        self.planner.changed()
        await together(sender.run(), self.dispatcher.run(sender))
