"""`stress`: what a shock would do to a book."""

import json
import os
from dataclasses import replace
from pathlib import Path
from typing import Annotated

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, Json
from crx_keeper.cli.render.messages import show_warnings


def stress(
    shocks: Annotated[
        list[str],
        typer.Argument(metavar="SHOCK", help="USD/TRY=+20%, USDT=0.9, or all=-5% for every pair."),
    ],
    config_file: ConfigFile = DEFAULT_CONFIG,
    scenario: Annotated[
        Path | None,
        typer.Option(metavar="FILE", help="Shock this scenario's opening book, not the live venue."),
    ] = None,
    wait: Annotated[
        str, typer.Option(metavar="DURATION", help="Also let this much time pass, so that cure windows run.")
    ] = "0",
    as_json: Json = False,
    block_seconds: Annotated[
        str | None,
        typer.Option(metavar="SECONDS", help="Land actions in blocks this far apart: the scenario's, or 2."),
    ] = None,
    gas_per_block: Annotated[
        str | None,
        typer.Option(
            metavar="GAS", help="Land actions in blocks of this much gas: the scenario's, or 30000000."
        ),
    ] = None,
) -> None:
    """Show what a shock would do to an FX book, live or not.

    It lists who would be stamped, closed out and defaulted, the losses passed on, and the draw on the fund.
    It starts from the venue's last trusted rates, takes every market as open, and assumes that no one adds
    money. It sends nothing.

    The chain is instant, unless the scenario has a `chain` table or a flag gives it limits. The report then
    adds the backlog, its gas, and what the delay cost.

    \b
    Examples:
      crx-keeper stress USD/TRY=+20% USDT=0.97 --wait 2d
      crx-keeper stress USD/CHF=-15% --scenario examples/franc-2015.toml
      crx-keeper stress all=-14% --block-seconds 2 --gas-per-block 30000000
    """
    from crx_keeper.cli.render.replay import show_summary
    from crx_keeper.fleet.monitoring import logs
    from crx_keeper.inputs.values import error_context, parse_duration
    from crx_keeper.sandbox.fx import stress_book, summary
    from crx_keeper.sandbox.fx.stress import shocked_prices
    from crx_keeper.sandbox.fx.stress_blocks import run_stress
    from crx_keeper.sandbox.replay.scenario_file import ChainTable, chain_limits

    logs.configure("error", "text")
    with error_context("--wait"):
        seconds = parse_duration(wait)
    flags = ChainTable(block_seconds=block_seconds, gas_per_block=gas_per_block)
    chain_limits(flags)  # so that a bad flag shows before the book is read
    subject = stress_book.of_scenario(scenario) if scenario else stress_book.of_venue(config_file, os.environ)
    show_warnings(subject.warnings)
    prices = shocked_prices(subject.book, shocks)
    if flags != ChainTable():
        subject = replace(subject, chain=chain_limits(flags, subject.chain))
    run_stress(subject, prices, seconds)
    if as_json:
        print(json.dumps(subject.timeline.as_json() | stress_book.totals(subject.timeline), indent=2))
    else:
        show_summary(f"If {' and '.join(shocks)}", summary.summarise(subject.timeline))
