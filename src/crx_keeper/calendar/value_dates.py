"""Spot, fixing and settlement dates, by market convention.

`convention_of(pair)` works out the dates. Past the published holidays it uses projected ones, so ask
`is_provisional` or `provisional_note` before you show a date.
"""

import re
from calendar import monthrange
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from datetime import date, datetime, time, timedelta
from typing import NamedTuple
from zoneinfo import ZoneInfo

from crx_keeper.calendar.holidays import Centre, Override
from crx_keeper.errors import InputError

IsOpen = Callable[[date], bool]

_NEW_YORK = ZoneInfo("America/New_York")
_DATE_CHANGE_TO_MIDNIGHT = timedelta(hours=7)
_SPOT_IS_NEXT_DAY = ("CAD", "PHP", "TRY")
_NEW_YORK_COUNTS_FOR_SPOT = ("CLP", "MXN")
_NEW_YORK_COUNTS_FOR_FIXING = ("BRL", "CLP", "COP", "PEN")


class Dates(NamedTuple):
    """A forward's value dates."""

    spot: date
    fixing: date
    settlement: date


def trade_date_at(instant: float) -> date:
    """Return the trade date of an instant. The date changes at 17:00 in New York."""
    in_new_york = datetime.fromtimestamp(instant, _NEW_YORK)
    return (in_new_york + _DATE_CHANGE_TO_MIDNIGHT).date()


def noon_of(day: date) -> datetime:
    """Return noon in New York, which is when a date with no time fixes or settles."""
    return datetime.combine(day, time(12), _NEW_YORK)


def roll(day: date, is_open: IsOpen, step: int = 1) -> date:
    """Return the first business day from `day` on, or from `day` back if `step` is -1."""
    while not is_open(day):
        day += timedelta(step)
    return day


def add_days(day: date, count: int, is_open: IsOpen) -> date:
    """Return the day that is `count` business days after `day`, or before it if `count` is negative."""
    step = 1 if count > 0 else -1
    for _ in range(abs(count)):
        day = roll(day + timedelta(step), is_open, step)
    return day


def _month_end(day: date, is_open: IsOpen) -> date:
    return roll(day.replace(day=monthrange(day.year, day.month)[1]), is_open, -1)


def modified_following(day: date, is_open: IsOpen) -> date:
    """Roll forward to a business day, or back if that would leave the month."""
    last = _month_end(day, is_open)
    return last if day >= last else roll(day, is_open)


def add_months(day: date, months: int, is_open: IsOpen, *, end_of_month: bool = True) -> date:
    """Add months by Modified Following. With `end_of_month`, a month's last business day maps to another's."""
    year, month = divmod(day.year * 12 + day.month - 1 + months, 12)
    later = date(year, month + 1, min(day.day, monthrange(year, month + 1)[1]))
    if end_of_month and day >= _month_end(day, is_open):
        return _month_end(later, is_open)
    return modified_following(later, is_open)


@dataclass(frozen=True)
class Convention:
    """The rules and business days that set one pair's value dates."""

    local: IsOpen
    new_york: IsOpen
    lag: int = 2
    new_york_counts_for_spot: bool = False
    new_york_counts_for_fixing: bool = False

    def both(self, day: date) -> bool:
        """Return whether the local centre and New York are both open."""
        return self.local(day) and self.new_york(day)

    def spot(self, trade: date) -> date:
        """Return the spot date. In most pairs, a New York holiday on the day between does not delay it."""
        between = add_days(trade, self.lag - 1, self.both if self.new_york_counts_for_spot else self.local)
        return add_days(between, 1, self.both)

    def fixing(self, settlement: date) -> date:
        """Return the fixing date of a value date."""
        return add_days(settlement, -self.lag, self._counts_for_fixing)

    def settlement(self, fixing: date) -> date:
        """Return the value date of a fixing date: the same lag forward, and on to a day when both centres are open."""
        return roll(add_days(fixing, self.lag, self._counts_for_fixing), self.both)

    def _counts_for_fixing(self, day: date) -> bool:
        return self.both(day) if self.new_york_counts_for_fixing else self.local(day)

    def dates(self, trade: date, tenor: str) -> Dates:
        """Return the dates of a forward. The tenor counts from spot: SP, 3D, 1W, 1M or 1Y."""
        text = tenor.strip().upper()
        if text in ("SP", "SPOT"):
            text = "0D"
        match = re.fullmatch(r"([0-9]{1,3}) ?([DWMY])", text)
        if match is None:
            raise InputError(f"{tenor[:20]!r} is not a tenor such as SP, 3D, 1W, 18M or 5Y")
        count, unit = int(match[1]), match[2]
        self.both(trade)  # raises if that year's holidays are unknown
        spot = self.spot(trade)
        if unit == "D":
            settlement = add_days(spot, count, self.both)
        elif unit == "W":
            settlement = modified_following(spot + timedelta(weeks=count), self.both)
        else:
            months = count * 12 if unit == "Y" else count
            settlement = add_months(spot, months, self.both)
        return Dates(spot, self.fixing(settlement), settlement)


def convention_of(pair: str, overrides: Mapping[str, Override] | None = None) -> Convention:
    currency = pair.removeprefix("USD/")
    return Convention(
        local=Centre(currency, overrides).is_open,
        new_york=Centre("USD", overrides).is_open,
        lag=1 if currency in _SPOT_IS_NEXT_DAY else 2,
        new_york_counts_for_spot=currency in _NEW_YORK_COUNTS_FOR_SPOT,
        new_york_counts_for_fixing=currency in _NEW_YORK_COUNTS_FOR_FIXING,
    )


def is_provisional(pair: str, day: date, overrides: Mapping[str, Override] | None = None) -> bool:
    """Return whether a date of the pair rests on holidays that are projected or estimated, in either centre."""
    return provisional_note(pair, [day], overrides) is not None


def provisional_note(
    pair: str, days: Iterable[date], overrides: Mapping[str, Override] | None = None
) -> str | None:
    """Return a clause that says whose holidays make any of the days provisional, or None if none is."""
    centres = {currency: Centre(currency, overrides) for currency in (pair.removeprefix("USD/"), "USD")}
    doubts = [
        (name, day.year) for day in days for name, centre in centres.items() if centre.is_provisional(day)
    ]
    if not doubts:
        return None
    currencies = " and ".join(dict.fromkeys(name for name, _ in doubts))
    years = ", ".join(map(str, sorted({year for _, year in doubts})))
    return f"the holidays of {currencies} in {years} are projected, and may change"
