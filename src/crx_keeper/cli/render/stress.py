"""Prints a stress test. A long table keeps its worst rows, and sums the rest in one."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from decimal import Decimal
from itertools import groupby
from typing import NamedTuple

from crx_keeper.cli.render.replay import show_summary
from crx_keeper.cli.render.tables import console, show_table
from crx_keeper.client.amounts import duration_text
from crx_keeper.core.units import DOLLAR, WAD, money, number_text
from crx_keeper.sandbox.replay.totals import whole_dollars
from crx_keeper.sandbox.stress.report import StressReport, sums
from crx_keeper.sandbox.stress.reverse import LEAST_LOSS, BreakingPoint
from crx_keeper.sandbox.stress.subject import Exposure
from crx_keeper.sandbox.stress.top_ups import TopUp

_MOST_EXPOSED = 10
_MOST_TOP_UPS = 30
_MOST_NAMES = 3


class _Line(NamedTuple):
    """A row of the exposure table, and what it sums."""

    party: str
    label: str
    exposures: Sequence[Exposure]


def show_stress(shocks: Sequence[str], report: StressReport) -> None:
    out = console()
    out.print(f"If {' and '.join(shocks)}\n" if shocks else "The book as it stands\n", style="bold")
    if report.moves:
        _show_rates(report)
    elif shocks:
        out.print("No price changes.\n")
    if report.exposures:
        _show_exposure(report)
    if shocks or report.result.outcome.failures:
        show_summary("What happens", report.result.summary)
    if report.top_ups:
        _show_top_ups(report)
    if report.breaking_points is not None:
        _show_breaking_points(report.breaking_points)
    out.print(f"Time after the shock (--wait): {duration_text(report.seconds)}.")
    for assumption in report.assumptions:
        out.print(assumption)
    if report.breaking_points is None:
        out.print("--reverse finds the smallest move that costs the fund or a creditor money.")


def _show_rates(report: StressReport) -> None:
    rows = [
        (
            move.rate.name,
            _price(move.rate.price),
            _price(move.after),
            "" if move.percent is None else _percent(move.percent),
            move.meaning if move.is_held else "no effect: the book does not hold it",
        )
        for move in report.moves
    ]
    show_table("Shocked rates", ("Price", ">Before", ">After", ">Move", "Meaning"), rows)


def _price(price: int) -> str:
    value = Decimal(price) / WAD
    return f"{round(value, max(2, 5 - value.adjusted())).normalize():,f}" if price else "none"


def _percent(percent: Decimal) -> str:
    """Format a move to a basis point, or to its first digit if it is smaller."""
    return f"{number_text(percent, max(2, -percent.adjusted()), signed=True)}%"


def _show_exposure(report: StressReport) -> None:
    lines = _exposure_lines(report)
    figures = [_figures(report, line.exposures) for line in lines]
    # The longs and the shorts are rounded, so that a net is never shown larger than its gross.
    longs, shorts, gains = map(whole_dollars, zip(*figures, strict=True))
    rounded = [
        (long - short, long + short, gain) for long, short, gain in zip(longs, shorts, gains, strict=True)
    ]
    rows: list[tuple[str, ...]] = []
    for party, group in groupby(zip(lines, rounded, strict=True), key=lambda each: each[0].party):
        own = list(group)
        for line, (net, gross, gain) in own:
            notionals = (money(net), money(gross)) if gross else ("", "")
            rows.append((party, line.label, *notionals, money(gain)))
        if len(own) > 1:
            rows.append((party, "all", *_total(amounts for _, amounts in own)))
    rows.append(("Everyone", "all", *_total(rounded)))

    is_fx = any(rate.kind == "pair" for rate in report.rates.values())
    columns = ["Party", "Pair" if is_fx else "Market", ">Net", ">Gross"]
    notes = f"In dollars at the last marks. A positive net is long {'USD' if is_fx else 'the market'}."
    if report.moves:
        columns.append(">Gain from the shock")
        notes += " The gain leaves out what a trade was already worth."
    show_table(f"Exposure\n{notes}", columns, [row[: len(columns)] for row in rows])


def _exposure_lines(report: StressReport) -> list[_Line]:
    exposures = report.exposures
    # The largest party is mostly a hedged dealer, which loses little and matters most.
    largest = max(exposures, key=lambda party: sums(exposures[party])[1])
    shown, rest = _split(list(exposures), _MOST_EXPOSED, {largest, *report.named})
    lines = []
    for party in shown:
        for each in exposures[party]:
            rate = report.rates[each.feed]
            label = f"{rate.name} worth {money(each.net)}" if rate.kind == "token" else rate.name
            lines.append(_Line(party, label, [each]))
    if rest:
        lines.append(
            _Line(f"{len(rest):,} others", "all", [each for party in rest for each in exposures[party]])
        )
    return lines


def _split(names: Sequence[str], most: int, kept: Collection[str]) -> tuple[Sequence[str], Sequence[str]]:
    """Return the names to show, which are the first `most` and those in `kept`, and the rest if they are several."""
    rest = [name for name in names[most:] if name not in kept]
    if len(rest) < 2:
        return names, []
    return [*names[:most], *(name for name in names[most:] if name in kept)], rest


def _figures(report: StressReport, exposures: Sequence[Exposure]) -> tuple[int, int, int]:
    """Return the longs, the shorts and the gain. Collateral gains or loses, but is not a position."""
    net, gross, _ = sums(each for each in exposures if report.rates[each.feed].kind != "token")
    longs = (gross + net) // 2
    return longs, gross - longs, sums(exposures)[-1]


def _total(rows: Iterable[Sequence[int]]) -> list[str]:
    return [money(sum(column)) for column in zip(*rows, strict=True)]


def _show_top_ups(report: StressReport) -> None:
    top_ups = {each.party: each for each in report.top_ups}
    shown, rest = _split(list(top_ups), _MOST_TOP_UPS, report.named)
    rows = [(party, top_ups[party].fate.replace("_", " "), *_amounts([top_ups[party]])) for party in shown]
    if rest:
        rows.append((f"{len(rest):,} others", "", *_amounts([top_ups[party] for party in rest])))
    if len(rows) > 1:
        rows.append(("all", "", *_amounts(report.top_ups)))
    title = "Top-ups\nThe least USDC that saves each party until --wait ends, if it alone deposits before the shock."
    if not all(each.is_least for each in report.top_ups):
        title += '\n"Up to" is enough, but less may do. --party NAME finds the least.'
    show_table(title, ("Party", "Without it", *(f">{level.heading}" for level in report.levels)), rows)


def _amounts(top_ups: Sequence[TopUp]) -> Iterator[str]:
    """Yield the total at each level, of those whom a deposit can save."""
    prefix = "" if all(each.is_least for each in top_ups) else "up to "
    for level in zip(*(each.amounts for each in top_ups), strict=True):
        known = [amount for amount in level if amount is not None]
        yield (prefix if any(known) else "") + money(sum(known)) if known else "no deposit helps"


def _show_breaking_points(points: Sequence[BreakingPoint]) -> None:
    if not points:
        console().print("The book holds nothing that a price can move.\n")
        return
    title = "The smallest move that costs the fund or a creditor money"
    show_table(title, ("Direction", "Shock", "Who fails", "Who loses"), map(_point_row, points))


def _point_row(point: BreakingPoint) -> tuple[str, ...]:
    direction, bps, outcome = point
    move = " ".join(direction.shocks(bps))
    if outcome is None:
        return direction.label, f"none as far as {move}", "", ""
    losses = [("the fund", outcome.fund_draw), *outcome.losers.items(), ("bad debt", outcome.unmet)]
    named = [f"{name} {_small_money(amount)}" for name, amount in losses if amount >= LEAST_LOSS]
    return direction.label, move if bps else "with no move", _some(outcome.insolvent), _some(named)


def _small_money(amount: int) -> str:
    """The first loss can be cents."""
    return money(amount) if amount >= DOLLAR else number_text(Decimal(amount) / DOLLAR, 2)


def _some(names: Sequence[str]) -> str:
    more = f" and {len(names) - _MOST_NAMES:,} more" if len(names) > _MOST_NAMES else ""
    return "; ".join(names[:_MOST_NAMES]) + more
