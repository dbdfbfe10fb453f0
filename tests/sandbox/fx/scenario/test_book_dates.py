"""The dates of a position, from whichever of them a book or a scenario gives."""

import pytest

from crx_keeper.clock import iso
from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.reader import load_scenario
from tests.support.blotters import SCENARIO, csv_of, lines_of, listed, warned

# Monday 15 March 2027 is a holiday in Mexico.
SAME_DATES = {
    "a value date": {"Value Date": "2027-03-17"},
    "a delivery date": {"Delivery Date (dd/mm/yyyy)": "17/03/2027"},
    "a maturity": {"Maturity": "17-Mar-27"},
    "a fixing": {"Fixing Date": "2027-03-12"},
    "an expiry": {"Expiry": "2027-03-12"},
    "an expiry on the value date": {"Expiry": "2027-03-17", "Value Date": "2027-03-17"},
    "a maturity before the value date": {"Maturity": "2027-03-12", "Value Date": "2027-03-17"},
    "a tenor": {"Tenor": "6M", "Trade Date": "2026-09-14"},
    "a tenor in words, as the maturity": {"Maturity": "6 months", "Trade Date": "2026-09-14 23:30:00"},
    "a date as the tenor": {"Tenor": "2027-03-17"},
    "a date beside a tenor": {"Tenor": "Broken", "Value Date": "2027-03-17"},
    "midnight, beside a time of trade": {"Value Date": "2027-03-17 00:00:00", "Trade Date": "46280.6"},
}


def dates_of(listing):
    return [(position["fixing"], position["settlement"]) for position in listing.positions]


@pytest.mark.parametrize("change", SAME_DATES.values(), ids=SAME_DATES)
def test_any_one_date_gives_both(tmp_path, change):
    assert dates_of(listed(tmp_path, csv_of(change))) == [("2027-03-12T17:00:00Z", "2027-03-17T16:00:00Z")]


@pytest.mark.parametrize(
    ("change", "days", "warning"),
    [
        ({"tenor": "1M"}, ("2027-01-15", "2027-01-19"), "the tenor runs from the start"),
        ({"tenor": "2Y"}, ("2028-12-14", "2028-12-18"), "is provisional"),
        ({"value date": "2027-03-20"}, ("2027-03-18", "2027-03-20"), "settlement date is not a business day"),
        ({"fixing": "2027-03-15"}, ("2027-03-15", "2027-03-17"), "fixing date is not a business day"),
        ({"value date": "2150-01-05"}, ("2150-01-01", "2150-01-05"), "only weekends are skipped"),
        ({"value date": ""}, ("2027-01-21", "2027-01-23"), "no date is given"),
    ],
)
def test_a_date_that_is_not_certain_is_flagged(tmp_path, change, days, warning):
    listing = listed(tmp_path, csv_of(change))
    [(fixing, settlement)] = dates_of(listing)
    assert (fixing[:10], settlement[:10]) == days
    assert any("line 2: " in each and warning in each for each in listing.warnings)


def test_trades_that_are_over_at_the_start_are_left_out(tmp_path):
    days = ("2026-12-11", "2026-12-15", "2026-12-16")
    listing = listed(tmp_path, csv_of(*({"value date": day} for day in days)))
    assert lines_of(listing) == [4]
    assert "(line 2): settled before the start" in warned(listing)
    assert "(line 3): fixed before the start" in warned(listing)


@pytest.mark.parametrize(("choice", "lines"), [("keep", [2, 3]), ("leave_out", [2])])
def test_a_trade_made_after_the_start_is_kept_with_a_warning_until_it_is_settled(tmp_path, choice, lines):
    book = csv_of({"trade date": "2026-12-14 18:00"}, {"trade date": "2026-12-15"})
    assert "line 3: it was traded after the start, and is opened at the start" in warned(
        listed(tmp_path, book)
    )
    listing = listed(tmp_path, book, later_trades=choice)
    assert (lines_of(listing), "later_trades" in warned(listing)) == (lines, False)


def test_a_trade_date_in_doubt_stops_only_a_book_that_needs_it(tmp_path):
    row = {"trade date": "01/12/2026"}
    assert '"trade date" is ignored: line 2' in warned(listed(tmp_path, csv_of(row)))
    with pytest.raises(InputError, match="date_order"):
        listed(tmp_path, csv_of(row | {"tenor": "3M"}))


def test_a_desks_own_holidays_count(tmp_path):
    (tmp_path / "holidays.toml").write_text("[MXN]\nclosed = [2027-03-12]\n")
    listing = listed(tmp_path, csv_of({"value date": "2027-03-17"}), holidays="holidays.toml")
    assert dates_of(listing)[0][0] == "2027-03-11T17:00:00Z"


def test_one_date_shows_the_order_for_all_columns(tmp_path):
    listing = listed(tmp_path, csv_of({"trade date": "11/30/2026", "value date": "03/04/2027"}))
    assert dates_of(listing)[0][1] == "2027-03-04T17:00:00Z"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"value date": "03/04/2027"}, "day and month cannot be told apart"),
        ({"value date": "soon"}, "'soon' is not a date"),
        ({"tenor": "Broken"}, "'Broken' is not a tenor"),
        ({"fixing": "2027-03-17", "value date": "2027-03-12"}, "its settlement must be after its fixing"),
        (
            {"value date": "2027-03-17", "maturity": "2027-06-17"},
            '"maturity" is 2027-06-17, which is neither',
        ),
    ],
)
def test_a_doubtful_date_is_refused(tmp_path, change, message):
    with pytest.raises(InputError, match=f"line 2: .*{message}"):
        listed(tmp_path, csv_of(change))


def scenario_with(folder, *positions):
    """Load a scenario in which the dealer has one position with each of its clients."""
    text = SCENARIO
    for client, long, keys in zip(("acme", "Total"), ("acme", "dealer"), positions, strict=False):
        text += (
            f'[[agreement]]\nname = "{client}"\nparties = ["{client}", "dealer"]\n[[agreement.position]]\n'
            f'pair = "USD/MXN"\nlong = "{long}"\nnotional = 1000\nim_long_bps = 500\nim_short_bps = 500\n{keys}\n'
        )
    (folder / "own.toml").write_text(text, encoding="utf-8")
    return load_scenario(folder / "own.toml")


def test_a_scenarios_own_position_gets_its_fixing_from_the_calendar(tmp_path):
    scenario = scenario_with(tmp_path, "rate = 18.55\nsettlement = 2027-03-17T01:00:00+09:00")
    assert iso(scenario.agreements[0].positions[0].fixing) == "2027-03-12T17:00:00Z"
    [warning] = scenario.warnings
    assert warning.startswith("agreement 'acme', position 1: no fixing is given")
    with pytest.raises(InputError, match=r"position\[1\]: .* not after the start: give its fixing"):
        scenario_with(tmp_path, "rate = 18.55\nsettlement = 2026-12-15T12:00:00Z")


def test_a_mirror_with_no_fixing_fixes_with_its_first_leg(tmp_path):
    first = 'rate = 18.55\nname = "first"\nsettlement = 2027-03-17T12:00:00Z'
    scenario = scenario_with(tmp_path, first, 'rate = 18.55\nmirror = "first"')
    assert len({agreement.positions[0].fixing for agreement in scenario.agreements}) == 1


def test_a_scenarios_own_rate_is_flagged_if_it_looks_wrong(tmp_path):
    [warning] = scenario_with(tmp_path, "rate = 0.054").warnings
    assert "position 1: its rate looks inverted" in warning
