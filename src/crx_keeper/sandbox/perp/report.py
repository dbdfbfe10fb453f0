"""A replay of the order-book venue as one page of HTML."""

from itertools import groupby
from operator import itemgetter

from crx_keeper.core.perp import events as ev
from crx_keeper.core.perp.apply import apply
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.margin import Health
from crx_keeper.core.units import DOLLAR
from crx_keeper.sandbox.perp import summary
from crx_keeper.sandbox.perp.scenario.spec import Scenario
from crx_keeper.sandbox.perp.timeline import Timeline
from crx_keeper.sandbox.replay.charts import Frame, tag
from crx_keeper.sandbox.replay.report import (
    MOST_CHARTS,
    account_charts,
    chain_sections,
    downtime,
    report_page,
    section,
)


def report(scenario: Scenario, timeline: Timeline) -> str:
    """Return the report of a finished replay, in HTML."""
    results = summary.summarise(timeline)
    frame = Frame(scenario.start, scenario.end)
    charts = []
    kinds = (ev.StatusSet, ev.Covered, ev.Deleveraged)
    distressed = list(dict.fromkeys(event.party for _, event in timeline.events if isinstance(event, kinds)))
    for party, history in _samples(timeline, distressed[:MOST_CHARTS], scenario.end).items():
        name = timeline.names[party]
        lines = [
            ("floor", [(time, health.maintenance / DOLLAR) for time, health in history]),
            ("cover", [(time, health.equity / DOLLAR) for time, health in history]),
        ]
        marks = [line for line in results.lines if line.who == name]
        charts.append(frame.chart(name, lines, downtime(scenario), marks))
    if charts:
        meanings = [("cover", "Equity"), ("floor", "Maintenance margin")]
        at_risk = account_charts(scenario, meanings, charts, len(distressed))
    else:
        at_risk = [tag("p", "No account was in distress.")]
    return report_page(
        scenario, results, at_risk, *chain_sections(timeline.chain), *section(results.tables[0])
    )


def _samples(timeline: Timeline, parties: list[str], end: int) -> dict[str, list[tuple[int, Health]]]:
    """Return the health of these accounts over time, at the venue's marks."""
    book = Book()
    samples: dict[str, list[tuple[int, Health]]] = {party: [] for party in parties}

    def sample(time: int) -> None:
        for party, history in samples.items():
            history.append((time, book.health(party)))

    for time, events in groupby(timeline.events, key=itemgetter(0)):
        for _, event in events:
            apply(book, event)
            if isinstance(event, ev.StatusSet):
                sample(time)
        sample(time)
    sample(end)
    return samples
