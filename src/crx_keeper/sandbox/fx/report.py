"""A replay as one page of HTML."""

from collections import defaultdict
from collections.abc import Iterator
from heapq import merge
from itertools import groupby

from msgspec.structs import replace

from crx_keeper.calendar.feeds import PAIRS
from crx_keeper.clock import minute
from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Mark
from crx_keeper.core.units import BPS, DOLLAR, WAD, money
from crx_keeper.keepers.fx.standing import exposure_of
from crx_keeper.sandbox.charts import Frame, Html, key, page, table, tag, timeline_table
from crx_keeper.sandbox.entry import timeline
from crx_keeper.sandbox.fx import telling
from crx_keeper.sandbox.fx.chronicle import Chronicle
from crx_keeper.sandbox.fx.scenario import Scenario
from crx_keeper.sandbox.tape import Tape

MOST_CHARTS, MOST_LINES = 40, 2000

Sample = tuple[int, float, float, float]
"""A time, and then cover, required margin and floor, in dollars."""


def report(scenario: Scenario, chronicle: Chronicle) -> str:
    frame, lines = Frame(scenario.start, scenario.end), timeline(chronicle.entries, telling.PHRASES)
    down = [("down", outage.at, outage.until) for outage in scenario.outages]
    shading = [("closed", "Market closed"), *([("down", "Fleet down")] if down else [])]
    unpaid = [(name, money(end.unpaid)) for name, end in chronicle.parties.items() if end.unpaid]
    ends = chronicle.parties.items()
    return page(
        scenario.title or "A replay",
        tag("p", f"{minute(scenario.start)} to {minute(scenario.end)} UTC. Amounts are in dollars."),
        *(tag("p", tag("b", "Warning: ", class_="warn"), warning) for warning in scenario.warnings),
        tag(
            "dl",
            *(tag("div", tag("dt", name), tag("dd", n)) for name, n in telling.headline(chronicle).items()),
        ),
        tag("h2", "Prices"),
        key(*shading),
        tag("div", *_prices(scenario, frame, down), class_="charts"),
        tag("h2", "Troubled accounts"),
        *_troubled(scenario, chronicle, frame, down),
        tag(
            "h2",
            "Timeline" + (f": the first {MOST_LINES:,} of {len(lines):,}" if len(lines) > MOST_LINES else ""),
        ),
        timeline_table(lines[:MOST_LINES]) if lines else tag("p", "Only variation margin moved."),
        tag("h2", "Waterfalls"),
        *(list(_waterfalls(chronicle)) or [tag("p", "There was none.")]),
        tag("h2", "Left unpaid"),
        table(("Creditor", ">Unpaid"), unpaid) if unpaid else tag("p", "No one."),
        tag("h2", "At the end"),
        table(
            ("Party", "Status", ">Equity before", ">Equity after"),
            ((n, e.status, money(e.equity_at_start), money(e.equity)) for n, e in ends),
        ),
    )


def _prices(scenario: Scenario, frame: Frame, down: list[tuple[str, int, int]]) -> Iterator[Html]:
    for name, series in scenario.prices.items():
        edges = [frame.start, frame.end]
        if name in PAIRS:
            edges = [edge for span in PAIRS[name].schedule.intervals(frame.start, frame.end) for edge in span]
        closed = zip([frame.start, *edges[1::2]], [*edges[::2], frame.end], strict=True)
        first = max(0, sum(time <= frame.start for time, _ in series) - 1)
        points = [(time, price / WAD) for time, price in series[first:] if time <= frame.end]
        if points:
            yield frame.chart(
                name,
                [("price", [*points, (frame.end, points[-1][1])])],
                [*(("closed", *gap) for gap in closed), *down],
            )


def _troubled(
    scenario: Scenario, chronicle: Chronicle, frame: Frame, down: list[tuple[str, int, int]]
) -> list[Html]:
    kinds = (ev.Seized, ev.ClosedOut, ev.BreachStamped)
    sides = [
        (e.agreement, e.party)
        for kind in kinds
        for _, e in chronicle.events
        if isinstance(e, kinds) and type(e) is kind
    ]
    sides = list(dict.fromkeys(sides))
    if not sides:
        return [tag("p", "No one was stamped, and no one defaulted.")]
    charts, samples = [], _samples(scenario, chronicle, sides[:MOST_CHARTS])
    for number, party in sides[:MOST_CHARTS]:
        name, agreement = chronicle.names[party], chronicle.agreement_name(number)
        own = (
            e
            for e in chronicle.entries
            if e.names.get("party") == name and e.names.get("agreement", agreement) == agreement
        )
        lines = [
            (kind, [(row[0], row[n]) for row in samples[number, party]])
            for n, kind in ((2, "required"), (3, "floor"), (1, "cover"))
        ]
        charts.append(frame.chart(f"{name}, in {agreement}", lines, down, timeline(own, telling.PHRASES)))
    more = (
        [tag("p", f"These are the worst {MOST_CHARTS} of {len(sides)}.")] if len(sides) > MOST_CHARTS else []
    )
    legend = key(("cover", "Cover"), ("required", "Required margin"), ("floor", "Floor"))
    return [legend, tag("div", *charts, class_="charts"), *more]


def _samples(
    scenario: Scenario, chronicle: Chronicle, sides: list[tuple[int, str]]
) -> dict[tuple[int, str], list[Sample]]:
    """At the true prices, just before and just after whatever the fleet did in each second."""
    book, tape, found = Book(), Tape(scenario), defaultdict[tuple[int, str], list[Sample]](list)
    changes: list[tuple[int, ev.Event | None]] = [(scenario.start, None)]
    while (time := tape.next_change(changes[-1][0])) is not None and time < scenario.end:
        changes.append((time, None))

    def sample(time: int) -> None:
        priced = book.draft()
        ticks = {feed.feed_id: tick for feed in tape.feeds if (tick := tape.at(feed, time))}
        for feed in (feed for feed in book.feeds.values() if feed.pyth_id in ticks):
            priced.feeds.put(feed.number, replace(feed, mark=Mark(ticks[feed.pyth_id].mark, time)))
        for number, party in sides:
            if (
                (agreement := book.agreements.get(number))
                and agreement.legs
                and party in agreement.terms.parties
            ):
                each = exposure_of(priced, agreement, party)
                floor = each.required * agreement.terms.floor_bps / BPS
                found[number, party].append(
                    (time, each.cover / DOLLAR, each.required / DOLLAR, floor / DOLLAR)
                )

    everything = merge(changes, chronicle.events, [(scenario.end, None)], key=lambda each: each[0])
    for time, happenings in groupby(everything, key=lambda each: each[0]):
        sample(time)
        for _, event in happenings:
            if isinstance(event, ev.ClosedOut | ev.InsolvencyAsserted):
                sample(time)
            if event is not None:
                apply(book, event)
        sample(time)
    return found


def _waterfalls(chronicle: Chronicle) -> Iterator[Html]:
    for party, claims in telling.waterfalls(chronicle):
        tranches = [(name, telling.TRANCHES[name]) for name in claims[0].parts]
        rows = []
        for claimant, owed, parts in claims:
            bar = (
                tag("i", class_=name, style=f"width:{100 * amount / owed:.1f}%")
                for name, amount in parts.items()
            )
            rows.append(
                (claimant, tag("div", *bar, class_="stack"), money(owed), *map(money, parts.values()))
            )
        yield tag("h3", party)
        yield key(*tranches)
        yield table(("Claimant", "", ">Owed", *(f">{title}" for _, title in tranches)), rows)
