"""A replay, told to a risk manager."""

from collections.abc import Iterator
from itertools import pairwise

from rich.text import Text

from crx_keeper.cli.tables import console, money, show_table
from crx_keeper.clock import iso
from crx_keeper.core.units import price_text
from crx_keeper.sandbox.fx.chronicle import Chronicle
from crx_keeper.sandbox.fx.scenario import Scenario

_LINES = {
    "breach_stamped": ("stamped", "yellow", "{agreement}: cover {cover} against a required {required}"),
    "cure_started": ("cure started", "cyan", "{agreement}: cover is back, and must hold for the dwell"),
    "cure_broken": ("cure broken", "yellow", "{agreement}: short again within the dwell"),
    "breach_cleared": ("cleared", "green", "{agreement}: cover held"),
    "closed_out": ("closed out", "red", "{agreement}: cover {cover} against a required {required}"),
    "insolvency_asserted": ("frozen", "magenta", "{asserter} asserts insolvency, and posts the bond"),
    "assertion_failed": ("assertion failed", "green", "not proved insolvent: it keeps the bond"),
    "assertion_called_off": ("called off", "cyan", "the cascade of {by} comes first"),
    "insolvency_proved": ("insolvent", "red", "owes {shortfall} beyond its SCAs, and has {general} free"),
    "defaulted": ("defaulted", "bold red", "the waterfall has run"),
    "event_refused": ("refused", "yellow", "the venue refused its {event}: {reason}"),
}
_TRANCHES = ("owed", "from_sca", "from_estate", "from_fund", "unpaid")
_MOST_PRICES = 20


def tell(chronicle: Chronicle) -> None:
    scenario, out = chronicle.scenario, console()
    if scenario.title:
        out.print(scenario.title, style="bold")
    payments = [entry.amounts["amount"] for entry in chronicle.entries if entry.type == "paid"]
    out.print(
        f"{_when(scenario.start)} to {_when(scenario.end)} UTC. The fleet sent {chronicle.transactions} "
        f"transactions; {len(payments)} payments moved ${money(sum(payments))}. Amounts are in dollars.\n"
    )
    rows = sorted([*_prices(scenario), *_ladder(chronicle)], key=lambda row: row[0])
    show_table("Timeline", ("UTC", "Who", "What", "Why"), ((_when(row[0]), *row[1:]) for row in rows))
    _waterfalls(chronicle)
    show_table(
        f"At the end (guarantee fund: {money(scenario.fund)} before, {money(chronicle.fund)} after)",
        ("Party", "Status", ">Equity before", ">Equity after", ">Left unpaid"),
        (
            (name, end.status, money(end.equity_at_start), money(end.equity), money(end.unpaid))
            for name, end in chronicle.parties.items()
        ),
    )


def _when(instant: int) -> str:
    return iso(instant)[:16].replace("T", " ")


def _prices(scenario: Scenario) -> list[tuple[int, str, Text, str]]:
    """The largest moves."""
    moves = [
        (100 * (price - before) / before, at, name, price)
        for name, series in scenario.prices.items()
        for (_, before), (at, price) in pairwise(series)
        if scenario.start < at <= scenario.end and price != before
    ]
    moves.sort(key=lambda move: -abs(move[0]))
    return [
        (at, name, Text("price", "dim"), f"{float(price_text(price)):.6g} ({percent:+.2f}%)")
        for percent, at, name, price in moves[:_MOST_PRICES]
    ]


def _ladder(chronicle: Chronicle) -> Iterator[tuple[int, str, Text, str]]:
    for entry in chronicle.entries:
        if entry.type in _LINES:
            what, style, why = _LINES[entry.type]
            amounts = {name: money(amount) for name, amount in entry.amounts.items()}
            yield entry.time, entry.names["party"], Text(what, style), why.format(**entry.names, **amounts)


def _waterfalls(chronicle: Chronicle) -> None:
    claims = [entry for entry in chronicle.entries if entry.type == "claim_paid" and entry.amounts["owed"]]
    for party in dict.fromkeys(entry.names["party"] for entry in claims):
        own = [entry for entry in claims if entry.names["party"] == party]
        rows = [
            (entry.names["claimant"], *(money(entry.amounts[part]) for part in _TRANCHES)) for entry in own
        ]
        rows.append(("all", *(money(sum(entry.amounts[part] for entry in own)) for part in _TRANCHES)))
        columns = ("Claimant", ">Owed", ">1 Own SCA", ">2 General balance", ">3 Guarantee fund", ">4 Unpaid")
        show_table(f"Waterfall of {party}", columns, rows)
