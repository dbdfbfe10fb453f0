"""Commands that send one transaction: a manual close-out, and the operator's orders."""

import json
import os
import re
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, Json
from crx_keeper.core.actions import Action
from crx_keeper.errors import InputError, KeeperError

if TYPE_CHECKING:
    from crx_keeper.fleet.venue import V

KeyFile = Annotated[
    Path | None, typer.Option(metavar="FILE", help="Sign with this key, not the configured signer.")
]
Market = Annotated[str, typer.Argument(metavar="MARKET", help="Such as ETH/USD.")]
DryRun = Annotated[bool, typer.Option("--dry-run", help="Check that it would succeed, and send nothing.")]


def _pair_symbol(text: str) -> str:
    """Return a pair's symbol. `venue list-pair` may have listed one that is not built in."""
    from crx_keeper.calendar.fx_feeds import pair_named

    symbol = text.strip().upper()
    return symbol if re.fullmatch(r"USD/[A-Z]{3}", symbol) else pair_named(text).symbol


def close_out(
    agreement: Annotated[int, typer.Argument(min=1, metavar="AGREEMENT", help="The agreement's number.")],
    config_file: ConfigFile = DEFAULT_CONFIG,
    key_file: KeyFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Close out an agreement on which you are owed.

    Use it when the agreement's terms leave the close-out to you. It sends a fresh price too. If the close-out
    is not allowed yet, it says why. Do not use a key that a running keeper is using.

    The margin role has a head start, of a minute by default. If no call has started that timer, this command
    starts it and exits with 1. Run it again when the timer has run.

    \b
    Example:
      crx-keeper close-out 17 --key-file desk.key
    """
    from crx_keeper.fleet.fx import admin

    send("fx", partial(admin.close_out, agreement), config_file, key_file, dry_run, as_json)


def close_pair(
    pair: Annotated[str, typer.Argument(metavar="PAIR", help="Such as USD/TRY.")],
    until: Annotated[
        str, typer.Option(metavar="WHEN", help="An instant, or a duration such as 4h. 0 reopens it.")
    ],
    config_file: ConfigFile = DEFAULT_CONFIG,
    key_file: KeyFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Close a pair at once, as the operator.

    Its cure clocks stop, and nothing in it is stamped or closed out. The session agent publishes its
    sessions again from the time given. Do not use a key that a running keeper is using.

    \b
    Example:
      crx-keeper close-pair USD/TRY --until 4h --key-file operator.key
    """
    from crx_keeper.clock import WallClock
    from crx_keeper.fleet.admin import parse_until
    from crx_keeper.fleet.fx import admin
    from crx_keeper.inputs.values import error_context

    with error_context("--until"):
        end = parse_until(until, int(WallClock().now()))
    one_shot = partial(admin.close_pair, _pair_symbol(pair), end)
    send("fx", one_shot, config_file, key_file, dry_run, as_json)


def set_fixing(
    pair: Annotated[str, typer.Argument(metavar="PAIR", help="Such as USD/INR.")],
    time: Annotated[str, typer.Argument(metavar="INSTANT", help="The positions' fixing time.")],
    price: Annotated[
        str, typer.Argument(metavar="PRICE", help="The rate that the parties' terms fall back on.")
    ],
    config_file: ConfigFile = DEFAULT_CONFIG,
    key_file: KeyFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Set a fixing that Pyth cannot prove, as the operator.

    The venue allows it after an hour of open time, or four days. It cannot be undone. A rate beyond the
    venue's jump limit needs `confirm-price` first.

    \b
    Example:
      crx-keeper set-fixing USD/INR 2026-03-04T08:00:00Z 87.1234 --key-file operator.key
    """
    from crx_keeper.fleet.fx import admin
    from crx_keeper.inputs.values import parse_instant, to_price

    one_shot = partial(admin.set_fixing, _pair_symbol(pair), parse_instant(time), to_price(price))
    send("fx", one_shot, config_file, key_file, dry_run, as_json)


def confirm_price(
    feed: Annotated[str, typer.Argument(metavar="FEED", help="Such as USD/TRY or USDT/USD.")],
    price: Annotated[
        str, typer.Argument(metavar="PRICE", help="The price that you have checked. 0 takes it back.")
    ],
    config_file: ConfigFile = DEFAULT_CONFIG,
    key_file: KeyFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Confirm a price beyond the jump limit, as the operator.

    The venue then accepts one mark within 10% of it, and every keeper lifts its hold. Do not use a key that a
    running keeper is using. If the keeper has the operator's key, or the venue is from release 42d263a, set
    the feed's confirmed_price in the configuration and reload.

    \b
    Example:
      crx-keeper confirm-price USD/TRY 81.5 --key-file operator.key
    """
    from crx_keeper.calendar.fx_feeds import COLLATERAL_FEEDS
    from crx_keeper.fleet.fx import admin
    from crx_keeper.inputs.values import error_context, to_price

    collateral = {info.symbol.upper(): info.symbol for info in COLLATERAL_FEEDS}
    symbol = collateral.get(feed.strip().upper()) or _pair_symbol(feed)
    with error_context("PRICE"):
        confirmed = 0 if price.strip() == "0" else to_price(price)
    send("fx", partial(admin.confirm_price, symbol, confirmed), config_file, key_file, dry_run, as_json)


def resume(
    market: Market,
    config_file: ConfigFile = DEFAULT_CONFIG,
    key_file: KeyFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """Resume a halted market of an order book, as the operator.

    It halts again if there is still bad debt that the fund cannot pay, so fill the fund first.

    \b
    Example:
      crx-keeper resume ETH/USD --key-file operator.key
    """
    from crx_keeper.calendar.perp_feeds import market_symbol
    from crx_keeper.fleet.perp import admin

    send("perp", partial(admin.resume, market_symbol(market)), config_file, key_file, dry_run, as_json)


def resolve(
    market: Market,
    value: Annotated[str, typer.Argument(metavar="VALUE", help="The terminal value. It may be 0.")],
    config_file: ConfigFile = DEFAULT_CONFIG,
    key_file: KeyFile = None,
    dry_run: DryRun = False,
    as_json: Json = False,
) -> None:
    """End a market of an order book permanently, as the operator.

    Trading stops, and after the venue's delay the fleet closes every position at this value. It cannot be undone.

    \b
    Example:
      crx-keeper resolve SOL/USD 142.5 --key-file operator.key
    """
    from crx_keeper.calendar.perp_feeds import market_symbol
    from crx_keeper.fleet.perp import admin
    from crx_keeper.inputs.values import error_context, to_units

    with error_context("VALUE"):
        terminal = to_units(value, decimals=18, most=10**9)
    one_shot = partial(admin.resolve, market_symbol(market), terminal)
    send("perp", one_shot, config_file, key_file, dry_run, as_json)


def send(
    kind: str,
    one_shot: "Callable[[V], Action]",
    config_file: Path,
    key_file: Path | None,
    dry_run: bool,
    as_json: bool,
) -> None:
    """Send the action that `one_shot` builds, on a venue of this kind, and print the result."""
    import asyncio

    from crx_keeper.fleet.admin import FIRST_STEP
    from crx_keeper.fleet.config.loader import load_config
    from crx_keeper.fleet.config.secrets import secrets_of
    from crx_keeper.fleet.monitoring import logs
    from crx_keeper.fleet.one_shot import run_once

    config = load_config(config_file, os.environ, key_file)
    if config.venue.kind != kind:
        raise InputError(f"{config_file}: venue.kind is {config.venue.kind}, and this command is for {kind}")
    logs.configure("error", "text", secrets=secrets_of(config))
    report = asyncio.run(run_once(config, one_shot, dry_run=dry_run))
    action = report.pending.action
    if action.kind == FIRST_STEP:
        outcome = "Without --dry-run, this command starts it" if dry_run else f"Started in {report.detail}"
        raise KeeperError(
            f"{action.reason}. {outcome}. Run the command again {action.figures['wait']} s after that"
        )
    if as_json:
        result = {"kind": action.kind, "fate": report.status, "tx": report.detail or None, **action.figures}
        print(json.dumps(result))
    else:
        figures = ", ".join(f"{name} {value}" for name, value in action.figures.items())
        outcome = "It would succeed" if dry_run else f"Done in {report.detail}"
        print(f"{outcome}: {figures}")
