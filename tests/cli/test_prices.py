"""`prices` and `margin` on files as people have them, and the notes of every command that reads one."""

import json
import os
import subprocess
import sys
from decimal import Decimal
from pathlib import Path

import pytest
from typer.testing import CliRunner

from crx_keeper.cli import app
from crx_keeper.errors import InputError
from crx_keeper.inputs.price_file import ReadOptions, read_history
from crx_keeper.inputs.progress import watched_by
from crx_keeper.sandbox.registry import script_of

SAMPLES = Path(__file__).parents[1] / "inputs" / "prices" / "samples"
CASES = json.loads((SAMPLES / "cases.json").read_text())
SCENARIO = """
start = 2024-03-13T17:00:00Z
end = 2024-03-13T18:00:00Z
party = [{ name = "a", deposit = { USDC = 9000 } }, { name = "b", deposit = { USDC = 9000 } }]
[[agreement]]
name = "ab"
parties = ["a", "b"]
position = [{ pair = "USD/CHF", long = "a", notional = 1000, rate = 0.88, im_long_bps = 200, im_short_bps = 200 }]
[prices]
"USD/CHF" = { file = "franc.csv", cross = "EUR", cross_file = "euro.csv" }
"""


def run(*args):
    return CliRunner().invoke(app, list(map(str, args)), catch_exceptions=False)


@pytest.mark.parametrize("case", CASES, ids=lambda case: case["file"])
def test_a_sample_is_read_right_or_refused(case):
    words = ("prices", SAMPLES / case["file"], "--pair", case["pair"], "--json")
    if case["must"] == "refuse":
        with pytest.raises(InputError, match=r"set cross to EUR|set column to"):
            run(*words)
        return
    result = run(*words)
    output = json.loads(result.stdout)
    expected = [(day, Decimal(price)) for day, price in case["prices"]]
    assert [(time[:10], Decimal(price)) for time, price in output["prices"]] == expected
    assert f"as {case['pair']}: " in output["read"][0]
    assert output["read"][0] in result.stderr


def test_margin_takes_the_ptax_rate_and_not_its_parity():
    output = json.loads(run("margin", "USD/BRL", "--prices", SAMPLES / "ptax-slashes.csv", "--json").stdout)
    # 1 - 4.9713 / 4.9813
    assert (output["one_day"]["short"]["worst_bps"], output["one_day"]["long"]["worst_bps"]) == (20.1, 0)
    assert "the mid of column 5 and column 6" in output["read"][0]


def test_margin_refuses_a_price_that_never_moves_and_shows_no_minus_zero(tmp_path):
    (tmp_path / "flat.csv").write_text("Date,Close\n2024-03-13,7.8\n2024-03-14,7.8\n")
    words = ("margin", "USD/HKD", "--prices", tmp_path / "flat.csv")
    with pytest.raises(InputError, match=r"never moves from 7\.8.* set any-level"):
        run(*words)
    assert "-0." not in run(*words, "--any-level", "--json").stdout
    assert " -0" not in run(*words, "--any-level").stdout


def test_a_long_file_is_printed_whole_and_reports_its_progress(tmp_path):
    rows = [(1_710_000_000 + 60 * n, f"0.8{n % 997:03}") for n in range(60_000)]
    (tmp_path / "bars.csv").write_text(
        "timestamp,close\n" + "\n".join(f"{time},{price}" for time, price in rows)
    )
    output = json.loads(run("prices", tmp_path / "bars.csv", "--pair", "USD/CHF", "--json").stdout)
    assert [price for _, price in output["prices"]] == [price for _, price in rows]
    assert output["prices"][-1][0] == "2024-04-20T07:59:00Z"
    steps = []
    with watched_by(lambda *step: steps.append(step)):
        read_history(tmp_path / "bars.csv", "USD/CHF", ReadOptions())
    assert steps == sorted(steps)
    assert (steps[0][1] < 1, steps[-1]) == (True, ("reading bars.csv", 1))


@pytest.fixture
def scenario(tmp_path):
    (tmp_path / "franc.csv").write_text("Date,EURCHF\n2024-03-13,0.968\n")
    (tmp_path / "euro.csv").write_text("Date,EURUSD\n2024-03-13,1.1\n")
    (tmp_path / "scenario.toml").write_text(SCENARIO)
    return tmp_path / "scenario.toml"


@pytest.mark.parametrize("command", ["replay", "book", "stress USD/CHF=-1% --scenario"])
def test_a_command_says_how_a_scenarios_prices_were_read(scenario, command):
    messages = run(*command.split(), scenario).stderr
    assert "franc.csv: read column 2 (EURCHF), with the dates of column 1, as EUR/CHF" in messages
    assert "USD/CHF is EUR/CHF divided by EUR/USD" in messages


def test_a_scenarios_error_names_keys_and_not_flags(scenario):
    scenario.write_text(SCENARIO.replace(', cross = "EUR", cross_file = "euro.csv"', ""))
    with pytest.raises(InputError, match="set cross to EUR, and cross_file to a file of EUR/USD"):
        run("book", scenario)


@pytest.mark.parametrize("market", ["BTC", "BTC-PERP", "BTCUSD", "BTC/USD"])
def test_a_market_is_matched_by_its_coin(tmp_path, market):
    (tmp_path / "BTC-USD.csv").write_text("Date,Close\n2024-03-13,73000\n")
    (tmp_path / "scenario.toml").write_text(
        f"start = 2024-03-13T17:00:00Z\nend = 2024-03-13T18:00:00Z\nvenue.kind = 'perp'\n"
        f"market = [{{ name = '{market}' }}]\nprices.'{market}' = 'BTC-USD.csv'"
    )
    [note] = script_of(tmp_path / "scenario.toml").scenario.notes
    assert note.endswith("the file's name 'BTC-USD.csv' names BTC/USD")


def test_a_name_that_the_terminal_cannot_show_is_escaped(tmp_path):
    book = "party,counterparty,side,pair,notional,rate,im_bps\nzoë,bank,buy,USD/MXN,1000,18.5,500"
    (tmp_path / "book.csv").write_text(book, encoding="utf-8")
    command = [sys.executable, "-m", "crx_keeper", "book", tmp_path / "book.csv"]
    result = subprocess.run(command, capture_output=True, env={**os.environ, "PYTHONIOENCODING": "ascii"})
    assert (result.returncode, rb"zo\xeb" in result.stdout) == (0, True)
