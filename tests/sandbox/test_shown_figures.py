"""What a person reads: totals add up, zero has no sign, and a name is never cut."""

import random
import re
from decimal import Decimal

import pytest

from crx_keeper.cli.render.tables import show_table
from crx_keeper.core.units import DOLLAR, money, money_with_unit, nearest_dollar, number_text
from crx_keeper.sandbox.fx.summary import PHRASES
from crx_keeper.sandbox.replay.charts import Frame
from crx_keeper.sandbox.replay.timeline import Entry, Line, Table, timeline_lines
from crx_keeper.sandbox.replay.totals import shortened, whole_dollars, whole_parts, with_total


def test_what_rounds_to_zero_has_no_sign():
    assert (money(-499_999), money_with_unit(-499_999), money_with_unit(-500_000)) == ("0", "$0", "-$1")
    assert number_text(Decimal("-0.004"), 2) == number_text(0.004, 2, signed=True) == "0.00"
    assert (number_text(-0.0), number_text(-1234.5, 1), number_text(7, signed=True)) == (
        "0",
        "-1,234.5",
        "+7",
    )


def test_rounded_parts_keep_their_totals_and_stay_within_a_dollar():
    rng = random.Random(16)
    for _ in range(200):
        rows = [
            [rng.choice((0, 5 * DOLLAR, rng.randint(-9 * DOLLAR, 9 * DOLLAR))) for _ in range(4)]
            for _ in range(rng.randint(1, 30))
        ]
        shown = whole_parts(rows)
        for exact, rounded in zip(zip(*rows, strict=True), zip(*shown, strict=True), strict=True):
            assert all(b % DOLLAR == 0 and abs(a - b) < DOLLAR for a, b in zip(exact, rounded, strict=True))
            for side in (max, min):
                assert sum(side(b, 0) for b in rounded) == nearest_dollar(sum(side(a, 0) for a in exact))
        assert [row[-1] for row in shown] == whole_dollars([row[-1] for row in rows])


def test_the_rows_left_out_of_a_long_table_still_count():
    rows = [(f"p{n}", "active", f"{n * 1000:,}") for n in range(10)]
    title, _, shown = shortened(with_total(Table("Title\nA note", ("Party", "Status", ">Equity"), rows)), 3)
    assert title == "Title (the first 3 of 10: --json has all)\nA note"
    assert shown == [*rows[:3], ("7 others", "", "42,000"), ("all", "", "45,000")]


@pytest.mark.parametrize(("cover", "shown"), [(3_177_400_000, "3,177"), (5_999_900_000, "5,999.9")])
def test_a_close_out_cites_the_figures_that_decided_it(cover, shown):
    amounts = {"cover": cover, "floor": 6000 * DOLLAR, "required": 10_000 * DOLLAR}
    [line] = timeline_lines([Entry(0, "closed_out", {"party": "p", "agreement": "a"}, amounts)], PHRASES)
    assert line.why == f"a: cover {shown} is below the floor of 6,000 (required: 10,000)"


def test_marks_have_a_legend_and_do_not_hide_each_other():
    marks = [Line(5, "p", "stamped", "warn", ""), Line(5, "p", "closed out", "bad", "")]
    chart = Frame(0, 10).chart("p", [("cover", [(0, -1.0), (10, 1.0)])], [], marks)
    assert re.findall(r'<i class="(\w+) mark"></i>([^<]+)', chart) == [
        ("warn", "stamped"),
        ("bad", "closed out"),
    ]
    assert len(set(re.findall(r'cy="(\d+)"', chart))) == 2


@pytest.mark.parametrize("width", [30, 60, 100, 140, None])
def test_no_name_or_number_is_broken_at_any_width(width, monkeypatch, capsys):
    names = ["Swiss franc/Euro (EXR.D.CHF.EUR.SP00.A)", "0x" + "ab" * 20, "株式会社 山田", "1,234,567,890"]
    monkeypatch.delenv("FORCE_COLOR", raising=False)
    if width:
        monkeypatch.setenv("FORCE_COLOR", "1")
        monkeypatch.setenv("TERM", "xterm")
        monkeypatch.setenv("COLUMNS", str(width))
    agreement = "Alder Foods of Monterrey/Meridian Bank"
    why = f"{agreement}: " + "cover is short " * 9 + "end"
    show_table("Title", ("Column", "Address", "Party", ">Amount in dollars", "Why"), [(*names, why)])
    out = capsys.readouterr().out
    assert [name for name in (*names, agreement, "end") if name not in out] == []
