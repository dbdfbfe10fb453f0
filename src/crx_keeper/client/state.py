"""Reads a venue's state from its logs, starting from a snapshot where there is one."""

import asyncio
from collections.abc import AsyncIterator, Callable, Mapping
from pathlib import Path
from typing import Generic, TypeVar

from crx_keeper.chain.indexer.indexer import Indexer
from crx_keeper.chain.indexer.log_ranges import RangeSizer
from crx_keeper.chain.indexer.replica import Replica
from crx_keeper.chain.indexer.snapshots import Snapshots, SnapshotTable
from crx_keeper.chain.rpc.client import Header, Reverted
from crx_keeper.chain.rpc.transport import NodeError
from crx_keeper.errors import InputError, KeeperError
from crx_keeper.fleet.chain_check import check_contract, naming_wrong_chain
from crx_keeper.fleet.config.schema import Config
from crx_keeper.fleet.fleet import Dependencies

B = TypeVar("B")

_MAX_FAILURES = 5
"""How many tries in a row may fail without getting any further."""
_CACHE_FROM_BLOCKS = 50_000
_CACHE_FROM_LOGS = 10_000


class _KeepersSnapshots(Snapshots[B]):
    """A keeper's snapshots, which a client only reads."""

    def _set_aside(self, path: Path, why: str) -> None:
        """Leave the file for the keeper to judge. The logs are read in its place."""


class StateReader(Generic[B]):
    """Brings a replica to the node's head whenever it is asked to."""

    def __init__(
        self,
        config: Config,
        dependencies: Dependencies,
        replica: Replica[B],
        tables: Callable[[B], Mapping[str, SnapshotTable]],
    ) -> None:
        self._config = config
        self._node = dependencies.node
        self._replica = replica
        address = config.venue.address.lower()
        self._indexer = Indexer(
            self._node,
            address,
            config.venue.first_block,
            replica,
            config.indexer,
            lambda: None,
            clock=dependencies.clock,
        )
        self._snapshots: list[Snapshots[B]] = []
        if dependencies.folder is not None and config.storage.snapshot_seconds:
            rest = (config.chain.id, address, replica, self._indexer, tables)
            folder = dependencies.folder
            self._snapshots = [_KeepersSnapshots(folder, *rest), Snapshots(folder / "client", *rest)]

    async def sync(self, at_least: int = 0) -> Header:
        """Catch up and return the head, whose number is `at_least` this."""
        indexer = self._indexer
        if indexer.head is None:
            await self._check_chain()
            for snapshots in self._snapshots:
                if indexer.head is None:
                    await snapshots.restore(self._node)
        block = indexer.head.number if indexer.head else self._config.venue.first_block
        logs = self._replica.count
        head = await self._catch_up(at_least)
        was_slow = head.number - block > _CACHE_FROM_BLOCKS or self._replica.count - logs > _CACHE_FROM_LOGS
        if was_slow and self._snapshots:
            await self._snapshots[-1].save()
        return head

    async def events(self, first: int, last: int) -> AsyncIterator[object]:
        """Yield the venue's events in these blocks, which may be older than a snapshot."""
        venue = self._config.venue
        first = max(first, venue.first_block)
        sizer = RangeSizer(self._indexer.range_blocks)
        while first <= last:
            blocks = min(sizer.blocks, last - first + 1)
            try:
                logs = await self._node.logs(venue.address.lower(), first, first + blocks - 1)
            except NodeError as error:
                if not sizer.refused(blocks, error):
                    raise
                continue
            for log in logs:
                yield self._replica.decoder.decode(log)[0]
            first += blocks

    async def _catch_up(self, at_least: int) -> Header:
        indexer = self._indexer
        failures = 0
        while True:
            before = (indexer.head, indexer.range_blocks)
            try:
                head = await indexer.sync()
                if head.number >= at_least:
                    return head
                cause = f"the node is at block {head.number}, and has not reached block {at_least}"
            except NodeError as error:
                cause = str(error)
            except Reverted:
                raise InputError(f"venue.address: {self._config.venue.address} is not a venue") from None
            failures = failures + 1 if (indexer.head, indexer.range_blocks) == before else 0
            if failures >= _MAX_FAILURES:
                hint = (
                    ""
                    if self._replica.count
                    else ". Check venue.kind, and that venue.first_block is not too late"
                )
                raise KeeperError(f"the venue's state cannot be read: {cause}{hint}")
            await asyncio.sleep(self._config.indexer.retry_seconds * failures)

    async def _check_chain(self) -> None:
        with naming_wrong_chain(self._config, self._node):
            await check_contract(self._config, self._node)
