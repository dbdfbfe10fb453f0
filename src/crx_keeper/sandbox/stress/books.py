"""Gets a book of any kind for a stress: from a live venue, from a scenario, or as a copy."""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Iterable, Mapping
from pathlib import Path
from typing import NamedTuple, TypeVar

from crx_keeper.chain.indexer.replica import Replica
from crx_keeper.chain.indexer.snapshots import SnapshotTable
from crx_keeper.chain.rpc.client import Node
from crx_keeper.fleet.config.loader import load_config
from crx_keeper.fleet.config.schema import Config
from crx_keeper.fleet.fleet import Fleet
from crx_keeper.fleet.wiring import connect
from crx_keeper.sandbox.devnet.backends import open_evm
from crx_keeper.sandbox.devnet.chain import Chain
from crx_keeper.sandbox.devnet.direct_node import DirectNode
from crx_keeper.sandbox.virtual_time import VirtualClock, run_virtual

B = TypeVar("B")


class LiveBook(NamedTuple):
    """A venue's book at one time, with the configuration that named the venue."""

    config: Config
    book: object
    now: int

    def names(self, addresses: Iterable[str]) -> dict[str, str]:
        """Return a different name for each address: the configured one, with the address if it is shared."""
        shown = {address: self.config.names.get(address, address) for address in addresses}
        uses = Counter(shown.values())
        return {
            address: name if name == address or uses[name] == 1 else f"{name} ({address})"
            for address, name in shown.items()
        }


def read_live(path: Path, environment: Mapping[str, str]) -> LiveBook:
    """Sync with the live venue that a config file names. It sends nothing."""
    config = load_config(path, environment, unsigned=True)

    async def read() -> LiveBook:
        async with connect(config, sends=False) as dependencies:
            fleet = Fleet(config, dependencies)
            await fleet.catch_up()
            replica = fleet.venue.replica
            replica.forget(replica.mark())
            return LiveBook(config, replica.book, fleet.chain_time() or int(dependencies.clock.now()))

    return asyncio.run(read())


def opened_book(
    start: int, open_venue: Callable[[Node], Awaitable[str]], replica_of: Callable[[Node, str], Replica[B]]
) -> B:
    """Open a venue on the embedded chain, and return its book. `open_venue` returns the venue's address."""

    async def open_and_index(clock: VirtualClock) -> B:
        chain = Chain(evm, clock)
        node = DirectNode(chain)
        address = await open_venue(node)
        replica = replica_of(node, address)
        for log in await node.logs(address, 0, chain.head.number):
            replica.apply(log)
        return replica.book

    with open_evm() as evm:
        return run_virtual(start, open_and_index)


def copy_tables(sources: Mapping[str, SnapshotTable], targets: Mapping[str, SnapshotTable]) -> None:
    """Fill an empty book's tables from those of another."""
    for name, source in sources.items():
        target = targets[name].table.untyped()
        for key, record in source.table.untyped().items():
            target.put(key, record)
