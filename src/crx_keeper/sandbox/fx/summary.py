"""A timeline in a risk manager's words, for the terminal and for the report."""

from collections.abc import Iterator
from typing import NamedTuple

from crx_keeper.core.units import money, money_with_unit
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.replay.timeline import Entry, Phrase, Phrases, Summary, Table, timeline_lines
from crx_keeper.sandbox.replay.totals import money_column, whole_parts, with_total

PHRASES: Phrases = {
    "breach_stamped": Phrase("stamped", "warn", "{agreement}: cover {cover} against a required {required}"),
    "cure_started": Phrase("cure started", "calm", "{agreement}: cover is back, and must hold for the dwell"),
    "cure_broken": Phrase("cure broken", "warn", "{agreement}: short again within the dwell"),
    "breach_cleared": Phrase("cleared", "good", "{agreement}: cover held for the dwell"),
    "closed_out": Phrase(
        "closed out", "bad", "{agreement}: cover {cover} is below the floor of {floor} (required: {required})"
    ),
    "insolvency_asserted": Phrase("frozen", "bad", "{asserter} asserts insolvency, and posts the bond"),
    "assertion_failed": Phrase("assertion failed", "good", "not proved insolvent: it keeps the bond"),
    "assertion_called_off": Phrase("called off", "calm", "the cascade of {by} comes first"),
    "insolvency_proved": Phrase(
        "insolvent", "bad", "owes {shortfall} beyond its SCAs, and has {general} free"
    ),
    "stepped_in": Phrase(
        "step-in", "calm", "{agreement}: {maker} takes its side, for a premium of {premium}"
    ),
    "defaulted": Phrase("defaulted", "bad", "the waterfall has run"),
    "position_fixed": Phrase("fixed", "calm", "{agreement}: at {price}"),
    "position_settled": Phrase("settled", "good", "{agreement}: its margin is released"),
    "mirror_unwound": Phrase(
        "unwound", "calm", "{agreement}: its mirror has ended, so this leg ends at {price}"
    ),
    "claim_recovered": Phrase("recovery", "good", "{claimant} recovers {amount} of its unpaid claim"),
    "withdrawal_requested": Phrase(
        "asks to withdraw", "calm", "{tokens} {token}, which still answers for losses"
    ),
    "withdrawn": Phrase("withdrew", "calm", "{tokens} {token}"),
}
TRANCHES = {
    "from_sca": "Own SCA",
    "from_estate": "General balance",
    "from_fund": "Guarantee fund",
    "premium": "Step-in premium",
    "unpaid": "Unpaid",
}


class Claim(NamedTuple):
    """What a defaulter owed one claimant, split into `parts` by the keys of `TRANCHES`."""

    claimant: str
    owed: int
    parts: dict[str, int]


def waterfalls(timeline: Timeline) -> Iterator[tuple[str, list[Claim]]]:
    """Yield each defaulter with its claims. The last claim is the sum of the others."""
    recovered = {
        (entry.names["party"], entry.names["agreement"]): entry.amounts["recovered"]
        for entry in timeline.entries
        if entry.type == "stepped_in"
    }
    by_party: dict[str, list[Entry]] = {}
    for entry in timeline.entries:
        if entry.type == "claim_paid" and entry.amounts["owed"]:
            by_party.setdefault(entry.names["party"], []).append(entry)
    for party, entries in by_party.items():
        claims = []
        for entry in entries:
            premium = recovered.get((party, entry.names["agreement"]), 0)
            amounts = {**entry.amounts, "premium": premium, "unpaid": entry.amounts["unpaid"] - premium}
            parts = {name: amounts[name] for name in TRANCHES if name != "premium" or recovered}
            claims.append(Claim(entry.names["claimant"], amounts["owed"], parts))
        sums = {name: sum(claim.parts[name] for claim in claims) for name in claims[0].parts}
        yield party, [*claims, Claim("all", sum(claim.owed for claim in claims), sums)]


def headline(timeline: Timeline) -> dict[str, str]:
    """Return the key figures, by their labels."""

    def count_parties(kind: str) -> str:
        return str(len({entry.names["party"] for entry in timeline.entries if entry.type == kind}))

    unpaid = sum(claims[-1].parts["unpaid"] for _, claims in waterfalls(timeline))
    return {
        "Stamped": count_parties("breach_stamped"),
        "Closed out": count_parties("closed_out"),
        "Defaulted": count_parties("defaulted"),
        "Drawn from the fund": money_with_unit(timeline.fund_at_start - timeline.fund),
        "Left unpaid": money_with_unit(unpaid - _recovered(timeline)),
        **(timeline.opening.headline() if timeline.opening else {}),
        **(timeline.chain.headline() if timeline.chain else {}),
    }


def _recovered(timeline: Timeline) -> int:
    return sum(entry.amounts["amount"] for entry in timeline.entries if entry.type == "claim_recovered")


def waterfall_tables(timeline: Timeline) -> list[Table]:
    """Return one table of all the claims on defaulters, or nothing if there were none."""
    found = [(party, claim) for party, claims in waterfalls(timeline) for claim in claims[:-1]]
    if not found:
        return []
    tranches = [f">{number} {TRANCHES[name]}" for number, name in enumerate(found[0][1].parts, 1)]
    shown = whole_parts([list(claim.parts.values()) for _, claim in found])
    rows = [
        (party, claim.claimant, money(sum(parts)), *map(money, parts))
        for (party, claim), parts in zip(found, shown, strict=True)
    ]
    columns = ("Defaulter", "Claimant", ">Owed", *tranches)
    notes = ""
    if recovered := _recovered(timeline):
        notes = f"\nOf what was unpaid, {money_with_unit(recovered)} was recovered later."
    if len({party for party, _ in found}) == 1:
        table = Table(f"Waterfall of {found[0][0]}{notes}", columns[1:], [row[1:] for row in rows])
    else:
        table = Table(f"Waterfalls{notes}", columns, rows)
    return [with_total(table)]


def final_table(timeline: Timeline) -> Table:
    """Return how each party ended, with the worst first."""
    final = timeline.parties
    names = sorted(
        final, key=lambda name: (-final[name].unpaid, final[name].equity - final[name].equity_at_start)
    )
    ends = [final[name] for name in names]
    rows = zip(
        names,
        [end.status for end in ends],
        money_column([end.equity_at_start for end in ends]),
        money_column([end.equity for end in ends]),
        money_column([end.unpaid for end in ends]),
        strict=True,
    )
    title = (
        f"At the end (guarantee fund: {money(timeline.fund_at_start)} before, {money(timeline.fund)} after)"
    )
    if timeline.opening and timeline.opening.is_any_due:
        title += "\nEquity before already includes what was due at the start."
    columns = ("Party", "Status", ">Equity before", ">Equity after", ">Left unpaid")
    return with_total(Table(title, columns, list(rows)))


def summarise(timeline: Timeline) -> Summary:
    tables = [
        *(timeline.chain.tables() if timeline.chain else []),
        *waterfall_tables(timeline),
        *(timeline.opening.tables() if timeline.opening else []),
        final_table(timeline),
    ]
    return Summary(headline(timeline), timeline_lines(timeline.entries, PHRASES), tables)
