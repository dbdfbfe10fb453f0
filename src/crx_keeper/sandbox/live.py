"""A local venue in real time: a chain over JSON-RPC, a Hermes stand-in, and a town to keep."""

import asyncio
import secrets
from collections.abc import AsyncIterator, Mapping
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

from crx_keeper.calendar.schedule import ALWAYS_OPEN
from crx_keeper.chain.indexer import Indexer
from crx_keeper.chain.node import Node
from crx_keeper.chain.settings import IndexerSettings
from crx_keeper.chain.signer import KeySigner
from crx_keeper.clock import Clock, WallClock
from crx_keeper.errors import InputError
from crx_keeper.fleet.config import Kind
from crx_keeper.fleet.http import serving
from crx_keeper.fleet.kinds import VENUES
from crx_keeper.fleet.settings import load_config
from crx_keeper.fleet.supervisor import Job
from crx_keeper.fleet.template import config_text
from crx_keeper.sandbox.chain import CHAIN_ID, Chain
from crx_keeper.sandbox.evm import open_evm
from crx_keeper.sandbox.hermes import HermesStandIn
from crx_keeper.sandbox.node import EmbeddedNode
from crx_keeper.sandbox.pyth import Print
from crx_keeper.sandbox.stage import Stage

HEADING = "Written by `crx-keeper sandbox`, anew at each start."


class Town(Protocol):
    """One kind of venue's life in a sandbox."""

    @property
    def stage(self) -> Stage: ...

    @property
    def names(self) -> Mapping[str, str]: ...

    async def open(self, node: Node, keeper: str, clock: Clock) -> None: ...

    def move_prices(self) -> None: ...

    def prints(self, now: int) -> list[Print]: ...

    async def live(self, book: Any, now: int) -> None:
        """One second."""
        ...


@dataclass(frozen=True)
class Sandbox:
    config: Path
    rpc_url: str
    hermes_url: str
    venue: str
    run: Job


@asynccontextmanager
async def open_sandbox(
    folder: Path, rpc_port: int, hermes_port: int, kind: Kind, town: Town
) -> AsyncIterator[Sandbox]:
    """Its markets never close, so that it works on any day."""
    _prepare(folder)
    async with AsyncExitStack() as stack:
        clock, key = WallClock(), secrets.token_hex(32)
        chain = Chain(stack.enter_context(open_evm()), clock)
        node, keeper = Node(EmbeddedNode(chain)), KeySigner(key).address
        await town.open(node, keeper, clock)
        stage = town.stage

        hermes = HermesStandIn({feed.feed_id: (feed.symbol, ALWAYS_OPEN.text) for feed in stage.feeds})
        rpc_url = await stack.enter_async_context(serving(EmbeddedNode(chain).app(), f"127.0.0.1:{rpc_port}"))
        hermes_url = await stack.enter_async_context(serving(hermes.app(), f"127.0.0.1:{hermes_port}"))
        config = _write(folder, key, kind, town, chain, rpc_url, hermes_url)
        replica = VENUES[kind](load_config(config, {}), node).replica
        indexer = Indexer(
            node, stage.address, 0, replica, IndexerSettings(reorg_depth_blocks=1), lambda: None, clock=clock
        )

        async def run() -> None:
            while True:
                now = int(clock.now())
                town.move_prices()
                hermes.publish(town.prints(now))
                chain.mine()
                await indexer.sync()
                await town.live(replica.book, now)
                await asyncio.sleep(1 - clock.now() % 1)

        yield Sandbox(config, rpc_url, hermes_url, stage.address, run)


def _prepare(folder: Path) -> None:
    config = folder / "keeper.toml"
    try:
        ours = config.exists() and HEADING.encode() in config.read_bytes()[:200]
        if not ours and (config.exists() or (folder / "keeper.key").exists()):
            raise InputError(
                f"{folder} holds a keeper.toml or a key that is not a sandbox's: give --dir another folder"
            )
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"--dir: {folder} cannot be used: {error.strerror}") from None


def _write(
    folder: Path, key: str, kind: Kind, town: Town, chain: Chain, rpc_url: str, hermes_url: str
) -> Path:
    stage = town.stage
    tables: dict[str, dict[str, object]] = {
        "venue": {"kind": kind, "address": stage.address, "first_block": stage.deployment.first_block},
        "chain": {"id": CHAIN_ID, "urls": [rpc_url]},
        "hermes": {"url": hermes_url},
        "signer": {"key_file": "keeper.key"},
        # Each start is a new chain, and a journal belongs to one.
        "storage": {"directory": f"state/{chain.blocks[0].header.hash.hex()[:8]}"},
    }
    scheduled = (feed for feed in stage.feeds if feed.schedule is not ALWAYS_OPEN)
    tables |= {f'feeds."{feed.symbol}"': {"schedule": ALWAYS_OPEN.text} for feed in scheduled}
    tables["names"] = dict(town.names)
    (folder / "keeper.toml").write_text(config_text(HEADING, tables))
    (folder / "keeper.key").touch(mode=0o600)
    (folder / "keeper.key").write_text(key + "\n")
    return folder / "keeper.toml"
