"""Says where one pair's prices are in a sheet's rows, for programs that read the prices themselves."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from crx_keeper.inputs.prices.checks import is_inverse
from crx_keeper.inputs.prices.collector import zone_of
from crx_keeper.inputs.prices.currencies import parse_pair
from crx_keeper.inputs.prices.evidence import Match, Request
from crx_keeper.inputs.prices.exports import How
from crx_keeper.inputs.prices.options import ReadOptions
from crx_keeper.inputs.prices.scan import Scan
from crx_keeper.inputs.prices.source import stream_of
from crx_keeper.inputs.sheet import Row, Sheet


@dataclass
class Layout:
    """The rows of a sheet that hold data, and the columns of their times and prices."""

    rows: Sequence[Row]
    time: list[int]
    prices: list[int] = field(default_factory=list)
    how: How = "plain"
    """How the price columns combine into one price."""
    zone: str | None = None
    warnings: list[str] = field(default_factory=list)

    def time_of(self, row: Row) -> str:
        return " ".join(row.cell(column) for column in self.time).strip()


def find_layout(rows: list[Row], pair: str, column: str | None) -> Layout:
    """Find where a pair's prices are. `pair` has no slash: USDCHF, or EURUSD for a token."""
    request = Request(parse_pair(pair), column)
    scan = Scan(stream_of(Sheet(rows, ",", [])), "", request, ReadOptions())
    taken = list(scan.taken())
    best = scan.best()
    chunks = [chunk for found, chunk in taken if found is best]
    inverse = best.evidence.match in (Match.INVERSE, Match.INVERSE_OR_PER)
    if best.evidence.match == Match.BOTH:
        for chunk in chunks:
            best.collector.add(chunk, best.block, best.choice, best.title_zone)
        inverse = is_inverse(best.collector.series(), best.evidence, request)
    return Layout(
        rows=[row for chunk in chunks for row in map(Row, chunk.lines, chunk.rows)],
        time=[each.index for each in (best.block.date, best.block.clock) if each],
        prices=[each.index for each in best.choice.columns],
        how="inverse" if inverse else best.choice.how,
        zone=zone_of(best.block, best.choice),
        warnings=scan.warnings,
    )
