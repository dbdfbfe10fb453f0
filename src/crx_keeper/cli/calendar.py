"""`calendar`: commands that show market sessions and a forward's dates."""

import json
from datetime import date, timedelta
from pathlib import Path
from typing import Annotated

import typer

from crx_keeper.cli.options import Json
from crx_keeper.errors import InputError

app = typer.Typer(help="Show when markets are open, and a forward's dates.", no_args_is_help=True)

Holidays = Annotated[
    Path | None,
    typer.Option(metavar="FILE", envvar="CRX_KEEPER_HOLIDAYS", help="Your holiday overrides, in TOML."),
]

_SLOT_SECONDS = 7200
_SLOTS_A_DAY = 12
_SLOT_MARKS = {0: ".", _SLOT_SECONDS: "#"}


@app.command()
def session(
    pair: Annotated[str, typer.Argument(metavar="PAIR", help="Such as USD/INR.")],
    at: Annotated[
        str | None, typer.Option(metavar="INSTANT", help="The time, with its zone. By default, now.")
    ] = None,
    schedule: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A Pyth schedule to use instead.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say whether a pair's market is open, and when that next changes.

    A session excludes its end: a market that closes at 17:00 is closed at 17:00:00.

    \b
    Example:
      crx-keeper calendar session USD/INR --at 2026-03-08T21:30:00Z
    """
    from crx_keeper.calendar.fx_feeds import pair_named
    from crx_keeper.calendar.schedule import parse_schedule
    from crx_keeper.clock import WallClock, iso
    from crx_keeper.inputs.values import parse_instant

    feed = pair_named(pair)
    now = int(WallClock().now()) if at is None else parse_instant(at)
    hours = feed.schedule if schedule is None else parse_schedule(schedule)
    next_open, next_close = hours.next_open(now), hours.next_close(now)
    opens = None if next_open is None else iso(next_open)
    closes = None if next_close is None else iso(next_close)
    if as_json:
        result = {
            "pair": feed.symbol,
            "at": iso(now),
            "open": hours.is_open(now),
            "next_open": opens,
            "next_close": closes,
        }
        print(json.dumps(result))
    else:
        print(f"{feed.symbol} is {'open' if hours.is_open(now) else 'closed'} at {iso(now)}.")
        print(f"Next open:  {opens or 'never'}\nNext close: {closes or 'never'}")


@app.command()
def dates(
    pair: Annotated[str, typer.Argument(metavar="PAIR", help="Such as USD/INR.")],
    tenor: Annotated[str, typer.Option(help="The time from spot: SP, 3D, 1W, 1M, 18M, 5Y.")] = "1M",
    trade_date: Annotated[
        str | None, typer.Option(metavar="YYYY-MM-DD", help="By default, today's trade date.")
    ] = None,
    holidays: Holidays = None,
    as_json: Json = False,
) -> None:
    """Work out a forward's spot, fixing and settlement dates.

    It follows the pair's lags and holiday centres, Modified Following, and the month-end rule. Past the
    published holidays it projects them, and says that the dates are provisional.

    \b
    Example:
      crx-keeper calendar dates USD/INR --trade-date 2026-03-02 --tenor 1M
    """
    from crx_keeper.calendar.fx_feeds import pair_named
    from crx_keeper.calendar.holidays import load_overrides
    from crx_keeper.calendar.value_dates import convention_of, provisional_note, trade_date_at
    from crx_keeper.clock import WallClock

    traded = _date("--trade-date", trade_date) if trade_date else trade_date_at(WallClock().now())
    symbol, overrides = pair_named(pair).symbol, load_overrides(holidays) if holidays else None
    worked_out = convention_of(symbol, overrides).dates(traded, tenor)
    days = {"trade": traded, **worked_out._asdict()}
    doubt = provisional_note(symbol, worked_out, overrides)
    if as_json:
        print(json.dumps({**{name: str(day) for name, day in days.items()}, "provisional": bool(doubt)}))
        return
    print("\n".join(f"{name:12}{day:%a} {day}" for name, day in days.items()))
    if doubt:
        print(f"\nThese dates are provisional: {doubt}.\nTo confirm a year, set known_through in --holidays.")


@app.command()
def week(
    pairs: Annotated[
        list[str] | None, typer.Argument(metavar="PAIR", help="The pairs. By default, all.")
    ] = None,
    start: Annotated[
        str | None, typer.Option("--from", metavar="YYYY-MM-DD", help="The first day. By default, today.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Show a week of sessions at a glance, in UTC.

    \b
    Example:
      crx-keeper calendar week USD/BRL USD/CHF --from 2026-12-21
    """
    from crx_keeper.calendar.fx_feeds import PAIRS, pair_named
    from crx_keeper.clock import WallClock, iso
    from crx_keeper.core.units import DAY

    first = _date("--from", start or iso(WallClock().now())[:10])
    week_start = (first - date(1970, 1, 1)).days * DAY
    week_end = week_start + 7 * DAY
    feeds = [pair_named(pair) for pair in pairs or PAIRS]
    if as_json:
        sessions = {}
        for feed in feeds:
            intervals = feed.schedule.intervals(week_start, week_end)
            sessions[feed.symbol] = [[iso(opens), iso(closes)] for opens, closes in intervals]
        print(json.dumps(sessions))
        return
    print(" " * 9 + "".join(f"{first + timedelta(day):%a %d %b}".ljust(_SLOTS_A_DAY + 1) for day in range(7)))
    for feed in feeds:
        slots = range(week_start, week_end, _SLOT_SECONDS)
        open_seconds = [feed.schedule.open_seconds(slot, slot + _SLOT_SECONDS) for slot in slots]
        marks = "".join(_SLOT_MARKS.get(seconds, "+") for seconds in open_seconds)
        days = [marks[index : index + _SLOTS_A_DAY] for index in range(0, len(marks), _SLOTS_A_DAY)]
        print(f"{feed.symbol:9}" + " ".join(days))
    print("\nEach mark is two hours: # open, + partly open, . closed.")


def _date(flag: str, text: str) -> date:
    try:
        day = date.fromisoformat(text.strip())
    except ValueError:
        raise InputError(f"{flag}: {text[:40]!r} is not a date such as 2026-03-02") from None
    if not 1971 <= day.year < 2200:
        raise InputError(f"{flag}: {day} is outside the years 1971 to 2199")
    return day
