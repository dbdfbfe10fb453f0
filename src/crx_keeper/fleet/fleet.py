"""Assembles the fleet. A daemon, a replay and a simulation differ only in the dependencies they give it."""

import asyncio
from collections.abc import Awaitable, Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

import structlog
from msgspec import structs

from crx_keeper.chain.abi import batch
from crx_keeper.chain.alerts import Alert
from crx_keeper.chain.indexer.indexer import Indexer
from crx_keeper.chain.indexer.reconciler import Reconciler
from crx_keeper.chain.indexer.snapshots import Snapshots
from crx_keeper.chain.rpc.client import Header, Node
from crx_keeper.chain.rpc.failover import Failover
from crx_keeper.chain.signers.local import Signer
from crx_keeper.chain.tx.journal import Journal, JournalError
from crx_keeper.chain.tx.sender import Sender
from crx_keeper.chain.tx.signer_watch import SignerWatch
from crx_keeper.clock import Clock
from crx_keeper.core.actions import Plan
from crx_keeper.errors import InputError, KeeperError
from crx_keeper.fleet.chain_check import check_chain
from crx_keeper.fleet.config.schema import Config, SignerConfig
from crx_keeper.fleet.dispatch.action_log import ActionLog
from crx_keeper.fleet.dispatch.action_queue import ActionQueue
from crx_keeper.fleet.dispatch.agent_runner import AgentRunner
from crx_keeper.fleet.dispatch.batcher import BatchBuilder
from crx_keeper.fleet.dispatch.dispatcher import Dispatcher
from crx_keeper.fleet.dispatch.progress import ActionProgress
from crx_keeper.fleet.duties import check_omitted
from crx_keeper.fleet.gas_balance import GasBalance
from crx_keeper.fleet.halts import ChainHalts
from crx_keeper.fleet.history.recent import Recent
from crx_keeper.fleet.history.recorder import Recorder
from crx_keeper.fleet.history.subjects import Subjects
from crx_keeper.fleet.margin_calls import open_webhooks
from crx_keeper.fleet.pace import Pace
from crx_keeper.fleet.price_sources import PriceSources
from crx_keeper.fleet.records.database import Database
from crx_keeper.fleet.records.opening import database_of
from crx_keeper.fleet.registry import VENUES
from crx_keeper.fleet.supervisor import Job, Supervisor
from crx_keeper.fleet.venue import Planning, View
from crx_keeper.fleet.webhooks.service import Webhooks
from crx_keeper.keepers.context import Context, GasCapacity
from crx_keeper.oracle.fixings import Archive
from crx_keeper.oracle.hermes import Hermes
from crx_keeper.tasks import together

logger = structlog.get_logger()


@dataclass(frozen=True)
class Dependencies:
    """Everything outside the fleet that it uses: the clock, the node, Hermes, the key and storage."""

    clock: Clock
    node: Node
    hermes: Sequence[Hermes] = ()
    signer: Signer | None = None
    """Without a signer the fleet is a dry run, which logs what it would send."""
    open_journal: Callable[[], Awaitable[Journal]] | None = None
    folder: Path | None = None
    """Where snapshots are saved."""
    archive: Archive | None = None
    """A source of past prices, used in place of Hermes."""
    lease_held: asyncio.Event | None = None
    """Set by `open_journal` while it knows that another process leads. Without it, any wait shows that."""

    def unsigned(self, config: Config) -> tuple[Config, "Dependencies"]:
        """Return the config and dependencies for a dry run that acts as the signer's account."""
        if self.signer is not None:
            config = structs.replace(config, signer=SignerConfig(address=self.signer.address))
        return config, replace(self, signer=None)


def _select_agents(venue: Planning[View], names: Sequence[str]) -> Mapping[str, Callable[[View], Plan]]:
    """Return the named agents in the venue's own order, or all of them if `names` is empty."""
    for name in names:
        if name not in venue.agents:
            raise InputError(f"there is no agent {name!r}: choose from {', '.join(venue.agents)}")
    return {name: plan for name, plan in venue.agents.items() if name in names or not names}


class Fleet:
    """One keeper: the indexer, the price streams, the agents and the sender, wired together."""

    def __init__(
        self,
        config: Config,
        dependencies: Dependencies,
        agents: Sequence[str] = (),
        one_shot: Callable[[View], Plan] | None = None,
    ) -> None:
        """`agents` names those to run, and empty means all. `one_shot`, if given, runs in their place."""
        self.config = config
        self.dependencies = dependencies
        self.clock = clock = dependencies.clock
        node = dependencies.node
        signer = dependencies.signer
        address = config.venue.address.lower()
        self.venue = VENUES[config.venue.kind](config, node)
        self.shards = [account.lower() for account in config.policy.shards]

        planners = _select_agents(self.venue, agents)
        check_omitted(config, self.venue.agents)
        self._agent_names = frozenset(planners)
        if one_shot:
            planners = {"errand": one_shot}
        elif signer and self.shards and signer.address not in self.shards:
            raise InputError(f"policy.shards does not list this fleet's account, {signer.address}")

        self.pace = Pace(config, clock, node, self._is_near_trigger)
        planners = {name: self.pace.watching(name, plan) for name, plan in planners.items()}
        self.supervisor = Supervisor()
        self.action_log = ActionLog()
        self.queue = ActionQueue(clock)
        self.runner = AgentRunner(
            planners, self.queue, clock, self.chain_time, self._view, config.fleet.idle_seconds
        )
        replan = self.runner.changed
        self.sources = PriceSources(
            config, clock, node, dependencies.hermes, dependencies.archive, self.venue, replan, self.account
        )
        self.feeds = self.sources.feeds
        self.prices = self.sources.prices
        self.fixings = self.sources.fixings
        self.streams = self.sources.streams
        self.runner.on_wants = self.fixings.want
        replica = self.venue.replica
        self.indexer = Indexer(
            node, address, config.venue.first_block, replica, config.indexer, self._on_advance, clock=clock
        )
        self.reconciler = Reconciler(node, address, replica, self.indexer, self.venue.pages, clock, replan)
        self.dispatcher = Dispatcher(
            address,
            self.queue,
            BatchBuilder(node, address, self.venue.abi),
            self.indexer,
            clock,
            account=self.account,
            chain_time=self.chain_time,
            replan=replan,
            gas_per_second=config.chain.gas_per_second,
        )
        self.dispatcher.listeners += [self.action_log.record, self.sources.on_report]
        subjects = Subjects(self.venue, config.names)
        self.action_log.names_of = self.dispatcher.backoffs.names_of = subjects.action_names
        self.queue.names_of = subjects.notice_names
        self.recorder = recorder = Recorder(config, clock, node, self.venue, self.indexer, subjects)
        self.past = Recent(config, dependencies.folder, self.action_log, recorder.buffer, subjects)
        self.dispatcher.listeners.append(recorder.on_report)
        self.dispatcher.note_of = recorder.note
        recorder.buffer.is_sending = self.dispatcher.is_preparing
        self.queue.on_notice = recorder.on_notice
        self.gas_balance = GasBalance(node, signer.address, config.sender) if signer else None
        if self.gas_balance:
            self.gas_balance.pyth_fee_wei = lambda: self.dispatcher.pyth_fee_wei
        self.failover = node.transport if isinstance(node.transport, Failover) else None
        self.snapshots: Snapshots[object] | None = None
        if dependencies.folder is not None and config.storage.snapshot_seconds:
            self.snapshots = Snapshots(
                dependencies.folder,
                config.chain.id,
                address,
                replica,
                self.indexer,
                self.venue.snapshot_tables,
            )
        self.sender: Sender | None = None
        """The sender, which exists only while this process is the leader."""
        self.database: Database | None = None
        """The journal's database, for other tables. Only a leader has it, and only if its journal is stored."""
        self.webhooks: Webhooks[View] | None = None
        if config.webhooks and not one_shot:
            self.webhooks = open_webhooks(
                config,
                self.venue,
                account=signer.address if signer else None,
                agents=self._agent_names,
                node=node,
                indexer=self.indexer,
                clock=clock,
                view=self.runner.view,
                database=lambda: self.database,
            )
        self.progress = ActionProgress(self.queue, self.dispatcher, lambda: self.sender, lambda: self.role)
        self.halts = ChainHalts()
        self.is_standby = False
        self.standby_signer: SignerWatch | None = None
        """The watch on the signer while this process waits for the lease. A leader's sender has its own."""
        self.journal_error: str | None = None
        self.config_alerts: list[Alert] = []
        """The mistakes in the configuration, which the daemon watches for."""
        self._last_planned_state: object = None
        self._chain_checked = asyncio.Event()
        self._last_view: View | None = None
        if self.failover:  # a node in this process, as in a replay, costs nothing to ask
            self.queue.listeners.append(self._review_pace)

    async def run(self) -> None:
        """Run every task under the supervisor, until cancelled or the configuration proves wrong."""
        config = self.config
        jobs: dict[str, Job] = {
            "indexer": self._index,
            "auditor": partial(self.reconciler.run, config.indexer, self.pace.rest_checks),
            "dispatcher": self._dispatch,
        }
        jobs |= {f"agent {name}": partial(self.runner.run_agent, name) for name in self.runner.agents}
        jobs |= self.sources.jobs()
        if self.gas_balance:
            jobs["wallet"] = partial(
                self.gas_balance.run, config.fleet.balance_seconds, self.pace.rest_checks
            )
        if self.failover:
            self.failover.subscribe(config.venue.address.lower(), self._on_news)
            # The sender watches mined transactions for a reorg. The indexer sees one too, and ends this rest.
            self.failover.rest = self.pace.rest_checks
            self.pace.hurry()
            jobs["nodes"] = partial(self.failover.run, self.pace.rest_checks)
        if self.snapshots:
            jobs["snapshots"] = partial(self.snapshots.run, config.storage.snapshot_seconds)
        if self.webhooks:
            jobs["webhooks"] = self.webhooks.run
        await self.supervisor.run(jobs)

    def account(self) -> str:
        """Return the account that the fleet acts as. A dry run with no address acts as the operator."""
        if self.dependencies.signer is not None:
            return self.dependencies.signer.address
        return (self.config.signer.address or self.venue.operator()).lower()

    @property
    def role(self) -> str:
        """What this process is now: `dry_run`, `leader`, `standby` or `starting`."""
        if self.dependencies.signer is None:
            return "dry_run"
        if self.sender:
            return "leader"
        return "standby" if self.is_standby else "starting"

    @property
    def is_halted(self) -> bool:
        """Whether the chain has stopped, or every node that we can reach has stopped."""
        head = self.indexer.head
        limit = self.config.chain.stall_seconds
        return head is not None and bool(limit) and self.clock.now() - head.timestamp > limit

    def chain_time(self) -> int | None:
        """Estimate the next block's time, or return None until the state is synced.

        A halted chain resumes from the time at which it stopped.
        """
        head = self.indexer.head
        if head is None or not self.indexer.synced or not self.venue.replica.count:
            return None
        return head.timestamp if self.is_halted else max(head.timestamp, int(self.clock.now()))

    def _watch_for_halts(self) -> None:
        """A chain that mines on demand never halts, and a node that does not answer shows nothing."""
        indexer = self.indexer
        if indexer.head is not None and self.config.chain.stall_seconds and indexer.last_error is None:
            pending = self.sender.in_flight if self.sender else ()
            waiting_since = min((ticket.submitted_at for ticket in pending), default=None)
            self.halts.observe(indexer.head, waiting_since, self.clock.now())

    def _view(self, now: int) -> View:
        self._watch_for_halts()
        head = self.indexer.head
        gas = self.gas_balance.affordable_gas(head.base_fee) if self.gas_balance and head else None
        context = Context(
            quote=self.prices.quote,
            schedules=self.feeds.schedules,
            guards=self.config.guards,
            confirmed=self.feeds.confirmed,
            capacity=GasCapacity(
                affordable_gas=gas, gas_per_second=self.config.chain.gas_per_second, halted=self.is_halted
            ),
            provisional=self.feeds.provisional,
            fixings=self.fixings.found,
            lost_fixings=self.fixings.lost,
            progress=self.progress,
            halts=tuple(self.halts.spans),
            agents=self._agent_names,
            seconds_halted=int(self.clock.now()) - now if self.is_halted else 0,
        )
        self._last_view = view = self.venue.view(context, self.account(), now)
        return view

    def _is_near_trigger(self, move: float) -> bool:
        return self._last_view is None or self.venue.is_near_trigger(self._last_view, move)

    def _review_pace(self) -> None:
        is_sending = bool(self.sender and self.sender.in_flight)
        has_work = is_sending or bool(self.queue.pending) or self.indexer.last_error is not None
        self.pace.review(self.indexer.head, has_work=has_work)

    def _on_news(self) -> None:
        self.pace.hurry()
        self.indexer.wake()

    def _on_advance(self) -> None:
        indexer = self.indexer
        state = (self.venue.replica.count, indexer.reorgs, indexer.rebuilds, self.is_halted)
        # Most blocks have none of the venue's logs, and need no new plan.
        if indexer.synced and (state != self._last_planned_state or not self.queue.is_current):
            if self.failover and state != self._last_planned_state:
                self.pace.hurry()
            self._last_planned_state = state
            self.runner.changed()
            self.sources.refresh()
        self.dispatcher.process_receipts()
        if self.webhooks:
            self.webhooks.on_advance()

    async def catch_up(self) -> None:
        """Index once, from the newest snapshot to the node's head."""
        await self._prepare()
        await self.indexer.sync()

    async def _index(self) -> None:
        await self._prepare()
        await self.indexer.run(partial(self._wait_to_sync, self.failover) if self.failover else None)

    async def _wait_to_sync(self, failover: Failover, head: Header) -> None:
        await self.pace.rest_indexer(head)
        await failover.next_block(head.number)

    async def _prepare(self) -> None:
        """Check the chain and restore the newest snapshot, unless indexing has already begun."""
        if self.indexer.head is None:
            await check_chain(self.config, self.dependencies.node)
            if self.snapshots:
                await self.snapshots.restore(self.dependencies.node)
        self._chain_checked.set()

    async def _dispatch(self) -> None:
        """Wait for the journal, then send for as long as we hold it. A dry run needs no journal."""
        dependencies = self.dependencies
        if dependencies.signer is None or dependencies.open_journal is None or self.gas_balance is None:
            await self.dispatcher.run(None)
            return
        await self._chain_checked.wait()  # the journal is bound to the chain
        try:
            journal = await self._stand_by(dependencies.signer, dependencies.open_journal)
            self.database = database = database_of(journal)
            try:
                await together(journal.hold(), self._send(dependencies.signer, journal, self.gas_balance))
            finally:
                self.sender = self.database = None
                try:
                    if database:
                        await database.close()
                finally:
                    await journal.close()
        except KeeperError as error:
            self.journal_error = str(error) if isinstance(error, JournalError) else None
            raise

    async def _stand_by(self, signer: Signer, open_journal: Callable[[], Awaitable[Journal]]) -> Journal:
        """Wait for the journal. Try the signer meanwhile, so that a fault shows before a takeover needs it."""
        self.standby_signer = watch = SignerWatch(signer)
        watch.call = (self.config.venue.address.lower(), batch.pack([]))
        probes = asyncio.ensure_future(watch.run(self.config.chain.id))
        confirmation = asyncio.ensure_future(self._confirm_standby())
        try:
            return await open_journal()
        finally:
            probes.cancel()
            confirmation.cancel()
            self.standby_signer = None
            self.is_standby = False

    async def _confirm_standby(self) -> None:
        """Become a standby only on the database's answer: one that hangs also makes us wait."""
        if self.dependencies.lease_held:
            await self.dependencies.lease_held.wait()
        self.is_standby = True
        self.journal_error = None

    async def _send(self, signer: Signer, journal: Journal, gas_balance: GasBalance) -> None:
        sender = Sender(self.dependencies.node, signer, journal, self.clock, self.config.sender)
        await sender.start()
        self.journal_error = None
        await gas_balance.read()
        logger.info("sending", account=sender.address, recovered=len(sender.in_flight))
        self.sender = sender
        self.runner.changed()

        async def send() -> None:
            await together(sender.run(), self.dispatcher.run(sender))

        await (self.recorder.run(self.database, sender, send) if self.database else send())
