"""`prices` and `margin`: commands that read a file of prices."""

import json
import sys
from decimal import Decimal
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from crx_keeper.cli.options import Json
from crx_keeper.cli.render.messages import show_notes, show_warnings
from crx_keeper.core.units import HOUR, number_text

if TYPE_CHECKING:
    from crx_keeper.calendar.price_moves import Losses
    from crx_keeper.inputs.price_file import History

Zone = Annotated[
    str | None, typer.Option(metavar="NAME", help="The zone of times that state none: Europe/Athens, UTC+2.")
]
DateOrder = Annotated[
    Literal["dmy", "mdy", "ymd"] | None,
    typer.Option(help="The order of day, month and year, if the file is ambiguous."),
]
DecimalMark = Annotated[
    Literal["point", "comma"] | None,
    typer.Option(help="The decimal mark, if a number such as 1,305 is ambiguous."),
]
Column = Annotated[
    str | None,
    typer.Option(metavar="NAME", help="The price's column, by name or number, or its rows' label."),
]
Repeated = Annotated[
    Literal["first", "last"] | None, typer.Option(help="Which price to use, if a time has two.")
]
KeepOutliers = Annotated[
    bool, typer.Option("--keep-outliers", help="Keep a price that is far from both its neighbours.")
]
Tab = Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's tab, or the file in a zip.")]
Encoding = Annotated[str | None, typer.Option(metavar="NAME", help="The code page, such as shift-jis.")]
Quote = Annotated[
    str | None,
    typer.Option(metavar="PAIR", help="What the prices are, whatever the file says. CHF/USD inverts them."),
]
Per = Annotated[
    int, typer.Option(min=1, max=10**9, metavar="UNITS", help="Each price is for this many units.")
]
DivideBy = Annotated[
    str | None, typer.Option(metavar="NAME", help="Divide --column by this column, to make a cross.")
]
Cross = Annotated[
    str | None,
    typer.Option(
        metavar="CURRENCY", help="Make a cross through this currency: EUR/CHF over EUR/USD for EUR."
    ),
]
CrossFile = Annotated[
    str | None,
    typer.Option(metavar="FILE", help="The file that has the cross's second leg, if this one does not."),
]
Since = Annotated[
    int | None, typer.Option(min=1971, max=2199, metavar="YEAR", help="Leave out earlier years.")
]
AnyLevel = Annotated[
    bool, typer.Option("--any-level", help="Only warn of prices that the pair cannot have traded at.")
]


def prices(
    file: Annotated[Path, typer.Argument(metavar="FILE", help="A CSV file or a workbook. It may be zipped.")],
    pair: Annotated[str, typer.Option("--pair", metavar="PAIR", help="Such as USD/CHF.")],
    zone: Zone = None,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    column: Column = None,
    repeated: Repeated = None,
    keep_outliers: KeepOutliers = False,
    as_json: Json = False,
    sheet: Tab = None,
    encoding: Encoding = None,
    quote: Quote = None,
    per: Per = 1,
    divide_by: DivideBy = None,
    cross: Cross = None,
    cross_file: CrossFile = None,
    since: Since = None,
    any_level: AnyLevel = False,
) -> None:
    """Show a file of prices as a replay would read it.

    It reads the exports of Bloomberg, Refinitiv, central banks, Yahoo, Investing.com and trading platforms,
    and a desk's own sheet. It says which column it read, as what, and why, and refuses a file that names
    another pair. A bar's price is its close, and a bare date is noon in New York.

    \b
    Examples:
      crx-keeper prices eurofxref-hist.zip --pair USD/CHF
      crx-keeper prices eurchf.csv --pair USD/CHF --cross EUR --cross-file eurusd.csv
    """
    history = _read(file, pair, locals())
    if as_json:
        rest = json.dumps({"warnings": history.warnings, "read": history.notes})
        sys.stdout.write('{"prices": [')
        for number, part in enumerate(history.series.parts()):
            rows = part.written(', ["', '", "', '"]')
            sys.stdout.write(rows if number else rows.removeprefix(", "))
        print(f"], {rest.removeprefix('{')}")
    else:
        print("time,price")
        for part in history.series.parts():
            sys.stdout.write(part.written("", ",", "\n"))


def margin(
    pair: Annotated[str, typer.Argument(metavar="PAIR", help="Such as USD/TRY.")],
    file: Annotated[Path, typer.Option("--prices", metavar="FILE", help="Any file that `prices` reads.")],
    bps: Annotated[
        int | None, typer.Option(min=1, max=10_000, help="Count the losses that exceeded this margin.")
    ] = None,
    since: Since = None,
    zone: Zone = None,
    date_order: DateOrder = None,
    decimal: DecimalMark = None,
    column: Column = None,
    repeated: Repeated = None,
    keep_outliers: KeepOutliers = False,
    as_json: Json = False,
    sheet: Tab = None,
    encoding: Encoding = None,
    quote: Quote = None,
    per: Per = 1,
    divide_by: DivideBy = None,
    cross: Cross = None,
    cross_file: CrossFile = None,
    any_level: AnyLevel = False,
) -> None:
    """Show what a margin rate must cover, from a pair's history.

    For each side it gives the 99th percentile and the worst loss over one day, a weekend and ten business
    days, in basis points of the notional, from each day's last price.

    \b
    Example:
      crx-keeper margin USD/TRY --prices eurofxref-hist.zip --bps 740
    """
    from crx_keeper.calendar.price_moves import losses
    from crx_keeper.cli.render.tables import show_table
    from crx_keeper.clock import iso
    from crx_keeper.errors import InputError

    history = _read(file, pair, locals())
    # A trade date ends on the hour, so only each hour's last price can be a close.
    series = history.series.last_of_each((history.series.seconds - 1) // HOUR).pairs()
    table = losses(series, None if bps is None else Decimal(bps))
    if not any(sides["long"].samples for sides in table.values()):
        raise InputError(f"{file} has no prices on two business days in a row")
    if not any_level and len({price for _, price in series}) == 1:
        raise InputError(
            f"{file}: the price never moves from {series[0][1]:f}, which says nothing about margin. "
            "Set column to the one that has the rate. If the prices are right, set any-level"
        )
    span = {"from": iso(int(history.series.seconds[0])), "to": iso(series[-1][0])}
    if as_json:
        horizons = {
            name: {side: loss._asdict() for side, loss in sides.items()} for name, sides in table.items()
        }
        reading = {"warnings": history.warnings, "read": history.notes}
        print(json.dumps({**span, "margin_bps": bps, **horizons, **reading}, default=str, indent=2))
        return
    columns = ["Over", "Side", ">Samples", ">99%, bps", ">Worst, bps", "Ending"]
    if bps:
        columns.append(f">Broke {bps} bps")
    rows = [
        _loss_row(horizon, side, loss)
        for horizon, sides in table.items()
        for side, loss in sides.items()
        if loss.samples
    ]
    show_table(f"Losses on {pair.upper()}, {span['from'][:10]} to {span['to'][:10]}", columns, rows)


def _loss_row(horizon: str, side: str, loss: "Losses") -> list[str]:
    row = [
        horizon.replace("_", " "),
        f"{side} USD",
        f"{loss.samples:,}",
        number_text(loss.p99_bps or 0),
        number_text(loss.worst_bps or 0),
        str(loss.worst_on),
    ]
    if loss.broken is not None:
        row.append(f"{loss.broken} ({loss.broken / loss.samples:.2%})")
    return row


def _read(file: Path, pair: str, arguments: dict[str, object]) -> "History":
    """Read the file, and print how it was read. `arguments` are a command's, and include those of `ReadOptions`."""
    from crx_keeper.calendar.fx_feeds import pair_named
    from crx_keeper.cli.render.progress import showing_reads
    from crx_keeper.inputs.price_file import ReadOptions, read_history
    from crx_keeper.inputs.toml import convert

    reading = convert(
        {name: arguments[name] for name in ReadOptions.__struct_fields__}, ReadOptions, "the options"
    )
    with showing_reads():
        history = read_history(file, pair_named(pair).symbol, reading)
    show_notes(history.notes)
    show_warnings(history.warnings)
    return history
