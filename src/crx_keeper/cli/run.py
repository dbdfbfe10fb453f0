"""`run`: the command that runs the keeper."""

import os
from typing import TYPE_CHECKING, Annotated

import typer
from typer.core import TyperCommand, TyperOption

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, agent_names

if TYPE_CHECKING:
    from typer._click import Context, HelpFormatter


class RunCommand(TyperCommand):
    """Writes the help of `--agents` only when it is shown, because importing the agents takes time."""

    def format_help(self, ctx: "Context", formatter: "HelpFormatter") -> None:
        from crx_keeper.keepers import fx, perp

        [option] = [
            param for param in self.params if isinstance(param, TyperOption) and param.name == "agents"
        ]
        option.help = (
            "Run only these agents, separated by commas. "
            f"For fx: {', '.join(fx.AGENTS)}. For perp: {', '.join(perp.AGENTS)}."
        )
        super().format_help(ctx, formatter)


def run(
    config_file: ConfigFile = DEFAULT_CONFIG,
    agents: Annotated[str, typer.Option(metavar="NAMES")] = "",
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would be sent, and send nothing.")
    ] = False,
) -> None:
    """Run the keeper on a venue, until SIGTERM.

    It follows the chain and Pyth's prices, and sends each action when it is due. With no signer in the
    configuration it is a dry run. It serves /metrics, /healthz and /readyz on 127.0.0.1:9464.

    The environment overrides any key: CRX_KEEPER__FLEET__LISTEN sets `listen` in [fleet].
    SIGHUP reads the [feeds] tables again. A setting that has no effect does not stop a start: it pages.

    \b
    Examples:
      crx-keeper run --config keeper.toml --dry-run
      crx-keeper run --config keeper.toml --agents breach,cure,close-out
    """
    import asyncio

    from crx_keeper.clock import WallClock
    from crx_keeper.fleet.config.loader import load_config
    from crx_keeper.fleet.config.secrets import secrets_of
    from crx_keeper.fleet.daemon import serve
    from crx_keeper.fleet.monitoring import logs

    config = load_config(config_file, os.environ)
    logs.configure(config.fleet.log_level, config.fleet.log_format, WallClock(), secrets_of(config))
    asyncio.run(serve(config, agent_names(agents), dry_run, lambda: load_config(config_file, os.environ)))
