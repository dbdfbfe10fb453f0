"""A date in several columns takes from the rows above only what it safely can."""

import pytest

from crx_keeper.clock import iso
from crx_keeper.errors import InputError
from tests.inputs.prices.test_evidence import history

HEADER = "Year,Month,Day,Rate"
READ = {
    "a low after the hour": "Year,Month,Day,Hour,Min,Max,Close|2024,3,13,16,16,18,17",
    "Unix time beside": "Year,Month,Day,Timestamp,Rate|2024,3,13,1710345600,17|2024,3,13,1710349200,18",
    "whole dates in a later table": f"USDZAR|{HEADER}|2023,1,30,18|USDMXN|Date,Bid,Ask|2024-03-13,16,18",
    "days that start again": "Year,Month,Pair,Day,Rate|2024,3,USDZAR,13,18|,,,14,18|,,USDMXN,13,17|,,,14,17",
}
REFUSED = {
    "a new year": ("2023,12,29,17|,1,2,17", "line 3: its year is blank"),
    "a new month": ("2024,1,30,17|,,31,17|,,1,17", "line 4: its month is blank"),
    "no year yet": (",,30,17|2024,2,1,17", "line 2: its year is blank"),
    "another table's year": (f"2023,1,30,17|USDMXN|{HEADER}|,,31,17", "line 5: its year is blank"),
}


@pytest.mark.parametrize("name", READ)
def test_only_the_parts_of_a_date_are_joined(tmp_path, name):
    time, price = history(tmp_path, READ[name], "USD/MXN").series.pairs()[0]
    assert (iso(time)[:16], price) == ("2024-03-13T16:00", 17)


@pytest.mark.parametrize("name", REFUSED)
def test_a_blank_that_cannot_be_the_one_above_is_refused(tmp_path, name):
    rows, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        history(tmp_path, f"{HEADER}|{rows}", "USD/MXN")
