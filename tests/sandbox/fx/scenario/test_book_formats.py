"""A currency or a scale that shows only in a workbook's number format."""

import pytest

from crx_keeper.errors import InputError
from crx_keeper.inputs.sheet import read_sheet
from tests.support.blotters import ROW, listed, warned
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
