"""`history`: the command that shows what the keeper did, and why."""

import os
import re
from datetime import UTC, date, datetime, timedelta
from typing import TYPE_CHECKING, Annotated

import typer

from crx_keeper.cli.options import DEFAULT_CONFIG, ConfigFile, Json
from crx_keeper.errors import InputError, KeeperError

if TYPE_CHECKING:
    from crx_keeper.client.names import Names
    from crx_keeper.fleet.config.schema import Config
    from crx_keeper.fleet.history.record import Query, Record

_TABLE_ROWS = 100
_WEEKDAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
_TIMES = "2025-03-04, 2025-03-04T14:00:00Z, tuesday, today, yesterday, or an age such as 90m or 2d"


def history(
    config_file: ConfigFile = DEFAULT_CONFIG,
    party: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="A name or an address, on either side. Repeat it for any of several."
        ),
    ] = None,
    agreement: Annotated[
        list[str] | None, typer.Option(metavar="NUMBER", help="An agreement's number, such as 16 or #16.")
    ] = None,
    kind: Annotated[
        list[str] | None,
        typer.Option(
            metavar="KINDS",
            help="Kinds of action or codes of notices, with commas. Or `action`, or `notice`.",
        ),
    ] = None,
    since: Annotated[str | None, typer.Option(metavar="TIME", help=f"From this time: {_TIMES}.")] = None,
    until: Annotated[
        str | None, typer.Option(metavar="TIME", help="To the end of this day or second. Days are in UTC.")
    ] = None,
    limit: Annotated[
        int | None,
        typer.Option(
            min=0, metavar="COUNT", help=f"Only the newest so many, or 0 for all. A table has {_TABLE_ROWS}."
        ),
    ] = None,
    as_json: Json = False,
    as_csv: Annotated[bool, typer.Option("--csv", help="Print CSV, for a spreadsheet.")] = False,
) -> None:
    """Show past actions and notices, with their reasons and outcomes.

    It reads the journal's database, whether or not the keeper is running. It needs no key and no node.

    \b
    Examples:
      crx-keeper history --party alice --since tuesday --until tuesday
      crx-keeper history --agreement 16 --kind stamp,close_out
      crx-keeper history --since 2025-03-01 --csv > march.csv
    """
    import asyncio

    from crx_keeper.cli.render import history as render
    from crx_keeper.cli.render.messages import show_warnings
    from crx_keeper.client.names import Names
    from crx_keeper.clock import WallClock
    from crx_keeper.core.text import printable
    from crx_keeper.fleet.config.loader import storage_of

    if as_json and as_csv:
        raise InputError("give --json or --csv, not both")
    config = storage_of(config_file, os.environ)
    names = Names(config.names)
    query = _query(names, party or [], agreement or [], kind or [], since, until, WallClock().now())
    if agreement and config.venue.kind == "perp":
        raise InputError("--agreement: an order book has no agreements: use --party")
    if limit is None:
        limit = 0 if as_json or as_csv else _TABLE_ROWS
    records, warnings, errors = asyncio.run(_read(config, query, limit + 1 if limit else None))
    has_more = 0 < limit < len(records)
    if has_more:
        records.pop()
        warnings.append(f"these are only the newest {limit}: narrow the search, or give --limit 0")
    rows = [record.as_json() for record in reversed(records)]
    if as_json:
        render.show_json(rows, names, config, is_complete=not has_more and not errors)
    elif as_csv:
        render.show_csv(rows, names)
    elif rows or not errors:
        render.show_table(rows, names)
    show_warnings(warnings)
    if errors:
        raise KeeperError(printable(f"some or all of the history was not read: {'; '.join(errors)}"))


async def _read(
    config: "Config", query: "Query", limit: int | None
) -> "tuple[list[Record], list[str], list[str]]":
    """Return the records, newest first, with any warnings and any errors."""
    from pathlib import Path

    from crx_keeper.fleet.history.reader import reading

    warnings = []
    async with reading(config, Path(config.storage.directory)) as reader:
        records = await reader.find([query], limit)
        unseen = set(query.kinds) - {record.facts.kind for record in records}
        if not reader.errors and (unseen or not records):
            known = await reader.kinds()
            if not known:
                place = "PostgreSQL" if config.storage.postgres_url else config.storage.directory
                warnings.append(
                    f"{place} has no history of venue {config.venue.address.lower()} on chain {config.chain.id}. "
                    "A keeper writes it once it runs with a signer: a dry run keeps none"
                )
            elif unseen - known:
                warnings.append(
                    f"no record has the kind {', '.join(sorted(unseen - known))}. "
                    f"The history has: {', '.join(sorted(known))}"
                )
        return records, warnings, reader.errors


def _query(
    names: "Names",
    parties: list[str],
    agreements: list[str],
    kinds: list[str],
    since: str | None,
    until: str | None,
    now: float,
) -> "Query":
    from crx_keeper.fleet.history.record import MICROSECONDS, Query, tag
    from crx_keeper.inputs.values import error_context

    with error_context("--agreement"):
        by_agreement = tuple(
            tag("agreement", _number(text)) for each in agreements for text in each.split(",")
        )
    with error_context("--party"):
        by_party = tuple(tag("party", names.address(party)) for party in parties)
    with error_context("--since"):
        first = None if since is None else _span(since, now)[0] * MICROSECONDS
    with error_context("--until"):
        end = None if until is None else _span(until, now)[1] * MICROSECONDS
    if first is not None and end is not None and first >= end:
        raise InputError(f"--since {since} is after --until {until}")
    words = {word.strip().lower().replace("-", "_") for each in kinds for word in each.split(",")}
    for word in words:
        if not re.fullmatch(r"[a-z0-9_]{1,64}", word):
            raise InputError(f"--kind: {word[:64]!r} is not a kind such as stamp or close_out")
    types = words & {"action", "notice"}
    if types and words - types:
        raise InputError("--kind: give `action` or `notice` alone, or else only kinds such as close_out")
    return Query(
        tags=tuple(group for group in (by_agreement, by_party) if group),
        kinds=tuple(sorted(words - types)),
        type="action" if types == {"action"} else "notice" if types == {"notice"} else None,
        since=first,
        until=end,
    )


def _number(text: str) -> int:
    match = re.fullmatch(r"(?:agreement ?)?#?([0-9]{1,18})", text.strip().lower())
    if match is None:
        raise InputError(f"{text[:40]!r} is not an agreement's number, such as 16 or #16")
    return int(match[1])


def _span(text: str, now: float) -> tuple[int, int]:
    """Return the first second of the day or instant that the text names, and the first second after it."""
    from crx_keeper.core.units import DAY
    from crx_keeper.inputs.values import parse_duration, parse_instant

    word = text.strip().lower()
    if day := _day(word, datetime.fromtimestamp(now, UTC).date()):
        start = parse_instant(datetime(day.year, day.month, day.day, tzinfo=UTC))
        return start, start + DAY
    if re.fullmatch(r"[0-9.]+ ?[smhd]", word):
        instant = int(now) - parse_duration(word)
    elif re.match(r"[0-9]{4}-[0-9]{2}-[0-9]{2}[t ]", word):
        instant = parse_instant(word)
    else:
        raise InputError(f"{text[:40]!r} is not a time such as {_TIMES}")
    return instant, instant + 1


def _day(word: str, today: date) -> date | None:
    if word in _WEEKDAYS:
        return today - timedelta(days=(today.weekday() - _WEEKDAYS.index(word)) % 7)
    if re.fullmatch(r"[0-9]{4}-[0-9]{2}-[0-9]{2}", word):
        try:
            return date.fromisoformat(word)
        except ValueError as error:
            raise InputError(f"{word} is not a date: {error}") from None
    return {"today": today, "yesterday": today - timedelta(days=1)}.get(word)
