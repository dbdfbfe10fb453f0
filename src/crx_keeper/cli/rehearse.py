"""`replay` and `demo`."""

import json
from pathlib import Path
from typing import Annotated

import typer

from crx_keeper.cli.options import Json, Verbose
from crx_keeper.errors import InputError

Console = Annotated[bool, typer.Option("--console", help="Then play it in the console, until Ctrl-C.")]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="The console's port.")]


def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in TOML.")],
    as_json: Json = False,
    verbose: Verbose = False,
    console: Console = False,
    port: Port = 9464,
) -> None:
    """Run the fleet against a scenario, on an embedded chain.

    The contracts are deployed, the file's book is opened, and the production agents keep it while a
    virtual clock jumps to the next thing due. Days take seconds, and nothing leaves this process.

    \b
    Example:
      crx-keeper replay crisis.toml --json
    """
    from crx_keeper.cli import story
    from crx_keeper.fleet import logs
    from crx_keeper.sandbox import replay as engine
    from crx_keeper.sandbox.film import Film
    from crx_keeper.sandbox.fx.scenario_file import load_scenario
    from crx_keeper.sandbox.virtual import LoopClock

    scenario, film = load_scenario(file), Film()
    logs.configure("info" if verbose else "warning", "text", LoopClock(scenario.start))
    try:
        chronicle = engine.replay(scenario, film.record if console else None)
    except InputError as error:
        raise InputError(f"{file}: {error}") from None
    if as_json:
        print(json.dumps(chronicle.as_json(), indent=2))
    else:
        story.tell(chronicle)
    if console:
        film.show(port)


def demo(
    as_json: Json = False, verbose: Verbose = False, console: Console = False, port: Port = 9464
) -> None:
    """Replay the Swiss franc shock of January 2015.

    A small book meets the day on which the franc gained 16% on the dollar, and every rung of the ladder
    happens: margin, stamp, cure, close-out, assertion and waterfall. It needs no network and no file.
    """
    from importlib.resources import as_file, files

    with as_file(files("crx_keeper.sandbox") / "demo.toml") as path:
        replay(path, as_json=as_json, verbose=verbose, console=console, port=port)
