"""Whole books: the samples, the ways in which a spreadsheet saves one, and the command `book`."""

import csv
import io
import json
from datetime import date
from decimal import Decimal
from pathlib import Path

import pytest
from openpyxl import Workbook
from typer.testing import CliRunner

from crx_keeper.cli import app
from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.book_file import BookFile, read_book
from crx_keeper.sandbox.fx.scenario.listing import listing_of
from tests.conftest import ROOT
from tests.support.blotters import csv_of, listed, warned

SAMPLES = Path(__file__).parent / "books"
HEADER = ("Client", "Cpty", "B/S", "Ccy Pair", "Amount", "Ccy", "Rate", "IM", "Value Date", "Cancelled")
ROWS = (
    ("Müller AG", "dealer", "B", "USD/MXN", 18_550_000, "MXN", 18.55, 0.05, date(2027, 3, 17), False),
    ("acme", "dealer", "S", "USD/CHF", 250_000.5, "USD", 0.875, 0.035, date(2027, 4, 5), False),
    ("acme", "dealer", "S", "USD/KRW", 1500, "USD", 1405, 0.07, date(2027, 2, 3), False),
    ("acme", "dealer", "B", "USD/JPY", 1000, "USD", 149.5, 0.02, date(2027, 1, 6), True),
)
MARGIN = HEADER.index("IM")


def command(*args):
    result = CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)
    assert result.exit_code == 0
    return result.stdout


@pytest.mark.parametrize(
    ("name", "rate", "fixing", "settlement"),
    [
        ("maturity-column", "18.55", "2026-12-15", "2026-12-17"),
        ("notional-in-pesos", "18.55", "2027-01-21", "2027-01-23"),
        ("two-year-forward", "20.15", "2028-12-14", "2028-12-18"),
        ("value-date-next-year", "18.55", "2027-12-14", "2027-12-16"),
        ("value-date-soon", "18.55", "2027-01-11", "2027-01-13"),
    ],
)
def test_a_sample_has_the_right_meaning(name, rate, fixing, settlement):
    listing = listing_of(SAMPLES / f"{name}.toml", {})
    [position] = listing.positions
    assert (position["long"], position["notional"], position["rate"]) == ("acme", "1000000", rate)
    assert (position["fixing"][:10], position["settlement"][:10]) == (fixing, settlement)
    assert all(column["read_as"] for column in listing.columns)


def test_the_notional_in_pesos_gains_as_a_million_dollars_do():
    scenario = SAMPLES / "notional-in-pesos.toml"
    equity = [
        Decimal(
            json.loads(command("stress", shock, "--scenario", scenario, "--json"))["parties"]["acme"][
                "equity"
            ]
        )
        for shock in ("USD/MXN=+0%", "USD/MXN=+10%")
    ]
    assert round(equity[1] - equity[0]) == 91_155


@pytest.mark.parametrize(("name", "settles"), [("maturity-column", True), ("two-year-forward", False)])
def test_a_sample_replays(name, settles):
    events = json.loads(command("replay", SAMPLES / f"{name}.toml", "--json"))["events"]
    days = [event["time"][:10] for event in events if event["type"] == "position_settled"]
    assert days == (["2026-12-17"] if settles else [])


def saved(delimiter=",", marks=",.", day="{:%Y-%m-%d}".format, flags=("FALSE", "TRUE")):
    """Return the book as a spreadsheet shows it, with these marks for thousands and decimals."""

    def shown(place, value):
        if isinstance(value, bool):
            return flags[value]
        if isinstance(value, int | float):
            text = f"{value:.2%}" if place == MARGIN else f"{value:,}"
            return text.translate({ord(","): marks[:-1], ord("."): marks[-1]})
        return day(value) if isinstance(value, date) else value

    out = io.StringIO()
    csv.writer(out, delimiter=delimiter).writerows(
        [shown(*cell) for cell in enumerate(row)] for row in (HEADER, *ROWS)
    )
    return out.getvalue()


def serial(day):
    return str((day - date(1899, 12, 30)).days)


SAVED = {
    "American": saved(day="{:%m/%d/%y}".format).encode("utf-8-sig"),
    "British": saved(day="{:%d-%b-%Y}".format).encode("cp1252"),
    "German": saved(";", ".,", "{:%d.%m.%Y}".format, ("FALSCH", "WAHR")).encode("cp1252"),
    "French": saved(";", "\u202f,", "{:%d/%m/%Y}".format, ("FAUX", "VRAI")).encode(),
    "Swiss": saved(";", "'.", "{:%d.%m.%y}".format).encode(),
    "Unicode text": saved("\t", day="{:%Y-%m-%d 00:00:00}".format).encode("utf-16"),
    "serial dates": saved("|", ".", serial, ("0", "1")).encode(),
}


@pytest.fixture(scope="module")
def plain(tmp_path_factory):
    positions = listed(tmp_path_factory.mktemp("plain"), saved(marks=".")).positions
    assert [(each["notional"], each["rate"], each["im_long_bps"]) for each in positions] == [
        ("1000000", "18.55", 500),
        ("250000.5", "0.875", 350),
        ("1500", "1405", 700),
    ]
    return positions


@pytest.mark.parametrize("book", SAVED.values(), ids=SAVED)
def test_a_book_reads_the_same_however_it_is_saved(tmp_path, plain, book):
    assert listed(tmp_path, book).positions == plain


def test_a_stated_encoding(tmp_path, plain):
    assert listed(tmp_path, saved().encode("mac_roman"), encoding="mac_roman").positions == plain


def write_workbook(path, *tabs, note="Limit"):
    workbook = Workbook()
    workbook.active.title = "Notes"
    workbook.active.append(["Client", note])
    for name in tabs:
        tab = workbook.create_sheet(name)
        for row in (HEADER, *ROWS):
            tab.append(row)
            tab.cell(tab.max_row, MARGIN + 1).number_format = "0.0%"
    workbook.save(path)


def test_a_workbook_reads_like_its_csv(tmp_path, plain):
    write_workbook(tmp_path / "book.xlsx", "Forwards")
    listing = listed(tmp_path, None, "book.xlsx")
    assert listing.positions == plain
    assert 'read from the tab "Forwards", and not from "Notes"' in warned(listing)


def test_a_workbook_with_two_books_is_refused_until_one_is_chosen(tmp_path, plain):
    write_workbook(tmp_path / "book.xlsx", "Today", "Yesterday")
    with pytest.raises(InputError, match='set sheet to one of "Today", "Yesterday"'):
        listed(tmp_path, None, "book.xlsx")
    assert listed(tmp_path, None, "book.xlsx", sheet="Today").positions == plain


def test_a_tab_that_cannot_be_read_may_be_passed_over(tmp_path, plain):
    write_workbook(tmp_path / "book.xlsx", "Forwards", note="=1+1")
    with pytest.raises(InputError, match='another tab, set sheet to one of "Notes", "Forwards"'):
        listed(tmp_path, None, "book.xlsx")
    assert listed(tmp_path, None, "book.xlsx", sheet="Forwards").positions == plain


def test_the_command_shows_a_scenarios_book():
    lines = [
        " ".join(line.split()) for line in command("book", SAMPLES / "maturity-column.toml").splitlines()
    ]
    assert "maturity date maturity" in lines
    assert "2 acme dealer USD/MXN 1,000,000.00 18.55 500/500 2026-12-15 2026-12-17 settlement" in lines


def test_the_command_lists_a_scenarios_own_positions():
    [position] = json.loads(command("book", ROOT / "tests/scenarios/14-expiry.toml", "--json"))["positions"]
    assert (position["line"], position["fixing"]) == (None, "2025-03-04T08:00:00Z")


def test_the_command_reads_a_bare_file_with_keys(tmp_path):
    path = tmp_path / "blotter.csv"
    path.write_text(
        csv_of({"party": None, "im_bps": None, "Barrier\x1b[2J": "19", "Value Date": "03/02/2027"})
    )
    keys = ("date_order=dmy", "defaults.party=acme", "defaults.im_bps=5%", 'ignore=["Barrier 2J"]')
    flags = [f"--set={key}" for key in keys]
    [position] = json.loads(command("book", path, *flags, "--json"))["positions"]
    assert (position["long"], position["im_short_bps"], position["fixing"][:10]) == (
        "acme",
        500,
        "2027-01-29",
    )
    assert "Barrier\\x1b[2J" in command("book", path, *flags)


def test_a_program_reads_a_book_with_no_scenario():
    how = BookFile(file="")
    [line], _ = read_book(SAMPLES / "notional-in-pesos.csv", how)
    assert line[:4] == (2, "acme/dealer", ("acme", "dealer"), "")
    assert (line.position["notional"], "fixing" in line.position) == (1_000_000, False)
    assert {how} == {BookFile(file="")}
