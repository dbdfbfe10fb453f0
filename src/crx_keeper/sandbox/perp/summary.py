"""A timeline in a risk manager's words, for the terminal and for the report."""

from collections import Counter
from collections.abc import Iterable
from dataclasses import replace

from crx_keeper.core.units import DOLLAR, money, money_with_unit
from crx_keeper.fleet.perp.totals import rung_of
from crx_keeper.sandbox.perp.timeline import Timeline
from crx_keeper.sandbox.replay.timeline import Entry, Line, Phrase, Phrases, Summary, Table, timeline_lines
from crx_keeper.sandbox.replay.totals import money_column, with_total

_PHRASES: Phrases = {
    "liquidating": Phrase(
        "liquidating",
        "warn",
        "{market}: equity {equity} against a maintenance margin of {maintenance}",
    ),
    "recovered": Phrase(
        "recovered",
        "good",
        "{market}: equity {equity} against a maintenance margin of {maintenance}",
    ),
    "liquidated": Phrase(
        "1 liquidated",
        "warn",
        "{market}: {notional} in {times}, with fees of {fee} and bad debt of {bad_debt}",
    ),
    "covered": Phrase("2 covered", "bad", "{market}: the escrow makes up {amount} of its deficit"),
    "fund_drawn": Phrase("2 fund pays", "bad", "{amount}, in {times}"),
    "deleveraged": Phrase(
        "3 deleveraged",
        "bad",
        "{market}: {notional} against {counterparty}, who gives up {loss}",
    ),
    "halted": Phrase("3 halted", "bad", "ADL is off, and the fund cannot pay now: no new opens"),
    "position_settled": Phrase("4 settled", "good", "{market}: {size} closed at the terminal value"),
    "withdrawal_requested": Phrase("asks to withdraw", "calm", "{amount}, which is more than it has put in"),
    "withdrawn": Phrase("withdrew", "calm", "{amount}"),
    "withdrawal_ended": Phrase("not paid", "warn", "its request to withdraw ends, because nothing is spare"),
    "resolved": Phrase("resolved", "calm", "its terminal value is {price}"),
    "resumed": Phrase("resumed", "good", "the operator has lifted the halt"),
    "fund_filled": Phrase("fund filled", "good", "{amount} is paid in"),
}
_REPEATING = ("liquidated", "covered", "fund_drawn", "deleveraged")


def lines(entries: Iterable[Entry]) -> list[Line]:
    """Put entries into words, with one line for a step that repeats in each block of a minute.

    Payments of less than a dollar are left out.
    """
    merged: dict[tuple[object, ...], Entry] = {}
    counts: Counter[tuple[object, ...]] = Counter()
    for index, entry in enumerate(entries):
        key: tuple[object, ...]
        if entry.type in _REPEATING:
            key = (entry.time // 60, entry.type, *map(entry.names.get, ("party", "market", "counterparty")))
        else:
            key = (index,)
        earlier = merged.get(key)
        counts[key] += 1
        amounts = {
            name: amount + (earlier.amounts[name] if earlier else 0) for name, amount in entry.amounts.items()
        }
        names = {
            "market": "the fund",
            **entry.names,
            "times": "one step" if counts[key] == 1 else f"{counts[key]} steps",
        }
        merged[key] = replace(earlier or entry, names=names, amounts=amounts)
    shown = (entry for entry in merged.values() if entry.amounts.get("amount", DOLLAR) >= DOLLAR)
    return timeline_lines(shown, _PHRASES)


def summarise(timeline: Timeline) -> Summary:
    def total(kind: str, amount: str) -> int:
        return sum(entry.amounts[amount] for entry in timeline.entries if entry.type == kind)

    book = timeline.book
    headline = {
        "Liquidated": total("liquidated", "notional"),
        "Drawn from the fund": total("fund_drawn", "amount"),
        "Deleveraged": total("deleveraged", "notional"),
        "Settled": total("position_settled", "notional"),
        "Bad debt unmet": book.venue.owed,
    }
    parties = list(timeline.names)
    rows = zip(
        timeline.names.values(),
        [rung_of(book.health(party)) for party in parties],
        money_column([timeline.equity_at_start[party] for party in parties]),
        money_column([book.health(party).equity for party in parties]),
        [
            ", ".join(f"{float(size):,.6g} {symbol}" for symbol, size in timeline.positions_of(party).items())
            for party in parties
        ],
        strict=True,
    )
    title = (
        f"At the end (insurance fund: {money(timeline.fund_at_start)} before, {money(book.venue.fund)} after)"
    )
    final_table = Table(
        title, ("Party", "Status", ">Equity before", ">Equity after", "Positions"), list(rows)
    )
    figures = {name: money_with_unit(amount) for name, amount in headline.items()}
    tables = [with_total(final_table)]
    if timeline.chain:
        figures |= timeline.chain.headline()
        tables += timeline.chain.tables()
    return Summary(figures, lines(timeline.entries), tables)
