"""A replay or a stress, in a terminal."""

from collections.abc import Iterable, Mapping
from itertools import pairwise

from rich.text import Text

from crx_keeper.cli.tables import console, show_table
from crx_keeper.clock import minute
from crx_keeper.core.units import WAD, money
from crx_keeper.sandbox.entry import Line, timeline
from crx_keeper.sandbox.fx import telling
from crx_keeper.sandbox.fx.chronicle import Chronicle
from crx_keeper.sandbox.tape import Priced

_STYLES = {"good": "green", "calm": "cyan", "warn": "yellow", "bad": "red", "price": "dim"}
_MOST_PRICES, _MOST_ROWS = 20, 200


def show_timeline(lines: Iterable[Line], scenario: Priced | None) -> None:
    ordered = sorted([*(_largest_moves(scenario) if scenario else ()), *lines], key=lambda line: line.time)
    rows = [(minute(at), who, Text(what, _STYLES[tone]), why) for at, who, what, tone, why in ordered]
    more = f" (the first {_MOST_ROWS} of {len(rows):,}: --json has all)" if len(rows) > _MOST_ROWS else ""
    show_table("Timeline" + more, ("UTC", "Who", "What", "Why"), rows[:_MOST_ROWS])


def show_headline(title: str, figures: Mapping[str, str]) -> None:
    console().print(title, style="bold")
    console().print(
        ". ".join(f"{name}: {figure}" for name, figure in figures.items()) + ". Amounts are in dollars.\n"
    )


def tell(chronicle: Chronicle, title: str, scenario: Priced | None = None) -> None:
    show_headline(title, telling.headline(chronicle))
    show_timeline(timeline(chronicle.entries, telling.PHRASES), scenario)
    for party, claims in list(telling.waterfalls(chronicle))[:_MOST_PRICES]:
        tranches = (f">{place} {telling.TRANCHES[name]}" for place, name in enumerate(claims[0].parts, 1))
        shown = claims[:-1][:_MOST_ROWS] + claims[-1:]
        rows = ((claim.claimant, money(claim.owed), *map(money, claim.parts.values())) for claim in shown)
        show_table(f"Waterfall of {party}", ("Claimant", ">Owed", *tranches), rows)
    ends = list(chronicle.parties.items())
    if len(ends) > _MOST_ROWS:
        ends = sorted(ends, key=lambda each: (-each[1].unpaid, each[1].equity - each[1].equity_at_start))[
            :_MOST_ROWS
        ]
    show_table(
        f"At the end (guarantee fund: {money(chronicle.fund_at_start)} before, {money(chronicle.fund)} after)",
        ("Party", "Status", ">Equity before", ">Equity after", ">Left unpaid"),
        (
            (name, end.status, money(end.equity_at_start), money(end.equity), money(end.unpaid))
            for name, end in ends
        ),
    )


def _largest_moves(scenario: Priced) -> list[Line]:
    moves = [
        (100 * (price - before) / before, at, name, price)
        for name, series in scenario.prices.items()
        for (_, before), (at, price) in pairwise(series)
        if scenario.start < at <= scenario.end and price != before
    ]
    moves.sort(key=lambda move: -abs(move[0]))
    return [
        Line(at, name, "price", "price", f"{price / WAD:.6g} ({percent:+.2f}%)")
        for percent, at, name, price in moves[:_MOST_PRICES]
    ]
