"""Prints the result of a replay or a stress test."""

from itertools import pairwise

from rich.text import Text

from crx_keeper.cli.render.tables import console, show_table
from crx_keeper.clock import format_minute
from crx_keeper.core.units import WAD, number_text
from crx_keeper.sandbox.prices.price_series import ScenarioPrices
from crx_keeper.sandbox.replay.timeline import Line, Summary
from crx_keeper.sandbox.replay.totals import shortened

_STYLES = {"good": "green", "calm": "cyan", "warn": "yellow", "bad": "red", "price": "dim"}
_MAX_PRICES = 20
_MAX_ROWS = 200


def show_summary(title: str, summary: Summary, scenario: ScenarioPrices | None = None) -> None:
    """Print a summary. With a scenario, the timeline has its largest price moves too."""
    console().print(title, style="bold")
    figures = ". ".join(f"{name}: {figure}" for name, figure in summary.headline.items())
    console().print(f"{figures}. Amounts are in dollars.\n")
    moves = _largest_moves(scenario) if scenario else []
    lines = sorted([*moves, *summary.lines], key=lambda line: line.time)
    rows = [
        (format_minute(line.time), line.who, Text(line.what, _STYLES[line.tone]), line.why) for line in lines
    ]
    more = f" (the first {_MAX_ROWS} of {len(rows):,}: --json has all)" if len(rows) > _MAX_ROWS else ""
    if rows:
        show_table(f"Timeline{more}", ("UTC", "Who", "What", "Why"), rows[:_MAX_ROWS])
    for table in summary.tables:
        show_table(*shortened(table, _MAX_ROWS))


def _largest_moves(scenario: ScenarioPrices) -> list[Line]:
    moves = [
        (100 * (price - before) / before, at, name, price)
        for name, series in scenario.prices.items()
        for (_, before), (at, price) in pairwise(series)
        if scenario.start < at <= scenario.end and price != before
    ]
    moves.sort(key=lambda move: -abs(move[0]))
    return [
        Line(
            time=at,
            who=name,
            what="price",
            tone="price",
            why=f"{price / WAD:.6g} ({number_text(percent, 2, signed=True)}%)",
        )
        for percent, at, name, price in moves[:_MAX_PRICES]
    ]
