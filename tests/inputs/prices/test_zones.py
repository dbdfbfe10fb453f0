"""A time zone that a file states is honoured, or refused if it can mean several."""

import pytest

from crx_keeper.clock import iso
from crx_keeper.errors import InputError
from tests.inputs.prices.test_evidence import history

# Each is at 16:00 UTC. New York has summer time on 13 March 2024, and Europe has not.
HONOURED = {
    "a region in a title": "Times in Europe/Athens|Time,Close|2024-03-13 18:00,0.88",
    "a preamble": "Time zone,US/Eastern|Time,Close|2024-03-13 12:00,0.88",
    "an offset in a preamble": "GMT offset,-6|Time,Close|2024-03-13 10:00,0.88",
    "a comment": "# USDCHF hourly, UTC+05:30|Time,Close|2024-03-13 21:30,0.88",
    "a city in a title": "Hourly closes, New York time|Time,Close|2024-03-13 12:00,0.88",
    "a zone in words": "All times are Central European Time|Time,Close|2024-07-15 18:00,0.88",
    "a footer": "Time,Close|2024-03-14 01:00,0.88|All times JST",
    "a row under the headings": "Time,Close|HKT,|2024-03-14 00:00:01,0.88",
    "a title over ticks": "Times in ET|2024-03-13 12:00:00.100,0.8799,0.8801",
    "a title over several tables": "Times in CET|EURCHF|Time,Close|2024-03-13 17:00,0.96|"
    "USDCHF|Time,Close|2024-03-13 17:00,0.88",
    "a heading before a title": "Times in CET|Time (UTC),Close|2024-03-13 16:00,0.88",
    "EST in winter": "Time (EST),Close|2024-01-15 11:00,0.88",
    "both seasons in a heading": "Time (EST/EDT),Close|2024-03-13 12:00,0.88",
    "a name and its offset": "Time (EST; UTC-5),Close|2024-03-13 11:00,0.88",
    "a city in a heading": "Date,Time (London),Close|2024-07-15,17:00,0.88",
    "a heading in lower case": "time_sgt,close|2024-03-14 00:00:01,0.88",
    "a sign that is the other way": "Time (Etc/GMT+5),Close|2024-03-13 11:00,0.88",
    "a column of offsets": "Date[L],Time[L],GMT Offset,Bid,Ask|13-Mar-2024,10:00:00.123,-6,0.87,0.89",
    "offsets beside GMT": "Date[G],Time[G],GMT Offset,Bid,Ask|13-Mar-2024,16:00:00.123,-6,0.87,0.89",
    "offsets beside a Z": "Date-Time,GMT Offset,Close|2024-03-13T16:00:00Z,-6,0.88",
    "a column of zones": "Time,Close,TZ|2024-03-13 17:00,0.88,Europe/Zurich|2024-03-14 21:30,0.89,5.5",
    "zones with no header": "2024-03-13 12:00,EDT,0.88",
    "a region as a suffix": "Date,Close|20240313 12:00:00 US/Eastern,0.88",
    "a suffix that starts with am": "Date,Close|2024-03-13 12:00 America/New_York,0.88",
    "a suffix on a clock": "Date,Time,Close|2024-01-15,11:00 AM EST,0.88",
    "a suffix at midnight": "Date,Close|2024-03-14 00:00 SGT,0.88",
    "both seasons as suffixes": "Time,Close|2024-01-15 10:00 CST,0.88|2024-07-15 11:00 CDT,0.89",
    "an offset and a name": "Time,Close|2024-03-13T21:30+05:30[Asia/Kolkata],0.88|2024-03-14 21:30 +0530 IST,0.89",
    "a suffix in words": "Time,Close|2024-03-13 12:00 Eastern Time,0.88",
    "a short word in a heading": "Time ET,Close|2024-03-13 12:00,0.88",
    "a French heading": "Times in UTC|date et heure,cours|2024-03-13 16:00,0.88",
    "a title of each block": "USDJPY (JST),,USDCHF (CET),|Time,Close,Time,Close|"
    "2024-03-14 01:00,148,2024-03-13 17:00,0.88",
    "a title that goes on": "USDCHF JST Hourly|Time,Close|2024-03-14 01:00,0.88",
    "an export's title": "Exported from MT4 (UTC+2)|Time,Close|2024-03-13 18:00,0.88",
    "UTC in words": "Time zone: Coordinated Universal Time|Time,Close|2024-03-13 16:00,0.88",
    "a title that points to a column": "Time zone: see below|Time,TZ,Close|2024-03-13 17:00,CET,0.88",
    "a column of Z": "Time,Timezone,Close|2024-03-13 16:00,Z,0.88",
    "a bare date": "Times in IST|Date,Close|2024-03-13,0.88",
}
# Each is at 16:00 UTC in the zone that follows it.
IN_DOUBT = {
    "EST in summer": ("Time (EST),Close|2024-03-13 11:00,0.88", "America/New_York or UTC-5", "UTC-5"),
    "a suffix": ("Time,Close|2024-03-13 12:00 EST,0.88", "America/New_York or UTC-5", "America/New_York"),
    "a title": ("Times in IST|Time,Close|2024-03-13 21:30,0.88", "Asia/Kolkata or", "Asia/Kolkata"),
    "a column": ("Time,Zone,Close|2024-01-15 10:00,CST,0.88", "or Asia/Shanghai", "America/Chicago"),
    "two titles": ("UTC|Times in CET|Time,Close|2024-03-13 17:00,0.88", "UTC or CET", "CET"),
    "an unknown title": ("Time zone: server|Time,Close|2024-03-13 18:00,0.88", "not a known zone", "UTC+2"),
    "an unknown heading": ("Time (NPT),Close|2024-03-13 21:45,0.88", "not a known zone", "UTC+5:45"),
    "an unknown suffix": ("Time,Close|2024-03-13 21:45 NPT,0.88", "not a known zone", "UTC+5:45"),
    "MetaTrader or mountains": ("MT Time,Close|2024-03-13 18:00,0.88", "America/Denver or EET", "EET"),
    "a shifted name": ("Time (NY+7),Close|2024-03-13 19:00,0.88", "not a known zone", "UTC+3"),
    "two offsets": ("Time (GMT+2/+3),Close|2024-03-13 19:00,0.88", r"UTC\+2 or UTC\+3", "UTC+3"),
    "a title and a column": (
        "Times in UTC|Time,GMT Offset,Close|2024-03-13 16:00,-6,0.88",
        "UTC or UTC-6",
        "UTC",
    ),
    "minutes": ("Time,UTC offset,Close|2024-03-13 11:00,-300,0.88", "not a known zone", "UTC-5"),
}


def clocks(result):
    return [iso(time)[11:16] for time, _ in result.series.pairs()]


@pytest.mark.parametrize("name", HONOURED)
def test_a_stated_zone_is_honoured(tmp_path, name):
    result = history(tmp_path, HONOURED[name])
    assert set(clocks(result)) == {"16:00"}
    assert not any("zone" in warning.rpartition(".csv")[2] for warning in result.warnings)


@pytest.mark.parametrize("name", IN_DOUBT)
def test_a_zone_in_doubt_is_refused_until_the_option_settles_it(tmp_path, name):
    text, problem, zone = IN_DOUBT[name]
    with pytest.raises(InputError, match=rf"line \d: .*{problem}.*: set zone"):
        history(tmp_path, text)
    assert clocks(history(tmp_path, text, zone=zone)) == ["16:00"]


@pytest.mark.parametrize(
    "title",
    [
        "Printed at 14:30 CET",
        "PT Bank Mandiri, London",
        "Asset mgmt",
        "Time: 9:00 EST",
        "Times are central bank hours",
        "ACME, EST. 1990",
        "Source: BST Capital",
        "Copyright 2024 SGT Markets",
        "Generated on 14 March 2024 (CET)",
        "Printed 16h30 CET",
        "Created by JST",
        "Support hours 9-17 CET",
        "Volume (MT)",
        "Japan time series",
        "Time zone: n/a",
        "No timezone conversion applied",
        "EURCHF Tokyo time|Time,Close|2024-03-13 16:00,0.96|USDCHF",
    ],
)
def test_a_title_that_is_not_about_the_rows_states_no_zone(tmp_path, title):
    result = history(tmp_path, f"{title}|Time,Close|2024-03-13 16:00,0.88")
    assert clocks(result) == ["16:00"]
    assert "taken as UTC" in result.warnings[0]


@pytest.mark.parametrize(
    "text",
    [
        "Time (MT4),Close|2024-03-13 16:00,0.88",
        "Time,Trader,Close|2024-03-13 16:00,JST,0.88",
        "Time,Local time,Time zone,Close|2024-03-13 16:00,2024-03-14 01:00,JST,0.88",
    ],
)
def test_a_column_that_is_not_about_the_times_states_no_zone(tmp_path, text):
    result = history(tmp_path, text)
    assert clocks(result) == ["16:00"]
    assert "taken as UTC" in result.warnings[0]


@pytest.mark.parametrize(
    ("later", "expected"),
    [
        (["14:35"], ["14:35", "16:00"]),
        (["09:00", "10:00"], ["09:00", "10:00", "16:00"]),
        (["08:00", "16:00"], ["00:00", "08:00", "16:00"]),
    ],
)
def test_a_bare_date_is_midnight_among_bars_and_not_before_a_late_quote(tmp_path, later, expected):
    rows = "".join(f"|2024-03-13 {clock},0.89" for clock in later)
    assert clocks(history(tmp_path, f"Date,Close|2024-03-13,0.88{rows}")) == expected


def test_a_zone_in_the_heading_of_hours_does_not_hide_them(tmp_path):
    assert clocks(history(tmp_path, "Date,Hour (CET),Close|2024-03-13,9,0.88")) == ["08:00"]


def test_the_seasons_names_tell_apart_an_hour_that_repeats(tmp_path):
    result = history(tmp_path, "Time,Close|2024-10-27 02:30 CEST,0.88|2024-10-27 02:30 CET,0.89")
    assert clocks(result) == ["00:30", "01:30"]
    assert "with the dates of column 1 in CEST, CET," in result.notes[0]


def test_the_option_comes_before_all_but_a_times_own_cell(tmp_path):
    assert clocks(history(tmp_path, "Time,TZ,Close|2024-03-13 16:00,JST,0.88", zone="UTC")) == ["16:00"]
    assert clocks(history(tmp_path, "Time,Close|2024-03-14 01:00 JST,0.88", zone="UTC")) == ["16:00"]
