"""Which of a book's rows and columns are read, and what is said of the others."""

import re

import pytest

from crx_keeper.errors import InputError
from tests.support.blotters import csv_of, lines_of, listed, warned


def column(heading, *texts):
    return csv_of(*({heading: text} for text in texts))


def test_dead_rows_are_left_out_and_counted(tmp_path):
    statuses = ("Live", "Cancelled", "VOID", "", "Cancelled", "Matured", "Novated", "Pending", "VERIFIED")
    listing = listed(tmp_path, column("Trade Status", *statuses))
    assert lines_of(listing) == [2, 5, 9, 10]
    assert '2 rows are left out (lines 3, 6): "Trade Status" is "Cancelled"' in warned(listing)
    assert 'line 9: "Trade Status" is "Pending", which is taken as live' in warned(listing)
    assert [each["line"] for each in listing.left_out] == [3, 4, 6, 7, 8]


def test_a_dead_row_need_not_make_sense(tmp_path):
    book = csv_of({"status": "live"}, {"status": "rejected", "pair": "EUR/GBP", "rate": "?", "party": "gone"})
    assert lines_of(listed(tmp_path, book)) == [2]


def test_a_book_with_no_live_row_says_so(tmp_path):
    listing = listed(tmp_path, column("status", "Cancelled"))
    assert (listing.positions, "every row is left out" in warned(listing)) == ([], True)


@pytest.mark.parametrize(
    ("heading", "texts"),
    [("Cancelled?", ("N", "Y", "")), ("IsDeleted", ("0", "1", "FALSE")), ("Active", "YNY")],
)
def test_a_flag_ends_a_trade(tmp_path, heading, texts):
    assert lines_of(listed(tmp_path, column(heading, *texts))) == [2, 4]


@pytest.mark.parametrize(
    ("heading", "known", "unknown"),
    [
        ("Status", "Live", "On hold"),
        ("Cancelled", "No", "maybe"),
        ("Product Type", "FX Forward", "FX Option"),
        ("Product", "NDF", "Spot"),
        ("Typology", "Outright", "Forward swap"),
    ],
)
def test_what_is_not_known_to_be_a_live_forward_is_refused_until_it_is_settled(
    tmp_path, heading, known, unknown
):
    book = column(heading, known, unknown)
    with pytest.raises(InputError, match=rf'line 3: .* leave_out = {{ "{heading}" = \["{unknown}"\] }}'):
        listed(tmp_path, book)
    assert lines_of(listed(tmp_path, book, leave_out={heading: [unknown]})) == [2]
    assert lines_of(listed(tmp_path, book, keep={heading: [unknown]})) == [2, 3]


def test_any_column_can_leave_rows_out(tmp_path):
    book = csv_of({"Desk": "EM"}, {"Desk": "G10"}, {"pair": "EURUSD"})
    assert lines_of(listed(tmp_path, book, leave_out={"desk": ["g10"], "pair": ["EUR/USD"]})) == [2]


def test_the_last_version_of_a_trade_counts(tmp_path):
    rows = [
        ("A", "10", "Amended"),
        ("A", "9", "Live"),
        ("B", "1", "Live"),
        ("B", "2", "Cancelled"),
        ("C", "", ""),
    ]
    book = csv_of(*(dict(zip(("Trade ID", "Version", "Status"), row, strict=True)) for row in rows))
    assert lines_of(listed(tmp_path, book)) == [2, 6]


@pytest.mark.parametrize(("repeated", "lines"), [("first", [2, 3]), ("last", [3, 4]), ("all", [2, 3, 4])])
def test_a_repeated_id_is_refused_until_it_is_settled(tmp_path, repeated, lines):
    book = column("Deal No", "A", "B", "A")
    with pytest.raises(InputError, match=r'lines 2, 4: "Deal No" is "A" in each.*set repeated'):
        listed(tmp_path, book)
    assert lines_of(listed(tmp_path, book, repeated=repeated)) == lines


def test_a_cancellation_may_be_of_the_live_row_with_its_id(tmp_path):
    with pytest.raises(InputError, match="set repeated"):
        listed(tmp_path, csv_of({"id": "A", "status": "live"}, {"id": "A", "status": "cancelled"}))
    book = csv_of({"id": "A", "status": "live"}, {"id": "A", "status": "superseded"})
    assert lines_of(listed(tmp_path, book)) == [2]


def test_subtotals_are_left_out_and_a_firm_called_total_is_not(tmp_path):
    book = (
        "Blotter\nparty,counterparty,side,pair,notional,rate,im_bps\n"
        "acme,dealer,buy,USD/MXN,1000000,18.55,500\n"
        "acme subtotal,,,USD/MXN,1000000,18.55,\n"
        "Client: Total\n"
        "Total,dealer,buy,USD/MXN,1000000,18.55,500\n"
        ",,,,1000000,,\n"
        "Grand Total,,,,2000000,18.55,\n"
        "Prepared by,Ana\n"
    )
    listing = listed(tmp_path, book)
    assert lines_of(listing) == [3, 6]
    assert "5 rows are left out (lines 4, 5, 7, 8, 9)" in warned(listing)


@pytest.mark.parametrize("lacking", ["pair", "rate", "notional", "counterparty"])
def test_a_trade_that_lacks_a_cell_is_no_footer(tmp_path, lacking):
    with pytest.raises(InputError, match=f"line 3: its {lacking} is empty"):
        listed(tmp_path, csv_of({}, {"party": "Total", lacking: ""}))


def test_every_ignored_column_is_named_in_full(tmp_path):
    long_name = "The trader who first spoke to the client about hedging this particular exposure, if known"
    book = csv_of(
        {long_name: "Ana", "MTM\x1b": "5", "Barrier": "", "Settlement Ccy": "MXN", "Book": "Options", "": "x"}
    )
    names = f'"{long_name}", "MTM\\u001b", "Barrier", "Settlement Ccy", "Book", "column 13"'
    assert f"these columns are ignored: {names}" in warned(listed(tmp_path, book))


@pytest.mark.parametrize(
    ("heading", "text"),
    [
        ("Barrier Level", "19"),
        ("CallPut", "C"),
        ("Far Leg Date", "2027-06-01"),
        ("Remaining Amount", "400000"),
        ("Notional (lakhs)", "10"),
        ("Cancellation Date", "2026-11-02"),
        ("Remarks", "Cancelled by client"),
        ("Notes", "trade cancelled 12/12"),
        ("Modified Notional", "400000"),
        ("Base Ccy", "MXN"),
        ("Currency Name", "MXN"),
        ("Book Status", "Z9"),
        ("Type", "FX Swap"),
        ("Description", "3M vanilla option"),
        ("Last Event", "CXL"),
        ("Back Office State", "Z9"),
        ("Vervaldag", "2027-03-17"),
        ("Contract Maturity", "46463"),
        ("Denomination", "MXN"),
    ],
)
def test_a_column_that_may_change_the_trade_is_refused_until_it_is_ignored(tmp_path, heading, text):
    book = column(heading, text)
    with pytest.raises(InputError, match="line 1: a column that is not read may change the trades") as error:
        listed(tmp_path, book)
    assert f'ignore = ["{heading}"]' in str(error.value)
    assert heading not in warned(listed(tmp_path, book, ignore=[heading]))


@pytest.mark.parametrize(
    "extra",
    [
        "Trader=Ron", "Desk=MXN", "Portfolio=Long", "Rating=B", "PnL Ccy=MXN", "Limit Ccy=EUR", "Base Ccy=EUR",
        "Trade Time=14:03:22", "Trade Type=Hedge", "Settlement Status=Pending", "Last Updated=2027-01-20",
        "Valuation Date=2026-12-11", "Notional Bucket=1-5m", "Comment=rolled from a cancelled trade",
    ],
)  # fmt: skip
def test_a_harmless_column_is_named_and_changes_nothing(tmp_path, extra):
    heading, text = extra.split("=")
    listing = listed(tmp_path, csv_of({"side": None, heading: text}))
    assert f'these columns are ignored: "{heading}"' in warned(listing)
    assert listing.positions == listed(tmp_path, csv_of({})).positions


def test_a_comment_that_speaks_of_a_cancellation_is_flagged(tmp_path):
    listing = listed(tmp_path, column("Comment", "", *["client has cancelled"] * 2))
    assert 'lines 3, 4: "Comment" speaks of an ended trade' in warned(listing)


@pytest.mark.parametrize(
    "rows",
    [[{"Ref": "hedge"}] * 2, [{"Deal No": "A", "Value Date": f"2027-03-{day}"} for day in (17, 18)]],
    ids=["a reference", "a strip"],
)
def test_separate_trades_may_share_an_id(tmp_path, rows):
    listing = listed(tmp_path, csv_of(*rows))
    assert lines_of(listing) == [2, 3]
    assert "is repeated, and each row is taken as a trade" in warned(listing)


def test_an_unknown_column_of_sides_is_refused(tmp_path):
    book = csv_of({"side": None, "Way": "Sell"})
    with pytest.raises(InputError, match='"Way" may be the side'):
        listed(tmp_path, book)
    assert listed(tmp_path, book, columns={"Way": "side"}).positions[0]["long"] == "dealer"


def test_two_columns_for_one_field(tmp_path):
    book = csv_of({"Strike": "18.6"})
    with pytest.raises(InputError, match='"rate" and "Strike" may both be the rate'):
        listed(tmp_path, book)
    assert listed(tmp_path, book, columns={"Strike": "rate"}).positions[0]["rate"] == "18.6"
    assert lines_of(listed(tmp_path, csv_of({"Strike": "18.55"}))) == [2]


@pytest.mark.parametrize(
    ("title", "options", "notional"),
    [
        ("Amounts in USD thousands", {"scale": 1000}, "1855000000"),
        ("FX margin book (USD thousands)", {"scale": 1000}, "1855000000"),
        ("# USD '000", {"scale": 1000}, "1855000000"),
        ("# Notionals are in Mexican pesos", {"defaults": {"notional_ccy": "local"}}, "100000"),
        ("# notional currency: MXN", {"defaults": {"notional_ccy": "USD"}}, "1855000"),
        ("Notionals in MXN", {"defaults": {"notional_ccy": "MXN"}}, "100000"),
    ],
)
def test_a_title_that_changes_the_amounts_is_refused_until_it_is_settled(tmp_path, title, options, notional):
    book = f"{title}\n{column('notional', '1855000')}"
    with pytest.raises(
        InputError, match=f"line 1: .*{re.escape(title.lstrip('# '))}.* set {next(iter(options))}"
    ):
        listed(tmp_path, book)
    assert listed(tmp_path, book, **options).positions[0]["notional"] == notional


def test_a_comment_under_a_long_book_is_seen(tmp_path):
    with pytest.raises(InputError, match=r"line 152: .* may give the notional's currency"):
        listed(tmp_path, csv_of(*[{}] * 150) + "# amounts in MXN\n")


@pytest.mark.parametrize(
    "comment", ["MXN desk", "P&L in thousands", "amounts in USD, rates in MXN", "dates (m/d/y)"]
)
def test_a_comment_on_something_else_changes_nothing(tmp_path, comment):
    assert lines_of(listed(tmp_path, f"# {comment}\n{csv_of({})}")) == [3]


@pytest.mark.parametrize(
    "book",
    [
        ",,,MXN,,\nparty,cpty,side,notional,rate,im\nacme,dealer,sell,18550000,18.55,500",
        ",,Buy,,Sell,,\nparty,cpty,Ccy,Amount,Ccy,Amount,im\nacme,dealer,MXN,18550000,USD,1000000,500",
        "party,cpty,side,Notional,Notional,rate,im\nparty,cpty,side,Notional,Ccy,rate,im\n"
        "acme,dealer,sell,18550000,MXN,18.55,500",
    ],
    ids=["a unit", "merged groups", "merged down"],
)
def test_a_row_above_is_part_of_the_header(tmp_path, book):
    [position] = listed(tmp_path, book).positions
    assert (position["long"], position["notional"], position["rate"]) == ("dealer", "1000000", "18.55")


def test_a_subtotal_that_looks_like_a_trade_is_left_out_by_its_label(tmp_path):
    merged = dict.fromkeys(("party", "counterparty", "side", "pair"), "Total acme")
    book = csv_of({"Group": "Total"}, {"Group": "Subtotal"}, {"Group": "Total", "side": ""}, merged)
    assert lines_of(listed(tmp_path, book)) == [2]


def test_unknown_parties_are_named_together(tmp_path):
    with pytest.raises(InputError, match='line 3: parties: \'x\' is not a party, nor are "y", "z"'):
        listed(tmp_path, column("party", "acme", "x", "y", "x", "z"))


def test_a_row_of_units_is_part_of_the_header(tmp_path):
    header, row = column("notional", "18550").splitlines()
    [position] = listed(tmp_path, f"{header}\n,,,,MXN 000s,per USD,bps\n{row}\n").positions
    assert position["notional"] == "1000000"


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"ignore": ["Trader"]}, 'ignore: no column is headed "Trader". The headings are "party", '),
        ({"columns": {"rate": "colour"}}, 'columns."rate": "colour" is not one of agreement, party'),
        ({"defaults": {"notional": 5}}, "defaults: notional cannot be"),
        ({"side_of": "euro"}, "side_of"),
    ],
)
def test_a_mistaken_key_is_refused(tmp_path, options, message):
    with pytest.raises(InputError, match=message):
        listed(tmp_path, csv_of({}), **options)
