"""Checks at start-up that the configuration names the node's chain, and a contract on it."""

from collections.abc import Iterator
from contextlib import contextmanager

from crx_keeper.chain.rpc.client import Node
from crx_keeper.chain.rpc.failover import Failover
from crx_keeper.chain.rpc.transport import Unreachable
from crx_keeper.errors import InputError
from crx_keeper.fleet.config.schema import Config


async def check_chain(config: Config, node: Node) -> None:
    """Raise an InputError for the wrong chain, or for no contract once the node has the venue's first block."""
    with naming_wrong_chain(config, node):
        head = await node.head()
    if head.number >= config.venue.first_block:
        await check_contract(config, node)


async def check_contract(config: Config, node: Node) -> None:
    address = config.venue.address
    if not await node.code(address.lower()):
        raise InputError(f"venue.address: there is no contract at {address} on chain {config.chain.id}")


@contextmanager
def naming_wrong_chain(config: Config, node: Node) -> Iterator[None]:
    """Raise an InputError if no node can be used because each is on another chain."""
    try:
        yield
    except Unreachable:
        chain_id, transport = config.chain.id, node.transport
        reported = (
            {each.chain_id for each in transport.endpoints} if isinstance(transport, Failover) else {None}
        )
        if None not in reported and chain_id not in reported:
            raise InputError(f"chain.id is {chain_id}, but the node is on chain {reported.pop()}") from None
        raise
