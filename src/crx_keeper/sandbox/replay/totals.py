"""Tables of whole dollars in which the shown totals are the sums of the shown rows."""

from collections.abc import Sequence

from crx_keeper.core.units import DOLLAR, money, nearest_dollar
from crx_keeper.sandbox.replay.timeline import Table


class TotalRow(tuple[str, ...]):
    """A table's last row, in which each column of numbers is the sum of the rows above."""


def whole_dollars(amounts: Sequence[int], drift: Sequence[int] | None = None) -> list[int]:
    """Round each amount up or down to a dollar, so that the gains and the losses each keep their rounded sum.

    Those with the largest remainders go up. `drift` is what earlier rounding has taken from each one's row.
    """
    rounded = [amount - amount % DOLLAR for amount in amounts]
    for sign in (1, -1):
        inexact = [row for row, amount in enumerate(amounts) if amount % DOLLAR and amount * sign > 0]
        same_sign = [row for row, amount in enumerate(amounts) if amount * sign > 0]
        total = nearest_dollar(sum(amounts[row] for row in same_sign))
        missing = total - sum(rounded[row] for row in same_sign)
        inexact.sort(key=lambda row: -(amounts[row] % DOLLAR + (drift[row] if drift else 0)))
        for row in inexact[: missing // DOLLAR]:
            rounded[row] += DOLLAR
    return rounded


def whole_parts(rows: Sequence[Sequence[int]]) -> list[tuple[int, ...]]:
    """Round rows of parts by `whole_dollars`, and keep each row's sum close to what it was.

    The last column is rounded first, and so comes out as it would alone.
    """
    drift = [0] * len(rows)
    columns: list[list[int]] = []
    for column in reversed(list(zip(*rows, strict=True))):
        rounded = whole_dollars(column, drift)
        drift = [lost + exact - shown for lost, exact, shown in zip(drift, column, rounded, strict=True)]
        columns.insert(0, rounded)
    return list(zip(*columns, strict=True))


def money_column(amounts: Sequence[int]) -> list[str]:
    """Return amounts as text, rounded so that they add up."""
    return [money(amount) for amount in whole_dollars(amounts)]


def with_total(table: Table) -> Table:
    """Return a table of whole numbers with their totals as its last row. One row needs none."""
    if len(table.rows) < 2:
        return table
    return table._replace(rows=[*table.rows, TotalRow(_sums("all", table.columns, table.rows))])


def shortened(table: Table, most: int) -> Table:
    """Return a table's first rows, and say so in its title. Under a total, one row stands for the others."""
    has_total = bool(table.rows) and isinstance(table.rows[-1], TotalRow)
    rows = table.rows[:-1] if has_total else table.rows
    if len(rows) <= most + has_total:
        return table
    heading, newline, notes = table.title.partition("\n")
    title = f"{heading} (the first {most:,} of {len(rows):,}: --json has all){newline}{notes}"
    kept = list(rows[:most])
    if has_total:
        kept += [_sums(f"{len(rows) - most:,} others", table.columns, rows[most:]), table.rows[-1]]
    return Table(title, table.columns, kept)


def _sums(label: str, columns: Sequence[str], rows: Sequence[Sequence[str]]) -> tuple[str, ...]:
    sums = [
        f"{sum(int(cell.replace(',', '')) for cell in cells):,}" if name.startswith(">") else ""
        for name, cells in zip(columns, zip(*rows, strict=True), strict=True)
    ]
    return (label, *sums[1:])
