"""A local venue in real time: a chain over JSON-RPC, a Hermes stand-in, and a town to keep."""

import asyncio
import secrets
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from dataclasses import dataclass
from pathlib import Path

from crx_keeper.calendar.schedule import ALWAYS_OPEN
from crx_keeper.chain.deployment import KEEPER_ROLES
from crx_keeper.chain.fx import binding
from crx_keeper.chain.indexer import Indexer
from crx_keeper.chain.node import Node
from crx_keeper.chain.settings import IndexerSettings
from crx_keeper.chain.signer import KeySigner
from crx_keeper.clock import WallClock
from crx_keeper.core.units import DOLLAR
from crx_keeper.errors import InputError
from crx_keeper.fleet.http import serving
from crx_keeper.fleet.supervisor import Job
from crx_keeper.fleet.template import config_text
from crx_keeper.sandbox.chain import CHAIN_ID, Chain
from crx_keeper.sandbox.evm import open_evm
from crx_keeper.sandbox.fx.town import MAKERS, TOWN_PAIRS, Town
from crx_keeper.sandbox.hermes import HermesStandIn
from crx_keeper.sandbox.node import EmbeddedNode
from crx_keeper.sandbox.stage import Stage, address_of

HEADING = "Written by `crx-keeper sandbox`, anew at each start."


@dataclass(frozen=True)
class Sandbox:
    config: Path
    rpc_url: str
    hermes_url: str
    venue: str
    run: Job


@asynccontextmanager
async def open_sandbox(
    folder: Path, rpc_port: int, hermes_port: int, agreements: int, seed: int
) -> AsyncIterator[Sandbox]:
    """Its markets never close, so that it works on any day."""
    _prepare(folder)
    async with AsyncExitStack() as stack:
        clock, key = WallClock(), secrets.token_hex(32)
        chain = Chain(stack.enter_context(open_evm()), clock)
        node, keeper = Node(EmbeddedNode(chain)), KeySigner(key).address
        stage = await Stage.build(node, address_of("the operator"), TOWN_PAIRS)
        await stage.publish_sessions({pair.symbol: ALWAYS_OPEN for pair in TOWN_PAIRS}, int(clock.now()))
        await stage.admit([keeper], KEEPER_ROLES)
        await stage.deposit(keeper, (100_000 * DOLLAR, 0, 0, 0))
        await stage.fill_fund(50_000 * DOLLAR)
        town = Town(stage, seed, agreements)
        await town.open(clock)

        hermes = HermesStandIn({feed.feed_id: (feed.symbol, ALWAYS_OPEN.text) for feed in stage.feeds})
        rpc_url = await stack.enter_async_context(serving(EmbeddedNode(chain).app(), f"127.0.0.1:{rpc_port}"))
        hermes_url = await stack.enter_async_context(serving(hermes.app(), f"127.0.0.1:{hermes_port}"))
        config = _write(folder, key, stage, chain, rpc_url, hermes_url, agreements + 100)
        replica = binding.replica(node, stage.address)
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
    folder: Path, key: str, stage: Stage, chain: Chain, rpc_url: str, hermes_url: str, named: int
) -> Path:
    tables: dict[str, dict[str, object]] = {
        "venue": {"address": stage.address, "first_block": stage.deployment.first_block},
        "chain": {"id": CHAIN_ID, "urls": [rpc_url]},
        "hermes": {"url": hermes_url},
        "signer": {"key_file": "keeper.key"},
        # Each start is a new chain, and a journal belongs to one.
        "storage": {"directory": f"state/{chain.blocks[0].header.hash.hex()[:8]}"},
    }
    tables |= {f'feeds."{pair.symbol}"': {"schedule": ALWAYS_OPEN.text} for pair in TOWN_PAIRS}
    tables["names"] = {
        address_of(name): name for name in (*MAKERS, *(f"taker-{n}" for n in range(1, named + 1)))
    }
    (folder / "keeper.toml").write_text(config_text(HEADING, tables))
    (folder / "keeper.key").touch(mode=0o600)
    (folder / "keeper.key").write_text(key + "\n")
    return folder / "keeper.toml"
