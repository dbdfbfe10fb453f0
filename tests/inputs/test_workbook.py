"""Reading workbooks, as openpyxl, XlsxWriter and LibreOffice write them, and as they should not be."""

# ruff: noqa: DTZ001 - a workbook's times have no zone

import gzip
import os
import random
import re
import zipfile
from contextlib import suppress
from datetime import UTC, date, datetime, time, timedelta
from pathlib import Path

import pytest
import xlsxwriter
from openpyxl.utils.datetime import to_excel

from crx_keeper.errors import InputError
from crx_keeper.inputs import sheet, xlsx
from crx_keeper.inputs.cells import StoredNumber
from crx_keeper.inputs.price_file import ReadOptions, read_prices
from crx_keeper.inputs.sheet import Row, open_tables, read_sheet
from crx_keeper.inputs.xlsx_folding import MORE, folded
from tests.support.workbooks import write_workbook

SAVED = Path(__file__).parent / "workbooks"
DESK = [
    ["Desk rates"],
    ["", "USD/MXN", "USD/MXN"],
    ["Date", "Bid", "Ask", "Time", "Margin"],
    ["2025-03-13", "16.71", "16.72", "10:01:00", "5%"],
    ["2025-03-14", "20", "#N/A", "10:01:00", "5%"],
]


def cells_of(path, tab=None):
    return [row.cells for row in read_sheet(path, tab).rows]


def tabs_of(path):
    with open_tables(path) as file:
        return file.tabs


def write_desk(path, results=(16.72, "#N/A"), **options):
    with xlsxwriter.Workbook(path, options) as book:
        day, clock, percent = (
            book.add_format({"num_format": code}) for code in ("dd/mm/yyyy", "hh:mm", "0.0%")
        )
        tab = book.add_worksheet("Rates")
        tab.merge_range("A1:E1", "Desk rates")
        tab.merge_range("B2:C2", "USD/MXN")
        tab.write_row("A3", DESK[2])
        tab.write_rich_string("B3", "B", book.add_format({"bold": True}), "id")
        tab.set_row(4, options={"hidden": True})
        for row, bid, formula, result in zip(
            (3, 4), (16.71, 20), ("=B4+0.01", "=NA()"), results, strict=True
        ):
            tab.write(row, 0, date(2025, 3, 10 + row), day)
            tab.write(row, 1, bid)
            tab.write_formula(row, 2, formula, None, result)
            tab.write(row, 3, time(10, 1), clock)
            tab.write(row, 4, 0.05, percent)
        book.add_worksheet("Empty")
        old = book.add_worksheet("Old")
        old.write("A1", "x")
        old.hide()
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=Rates!$B$4:$B$5"})
        book.add_chartsheet("Chart").set_chart(chart)
    return path


def rewritten(path, change):
    """Change the text of each of a workbook's parts."""
    with zipfile.ZipFile(path) as archive:
        parts = {name: archive.read(name).decode() for name in archive.namelist()}
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=5) as archive:
        for name, text in parts.items():
            archive.writestr(name, change(name, text))
    return path


def with_rows(folder, rows, before="", after=""):
    """Return a workbook whose tab has this XML."""
    xml = f'{before}<worksheet xmlns="urn:x"><dimension ref="A1"/><sheetData>{rows}</sheetData>{after}</worksheet>'
    path = write_workbook(folder / "book.xlsx", [[1]])
    return rewritten(path, lambda name, text: xml if name.endswith("sheet1.xml") else text)


def strict(_name, text):
    for old, new in (
        ("spreadsheetml/2006/main", "spreadsheetml/main"),
        ("officeDocument/2006", "officeDocument"),
    ):
        text = text.replace(f"schemas.openxmlformats.org/{old}", f"purl.oclc.org/ooxml/{new}")
    return text


def in_a_zip(path):
    with zipfile.ZipFile(path.with_suffix(".zip"), "w") as archive:
        archive.write(write_desk(path), "desk.xlsx")
    return path.with_suffix(".zip")


def gzipped(path):
    path.write_bytes(gzip.compress(write_desk(path).read_bytes()))
    return path


WRITERS = {
    "xlsxwriter": write_desk,
    "1904": lambda path: write_desk(path, date_1904=True),
    "inline strings": lambda path: write_desk(path, constant_memory=True),
    "strict": lambda path: rewritten(write_desk(path), strict),
    "zip": in_a_zip,
    "gzip": gzipped,
    "libreoffice": lambda _: SAVED / "desk.xlsx",
    "libreoffice xls": lambda _: SAVED / "desk.xls",
}


@pytest.mark.parametrize("writer", WRITERS)
def test_a_workbook_reads_the_same_whatever_wrote_it(tmp_path, writer):
    path = WRITERS[writer](tmp_path / "named.csv")
    table = read_sheet(path)
    assert table.rows == [Row(line, cells) for line, cells in enumerate(DESK, 1)]
    assert [isinstance(cell, StoredNumber) for cell in table.rows[3].cells] == [
        False,
        True,
        True,
        False,
        True,
    ]
    assert table.warnings == ["rows that are hidden or filtered out are read too: 1, from line 5"]
    assert (table.delimiter, tabs_of(path), cells_of(path, "OLD")) == ("", ["Rates"], [["x"]])


def test_each_kind_of_value_has_its_text(tmp_path):
    cases = [
        (16.709999999999999, "0.0", "16.71"),
        (0.1 + 0.2, None, "0.3"),
        (1e-7, None, "0.0000001"),
        (2e16, "0.00E+00", "20000000000000000"),
        (-1000000, '#,##0;[Red](#,##0) "days"', "-1000000"),
        (0.07, "0%", "7%"),
        (1, "0.00%", "100%"),
        (2, '0.00"%"', "2%"),
        (18.55, "#,##0.00_%_)", "18.55"),
        (18.55, "#,##0.00 USD", "18.55"),
        (0.05, '"a;b" 0%', "5%"),
        (45729.5, "dd.mm.yyyy hh:mm:ss,000", "2025-03-13 12:00:00"),
        ("a_x0000_ _xD83D__xDE00_ _xD83D_", None, "a\ufffd \U0001f600 \ufffd"),
        (True, None, "TRUE"),
        (" '0,88\u00a0", None, "0,88"),
        (datetime(2025, 3, 13), None, "2025-03-13"),
        (datetime(2025, 3, 13, 10, 0, 59, 999_900), None, "2025-03-13 10:01:00"),
        (datetime(2025, 3, 13, 23, 59, 59, 999_900), None, "2025-03-14"),
        (datetime(2025, 3, 13, 10, 0, 0, 250_000), "d-mmm", "2025-03-13 10:00:00.250"),
        (45729, "[$-F800]dddd\\,\\ mmmm\\ dd", "2025-03-13"),
        (20250313, "yyyy-mm-dd", "20250313"),
        (time(0), None, "00:00:00"),
        (timedelta(hours=60), None, "60:00:00"),
    ]
    formats = {f"{chr(ord('A') + index)}1": code for index, (_, code, _) in enumerate(cases) if code}
    path = write_workbook(tmp_path / "a.xlsx", [[value for value, _, _ in cases]], formats=formats)
    assert cells_of(path) == [[text for _, _, text in cases]]


def test_a_midnight_among_times_keeps_its_time(tmp_path):
    rows = [[datetime(2025, 3, 13, 0, minute), datetime(2025, 3, 13)] for minute in (0, 1)]
    first = cells_of(write_workbook(tmp_path / "a.xlsx", rows))[0]
    assert first == ["2025-03-13 00:00:00", "2025-03-13"]


def test_what_other_programs_write_is_read(tmp_path):
    rows = (
        '<row><c t="d"><v>2025-03-13T10:00:59.9999</v></c><c/><c t="d"><v>10:30:00</v></c></row>'
        '<row r="7"><c r="B7" t="inlineStr"><is><t>円_x0031_</t><rPh><t>エン</t></rPh></is></c>'
        '<c t="str"><f>""</f><v/></c><c><v>-0</v></c><c r="XFD7" s="1"/></row>'
    ) + "".join(f'<row r="{number}" s="1"><c r="A{number}" s="1"/></row>' for number in range(8, 20_000))
    assert read_sheet(with_rows(tmp_path, rows)).rows == [
        Row(1, ["2025-03-13 10:01:00", "", "10:30:00"]),
        Row(7, ["", "円1", "", "0"]),
    ]


def test_a_merged_value_goes_down_its_rows(tmp_path):
    rows = [["# USD/MXN"], ["acme", 5, "a"], [None, None, "b"], [], ["zen"], [None, 6]]
    with open_tables(write_workbook(tmp_path / "a.xlsx", rows, merged=["A2:A4", "B2:B3", "A5:A6"])) as file:
        stream = file.stream()
        assert (stream.name, stream.comments) == ("Sheet1", [Row(1, ["USD/MXN"])])
        expected = [["acme", "5", "a"], ["acme", "5", "b"], ["zen"], ["zen", "6"]]
        assert next(stream.chunks) == ([2, 3, 5, 6], expected)


def test_a_style_that_is_wrapped_keeps_its_place(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", [[0.05, 45729]], formats={"A1": "0%", "B1": "d-mmm-yy"})
    wrapped = r"<AlternateContent><Choice><xf/></Choice><Fallback>\g<0></Fallback></AlternateContent>"
    rewritten(path, lambda _, text: re.sub(r'<xf numFmtId="9"[^>]*/>', wrapped, text))
    assert cells_of(path) == [["5%", "2025-03-13"]]


@pytest.mark.parametrize("name", ["struck.xlsx", "struck.xls"])
def test_what_is_struck_through_is_told_apart(name):
    table = read_sheet(SAVED / name)
    assert [row.cells for row in table.rows] == [["live", "1"], ["gone", "2"], ["changed", "4 ~~3~~"]]
    assert table.warnings == ["rows with cells that are struck through are read too: 1, from line 2"]


def test_a_workbook_is_opened_once_so_a_pipe_may_have_several_tabs(tmp_path):
    tabs = {
        pair: [["Date", "Close"], [date(2025, 3, 13), rate]]
        for pair, rate in (("USDZAR", 18), ("USDMXN", 20))
    }
    reading, writing = os.pipe()
    os.write(writing, write_workbook(tmp_path / "a.xlsx", tabs).read_bytes())
    os.close(writing)
    assert read_prices(Path(f"/dev/fd/{reading}"), "USD/MXN", ReadOptions()).series == [(1741881600, 20)]
    os.close(reading)


def test_a_bare_count_of_days_is_refused_only_in_the_1904_system(tmp_path):
    path = write_workbook(tmp_path / "a.xlsx", [["Date", "USD/VND"], [45729, 25500]])
    assert read_prices(path, "USD/VND", ReadOptions()).series == [(1741881600, 25500)]
    rewritten(path, lambda _, text: re.sub(r"<workbookPr\b", '<workbookPr date1904="1"', text))
    with pytest.raises(InputError, match="line 2: 45729 may count days from 1904"):
        read_prices(path, "USD/VND", ReadOptions())


BARS = [datetime(2025, 3, 13, 18) + timedelta(hours=3 * step) for step in range(4)]
STORED_TIMES = {
    "a count of days": (lambda bar: [to_excel(bar)], {}),
    "a date and part of a day": (lambda bar: [bar.date(), bar.hour / 24], {}),
    "whole days and a time": (lambda bar: [int(to_excel(bar)), bar.time()], {}),
    "whole days and part of one": (lambda bar: divmod(to_excel(bar), 1), {}),
    "a date that hides its time": (lambda bar: [bar], {f"A{row}": "d-mmm-yy" for row in range(2, 6)}),
}


@pytest.mark.parametrize("name", STORED_TIMES)
def test_bars_keep_their_times_across_midnight(tmp_path, name):
    stored, formats = STORED_TIMES[name]
    rows = [[*stored(bar), 20 + step / 100] for step, bar in enumerate(BARS)]
    header = [*["Date", "Time"][: len(rows[0]) - 1], "USD/MXN"]
    path = write_workbook(tmp_path / "a.xlsx", [header, *rows], formats=formats)
    times = [seconds for seconds, _ in read_prices(path, "USD/MXN", ReadOptions()).series]
    assert times == [bar.replace(tzinfo=UTC).timestamp() for bar in BARS]


def test_one_of_several_tabs_must_be_chosen(tmp_path):
    long_name = "Forwards, as of 13 March 2025"
    path = write_workbook(tmp_path / "a.xlsx", {long_name: [[1]], "Notes ": [["=A2"]], "Empty": []})
    assert tabs_of(path) == [long_name, "Notes "]
    assert cells_of(path, long_name.upper()) == [["1"]]
    for tab, cause in [
        (None, f"several tabs: set sheet to one of '{long_name}', 'Notes '$"),
        ("x", "no tab 'x': set sheet to one of"),
        ("notes", "tab 'Notes ': the formula in A1 has no stored value"),
        ("empty", "tab 'Empty' is empty"),
    ]:
        with pytest.raises(InputError, match=cause):
            read_sheet(path, tab)


def test_a_zero_that_stands_in_for_a_formulas_value_is_refused(tmp_path):
    with pytest.raises(InputError, match="the formula in C4"):
        read_sheet(write_desk(tmp_path / "a.xlsx", results=(0, 0)))


def test_a_long_tab_comes_in_chunks(tmp_path):
    shares = []
    path = with_rows(tmp_path, "".join(f"<row><c><v>{number}</v></c></row>" for number in range(1, 25_001)))
    with open_tables(path) as file:
        stream = file.stream(progress=shares.append)
        chunks = list(stream.chunks)
    assert [len(chunk.rows) for chunk in chunks] == [20_000, 5_000]
    assert all(row == [str(line)] for chunk in chunks for line, row in zip(*chunk, strict=True))
    assert 0 < shares[0] < shares[-1] == 1


KINDS = [
    (lambda chance: chance.choice([0, -1.5, 1e-9, 0.1 + 0.2]), {}),
    (lambda chance: chance.random(), {"num_format": "0%", "font_strikeout": True}),
    (lambda chance: 45729 + chance.randrange(3) / 2, {"num_format": "d-mmm-yy hh:mm"}),
    (lambda chance: chance.choice(["a", " ", "<v>1</v>", "#x"]), {"font_strikeout": True}),
    (lambda chance: chance.random() < 0.5, {}),
    (lambda chance: None if chance.random() < 0.01 else 1, {}),
    (lambda _: "USD/MXN", {}),
    (lambda _: None, {"bold": True}),
]


def test_rows_read_the_same_whether_or_not_they_are_folded(tmp_path, monkeypatch):
    chance, path, blocks = random.Random(1), tmp_path / "a.xlsx", []

    def read(rewrite):
        monkeypatch.setattr(xlsx, "folded", lambda block: blocks.append(rewrite(block)) or blocks[-1])
        with zipfile.ZipFile(path) as archive:
            rows = list(xlsx.Xlsx(archive, path).rows("Sheet1"))
        return rows, [list(map(type, row[1])) for row in rows]

    monkeypatch.setattr("crx_keeper.inputs.xlsx_parts._BLOCK_BYTES", 3000)
    for case in range(25):
        with xlsxwriter.Workbook(path, {"constant_memory": case % 5 == 0}) as book:
            tab = book.add_worksheet()
            tab.set_row(chance.randrange(70), options={"hidden": True})
            columns = [(value, book.add_format(style)) for value, style in chance.sample(KINDS, 3)]
            for row in range(70):
                for column, (value, style) in enumerate(columns):
                    tab.write(row, 2 * column, value(chance), style)
        assert read(folded) == read(bytes)
    assert sum(MORE.encode() in block for block in blocks) > 25


ONE = "<row><c><v>1</v></c><c><v>1</v></c></row>"
BOMBS = {
    "entities": (lambda: (ONE, '<!DOCTYPE a [<!ENTITY b "c">]>'), "DOCTYPE"),
    "zip bomb": (lambda: (ONE + " " * 17_000_000,), "200 times its size"),
    "far cells": (lambda: ('<row><c r="XFD1"><v>1</v></c></row>' * 100,), "limit of 125,000 cells"),
    "wide merge": (lambda: (ONE * 100, "", '<mergeCell ref="A1:XFD1"/><mergeCell ref="B1:C1"/>'), "overlap"),
    "too many rows": (lambda: ('<row r="1048577"/>',), "damaged"),
    "not closed": (lambda: (ONE + "<row>",), "damaged"),
}


@pytest.mark.parametrize("name", BOMBS)
def test_a_bomb_is_refused(tmp_path, monkeypatch, name):
    monkeypatch.setattr(sheet, "MAX_BYTES", 1_000_000)
    xml, cause = BOMBS[name]
    with pytest.raises(InputError, match=f"book.xlsx.*{cause}"):
        read_sheet(with_rows(tmp_path, *xml()))


def test_other_formats_are_refused_with_what_to_do(tmp_path):
    path = tmp_path / "a.xlsx"
    rewritten(write_workbook(path, [[1]]), lambda _, text: text.replace("workbook.xml", "workbook.bin"))
    with pytest.raises(InputError, match=r"\(.xlsb\): open it, and save it as .xlsx"):
        read_sheet(path)
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("content.xml", "")
    with pytest.raises(InputError, match=r"\(.ods\): open it, and save it as .xlsx"):
        read_sheet(path)
    path.write_bytes(b"\xd0\xcf\x11\xe0" + "EncryptedPackage".encode("utf-16-le"))
    with pytest.raises(InputError, match="has a password"):
        read_sheet(path)


@pytest.mark.parametrize("name", ["desk.xlsx", "desk.xls"])
def test_a_damaged_workbook_never_gives_a_traceback(tmp_path, name):
    path, data, chance = tmp_path / name, (SAVED / name).read_bytes(), random.Random(1)
    path.write_bytes(data[: len(data) // 2])
    with pytest.raises(InputError, match="cut short"):
        read_sheet(path)
    for _ in range(100):
        damaged = bytearray(data)
        damaged[chance.randrange(len(data))] = chance.randrange(256)
        path.write_bytes(damaged)
        with suppress(InputError):
            read_sheet(path)


def test_an_old_workbook_whose_sectors_loop_is_refused(tmp_path):
    data = bytearray((SAVED / "desk.xls").read_bytes())
    links = 512 * (1 + int.from_bytes(data[60:64], "little"))
    data[links : links + 4] = bytes(4)
    (tmp_path / "a.xls").write_bytes(data)
    with pytest.raises(InputError, match="form a loop"):
        read_sheet(tmp_path / "a.xls")
