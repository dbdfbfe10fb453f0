"""The command line. Each command imports what it needs when it runs, so that `--help` is quick."""

import io
import sys
from importlib.metadata import version
from typing import Annotated

import typer

from crx_keeper.cli import (
    admin,
    book,
    calendar,
    deploy,
    doctor,
    history,
    party,
    practice,
    prices,
    replay,
    run,
    sandbox,
    simulate,
    status,
    stress,
    venue,
    webhook,
)
from crx_keeper.core.text import printable
from crx_keeper.errors import InputError, KeeperError

app = typer.Typer(
    name="crx-keeper",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,  # they print local variables, and so keys
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


def _version(requested: bool) -> None:
    if requested:
        print(f"crx-keeper {version('crx-keeper')}")
        raise typer.Exit


@app.callback()
def _root(
    _: Annotated[
        bool, typer.Option("--version", callback=_version, is_eager=True, help="Print the version.")
    ] = False,
) -> None:
    """A keeper for on-chain venues: margin, close-outs and defaults in FX forwards, or order-book liquidations.

    Start with `crx-keeper demo`. Then try `sandbox` in one terminal and `run` in another.

    Exit status: 0 done, 1 a failure at run time, 2 bad input or configuration.
    """


app.command()(replay.demo)
app.command()(sandbox.sandbox)
app.command(cls=run.RunCommand)(run.run)
app.command()(doctor.doctor)
app.command()(status.status)
app.command()(status.explain)
app.command()(history.history)
app.command()(admin.close_out)
app.command()(admin.close_pair)
app.command()(admin.set_fixing)
app.command()(admin.confirm_price)
app.command()(admin.resume)
app.command()(admin.resolve)
app.command()(deploy.deploy)
app.command()(replay.replay)
app.command()(stress.stress)
app.command()(book.book)
app.command()(prices.prices)
app.command()(prices.margin)
app.command()(simulate.simulate)
app.add_typer(party.app, name="party")
app.add_typer(venue.app, name="venue")
app.add_typer(webhook.app, name="webhook")
app.add_typer(calendar.app, name="calendar")
app.add_typer(practice.app, name="practice")


def main() -> None:
    # A party's name may not fit the terminal's code page.
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="backslashreplace")
    try:
        app()
    except KeeperError as error:
        # A message may quote a file's text, which must not steer the terminal.
        print("crx-keeper: " + "\n".join(map(printable, str(error).split("\n"))), file=sys.stderr)
        sys.exit(2 if isinstance(error, InputError) else 1)
