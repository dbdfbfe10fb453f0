"""`webhook`: commands to set up margin calls, and to receive them without writing code."""

import json
import os
import re
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, Json
from crx_keeper.core.text import printable
from crx_keeper.errors import InputError, KeeperError

if TYPE_CHECKING:
    from crx_keeper.fleet.config.schema import Config
    from crx_keeper.fleet.webhooks.settings import Webhook

app = typer.Typer(
    no_args_is_help=True, rich_markup_mode=None, help="Set up, test and receive margin calls by webhook."
)


@app.command()
def secret(file: Annotated[Path, typer.Argument(metavar="FILE", help="The file to create.")]) -> None:
    """Write a new signing secret to a file that only you can read. Give the receiver a copy."""
    from crx_keeper.fleet.webhooks.signing import new_secret

    try:
        descriptor = os.open(file, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600)
        with os.fdopen(descriptor, "w") as opened:
            opened.write(new_secret() + "\n")
    except FileExistsError:
        raise InputError(f"{file} exists already, and a secret is never overwritten") from None
    except OSError as error:
        raise InputError(f"{file} cannot be written: {error.strerror}") from None
    print(f"Wrote a new secret to {file}. Name it as secret_file in a [[webhooks]] table.")


@app.command()
def listen(
    secret_file: Annotated[
        Path, typer.Option(metavar="FILE", help="The file that holds the signing secret.")
    ],
    address: Annotated[
        str, typer.Option("--listen", metavar="HOST:PORT", help="Where to listen. Port 0 takes a free one.")
    ] = "127.0.0.1:9465",
    as_json: Annotated[bool, typer.Option("--json", help="Print each call as one line of JSON.")] = False,
) -> None:
    """Receive margin calls until SIGTERM, and print each one whose signature is right, once.

    \b
    Example:
      crx-keeper webhook listen --secret-file webhook.secret
    """
    import asyncio

    from crx_keeper.clock import WallClock
    from crx_keeper.fleet.config.secrets import MAX_SECRET_BYTES
    from crx_keeper.fleet.daemon import stop_signal
    from crx_keeper.fleet.monitoring.server import serving
    from crx_keeper.fleet.webhooks.receiver import receiver
    from crx_keeper.fleet.webhooks.signing import SECRET_PREFIX, keys_of
    from crx_keeper.inputs.files import read_text

    parts = re.fullmatch(r"(\[[0-9a-fA-F:]+\]|[^\s:\[\]]+):([0-9]{1,5})", address)
    if not parts or int(parts[2]) > 65_535:
        raise InputError("--listen must be a host and a port, such as 127.0.0.1:9465")
    if str(secret_file).startswith(SECRET_PREFIX) and not secret_file.exists():
        raise InputError("--secret-file takes the path of a file that holds the secret, not the secret")
    text = read_text(secret_file, MAX_SECRET_BYTES)
    try:
        keys = keys_of(text)
    except InputError as error:
        raise InputError(f"{secret_file}: {error}") from None

    def show(call: dict[str, Any]) -> None:
        print(json.dumps(call) if as_json else _line(call), flush=True)

    def show_refusal(why: str) -> None:
        print(f"Refused a request: {why}.", file=sys.stderr, flush=True)

    async def serve() -> None:
        stop = stop_signal()
        async with serving(receiver(keys, WallClock(), show, show_refusal), address) as url:
            print(f"Listening for margin calls at {url}/", file=sys.stderr, flush=True)
            await stop.wait()

    asyncio.run(serve())


def _line(call: dict[str, Any]) -> str:
    data = call.get("data")
    text = data.get("text", "") if isinstance(data, dict) else ""
    return printable(f"{call.get('timestamp', '')}  {call.get('type', '')}  {text}", " ")


@app.command("test")
def send_test(
    config_file: ConfigFile = DEFAULT_CONFIG,
    only: Annotated[
        int | None, typer.Option(min=1, metavar="N", help="Call only the Nth webhook, counted from 1.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Post a signed call of type `test` to each configured webhook. It exits with 1 if any fails."""
    import asyncio

    from crx_keeper.fleet.config.loader import load_config

    config = load_config(config_file, os.environ, unsigned=True)
    if not config.webhooks:
        raise InputError(f"{config_file} has no [[webhooks]] table")
    if only and only > len(config.webhooks):
        raise InputError(f"--only is {only}, but the last webhook of {config_file} is {len(config.webhooks)}")

    async def try_all() -> list[dict[str, Any]]:
        numbered = enumerate(config.webhooks, 1)
        return await asyncio.gather(*(_try(config, n, each) for n, each in numbered if only in (None, n)))

    results = asyncio.run(try_all())
    if as_json:
        print(json.dumps({"webhooks": results}))
    else:
        for result in results:
            print(f"webhooks[{result['webhook']}] {result['origin']}: {result['error'] or 'delivered'}")
    if failed := sum(not result["delivered"] for result in results):
        raise KeeperError(f"{failed} of {len(results)} test calls failed")


async def _try(config: "Config", number: int, webhook: "Webhook") -> dict[str, Any]:
    from crx_keeper.clock import WallClock
    from crx_keeper.fleet.margin_calls import source_of
    from crx_keeper.fleet.webhooks.calls import TEST, Fact
    from crx_keeper.fleet.webhooks.post import Poster

    clock = WallClock()
    source = source_of(config)
    body = source.body(Fact(TEST, "", "This is a test call from crx-keeper. Nothing is due."), clock.now())
    async with Poster(webhook, clock) as poster:
        failure = await poster.post(source.call_id(TEST, number, clock.now()), body)
    error = failure.reason if failure else None
    return {"webhook": number, "origin": webhook.origin, "delivered": failure is None, "error": error}
