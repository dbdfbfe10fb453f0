"""One run: two minutes of faults, then one of calm, in which all that is due must land."""

import asyncio
import hashlib
import random
import tempfile
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, field
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from crx_keeper.chain.node import Log, Node
from crx_keeper.chain.replica import Replica
from crx_keeper.chain.settings import IndexerSettings
from crx_keeper.chain.signer import KeySigner
from crx_keeper.fleet.config import ChainConfig, Config, HermesConfig, Kind, StorageConfig, VenueConfig
from crx_keeper.keccak import keccak
from crx_keeper.oracle.guards import Guards
from crx_keeper.oracle.hermes import BAN_SECONDS
from crx_keeper.sandbox.chain import CHAIN_ID, Chain
from crx_keeper.sandbox.evm import open_evm
from crx_keeper.sandbox.hermes import HermesStandIn
from crx_keeper.sandbox.kinds import SANDBOXES
from crx_keeper.sandbox.node import EmbeddedNode
from crx_keeper.sandbox.pyth import prove
from crx_keeper.sandbox.simulator.plot import spoilt
from crx_keeper.sandbox.simulator.process import Process
from crx_keeper.sandbox.simulator.wires import FaultyNode
from crx_keeper.sandbox.simulator.world import FAULTS, World
from crx_keeper.sandbox.virtual import VirtualClock, run_virtual
from crx_keeper.tasks import race, together

START = int(datetime(2025, 3, 4, 14, tzinfo=UTC).timestamp())
STORM_SECONDS, CALM_SECONDS = 120, 60
_OVERDUE_SECONDS = 8
"""A timer may run out late in the calm. What is due at its end is late if it was due this long before."""


@dataclass
class Verdict:
    seed: int
    faults: list[str] = field(default_factory=list)
    violations: list[str] = field(default_factory=list)
    events: Counter[str] = field(default_factory=Counter)
    digest: str = ""
    """Of every transaction on the chain. A seed always gives the same."""


def simulate(seed: int, kind: Kind = "fx") -> Verdict:
    with open_evm() as evm, tempfile.TemporaryDirectory() as folder:
        return run_virtual(
            START, lambda clock: Simulation(seed, kind, Chain(evm, clock), clock, Path(folder)).run()
        )


class Simulation:
    def __init__(self, seed: int, kind: Kind, chain: Chain, clock: VirtualClock, folder: Path) -> None:
        self._random, self._clock, self._folder = random.Random(seed), clock, folder
        self.verdict, self.plot = Verdict(seed), SANDBOXES[kind].plot(self._fork())
        self._kind: Kind = kind
        self._node, rng = Node(EmbeddedNode(chain)), self._random
        limit = rng.choice((None, None, 10))
        nodes = [FaultyNode(chain, self._fork(), limit) for _ in range(rng.choice((1, 2)))]
        self.world = World(clock, chain, rng.choice((0.2, 1, 1, 2, 2, 2, 2)), nodes, [])

    def _fork(self) -> random.Random:
        """Each part draws its own numbers, so that a change to the fleet leaves a seed's plot alone."""
        return random.Random(self._random.getrandbits(64))

    async def run(self) -> Verdict:
        world, rng = self.world, self._random
        signers = [KeySigner(keccak(name)) for name in (b"ours", b"rival")[: rng.choice((1, 1, 1, 2))]]
        await self.plot.open(self._node, [signer.address for signer in signers], START)
        world.settled_blocks, world.chain.automine = len(world.chain.blocks), False
        world.hermes = [HermesStandIn(self.plot.listing()) for _ in range(rng.choice((1, 1, 2)))]
        config = Config(
            venue=VenueConfig(
                kind=self._kind,
                address=self.plot.stage.address,
                first_block=self.plot.stage.deployment.first_block,
            ),
            chain=ChainConfig(id=CHAIN_ID),
            hermes=HermesConfig(url=""),
            storage=StorageConfig(snapshot_seconds=20),
            guards=Guards(reopen_seconds=10),
            indexer=IndexerSettings(reorg_depth_blocks=20, audit_seconds=15),
        )
        ours, *rivals = signers
        world.keepers = [Process(ours, config, self._clock, world.nodes, world.hermes, self._folder)]
        for rival in rivals:
            node = FaultyNode(world.chain, self._fork())
            world.keepers.append(Process(rival, config, self._clock, [node], world.hermes[-1:], None))
        background = (world.mine(catches_up=rng.random() < 0.5), *(keeper.run() for keeper in world.keepers))
        await race(together(self._play(), *self._faults()), *background)
        return self.verdict

    def _faults(self) -> Iterator[Any]:
        rng = self._random
        for fault in rng.sample(FAULTS, rng.randint(3, 8)):
            seconds = rng.uniform(3, 45)
            after = 12 + (BAN_SECONDS - 12) * (fault == "hermes rate_limit")  # what outlasts the fault itself
            start = rng.uniform(0, STORM_SECONDS - seconds - after)
            self.verdict.faults.append(fault)
            yield self._suffer(start, fault, seconds, rng.choice(self.plot.priced()), self._fork())

    async def _suffer(
        self, start: float, fault: str, seconds: float, feed_id: bytes, rng: random.Random
    ) -> None:
        await asyncio.sleep(start)
        await self.world.suffer(fault, seconds, feed_id, rng)

    async def _play(self) -> None:
        world, plot, end = self.world, self.plot, START + STORM_SECONDS + CALM_SECONDS
        overdue: set[str] = set()
        for now in range(START + 1, end + 1):
            await self._clock.sleep_until(now)
            if stormy := now < START + STORM_SECONDS:
                plot.move()
            else:
                world.keepers[0].life.spare()
            bad = dict(world.bad_prints)
            true = plot.prints(now)
            quotes = prove(
                [spoilt(each, bad[each.feed_id]) if each.feed_id in bad else each for each in true]
            )
            for server in world.hermes:
                server.relay(quotes, prove(true) if bad else quotes)
            await self._clock.sleep_until(now + 0.9)
            if stormy and world.is_current and world.keepers[0].fleets:
                await plot.meddle(world, world.keepers[0].fleet.venue.replica.book)
            if now == end - _OVERDUE_SECONDS:
                overdue = self._undone(await self._truth(judged=False), now)
        truth = await self._truth(judged=True)
        self.verdict.violations += [f"late: {what}" for what in sorted(overdue & self._undone(truth, end))]
        for keeper in world.keepers:
            self.verdict.violations += await self._ailments(keeper)
        mined = (each.tx.message.data for block in world.chain.blocks for each in block.mined)
        self.verdict.digest = hashlib.sha256(b"".join(mined)).hexdigest()[:16]

    def _undone(self, truth: Replica[Any], now: int) -> set[str]:
        flying = (
            ticket
            for each in self.world.keepers
            if each.fleet.sender
            for ticket in each.fleet.sender.in_flight
        )
        return self.plot.undone(truth.book, now) | {f"nonce {ticket.nonce} is stuck" for ticket in flying}

    async def _truth(self, *, judged: bool, last: int | None = None) -> Replica[Any]:
        truth, blocks = self.plot.replica(self._node), self.world.chain.blocks
        logs: list[Log] = await self._node.logs(self.plot.stage.address, 0, last or len(blocks) - 1)
        for log in logs:
            if judged and log.block_number >= self.world.settled_blocks:
                event, _ = truth.decoder.decode(log)
                self.verdict.events[type(event).__name__] += 1
                self.verdict.violations += self.plot.wrongs(
                    truth.book, event, blocks[log.block_number].header.timestamp
                )
            truth.apply(log)
        return truth

    async def _ailments(self, keeper: Process) -> list[str]:
        found = [f"a task crashed: {error}" for fleet in keeper.fleets for error in fleet.supervisor.crashes]
        for fleet in keeper.fleets:
            found += [f"agent {name} failed" for name, seat in fleet.planner.seats.items() if seat.failures]
            found += [f"the audit had to repair {fleet.auditor.repairs} records"] * bool(
                fleet.auditor.repairs
            )
        fleet, head = keeper.fleet, keeper.fleet.indexer.head
        if fleet.sender is None or head is None or self._clock.now() - head.timestamp > _OVERDUE_SECONDS:
            return [*found, "the fleet has not recovered"]
        ours = fleet.venue.shelves(fleet.venue.replica.book)
        true = fleet.venue.shelves((await self._truth(judged=False, last=head.number)).book)
        return found + [
            f"our {name} differ from the chain's"
            for name in true
            if ours[name].table.copy() != true[name].table.copy()
        ]
