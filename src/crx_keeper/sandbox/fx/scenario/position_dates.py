"""Works out the dates that a position lacks, from its pair's calendar."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import date
from typing import NamedTuple

from crx_keeper.calendar.holidays import FIRST_YEAR, LAST_PROJECTED_YEAR, Override
from crx_keeper.calendar.value_dates import Convention, convention_of, noon_of, provisional_note
from crx_keeper.core.units import DAY

_SATURDAY = 5
_YEARS_WITH_HOLIDAYS = range(FIRST_YEAR, LAST_PROJECTED_YEAR + 1)


class Derived(NamedTuple):
    """A forward's dates, and why they are provisional, if they are."""

    fixing: date
    settlement: date
    caveat: str | None


def noon(day: date) -> int:
    """Return the instant that a bare date stands for. Every pair's market is open at noon in New York."""
    return int(noon_of(day).timestamp())


def default_dates(end: int) -> tuple[int, int]:
    """Return the fixing and the settlement of a position that gives neither."""
    return end + 30 * DAY, end + 32 * DAY


def _is_weekday(day: date) -> bool:
    return day.weekday() < _SATURDAY


class PairCalendar:
    """One pair's business days. In a year whose holidays are unknown, they are the weekdays."""

    def __init__(self, pair: str, overrides: Mapping[str, Override] | None = None) -> None:
        self.pair = pair
        self._overrides = overrides
        known = convention_of(pair, overrides)
        self._convention: Convention = replace(
            known,
            local=lambda day: known.local(day) if day.year in _YEARS_WITH_HOLIDAYS else _is_weekday(day),
            new_york=lambda day: (
                known.new_york(day) if day.year in _YEARS_WITH_HOLIDAYS else _is_weekday(day)
            ),
        )

    def can_fix(self, day: date) -> bool:
        return self._convention.local(day)

    def can_settle(self, day: date) -> bool:
        return self._convention.both(day)

    def fixing_for(self, settlement: date) -> Derived:
        return self._derived(self._convention.fixing(settlement), settlement)

    def settlement_for(self, fixing: date) -> Derived:
        return self._derived(fixing, self._convention.settlement(fixing))

    def after(self, traded: date, tenor: str) -> Derived:
        dates = self._convention.dates(traded, tenor)
        return self._derived(dates.fixing, dates.settlement)

    def _derived(self, fixing: date, settlement: date) -> Derived:
        if fixing.year in _YEARS_WITH_HOLIDAYS and settlement.year in _YEARS_WITH_HOLIDAYS:
            why = provisional_note(self.pair, [fixing, settlement], self._overrides)
        else:
            why = "that year's holidays are unknown, so only weekends are skipped"
        return Derived(fixing, settlement, why and f"the date that was worked out is provisional: {why}")
