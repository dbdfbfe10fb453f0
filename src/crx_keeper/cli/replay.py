"""`replay` and `demo`: commands that run the agents with no real chain to send to."""

import gc
import json
import os
from pathlib import Path
from typing import Annotated

import typer

from crx_keeper.cli.options import Json, VenueKind, Verbose
from crx_keeper.cli.render.messages import show_notes, show_warnings
from crx_keeper.errors import InputError

Report = Annotated[Path | None, typer.Option(metavar="FILE", help="Also write an HTML report with charts.")]
Console = Annotated[
    bool, typer.Option("--console", help="Then show the replay in the console, until Ctrl-C.")
]
Port = Annotated[int, typer.Option(min=0, max=65_535, help="The console's port.")]


def replay(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A scenario, in TOML.")],
    report: Report = None,
    as_json: Json = False,
    verbose: Verbose = False,
    console: Console = False,
    port: Port = 9464,
) -> None:
    """Run the fleet against a scenario, on an embedded chain.

    The contracts are deployed, the file's book is opened, and the production agents run on it while a
    virtual clock jumps from one event to the next. Days take seconds, and nothing leaves this process.

    \b
    Example:
      crx-keeper replay examples/lira-2018.toml --report lira.html
    """
    _play(file, report, as_json, "info" if verbose else "warning", port if console else None)


def _play(file: Path, report: Path | None, as_json: bool, level: str, port: int | None) -> None:
    """Replay a scenario and print its result. If `port` is given, then serve the recording in the console."""
    from crx_keeper.cli.render.progress import showing_progress, showing_reads
    from crx_keeper.cli.render.replay import show_summary
    from crx_keeper.fleet.monitoring import logs
    from crx_keeper.inputs.values import error_context
    from crx_keeper.sandbox.registry import script_of
    from crx_keeper.sandbox.replay.console_recording import ConsoleRecording
    from crx_keeper.sandbox.replay.runner import Observer, run_replay
    from crx_keeper.sandbox.virtual_time import LoopClock

    if report is not None and (
        report.is_dir() or not os.access(report.parent, os.W_OK) or report.suffix in (".toml", ".csv")
    ):
        raise InputError(
            f"--report: {report} is not a place for a page of HTML: name a .html file in a writable folder"
        )
    with showing_reads():
        script = script_of(file)
    recording = ConsoleRecording()
    scenario = script.scenario
    show_notes(scenario.notes)
    show_warnings(scenario.warnings)
    logs.configure(level, "text", LoopClock(scenario.start))
    record = recording.record if port is not None else lambda _: None
    with error_context(str(file)), showing_progress(scenario.start, scenario.end) as advanced:
        run_replay(script, Observer(record, advanced))
    gc.freeze()  # the process ends soon, and to free a large book piece by piece takes seconds
    if as_json:
        print(json.dumps(script.as_json(), indent=2))
    else:
        show_summary(scenario.title or file.name, script.summary(), scenario)
    if report is not None:
        report.write_text(script.page(), encoding="utf-8")
    if port is not None:
        recording.show(port)


def demo(
    venue: VenueKind = "fx",
    report: Report = None,
    as_json: Json = False,
    verbose: Verbose = False,
    console: Console = False,
    port: Port = 9464,
) -> None:
    """Replay the Swiss franc shock of January 2015.

    A small book goes through the day on which the franc gained 16% on the dollar. Every stage of a breach
    happens: margin, stamp, cure, close-out, assertion and waterfall. It needs no network and no file.

    With `--venue perp`, an invented crash triggers each of an order book's defences in turn.
    """
    from importlib.resources import as_file, files

    with as_file(files(f"crx_keeper.sandbox.{venue}") / "demo.toml") as path:
        _play(path, report, as_json, "info" if verbose else "error", port if console else None)
