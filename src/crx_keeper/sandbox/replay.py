"""The production fleet against a scenario, on the embedded chain and a virtual clock."""

import asyncio
from collections.abc import Callable

import structlog

from crx_keeper.chain.deployment import Declined
from crx_keeper.chain.journal import Journal, SqliteJournal
from crx_keeper.chain.node import Node
from crx_keeper.chain.settings import IndexerSettings, SenderSettings
from crx_keeper.chain.signer import KeySigner
from crx_keeper.clock import iso
from crx_keeper.core.units import DAY
from crx_keeper.errors import KeeperError
from crx_keeper.fleet.config import ChainConfig, Config, FleetConfig, HermesConfig, VenueConfig
from crx_keeper.fleet.fleet import Fleet, Parts
from crx_keeper.keccak import keccak
from crx_keeper.keepers.fx.view import View
from crx_keeper.keepers.policy import Policy
from crx_keeper.sandbox.chain import CHAIN_ID, Chain
from crx_keeper.sandbox.evm import open_evm
from crx_keeper.sandbox.fx.cast import open_book, prints_at
from crx_keeper.sandbox.fx.chronicle import Chronicle, Entry
from crx_keeper.sandbox.fx.scenario import Assert, Deposit, Scenario
from crx_keeper.sandbox.node import EmbeddedNode
from crx_keeper.sandbox.pyth import prove
from crx_keeper.sandbox.stage import Stage, address_of
from crx_keeper.sandbox.tape import Tape
from crx_keeper.sandbox.virtual import VirtualClock, run_virtual
from crx_keeper.tasks import race

logger = structlog.get_logger()


def replay(scenario: Scenario, watch: Callable[[Fleet, Chronicle], None] | None = None) -> Chronicle:
    """`watch` is called whenever the agents have planned."""
    with open_evm() as evm:

        async def main(clock: VirtualClock) -> Chronicle:
            chain = Chain(evm, clock)
            signer, node, tape = KeySigner(keccak(b"the fleet")), Node(EmbeddedNode(chain)), Tape(scenario)
            stage = await open_book(node, signer.address, scenario, tape)
            fleet = Fleet(_config(stage, scenario), Parts(clock, node, signer=signer, open_journal=_journal))
            run = _Replay(scenario, tape, stage, chain, fleet, clock)
            if watch is not None:
                fleet.agenda.listeners.append(lambda: watch(fleet, run.chronicle))
            return await run.run()

        return run_virtual(scenario.start, main)


async def _journal() -> Journal:
    return SqliteJournal(":memory:")


def _config(stage: Stage, scenario: Scenario) -> Config:
    """Nothing can go wrong unseen between two jumps of the clock, so nothing needs polling."""
    return Config(
        venue=VenueConfig(address=stage.address, first_block=stage.deployment.first_block),
        chain=ChainConfig(id=CHAIN_ID, stall_seconds=0),
        hermes=HermesConfig(url=""),
        fleet=FleetConfig(idle_seconds=DAY, balance_seconds=DAY),
        policy=Policy(heartbeat_seconds=DAY),
        names={address_of(party.name): party.name for party in scenario.parties},
        indexer=IndexerSettings(audit_seconds=DAY, reorg_depth_blocks=1),
        sender=SenderSettings(budget_gwei_per_hour=10**12),
    )


class _Replay:
    def __init__(
        self, scenario: Scenario, tape: Tape, stage: Stage, chain: Chain, fleet: Fleet, clock: VirtualClock
    ) -> None:
        self._scenario, self._tape, self._stage, self._chain = scenario, tape, stage, chain
        self._fleet, self._clock = fleet, clock
        self.chronicle = Chronicle(scenario)

    async def run(self) -> Chronicle:
        fleet, chronicle, blocks = self._fleet, self.chronicle, self._chain.blocks
        await fleet.indexer.sync()
        chronicle.begin(fleet.venue.replica.book)
        fleet.venue.replica.listeners.append(
            lambda event, log: chronicle.note(event, blocks[log.block_number].header.timestamp)
        )
        self._clock.on_jump.append(self._publish)
        self._publish()
        await race(fleet.run(), self._play())
        return chronicle

    def _publish(self) -> None:
        if prints := prints_at(self._tape, int(self._clock.now())):
            self._fleet.board.offer(prove(prints))

    async def _play(self) -> None:
        fleet, end = self._fleet, self._scenario.end
        for event in self._scenario.events:
            await self._run_until(event.at)
            await self._happen(event)
        await self._run_until(end)
        await asyncio.sleep(0.9)  # what falls due in the last second lands too
        self._check_fleet()
        view = fleet.planner.view()
        assert isinstance(view, View)
        self.chronicle.end(view.book)
        self.chronicle.transactions = sum(fleet.sender.outcomes.values()) if fleet.sender else 0

    async def _run_until(self, instant: int) -> None:
        while (now := int(self._clock.now())) < instant:
            await self._clock.sleep_until(min(self._tape.next_change(now) or instant, instant))
            self._check_fleet()

    def _check_fleet(self) -> None:
        """A result that a broken part had a hand in must not pass for a rehearsal."""
        fleet = self._fleet
        broken = [
            *fleet.supervisor.restarts,
            *(name for name, seat in fleet.planner.seats.items() if seat.failures),
        ]
        if broken or fleet.auditor.repairs:
            raise KeeperError(f"the replay failed in {', '.join(broken) or 'the audit'}: the log says why")

    async def _happen(self, event: Deposit | Assert) -> None:
        party, now = address_of(event.party), int(self._clock.now())
        try:
            if isinstance(event, Deposit):
                await self._stage.deposit(party, event.amount)
            else:
                accused, book = address_of(event.accused), self._fleet.venue.replica.book
                via = next(
                    (each.id for each in book.agreements_of(party) if each.facing(party) == accused), 0
                )
                await self._stage.accuse(party, accused, via, prints_at(self._tape, now))
        except Declined as error:
            # A deposit that comes after the freeze is a finding of the rehearsal, not a fault in the file.
            what = "deposit" if isinstance(event, Deposit) else "assert"
            logger.warning("event_refused", at=iso(now), type=what, party=event.party, reason=error.name)
            names = {"party": event.party, "event": what, "reason": error.name}
            self.chronicle.entries.append(Entry(now, "event_refused", names))
