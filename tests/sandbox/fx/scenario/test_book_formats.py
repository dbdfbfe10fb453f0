"""What only a workbook shows: number formats, merged cells, struck rows and errors."""

import pytest

from crx_keeper.errors import InputError
from crx_keeper.inputs.sheet import read_sheet
from tests.support.blotters import ROW, lines_of, listed, warned
from tests.support.workbooks import write_workbook


def formatted(folder, code, notional, change=None, **options):
    row = ROW | {"notional": notional} | (change or {})
    write_workbook(folder / "book.xlsx", [row, row.values()], formats={"E2": code})
    return listed(folder, None, "book.xlsx", **options)


@pytest.mark.parametrize(
    ("code", "notional", "change"),
    [
        ('"MXN" #,##0', 18_550_000, {}),
        ("[$MXN] #,##0.00;[Red]-#,##0.00", 18_550_000, {}),
        (r"#,##0\ \M\X\N", 18_550_000, {}),
        ("[$$-80A]#,##0", 18_550_000, {}),
        ("[$¥-411]#,##0", 148_000_000, {"pair": "USD/JPY", "rate": 148}),
        ('"Fr." #,##0', 870_000, {"pair": "USD/CHF", "rate": 0.87}),
        ('_("$"* #,##0.00_)', 1_000_000, {}),
        ('_("$"* #,##0.00_)', 18_550_000, {"ccy": "MXN"}),
        ("[$$-409]#,##0", 1_000_000, {}),
        ("0.00E+00", 1_000_000, {}),
        ('[$USD] 0.0,,"m"', 1_000_000, {}),
        ('0.00"m MXN"', 18.55, {}),
        ("#,##0 MXN", 18_550_000, {}),
    ],
)
def test_each_is_a_million_dollars(tmp_path, code, notional, change):
    assert formatted(tmp_path, code, notional, change).positions[0]["notional"] == "1000000"
    assert read_sheet(tmp_path / "book.xlsx").rows[1].cell(4) == str(notional)


def test_a_third_currency_is_refused_until_the_currency_is_stated(tmp_path):
    with pytest.raises(InputError, match=r'line 2: "notional" has "€" in its number format.*notional_ccy'):
        formatted(tmp_path, "[$€-x-euro2] #,##0", 1_000_000)
    listing = formatted(tmp_path, "[$€-2] #,##0", 1_000_000, defaults={"notional_ccy": "USD"})
    assert listing.positions[0]["notional"] == "1000000"
    assert "in its number format, but is read in USD" in warned(listing)


def saved(folder, *changes, **looks):
    rows = [ROW | change for change in changes]
    write_workbook(folder / "book.xlsx", [rows[0], *(row.values() for row in rows)], **looks)
    return lambda **options: listed(folder, None, "book.xlsx", **options)


@pytest.mark.parametrize(
    ("code", "notional", "options"),
    [
        ("#,##0,", 1_000_000, {"columns": {"notional": "notional thousands"}}),
        ("0.0,,", 1_000_000, {"scale": 1_000_000}),
        ("#,##0", 1000, {"scale": 1000}),
        ("#,##0,", 1_000_000, {}),
        ('[>=1000000]0.0,,"m";0.0', 1, {"scale": 1_000_000}),
        ('[>=1000000000]0.0,,,"bn";[>=1000000]0.0,,"m";0', 1_000_000, {"scale": 1_000_000}),
    ],
)
def test_a_scale_that_the_format_applies_is_not_applied_again(tmp_path, code, notional, options):
    assert formatted(tmp_path, code, notional, **options).positions[0]["notional"] == "1000000"


def test_a_format_and_a_column_with_different_scales_are_refused(tmp_path):
    with pytest.raises(
        InputError, match=r"line 2: .* shown in units of 1,000,000, and its column .* of 1,000:"
    ):
        formatted(tmp_path, "0.0,,", 1_000_000, scale=1000)
    with pytest.raises(InputError, match=r'line 2: .* shown with "m", .* of 1,000: give it a plain format'):
        formatted(tmp_path, '0.0,"m"', 1000, scale=1000)


def test_a_trade_that_is_struck_through_counts_only_if_the_user_says_so(tmp_path):
    rows = [{"status": status, "note": "x"} for status in ("Live", "Live", "Cancelled")]
    read = saved(tmp_path, *rows, struck=["I2", "E3", "A4"])
    with pytest.raises(InputError, match=r'line 3: a cell such as "notional" is struck through: set struck'):
        read()
    assert lines_of(read(struck="keep")) == [2, 3]
    listing = read(struck="leave_out")
    assert lines_of(listing) == [2]
    assert "struck through" in warned(listing)
    assert "read too" not in warned(listing)


def test_a_merged_rate_holds_for_each_row_and_a_merged_amount_is_refused(tmp_path):
    row = {"notional": 1_000_000, "last mark": 18.7}
    positions = saved(tmp_path, row, row, merged=["H2:H3"])().positions
    assert [position["marked_at"] for position in positions] == ["18.7", "18.7"]
    with pytest.raises(InputError, match=r"line 3: .* is merged with the row above"):
        saved(tmp_path, row, row, merged=["E2:E3"])()


def test_an_amount_in_text_may_have_points_for_thousands(tmp_path):
    read = saved(tmp_path, {"notional": "250.000", "rate": 18.55})
    with pytest.raises(InputError, match=r"line 2: '250.000' may have thousands or decimals"):
        read()
    assert read(decimal="comma").positions[0]["notional"] == "250000"


def test_a_failed_lookup_is_never_passed_over(tmp_path):
    listing = saved(tmp_path, {"im_bps": "#N/A"})(defaults={"im_bps": 300})
    assert listing.positions[0]["im_long_bps"] == 300
    assert 'line 2: "im_bps" has the error "#N/A", which is taken for an empty cell' in warned(listing)
    with pytest.raises(InputError, match='line 2: "agreement" has the error "#REF!"'):
        saved(tmp_path, {"agreement": "#REF!"})()
