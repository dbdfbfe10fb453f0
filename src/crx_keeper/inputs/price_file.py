"""A file of prices, read as a replay will use it."""

from collections.abc import Sequence
from decimal import Context, Decimal
from pathlib import Path
from typing import Literal, NamedTuple

from msgspec import Struct

from crx_keeper.errors import InputError
from crx_keeper.inputs import cells
from crx_keeper.inputs.price_layouts import Layout, find_layout
from crx_keeper.inputs.sheet import Row, Sheet, read_sheet

_WORKED_OUT = Context(prec=10)
_LEAST, _MOST = Decimal("1e-9"), Decimal("1e9")
_MOST_WARNINGS = 20


class Reading(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """What a file may leave open."""

    zone: str | None = None
    date_order: cells.DateOrder | None = None
    decimal: cells.DecimalMark | None = None
    column: str | None = None
    repeated: Literal["first", "last"] | None = None
    keep_outliers: bool = False


class Point(NamedTuple):
    time: float
    price: Decimal
    line: int


class Prices(NamedTuple):
    series: list[tuple[int, Decimal]]
    """Oldest first, with the last price of each second."""
    warnings: list[str]


def read_prices(path: Path, pair: str, reading: Reading, sheet: Sheet | None = None) -> Prices:
    """`pair` is such as USD/CHF."""
    sheet = sheet or read_sheet(path)
    try:
        layout = find_layout(sheet.rows, pair.replace("/", ""), reading.column)
        points = _without_repeats(_points(layout, sheet.delimiter, reading), reading)
        points = _without_outliers(points, reading, layout.warnings)
        if not points:
            raise InputError(f"it has no price of {pair}")
    except InputError as error:
        raise InputError(f"{path}: {error}") from None
    warnings = [*sheet.warnings, *layout.warnings]
    if len(warnings) > _MOST_WARNINGS:
        warnings[_MOST_WARNINGS:] = [f"and {len(warnings) - _MOST_WARNINGS} more"]
    return Prices(
        list({int(point.time): point.price for point in points}.items()),
        [f"{path}: {each}" for each in warnings],
    )


def _points(layout: Layout, delimiter: str, reading: Reading) -> list[Point]:
    rows = list(layout.rows)
    while (
        rows and not _has_time(layout, rows[-1]) and not any(map(str.isdigit, layout.time_of(rows[-1])[:1]))
    ):
        layout.warnings.append(f"line {rows.pop().line} has no date, and is taken for a footer")
    zone = reading.zone or layout.zone
    times = cells.instants_in(
        [(row.line, layout.time_of(row)) for row in rows],
        cells.zone_named(zone) if zone else None,
        reading.date_order,
    )
    if times.assumed_utc:
        layout.warnings.append("its times name no zone, and are taken as UTC: set zone if they are not")
    given = [
        (time, row)
        for time, row in zip(times.seconds, rows, strict=True)
        if not any(cells.is_missing(row.cell(column)) for column in layout.prices)
    ]
    if gaps := len(rows) - len(given):
        first = next(
            row for row in rows if any(cells.is_missing(row.cell(column)) for column in layout.prices)
        )
        layout.warnings.append(f"rows with no price are left out: {gaps:,}, from line {first.line}")
    numbers = ((row.line, cell) for _, row in given for cell in row.cells if cell != row.cell(layout.time[0]))
    mark, points = reading.decimal or cells.decimal_mark(numbers, delimiter), []
    for time, row in given:
        figures = [cells.number_in((row.line, row.cell(column)), mark) for column in layout.prices]
        if not all(figures):
            layout.warnings.append(f"line {row.line} has a price of zero, and is left out")
        elif min(figures) > 0 and _LEAST <= (price := _combined(figures, layout.how)) <= _MOST:
            points.append(
                Point(time, round(price, 18) if len(f"{price:f}".partition(".")[2]) > 18 else price, row.line)
            )
        else:
            raise InputError(
                f"line {row.line}: {row.cell(layout.prices[0])!r} is not a price between 1e-9 and 1e9"
            )
    return points


def _has_time(layout: Layout, row: Row) -> bool:
    return cells.is_instant(layout.time_of(row)) or cells.is_counted_time(layout.time_of(row))


def _combined(figures: Sequence[Decimal], how: str) -> Decimal:
    if how in ("ratio", "inverse"):
        return _WORKED_OUT.divide(figures[0] if how == "ratio" else 1, figures[-1])
    return (figures[0] + figures[-1]) / 2 if how == "mid" else figures[0]


def _without_repeats(points: list[Point], reading: Reading) -> list[Point]:
    by_time: dict[float, Point] = {}
    for point in points:
        earlier = by_time.setdefault(point.time, point)
        if earlier.price != point.price:
            if reading.repeated is None:
                raise InputError(
                    f"lines {earlier.line} and {point.line} give one time two prices, {earlier.price} and "
                    f"{point.price}: set repeated to first or last"
                )
            by_time[point.time] = point if reading.repeated == "last" else earlier
    return sorted(by_time.values())


def _without_outliers(points: list[Point], reading: Reading, warnings: list[str]) -> list[Point]:
    """One at either end may be a true move, so it is reported and kept."""
    kept: list[Point] = []
    for place, point in enumerate(points):
        neighbours = [*kept[-1:], *points[place + 1 : place + 2]]
        if neighbours and (
            all(point.price > 2 * n.price for n in neighbours)
            or all(2 * point.price < n.price for n in neighbours)
        ):
            stays = reading.keep_outliers or len(neighbours) < 2
            fate = "is kept" if stays else "is left out: set keep-outliers to use it"
            warnings.append(
                f"line {point.line}: {point.price} is beyond a factor of 2 from its neighbours, and {fate}"
            )
            if not stays:
                continue
        kept.append(point)
    return kept
