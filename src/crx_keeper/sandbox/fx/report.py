"""A replay of the FX venue as one page of HTML."""

from collections import defaultdict
from collections.abc import Sequence
from heapq import merge
from itertools import groupby
from operator import itemgetter
from typing import NamedTuple

from msgspec.structs import replace

from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Mark
from crx_keeper.core.units import BPS, DOLLAR
from crx_keeper.keepers.fx.common.account_health import exposure_of
from crx_keeper.sandbox.fx import summary
from crx_keeper.sandbox.fx.scenario.spec import Scenario
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.prices.price_series import PriceSeries
from crx_keeper.sandbox.replay.charts import Frame, Html, legend, table, tag
from crx_keeper.sandbox.replay.report import (
    MOST_CHARTS,
    MOST_LINES,
    account_charts,
    chain_sections,
    downtime,
    report_page,
    section,
    titled,
)
from crx_keeper.sandbox.replay.timeline import Table, timeline_lines
from crx_keeper.sandbox.replay.totals import TotalRow, money_column, shortened, with_total

_Side = tuple[int, str]
"""An agreement's number, and the address of one of its parties."""


class Sample(NamedTuple):
    """The margin of one side of an agreement at one time, in dollars."""

    time: int
    cover: float
    required: float
    floor: float


def report(scenario: Scenario, timeline: Timeline) -> str:
    """Return the report of a finished replay, in HTML."""
    results = summary.summarise(timeline)
    opening = timeline.opening.tables() if timeline.opening else []
    return report_page(
        scenario,
        results,
        _margin_charts(scenario, timeline),
        *chain_sections(timeline.chain),
        *_waterfalls(timeline),
        *_unpaid(timeline),
        *(part for each in opening for part in section(each)),
        *section(results.tables[-1]),
    )


def _margin_charts(scenario: Scenario, timeline: Timeline) -> list[Html]:
    """Chart each side that was seized, closed out or stamped, in that order."""
    frame = Frame(scenario.start, scenario.end)
    outages = downtime(scenario)
    kinds = (ev.Seized, ev.ClosedOut, ev.BreachStamped)
    events = [event for _, event in timeline.events if isinstance(event, kinds)]
    events.sort(key=lambda event: kinds.index(type(event)))
    sides = list(dict.fromkeys((event.agreement, event.party) for event in events))
    if not sides:
        return [tag("p", "No one was stamped, and no one defaulted.")]
    samples = _samples(scenario, timeline, sides[:MOST_CHARTS])
    charts = []
    for number, party in sides[:MOST_CHARTS]:
        name = timeline.names[party]
        agreement = timeline.agreement_name(number)
        entries = (
            entry
            for entry in timeline.entries
            if entry.names.get("party") == name and entry.names.get("agreement", agreement) == agreement
        )
        history = samples[number, party]
        lines = [
            ("required", [(sample.time, sample.required) for sample in history]),
            ("floor", [(sample.time, sample.floor) for sample in history]),
            ("cover", [(sample.time, sample.cover) for sample in history]),
        ]
        marks = timeline_lines(entries, summary.PHRASES)
        charts.append(frame.chart(f"{name}, in {agreement}", lines, outages, marks))
    meanings = [("cover", "Cover"), ("required", "Required margin"), ("floor", "Floor")]
    spikes = tag("p", "A spike shows the cover after a price moved, and before the fleet topped it up.")
    return [spikes, *account_charts(scenario, meanings, charts, len(sides))]


def _samples(scenario: Scenario, timeline: Timeline, sides: list[_Side]) -> dict[_Side, list[Sample]]:
    """Sample each side at the true prices, just before and just after what the fleet did in each second."""
    book = Book()
    prices = PriceSeries(scenario)
    samples: dict[_Side, list[Sample]] = defaultdict(list)
    price_changes: list[tuple[int, ev.Event | None]] = [(scenario.start, None)]
    change = prices.next_change(scenario.start)
    while change is not None and change < scenario.end:
        price_changes.append((change, None))
        change = prices.next_change(change)

    def sample(time: int) -> None:
        priced = book.draft()
        ticks = {feed.feed_id: prices.at(feed, time) for feed in prices.feeds}
        for feed in book.feeds.values():
            if tick := ticks.get(feed.pyth_id):
                priced.feeds.put(feed.number, replace(feed, mark=Mark(tick.mark, time)))
        for number, party in sides:
            agreement = book.agreements.get(number)
            if agreement and agreement.legs and party in agreement.terms.parties:
                exposure = exposure_of(priced, agreement, party)
                floor = exposure.required * agreement.terms.floor_bps / BPS
                samples[number, party].append(
                    Sample(time, exposure.cover / DOLLAR, exposure.required / DOLLAR, floor / DOLLAR)
                )

    time_of = itemgetter(0)
    history = merge(price_changes, timeline.events, [(scenario.end, None)], key=time_of)
    for time, events in groupby(history, key=time_of):
        sample(time)
        for _, event in events:
            if isinstance(event, ev.ClosedOut | ev.InsolvencyAsserted):
                sample(time)
            if event is not None:
                apply(book, event)
        sample(time)
    return samples


def _waterfalls(timeline: Timeline) -> list[Html]:
    """Return the table of claims, with a bar for each that shows who paid it."""
    tables = summary.waterfall_tables(timeline)
    if not tables:
        return [tag("h2", "Waterfalls"), tag("p", "No waterfall ran.")]
    title, columns, rows = shortened(tables[0], MOST_LINES)
    _, claims = next(summary.waterfalls(timeline))
    tranches = list(claims[0].parts)

    def with_bar(row: Sequence[str]) -> Sequence[str]:
        parts = (cell.replace(",", "") for cell in row[-len(tranches) :])
        bar = (
            tag("i", class_=name, style=f"flex:{part}") for name, part in zip(tranches, parts, strict=True)
        )
        cells = (*row, tag("div", *bar, class_="stack"))
        return TotalRow(cells) if isinstance(row, TotalRow) else cells

    key = legend(*((name, summary.TRANCHES[name]) for name in tranches))
    return [*titled(title), key, table((*columns, ""), map(with_bar, rows))]


def _unpaid(timeline: Timeline) -> list[Html]:
    unpaid = {name: end.unpaid for name, end in timeline.parties.items() if end.unpaid}
    if not unpaid:
        return [tag("h2", "Left unpaid"), tag("p", "No one was left unpaid.")]
    names = sorted(unpaid, key=lambda name: -unpaid[name])
    rows = zip(names, money_column([unpaid[name] for name in names]), strict=True)
    return section(with_total(Table("Left unpaid", ("Creditor", ">Unpaid"), list(rows))))
