"""`stress`: what a shock would do to a book, and the smallest shock that costs money."""

import json
import os
from pathlib import Path
from typing import Annotated, Literal

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, Json
from crx_keeper.cli.render.messages import show_notes, show_warnings


def stress(
    shocks: Annotated[
        list[str] | None,
        typer.Argument(
            metavar="[SHOCK]...", help="USD/TRY=+20%, USDT=0.9, BTC=-30%, or all=-5% for every pair."
        ),
    ] = None,
    config_file: ConfigFile = DEFAULT_CONFIG,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Shock this scenario's opening book, not the live venue."),
    ] = None,
    wait: Annotated[
        str | None,
        typer.Option(
            metavar="DURATION",
            help="Also let this much time pass, so that cure windows run. By default none passes on the FX venue, "
            "and on the order book enough to close a bankrupt account.",
        ),
    ] = None,
    as_json: Json = False,
    block_seconds: Annotated[
        str | None,
        typer.Option(
            metavar="SECONDS", help="FX: land actions in blocks this far apart: the scenario's, or 2."
        ),
    ] = None,
    gas_per_block: Annotated[
        str | None,
        typer.Option(
            metavar="GAS", help="FX: land actions in blocks of this much gas: the scenario's, or 30000000."
        ),
    ] = None,
    reverse: Annotated[
        bool,
        typer.Option(
            "--reverse", help="Also find the smallest moves that cost the fund or a creditor money."
        ),
    ] = False,
    party: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="Always show this party, and find its least top-up however long it takes."
        ),
    ] = None,
    orders: Annotated[
        Literal["stay", "move", "cancel"] | None,
        typer.Option(
            help="Order book: resting orders stay (the default), move with the price, or are cancelled."
        ),
    ] = None,
) -> None:
    """Show what a shock would do to a book, or find the smallest shock that costs money.

    It shows the shocked rates, each party's exposure, who would fail and the deposit that would save it, the
    losses passed on, and the draw on the fund. It starts from the venue's last marks, takes every market as
    open, and assumes that no one adds money. It sends nothing. USD/TRY=+20% is a weaker lira.

    With no shock, or with --reverse, it finds the smallest move of each price that costs the fund or a
    creditor money.

    The chain is instant, unless an FX scenario has a `chain` table or a flag gives it limits. The report then
    adds the backlog, its gas, and what the delay cost.

    \b
    Examples:
      crx-keeper stress USD/TRY=+20% USDT=0.97 --wait 2d
      crx-keeper stress --scenario examples/franc-2015.toml
      crx-keeper stress BTC=-30% --orders move --reverse
      crx-keeper stress all=-14% --block-seconds 2 --gas-per-block 30000000
    """
    from crx_keeper.cli.render.progress import showing_reads, showing_steps
    from crx_keeper.cli.render.stress import show_stress
    from crx_keeper.fleet.monitoring import logs
    from crx_keeper.inputs.values import error_context, parse_duration
    from crx_keeper.sandbox.registry import live_subject, scenario_subject
    from crx_keeper.sandbox.replay.scenario_file import ChainTable, chain_limits
    from crx_keeper.sandbox.stress.report import stress_test

    logs.configure("error", "text")
    with error_context("--wait"):
        seconds = None if wait is None else parse_duration(wait)
    flags = ChainTable(block_seconds=block_seconds, gas_per_block=gas_per_block)
    chain_limits(flags)  # so that a bad flag shows before the book is read
    with showing_reads():
        subject = scenario_subject(scenario) if scenario else live_subject(config_file, os.environ)
    subject = subject.with_options(flags, orders)
    show_notes(subject.notes)
    show_warnings(subject.warnings)
    with showing_steps() as progress:
        report = stress_test(
            subject,
            shocks or [],
            subject.default_wait if seconds is None else seconds,
            reverse=reverse or not shocks,
            parties=party or (),
            progress=progress,
        )
    if report.moves and not any(move.is_held for move in report.moves):
        show_warnings(["this book holds nothing that the shock moves"])
    if as_json:
        print(json.dumps(report.as_json(), indent=2))
    else:
        show_stress(shocks or [], report)
