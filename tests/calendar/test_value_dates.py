"""Spot, fixing and settlement dates, and the `calendar` commands that print them."""

import json
from datetime import date, timedelta

import pytest
import QuantLib
from typer.testing import CliRunner

from crx_keeper.calendar import holidays, value_dates
from crx_keeper.calendar.fx_feeds import PAIRS
from crx_keeper.calendar.holidays import FIRST_YEAR, LAST_PROJECTED_YEAR, Centre, Override
from crx_keeper.cli import app
from crx_keeper.errors import InputError
from tests.support.processes import crx

day = date.fromisoformat


@pytest.mark.parametrize(
    ("pair", "trade", "tenor", "expected"),
    [
        ("USD/CHF", "2026-03-03", "1M", "2026-03-05 2026-04-01 2026-04-07"),  # over Easter
        ("USD/CAD", "2026-03-03", "SP", "2026-03-04 2026-03-03 2026-03-04"),  # one day's lag
        ("USD/CHF", "2025-07-03", "SP", "2025-07-07 2025-07-03 2025-07-07"),  # 4 July costs nothing
        ("USD/MXN", "2025-07-03", "SP", "2025-07-08 2025-07-04 2025-07-08"),  # but here it counts
        ("USD/BRL", "2025-06-03", "1M", "2025-06-05 2025-07-02 2025-07-07"),  # and for this fixing
        ("USD/SEK", "2026-02-25", "1M", "2026-02-27 2026-03-27 2026-03-31"),  # month end to month end
        ("USD/NOK", "2026-09-28", "1M", "2026-09-30 2026-10-28 2026-10-30"),
        ("USD/CHF", "2026-03-26", "2M", "2026-03-30 2026-05-27 2026-05-29"),  # back, to stay in May
        ("USD/JPY", "2026-04-24", "1W", "2026-04-28 2026-04-30 2026-05-07"),  # over Golden Week
        ("USD/CHF", "2026-09-30", "18M", "2026-10-02 2028-03-30 2028-04-03"),
        ("USD/KRW", "2027-01-21", "1Y", "2027-01-25 2028-01-21 2028-01-25"),
        ("USD/SGD", "2026-01-30", "4Y", "2026-02-03 2030-01-31 2030-02-06"),  # over a lunar new year
    ],
)
def test_a_forward_has_its_dates(pair, trade, tenor, expected):
    assert " ".join(map(str, value_dates.convention_of(pair).dates(day(trade), tenor))) == expected


def test_months_and_new_york_agree_with_quantlib():
    theirs = QuantLib.UnitedStates(QuantLib.UnitedStates.FederalReserve)
    ours = Centre("USD").is_open
    for start in (date(2014, 1, 1) + timedelta(count) for count in range(12 * 365)):
        their_start = QuantLib.Date(start.day, start.month, start.year)
        assert ours(start) == theirs.isBusinessDay(their_start), start
        if not ours(start):
            continue
        for months in (1, 6):
            later = theirs.advance(their_start, months, QuantLib.Months, QuantLib.ModifiedFollowing, True)
            assert str(value_dates.add_months(start, months, ours)) == later.ISO()


@pytest.mark.parametrize("pair", PAIRS)
def test_every_pair_has_dates_in_order_and_none_beyond_the_years_known(pair):
    rules = value_dates.convention_of(pair)
    for trade in (date(2026, 1, 1) + timedelta(count) for count in range(365)):
        spot, fixing, settlement = rules.dates(trade, "3M")
        assert trade < spot < fixing < settlement
        assert (rules.both(spot), rules.local(fixing), rules.both(settlement)) == (True, True, True)
        assert rules.settlement(fixing) == settlement
    for trade in (date(FIRST_YEAR - 1, 6, 1), date(LAST_PROJECTED_YEAR, 12, 1)):
        with pytest.raises(InputError, match=f"from {FIRST_YEAR} to {LAST_PROJECTED_YEAR}"):
            rules.dates(trade, "3M")


@pytest.mark.parametrize("pair", PAIRS)
def test_five_years_are_in_reach_from_any_year_and_are_provisional(pair):
    for year in (2026, 2027, 2033, 2060):
        settlement = value_dates.convention_of(pair).dates(date(year, 6, 10), "5Y").settlement
        assert (settlement.year, settlement.month) == (year + 5, 6)
        assert value_dates.is_provisional(pair, settlement)
    assert not value_dates.is_provisional(pair, date(2027, 1, 27))


MOVING_HOLIDAYS = {
    "CNH": ("Chinese New Year", "Dragon Boat", "Mid-Autumn"),
    "HKD": ("Chinese New Year", "Buddha", "Mid-Autumn"),
    "IDR": ("Eid al-Fitr", "Eid al-Adha", "Day of Silence", "Vesak", "Lunar New Year"),
    "INR": ("Eid al-Fitr", "Eid al-Adha"),
    "JPY": ("Vernal Equinox",),
    "KRW": ("Korean New Year", "Chuseok", "Buddha"),
    "PHP": ("Eid al-Fitr", "Eid al-Adha", "Chinese New Year"),
    "SGD": ("Eid al-Fitr", "Eid al-Adha", "Diwali", "Vesak", "Chinese New Year"),
    "TRY": ("Eid al-Fitr", "Eid al-Adha"),
    "TWD": ("Chinese New Year", "Dragon Boat", "Mid-Autumn"),
}


@pytest.mark.parametrize("currency", MOVING_HOLIDAYS)
def test_no_moving_holiday_vanishes_from_a_projected_year(currency):
    for year in range(2027, LAST_PROJECTED_YEAR + 1):
        names = " ".join(name for _, name in holidays._listed(currency, year))
        assert [name for name in MOVING_HOLIDAYS[currency] if name not in names] == [], year


def test_indias_festivals_go_on_past_the_packages_last_year():
    for year in range(2027, 2036):
        assert {"Diwali", "Holi", "Dussehra"} <= {name for _, name in holidays._listed("INR", year)}
    assert all(10 <= len(holidays._festivals(year)) <= 13 for year in range(2036, LAST_PROJECTED_YEAR + 1))
    assert not Centre("INR").is_open(date(2037, 3, 2))  # Holi, as on 2 March 2018


def test_an_estimated_holiday_makes_the_days_near_it_provisional_until_the_year_is_confirmed():
    assert value_dates.provisional_note("USD/PHP", [day("2027-03-10")]).startswith(
        "the holidays of PHP in 2027"
    )
    assert not value_dates.is_provisional("USD/PHP", day("2027-03-10"), {"PHP": Override(known_through=2027)})


def test_an_override_file_closes_a_day_and_confirms_a_year(tmp_path):
    file = tmp_path / "holidays.toml"
    file.write_text("[USD]\nknown_through = 2028\n[CHF]\nknown_through = 2028\nclosed = [2028-03-09]\n")

    def run(*flags):
        command = ["calendar", "dates", "USD/CHF", "--trade-date", "2028-03-07", "--tenor", "SP", *flags]
        return CliRunner().invoke(app, command).stdout

    assert "provisional: the holidays of CHF and USD in 2028" in run()
    projected, confirmed = json.loads(run("--json")), json.loads(run("--json", "--holidays", str(file)))
    assert (projected["spot"], projected["provisional"]) == ("2028-03-09", True)
    assert (confirmed["spot"], confirmed["provisional"]) == ("2028-03-10", False)


def test_the_week_command_draws_the_open_hours():
    lines = crx("calendar", "week", "USD/BRL", "--from", "2026-12-24").stdout.splitlines()
    assert lines[1].split()[1:3] == ["......+####.", "............"]
