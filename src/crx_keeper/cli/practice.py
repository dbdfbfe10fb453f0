"""`practice`: the commands that stand in for the outside world on anvil."""

import json
from pathlib import Path
from typing import Annotated

import typer

from crx_keeper.cli.options import Json
from crx_keeper.errors import KeeperError

app = typer.Typer(
    no_args_is_help=True,
    rich_markup_mode=None,
    help="Stand-ins for Pyth, Hermes and USDC on anvil, for the tutorial.",
)

Prices = Annotated[list[str], typer.Argument(metavar="SYMBOL=PRICE...", help="Such as USD/MXN=20.")]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="The mock Hermes's port, on loopback.")]
_PORT = 8547


@app.command()
def setup(
    names: Annotated[list[str], typer.Argument(metavar="NAME...", help="A name for each account.")],
    rpc_url: Annotated[str, typer.Option(metavar="URL", envvar="CRX_KEEPER_RPC_URL", help="anvil's URL.")],
    as_json: Json = False,
) -> None:
    """Deploy a Pyth contract and tokens, and make keys that have ether and 1,000,000 USDC.

    It writes NAME.key for each name, practice.env with the addresses, and names.toml.

    \b
    Example:
      crx-keeper practice setup operator keeper alice bob --rpc-url http://127.0.0.1:8545
    """
    import asyncio

    from crx_keeper.fleet.monitoring import logs
    from crx_keeper.sandbox.practice_chain import NAMES_FILE, VARIABLES_FILE, prepare_chain

    logs.configure("warning", "text")
    variables = asyncio.run(prepare_chain(rpc_url, names, Path()))
    done = f"Wrote a key for each of {', '.join(names)}, and {VARIABLES_FILE} and {NAMES_FILE}."
    print(json.dumps(variables) if as_json else done)


@app.command()
def hermes(prices: Prices, port: Port = _PORT) -> None:
    """Serve a mock Hermes with these prices, until it is stopped.

    \b
    Example:
      crx-keeper practice hermes USD/MXN=20
    """
    import asyncio

    from crx_keeper.clock import WallClock
    from crx_keeper.fleet.daemon import stop_signal
    from crx_keeper.fleet.monitoring.server import serving
    from crx_keeper.sandbox.prices.practice_hermes import PracticeHermes, read_prices
    from crx_keeper.tasks import race

    async def main() -> None:
        stop = stop_signal()
        server = PracticeHermes(read_prices(prices), WallClock())
        async with serving(server.app(), f"127.0.0.1:{port}") as url:
            print(f"The mock Hermes is at {url}", flush=True)
            await race(server.run(), stop.wait())

    asyncio.run(main())


@app.command()
def move(prices: Prices, port: Port = _PORT) -> None:
    """Move prices on the mock Hermes.

    \b
    Example:
      crx-keeper practice move USD/MXN=19.7
    """
    import httpx

    from crx_keeper.cli.render.status import without_controls
    from crx_keeper.sandbox.prices.practice_hermes import MOVE_PATH, read_prices

    read_prices(prices)
    words = " ".join("".join(word.split()) for word in prices)
    try:
        reply = httpx.put(f"http://127.0.0.1:{port}{MOVE_PATH}", content=words, timeout=10, trust_env=False)
        reply.raise_for_status()
    except httpx.HTTPError:
        raise KeeperError(
            f"no mock Hermes answers on port {port}: start `crx-keeper practice hermes`"
        ) from None
    print(without_controls(reply.text))
