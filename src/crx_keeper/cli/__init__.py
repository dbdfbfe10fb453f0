"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import sys
from importlib.metadata import version
from typing import Annotated

import typer

from crx_keeper.cli import (
    calendar,
    deploy,
    doctor,
    errands,
    history,
    inspect,
    rehearse,
    run,
    sandbox,
    simulate,
)
from crx_keeper.errors import InputError, KeeperError

app = typer.Typer(
    name="crx-keeper",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they print local variables, and so keys
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(asked: bool) -> None:
    if asked:
        print(f"crx-keeper {version('crx-keeper')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """Keep an on-chain venue: margin, close-outs and defaults in FX forwards, or liquidations in an order book.

    Start with `crx-keeper demo`. Then try `sandbox` in one terminal and `run` in another.

    Exit status: 0 done, 1 a failure at run time, 2 bad input or configuration.
    """


app.command()(rehearse.demo)
app.command()(sandbox.sandbox)
app.command()(run.run)
app.command()(doctor.doctor)
app.command()(inspect.status)
app.command()(inspect.explain)
app.command()(errands.close_out)
app.command()(errands.close_pair)
app.command()(errands.set_fixing)
app.command()(errands.resume)
app.command()(errands.resolve)
app.command()(deploy.deploy)
app.command()(rehearse.replay)
app.command()(rehearse.stress)
app.command()(history.prices)
app.command()(history.margin)
app.command()(simulate.simulate)
app.add_typer(calendar.app, name="calendar")


def main() -> None:
    try:
        app()
    except KeeperError as error:
        print(f"crx-keeper: {error}", file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
