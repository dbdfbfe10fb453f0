"""`book`: a command that shows a book as it was understood."""

import json
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from crx_keeper.cli.options import Json
from crx_keeper.cli.render.messages import show_notes, show_warnings
from crx_keeper.cli.render.progress import showing_reads
from crx_keeper.errors import InputError

if TYPE_CHECKING:
    from crx_keeper.sandbox.fx.scenario.listing import Listing

_ROWS_SHOWN = 1000


def book(
    file: Annotated[
        Path, typer.Argument(metavar="FILE", help="A scenario (.toml), or a CSV file or workbook.")
    ],
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The workbook's tab.")] = None,
    keys: Annotated[
        list[str] | None,
        typer.Option(
            "--set", metavar="KEY=VALUE", help="A key of `book = { … }`, to try it. May be repeated."
        ),
    ] = None,
    as_json: Json = False,
) -> None:
    """Show each position of a book as it was understood, and which column was read as what.

    Given a scenario, it also checks the parties, and the rates and dates against the start.

    \b
    Examples:
      crx-keeper book examples/lira-2018.toml
      crx-keeper book blotter.xlsx --set date_order=dmy --set defaults.im_bps=500
    """
    from crx_keeper.sandbox.fx.scenario.listing import listing_of

    options: dict[str, object] = {} if sheet is None else {"sheet": sheet}
    for text in keys or ():
        for key, value in _parsed(text).items():
            known = options.get(key)
            options[key] = known | value if isinstance(known, dict) and isinstance(value, dict) else value
    with showing_reads():
        listing = listing_of(file, options)
    show_notes(listing.notes)
    show_warnings(listing.warnings)
    if as_json:
        print(json.dumps(listing._asdict()))
    else:
        _show(listing)


def _parsed(text: str) -> dict[str, object]:
    """Parse the value of `--set` as TOML. A shell takes the quotes off a text, so it may have none."""
    import tomllib
    from decimal import Decimal

    key, equals, value = text.rpartition("=")
    for line in (text, f"{key}{equals}{json.dumps(value.strip(), ensure_ascii=False)}"):
        try:
            return tomllib.loads(line, parse_float=Decimal)
        except tomllib.TOMLDecodeError:
            continue
    raise InputError(f"--set: {text!r} is not such as date_order=dmy, or 'ignore=[\"Barrier\"]'")


def _safe(text: str) -> str:
    return text if text.isprintable() else repr(text)[1:-1]


def _show(listing: "Listing") -> None:
    from decimal import Decimal

    from crx_keeper.cli.render.tables import show_table

    if listing.columns:
        columns = ((_safe(each["heading"]), each["read_as"] or "ignored") for each in listing.columns)
        show_table("Columns", ("Heading", "Read as"), columns)
    rows = (
        (
            str(each["line"] or ""),
            each["long"],
            each["short"],
            each["pair"],
            f"{Decimal(each['notional']):,.2f}",
            f"{Decimal(each['rate']):.8g}" if len(each["rate"]) > 10 else each["rate"],
            f"{each['im_long_bps']}/{each['im_short_bps']}",
            (each["fixing"] or "")[:10],
            (each["settlement"] or "")[:10],
            each["dates_from"],
        )
        for each in listing.positions[:_ROWS_SHOWN]
    )
    headings = (
        ">Line",
        "Buys USD",
        "Sells USD",
        "Pair",
        ">Dollars",
        ">Rate",
        ">IM bps",
        "Fixing",
        "Settlement",
    )
    show_table("Positions", (*headings, "Dates from"), (tuple(map(_safe, row)) for row in rows))
    count = len(listing.positions)
    shown = f" The first {_ROWS_SHOWN:,} are shown, and --json has all." if count > _ROWS_SHOWN else ""
    print(f"Positions: {count:,}. Rows left out: {len(listing.left_out):,}.{shown}")
