"""`run`."""

import os
from typing import Annotated

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile


def run(
    config_file: ConfigFile = DEFAULT_CONFIG,
    agents: Annotated[
        str,
        typer.Option(
            metavar="NAMES",
            help="Run only these, with commas between. For fx: price, session, margin, breach, cure, "
            "close-out, insolvency, sweep, settlement. For perp: price, funding, liquidator, deleverager, "
            "settler.",
        ),
    ] = "",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be sent, and send nothing.")
    ] = False,
) -> None:
    """Keep a venue, until SIGTERM.

    It follows the chain and Pyth's prices, and sends whatever falls due. With no signer in the
    configuration it is a dry run. It serves /metrics, /healthz and /readyz on 127.0.0.1:9464.

    The environment overrides any key: CRX_KEEPER__FLEET__LISTEN sets `listen` in [fleet].
    SIGHUP reads the [feeds] tables again.

    \b
    Examples:
      crx-keeper run --config keeper.toml --dry-run
      crx-keeper run --config keeper.toml --agents breach,cure,close-out
    """
    import asyncio

    from crx_keeper.clock import WallClock
    from crx_keeper.fleet import logs
    from crx_keeper.fleet.daemon import serve
    from crx_keeper.fleet.settings import load_config, secrets_of

    config = load_config(config_file, os.environ)
    logs.configure(config.fleet.log_level, config.fleet.log_format, WallClock(), secrets_of(config))
    chosen = agents.replace(",", " ").replace("_", "-").split()
    asyncio.run(serve(config, chosen, dry_run, lambda: load_config(config_file, os.environ)))
