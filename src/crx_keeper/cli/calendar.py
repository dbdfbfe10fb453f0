"""`calendar`."""

import json
from typing import Annotated

import typer

from crx_keeper.cli.options import Json

app = typer.Typer(help="When markets are open.", no_args_is_help=True)


@app.command()
def session(
    pair: Annotated[str, typer.Argument(metavar="PAIR", help="Such as USD/INR.")],
    at: Annotated[
        str | None, typer.Option(metavar="INSTANT", help="With its time zone. By default now.")
    ] = None,
    schedule: Annotated[
        str | None, typer.Option(metavar="TEXT", help="A Pyth schedule to use instead.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Say whether a pair's market is open, and when that next changes.

    A session's end is closed: at 17:00:00 a market that closes at 17:00 is shut.

    \b
    Example:
      crx-keeper calendar session USD/INR --at 2026-03-08T21:30:00Z
    """
    from crx_keeper.calendar.feeds import pair_named
    from crx_keeper.calendar.schedule import parse_schedule
    from crx_keeper.clock import WallClock, iso
    from crx_keeper.inputs.values import parse_instant

    feed, now = pair_named(pair), int(WallClock().now()) if at is None else parse_instant(at)
    hours = feed.schedule if schedule is None else parse_schedule(schedule)
    opens, closes = (
        None if time is None else iso(time) for time in (hours.next_open(now), hours.next_close(now))
    )
    if as_json:
        facts = {
            "pair": feed.symbol,
            "at": iso(now),
            "open": hours.is_open(now),
            "next_open": opens,
            "next_close": closes,
        }
        print(json.dumps(facts))
    else:
        print(f"{feed.symbol} is {'open' if hours.is_open(now) else 'closed'} at {iso(now)}.")
        print(f"Next open:  {opens or 'never'}\nNext close: {closes or 'never'}")
