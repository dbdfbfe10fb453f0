"""Reading a table of text: its packing, encoding, delimiter, quotes and comments."""

import csv
import gzip
import io
import os
import zipfile
from pathlib import Path

import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from crx_keeper.errors import InputError
from crx_keeper.inputs import delimited, sheet, text_blocks
from crx_keeper.inputs.sheet import Row, open_tables, read_sheet

TABLE = b"date,close\n2025-03-13,0.88\n"
CELLS = [["date", "close"], ["2025-03-13", "0.88"]]


@pytest.fixture
def save(tmp_path):
    def save(data, name="table.csv"):
        (tmp_path / name).write_bytes(data if isinstance(data, bytes) else data.encode())
        return tmp_path / name

    return save


def cells_of(path, **options):
    return [row.cells for row in read_sheet(path, **options).rows]


def zipped(members):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return data.getvalue()


PACKINGS = {
    "plain": TABLE,
    "gzip": gzip.compress(TABLE),
    "histdata": zipped({"a.txt": "notes", "a.csv": TABLE, "__MACOSX/._a.csv": "x"}),
    "zip of tsv": zipped({"readme.txt": "notes", "a.tsv": TABLE.replace(b",", b"\t")}),
    "zip of txt": zipped({"folder/": "", "folder/a.txt": TABLE}),
    "zip of gzip": zipped({"a.csv.gz": gzip.compress(TABLE)}),
    "utf-16": TABLE.decode().encode("utf-16"),
    "utf-16 with no mark": TABLE.decode().encode("utf-16-be"),
    "cr": TABLE.replace(b"\n", b"\r") + b"\x1a",
    "sep": b"\xef\xbb\xbfsep=:\r\n" + TABLE.replace(b",", b":"),
    "kept as text": 'date , close\u00a0\n\'2025-03-13,="0.88"\n,\n'.encode(),
}


@pytest.mark.parametrize("name", PACKINGS)
def test_a_table_is_read_from_a_file_or_a_pipe(save, name):
    assert cells_of(save(PACKINGS[name])) == CELLS
    reading, writing = os.pipe()
    os.write(writing, PACKINGS[name])
    os.close(writing)
    assert cells_of(Path(f"/dev/fd/{reading}")) == CELLS
    os.close(reading)


def test_sheet_chooses_among_the_files_of_a_zip(save):
    path = save(zipped({"a.csv": "x,y", "B.csv": TABLE}))
    with open_tables(path, "b.csv") as file:
        stream = file.stream()
        assert (stream.name, next(stream.chunks).rows) == ("B.csv", CELLS)
    with pytest.raises(InputError, match=r"set sheet to one of 'a.csv', 'B.csv'"):
        read_sheet(path)


REFUSALS = {
    "html": ("\n<!DOCTYPE html>\n<html>", "web page"),
    "html table": ("<table border=1><tr>".encode("utf-16"), "web page"),
    "html fragment": ("<h2>Blotter</h2>\n<table>\n<tr><td>1", "web page"),
    "json": ('[\n {"date": 1}]', "JSON"),
    "xml": ('<?xml version="1.0"?><a/>', "is XML"),
    "xml 2003": ('<?xml version="1.0"?>\n<?mso-application progid="Excel.Sheet"?>', "save it as .xlsx"),
    "pdf": (b"%PDF-1.7\n\xff", "PDF"),
    "binary": (b"abc\xff\0", "not a text file"),
    "empty": ("\n# nothing\n,,\n", "is empty"),
    "no bytes": ("", "is empty"),
    "cut zip": (PACKINGS["histdata"][:-30], "cut short"),
    "cut gzip": (PACKINGS["gzip"][:-12], "cut short"),
    "nested": (gzip.compress(gzip.compress(gzip.compress(TABLE))), "archives inside"),
    "open quote": ('a,b\n1,"x\n2,y\n', "line 2: a quote"),
    "open quote in a long file": ('a,b\n1,"x\n' + "2,y\n" * 50_000, "line 2: a quote"),
    "two stray quotes": ('a,b\n1,"x\n2,y\n3,"z\n', "line 2: a quote"),
    "long line": ("a,b\n" + "1," * 600_000, "line 2: it is longer than"),
    "long cell": ('a,b\n1,"' + "x" * 200_000 + '"\n', "line 2: a cell has more"),
}


@pytest.mark.parametrize("name", REFUSALS)
def test_what_is_no_table_is_refused_with_its_cause(save, name):
    data, cause = REFUSALS[name]
    with pytest.raises(InputError, match=f"table.csv.*{cause}"):
        read_sheet(save(data))


def test_the_limit_holds_for_the_unzipped_size_even_if_that_is_misstated(save, monkeypatch):
    monkeypatch.setattr(sheet, "MAX_STREAM_BYTES", 1000)
    large = TABLE * 100
    for data in (
        large,
        zipped({"a.csv": large}),
        gzip.compress(large),
        gzip.compress(large) + gzip.compress(b""),
    ):
        with pytest.raises(InputError, match="limit of 1,000 bytes"), open_tables(save(data)) as file:
            file.stream()


def test_an_encoding_can_be_stated(save):
    path = save("日付,終値①\n".encode("cp932"))
    assert cells_of(path, encoding="Shift-JIS") == [["日付", "終値①"]]
    assert "set encoding" in read_sheet(path).warnings[0]
    with pytest.raises(InputError, match="line 1: this is not UTF-8 text: set encoding"):
        read_sheet(path, encoding="utf-8")
    with pytest.raises(InputError, match="'base64' is not an encoding"):
        read_sheet(path, encoding="base64")
    assert cells_of(save("Дни,Лиц".encode("utf-8-sig")), encoding="cp1251") == [["Дни", "Лиц"]]


def test_a_long_file_comes_in_chunks_and_may_turn_out_not_to_be_utf_8(save):
    shares = []
    path = save(b"2025-03-13 10:00,0.88\n" * 50_000 + b"Z\xfcrich,1\n")
    with open_tables(path) as file:
        stream = file.stream(progress=shares.append)
        chunks = list(stream.chunks)
    assert max(len(chunk.rows) for chunk in chunks) <= 20_000
    assert [line for chunk in chunks for line in chunk.lines] == list(range(1, 50_002))
    assert chunks[-1].rows[-1] == ["Zürich", "1"]
    assert "Windows-1252" in stream.warnings[0]
    assert shares == sorted(shares)
    assert 0 < shares[0] < shares[-1] == 1


@pytest.mark.parametrize("note", ["Note {}; see the terms", "Field,value {}", "a|b", "Source:\tdesk"])
@pytest.mark.parametrize("table", ["date,close\n2025-03-13,0.88\n", "Datum;Kurs\n13.03.2025;0,88\n"])
def test_a_long_preamble_does_not_decide_the_delimiter(save, note, table):
    preamble = "".join(note.format(number) + "\n" for number in range(100))
    assert read_sheet(save(preamble + table)).delimiter == ("," if "date" in table else ";")


def test_comments_are_told_from_rows_that_start_with_a_hash(save):
    text = '# USD/CHF,"daily\n#,,\n#,date,close\n#N/A N/A,1,2\n#REF!,1,2\n####,1,2\n#7,2025-03-13,0.88\n1,"a\n#b",2\n'
    with open_tables(save(text)) as file:
        stream = file.stream()
        assert stream.comments[0] == Row(1, ["USD/CHF", '"daily'])
        (chunk,) = stream.chunks
    assert [row[0] for row in chunk.rows] == ["#", "#N/A N/A", "#REF!", "####", "1"]
    assert chunk.rows[-1] == ["1", "a\n#b", "2"]
    assert stream.warnings == ["rows that start with # are left out: 1, from line 7"]


@settings(max_examples=150, derandomize=True, deadline=None)
@given(
    rows=st.lists(st.lists(st.text('a1é ,;"\n\t', max_size=4), min_size=1, max_size=3), max_size=12),
    end=st.sampled_from(["\n", "\r\n"]),
    encoding=st.sampled_from(["utf-8", "utf-16"]),
    block_bytes=st.integers(4, 40),
)
def test_where_blocks_end_makes_no_difference(tmp_path_factory, rows, end, encoding, block_bytes):
    text = io.StringIO()
    csv.writer(text, lineterminator=end).writerows([["first"], *rows])
    path = tmp_path_factory.getbasetemp() / "blocks.csv"
    path.write_bytes(f"sep=,{end}{text.getvalue()}".encode(encoding))
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(text_blocks, "_BLOCK_BYTES", block_bytes)
        patch.setattr(delimited, "_HEAD_LINES", 1)
        read = cells_of(path)
    assert read[1:] == list(filter(any, ([cell.strip() for cell in row] for row in rows)))


@settings(max_examples=300, derandomize=True, deadline=None)
@example(rows=[["a\t", ""]], delimiter="\t", quoting=csv.QUOTE_MINIMAL)
@given(
    rows=st.lists(st.lists(st.text("a1é ,;\"\t\f'=", max_size=3), min_size=2, max_size=2), max_size=3),
    delimiter=st.sampled_from(",;\t|"),
    quoting=st.sampled_from([csv.QUOTE_MINIMAL, csv.QUOTE_ALL]),
)
def test_a_cell_reads_the_same_whichever_way_its_line_is_split(rows, delimiter, quoting):
    text = io.StringIO()
    csv.writer(text, delimiter=delimiter, quoting=quoting).writerows([["x", "y"], *rows])
    expected = list(filter(any, (list(map(delimited.clean, row)) for row in rows)))
    # Even lines are split as a grid, those beside a blank one singly, and those beside a comment with care.
    for neighbours in ([], [""], ["# note"]):
        blocks = iter([[f"sep={delimiter}"], text.getvalue().split("\r\n")[:-1] + neighbours])
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(delimited, "_HEAD_LINES", 1)
            splitter = delimited.Splitter(blocks, Path("a.csv"), lambda *_: None)
        assert [row for _, part in splitter for row in part][1:] == expected
