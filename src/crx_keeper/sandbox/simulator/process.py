"""A simulated keeper: a process that its supervisor starts again whenever it dies."""

import asyncio
from collections.abc import Sequence
from contextlib import AsyncExitStack
from pathlib import Path

import structlog

from crx_keeper.chain.failover import Failover
from crx_keeper.chain.journal import Journal, SqliteJournal
from crx_keeper.chain.node import Node
from crx_keeper.chain.signer import KeySigner
from crx_keeper.clock import Clock
from crx_keeper.errors import InputError
from crx_keeper.fleet.config import Config
from crx_keeper.fleet.fleet import Fleet, Parts
from crx_keeper.oracle.hermes import Hermes
from crx_keeper.sandbox.hermes import HermesStandIn
from crx_keeper.sandbox.simulator.wires import FaultyNode, Life, MortalJournal, MortalNode, MortalSigner
from crx_keeper.tasks import race

logger = structlog.get_logger()

RESTART_SECONDS = 2.0


class Process:
    def __init__(
        self,
        signer: KeySigner,
        config: Config,
        clock: Clock,
        nodes: Sequence[FaultyNode],
        hermes: Sequence[HermesStandIn],
        folder: Path | None,
    ) -> None:
        self._signer, self._config, self._clock = signer, config, clock
        self._nodes, self._hermes, self.folder = nodes, hermes, folder
        self.address = signer.address
        self.life = Life()
        self.fleets: list[Fleet] = []
        """One for each life."""

    @property
    def fleet(self) -> Fleet:
        return self.fleets[-1]

    async def run(self) -> None:
        journal = SqliteJournal(":memory:")
        try:
            while True:
                self.life = Life()
                try:
                    await self._live(journal, self.life)
                except InputError as error:
                    logger.info("exited", error=str(error))
                self.life.ended.set()
                await asyncio.sleep(RESTART_SECONDS)
        finally:
            await journal.close()

    async def _live(self, journal: Journal, life: Life) -> None:
        async def open_journal() -> Journal:
            return MortalJournal(journal, life)

        named = [(f"node {place}", MortalNode(node, life)) for place, node in enumerate(self._nodes, 1)]
        async with AsyncExitStack() as stack:
            clients = [Hermes("http://127.0.0.1", transport=server.transport()) for server in self._hermes]
            parts = Parts(
                clock=self._clock,
                node=Node(Failover(named, self._config.chain.id)),
                hermes=[await stack.enter_async_context(client) for client in clients],
                signer=MortalSigner(self._signer, life),
                open_journal=open_journal,
                folder=self.folder,
            )
            self.fleets.append(Fleet(self._config, parts))
            await race(life.ended.wait(), self.fleet.run())
            logger.info("killed", account=self.address)
