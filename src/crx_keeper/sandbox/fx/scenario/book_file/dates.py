"""Reads a row's dates, and works out those that it lacks."""

import re
from datetime import UTC, date, datetime
from functools import cache, partial
from pathlib import Path
from typing import NamedTuple

from crx_keeper.calendar.holidays import load_overrides
from crx_keeper.calendar.value_dates import trade_date_at
from crx_keeper.errors import InputError
from crx_keeper.inputs import cells
from crx_keeper.inputs.values import naming_keys
from crx_keeper.sandbox.fx.scenario.book_file.headings import DATES
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile, Market
from crx_keeper.sandbox.fx.scenario.book_file.selection import Entry
from crx_keeper.sandbox.fx.scenario.position_dates import PairCalendar, default_dates, noon

_TENOR = re.compile(
    r"(\d{1,3}) ?(?:(d)(?:ays?)?|(w)(?:ks?|eeks?)?|(m)(?:o|ths?|onths?)?|(y)(?:rs?|ears?)?)", re.I
)
_TIME_OF_DAY = re.compile(r"(?:,?\s+|T)\d\d?:\d\d.*|(?<=^\d{5})[.,]\d+$")
_KEYS = (*DATES, "tenor", "trade_date")
_OPENED_EARLY = (
    'it was traded after the start, and is opened at the start: set later_trades to "keep" or "leave_out"'
)


class Moment(NamedTuple):
    """An instant, and the day that was written for it."""

    time: int
    day: date


class Dated(NamedTuple):
    """A trade's dates. A book that is read with no scenario has none for a row that gives none."""

    fixing: int | None
    settlement: int | None
    source: str
    """Which of the row's dates they come from."""
    flags: tuple[str, ...] = ()
    left_out_for: str | None = None


class DateReader:
    """Reads the dates of one book. Many rows share their dates, so each set is worked out once."""

    def __init__(
        self, layout: Layout, entries: list[Entry], how: BookFile, market: Market | None, notes: Notes
    ) -> None:
        self._layout = layout
        self._how = how
        self._market = market
        self._keys = [key for key in _KEYS if layout.has(key)]
        self._ends_keys = [key for key in self._keys if key != "trade_date"]
        overrides = load_overrides(Path(how.holidays)) if how.holidays else None
        self._calendar = cache(partial(PairCalendar, overrides=overrides))
        self._known: dict[tuple[str | None, ...], Dated] = {}
        lines: dict[str, int] = {}
        for row, fields in entries:
            if "trade_date" in fields:
                fields["trade_date"] = _TIME_OF_DAY.sub("", fields["trade_date"])
            for key in self._keys:
                if key in fields and (key != "tenor" or cells.is_instant(fields[key])):
                    lines.setdefault(fields[key], row.line)
        try:
            self._moments = _moments(lines, how, notes)
        except InputError as error:
            # A trade date changes no figure, unless a tenor runs from it or it decides which rows count.
            ends = {fields[key] for _, fields in entries for key in self._ends_keys if key in fields}
            if how.later_trades == "leave_out" or any(
                self._has_only_a_tenor(fields) for _, fields in entries
            ):
                raise
            self._moments = _moments({text: lines[text] for text in lines if text in ends}, how, notes)
            notes.general.append(f"{quoted(layout.heading('trade_date'))} is ignored: {error}")

    def _has_only_a_tenor(self, fields: dict[str, str]) -> bool:
        ends = [fields[key] for key in self._ends_keys if key in fields]
        return bool(ends) and not any(map(cells.is_instant, ends))

    def read(self, fields: dict[str, str], pair: str) -> Dated:
        traded = self._moments.get(fields.get("trade_date", ""))
        is_later = traded is not None and self._is_later(traded.day)
        if is_later and self._how.later_trades == "leave_out":
            return Dated(None, None, "", left_out_for="traded after the start")
        # A trade date counts only if the row has no other date, and a large book has many.
        has_date = any(fields.get(key) in self._moments for key in self._ends_keys)
        texts = (pair, *map(fields.get, self._ends_keys if has_date else self._keys))
        if texts not in self._known:
            self._known[texts] = self._dated(fields, self._calendar(pair))
        dated = self._known[texts]
        if is_later and self._how.later_trades is None:
            return dated._replace(flags=(*dated.flags, _OPENED_EARLY))
        return dated

    def traded_at(self, fields: dict[str, str]) -> int | None:
        """Return when a trade was made. A day after the start tells nothing of the spot rate at the trade."""
        traded = self._moments.get(fields.get("trade_date", ""))
        return traded.time if traded and not self._is_later(traded.day) else None

    def _dated(self, fields: dict[str, str], calendar: PairCalendar) -> Dated:
        given = {key: self._moments[fields[key]] for key in self._keys if fields.get(key) in self._moments}
        traded = given.pop("trade_date", None)
        tenor = next((fields[key] for key in (*DATES, "tenor") if key in fields and key not in given), None)
        fixing, settlement = self._ends(given)
        flags = [
            f"the {name} date is not a business day of {calendar.pair}, and is kept as written"
            for name, moment, is_open in (
                ("fixing", fixing, calendar.can_fix),
                ("settlement", settlement, calendar.can_settle),
            )
            if moment and not is_open(moment.day)
        ]
        if fixing and settlement:
            return self._checked(fixing.time, settlement.time, "both given", flags)
        if settlement:
            derived = calendar.fixing_for(settlement.day)
            times, source = (noon(derived.fixing), settlement.time), "settlement"
            flags.append(
                "no fixing is given, so it is counted back from the settlement on the pair's calendar"
            )
        elif fixing:
            derived = calendar.settlement_for(fixing.day)
            times, source = (fixing.time, noon(derived.settlement)), "fixing"
            flags.append("no settlement is given, so it is counted on from the fixing on the pair's calendar")
        elif tenor:
            derived = calendar.after(traded.day if traded else self._start_day(flags), _short_tenor(tenor))
            times, source = (noon(derived.fixing), noon(derived.settlement)), "tenor"
        else:
            return self._undated()
        return self._checked(*times, source, [*flags, derived.caveat] if derived.caveat else flags)

    def _is_later(self, traded: date) -> bool:
        return self._market is not None and traded > _last_day(self._market.start)

    def _ends(self, given: dict[str, Moment]) -> tuple[Moment | None, Moment | None]:
        """Return the fixing and the settlement. A maturity or an expiry is whichever the row lacks."""
        fixing, settlement = given.get("fixing"), given.get("settlement")
        for key in ("maturity", "tenor", "expiry"):
            moment = given.get(key)
            if moment is None or moment.day in [each.day for each in (fixing, settlement) if each]:
                continue
            if settlement is None and (key != "expiry" or fixing):
                settlement = moment
            elif fixing is None and (settlement is None or moment.day < settlement.day):
                fixing = moment
            else:
                heading = quoted(self._layout.heading(key))
                raise InputError(
                    f"{heading} is {moment.day}, which is neither its fixing nor its settlement: "
                    f"correct it, or set ignore = [{heading}]"
                )
        return fixing, settlement

    def _start_day(self, flags: list[str]) -> date:
        if self._market is None:
            raise InputError("its tenor needs a trade date: set defaults = { trade_date = YYYY-MM-DD }")
        flags.append("no trade date is given, so the tenor runs from the start")
        return trade_date_at(self._market.start)

    def _undated(self) -> Dated:
        flags = ("no date is given, so the trade is taken to fix 30 days after the end",)
        fixing, settlement = default_dates(self._market.end) if self._market else (None, None)
        return Dated(fixing, settlement, "default", flags)

    def _checked(self, fixing: int, settlement: int, source: str, flags: list[str]) -> Dated:
        reason = None
        if self._market and settlement <= self._market.start and fixing <= settlement:
            reason = "settled before the start"
        elif settlement <= fixing:
            raise InputError("its settlement must be after its fixing")
        elif self._market and fixing <= self._market.start:
            reason = "fixed before the start, so no price moves it. What it has still to pay is not counted"
        return Dated(fixing, settlement, source, tuple(flags), reason)


@cache
def _last_day(start: int) -> date:
    """Return the last trade date that has begun at the start, in New York's count or in UTC."""
    return max(trade_date_at(start), datetime.fromtimestamp(start, UTC).date())


def _short_tenor(text: str) -> str:
    match = _TENOR.fullmatch(text)
    return "".join(filter(None, match.groups())) if match else text


def _moments(lines: dict[str, int], how: BookFile, notes: Notes) -> dict[str, Moment]:
    """Parse a book's dates together, because one may show the order of day and month for all."""
    dates = [(line, text) for text, line in lines.items() if not _TENOR.fullmatch(text)]
    days = [(line, _TIME_OF_DAY.sub("", text)) for line, text in dates]
    zone = cells.zone_named(how.zone) if how.zone else None
    with naming_keys():
        instants = cells.instants_in(dates, zone, how.date_order)
    if instants.assumed_utc:
        notes.general.append("its times name no zone, and are taken as UTC: set zone if they are not")
    noons = instants.seconds if days == dates else cells.instants_in(days, zone, how.date_order).seconds
    return {
        text: Moment(int(time), datetime.fromtimestamp(midday, cells.NEW_YORK).date())
        for (_, text), time, midday in zip(dates, instants.seconds, noons, strict=True)
    }
