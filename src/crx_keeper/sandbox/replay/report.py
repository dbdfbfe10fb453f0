"""A replay as one page of HTML: the parts that every kind of venue has."""

from collections.abc import Iterable, Iterator, Sequence

from crx_keeper.clock import format_minute
from crx_keeper.core.units import WAD
from crx_keeper.sandbox.replay.chain_report import ChainReport
from crx_keeper.sandbox.replay.charts import Frame, Html, legend, page, table, tag, timeline_table
from crx_keeper.sandbox.replay.runner import AnyScenario
from crx_keeper.sandbox.replay.timeline import Summary, Table
from crx_keeper.sandbox.replay.totals import shortened

MOST_CHARTS = 40
MOST_LINES = 2000
_OPEN_CHARTS = 6


def report_page(scenario: AnyScenario, summary: Summary, at_risk: Iterable[Html], *rest: Html) -> str:
    """Return the page. `at_risk` shows the accounts at risk, and `rest` follows the timeline."""
    lines = summary.lines
    more = f": the first {MOST_LINES:,} of {len(lines):,}" if len(lines) > MOST_LINES else ""
    shadings = [("closed", "Market closed")]
    if scenario.outages:
        shadings.append(("down", "Fleet down"))
    figures = (tag("div", tag("dt", name), tag("dd", figure)) for name, figure in summary.headline.items())
    return page(
        scenario.title or "A replay",
        tag(
            "p",
            f"{format_minute(scenario.start)} to {format_minute(scenario.end)} UTC. Amounts are in dollars.",
        ),
        tag("dl", *figures),
        *(tag("p", tag("b", "Warning: ", class_="warn"), text, class_="note") for text in scenario.warnings),
        tag("h2", "Prices"),
        *(tag("p", text, class_="note") for text in scenario.notes),
        legend(*shadings),
        tag("div", *_price_charts(scenario), class_="charts"),
        tag("h2", "Troubled accounts"),
        *at_risk,
        tag("h2", "Timeline" + more),
        timeline_table(lines[:MOST_LINES]) if lines else tag("p", "Only routine work was due."),
        *rest,
    )


def titled(title: str) -> list[Html]:
    """Return a table's title as a heading and its notes."""
    heading, *notes = title.split("\n")
    return [tag("h2", heading), *(tag("p", note) for note in notes)]


def section(each: Table) -> list[Html]:
    """Return a table under its title."""
    title, columns, rows = shortened(each, MOST_LINES)
    return [*titled(title), table(columns, rows)]


def chain_sections(chain: ChainReport | None) -> list[Html]:
    """Return what the chain's limits did, if it had any."""
    return [part for each in (chain.tables() if chain else []) for part in section(each)]


def account_charts(
    scenario: AnyScenario, lines: Iterable[tuple[str, str]], charts: Sequence[Html], count: int
) -> list[Html]:
    """Return the charts of `count` accounts under a legend of their `lines`. All but the first few are folded."""
    shadings = [("down", "Fleet down")] if scenario.outages else []
    parts = [legend(*lines, *shadings), tag("div", *charts[:_OPEN_CHARTS], class_="charts")]
    if rest := charts[_OPEN_CHARTS:]:
        parts.append(tag("details", tag("summary", f"{len(rest)} more"), tag("div", *rest, class_="charts")))
    if count > len(charts):
        parts.append(tag("p", f"These are {len(charts)} of {count:,}."))
    return parts


def downtime(scenario: AnyScenario) -> list[tuple[str, int, int]]:
    """Return the fleet's outages as shaded spans for a chart."""
    return [("down", outage.at, outage.until) for outage in scenario.outages]


def _price_charts(scenario: AnyScenario) -> Iterator[Html]:
    frame = Frame(scenario.start, scenario.end)
    schedules = {feed.symbol: feed.schedule for feed in scenario.feeds}
    for name, series in scenario.prices.items():
        edges = [frame.start, frame.end]
        if name in schedules:
            edges = [edge for span in schedules[name].intervals(frame.start, frame.end) for edge in span]
        closed = zip([frame.start, *edges[1::2]], [*edges[::2], frame.end], strict=True)
        first = max(0, sum(time <= frame.start for time, _ in series) - 1)
        points = [(time, price / WAD) for time, price in series[first:] if time <= frame.end]
        if points:
            _, last_price = points[-1]
            shades = [*(("closed", *gap) for gap in closed), *downtime(scenario)]
            yield frame.chart(name, [("price", [*points, (frame.end, last_price)])], shades)
