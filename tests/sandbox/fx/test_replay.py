"""Replays of the FX scenarios, the demo and the examples."""

import json
import re
import shutil
from collections import defaultdict
from datetime import datetime
from decimal import Decimal

import pytest

from crx_keeper.sandbox.fx.replay import replay
from crx_keeper.sandbox.fx.scenario.reader import load_scenario
from tests.conftest import ROOT
from tests.support.processes import crx

SCENARIOS = sorted((ROOT / "tests/scenarios").glob("*.toml"))
SIDE_EVENTS = {
    "breach_stamped",
    "cure_started",
    "cure_broken",
    "breach_cleared",
    "closed_out",
    "position_settled",
}
PARTY_EVENTS = {"insolvency_asserted", "assertion_failed", "defaulted"}

HISTORICAL_EXAMPLES = (ROOT / "examples").glob("*-[12]???.toml")
"""Those that are named after a year. tests/e2e/test_risk_desk.py runs the dealer's book."""


def event_sequences(result):
    """Return the types and times of the ladder's events, by party and agreement."""
    sequences = defaultdict(list)
    for event in result["events"]:
        if event["type"] in SIDE_EVENTS | PARTY_EVENTS:
            agreement = event["agreement"] if event["type"] in SIDE_EVENTS else None
            sequences[event["party"], agreement].append(
                (event["type"], datetime.fromisoformat(event["time"]))
            )
    return sequences


def check(path, actual):
    """Check a result against the scenario's expected one, to within five minutes and one cent."""
    expected = json.loads(path.with_suffix(".expected.json").read_text())
    wanted = event_sequences(expected)
    got = event_sequences(actual)
    assert {key: [kind for kind, _ in sequence] for key, sequence in got.items()} == {
        key: [kind for kind, _ in sequence] for key, sequence in wanted.items()
    }
    for key, sequence in wanted.items():
        for (kind, expected_at), (_, at) in zip(sequence, got[key], strict=True):
            assert 0 <= (at - expected_at).total_seconds() <= 300, (key, kind)
    for name, party in expected["parties"].items():
        assert actual["parties"][name]["status"] == party["status"]
        for amount in ("equity", "unpaid"):
            assert abs(Decimal(actual["parties"][name][amount]) - Decimal(party[amount])) <= Decimal(
                "0.01"
            ), name
    assert abs(Decimal(actual["fund"]) - Decimal(expected["fund"])) <= Decimal("0.01")


@pytest.mark.parametrize("path", SCENARIOS, ids=lambda path: path.stem)
def test_a_worked_case_gives_its_result(path):
    check(path, replay(load_scenario(path)).as_json())


def test_anvil_can_stand_in_for_pyrevm(monkeypatch):
    monkeypatch.setenv("CRX_KEEPER_EVM", "anvil")
    path = ROOT / "tests/scenarios/08-waterfall.toml"
    check(path, replay(load_scenario(path)).as_json())


def test_the_demo_shows_every_ladder_step_and_every_tranche():
    events = json.loads(crx("demo", "--json").stdout)["events"]
    assert {event["type"] for event in events} >= (SIDE_EVENTS | PARTY_EVENTS) - {"position_settled"}
    for claim in (event for event in events if event["type"] == "claim_paid"):
        parts = [Decimal(claim[part]) for part in ("from_sca", "from_estate", "from_fund", "unpaid")]
        assert min(parts) > 0
        assert abs(sum(parts) - Decimal(claim["owed"])) < Decimal("0.00001")


def edited(tmp_path, name, old, new):
    text = (ROOT / "tests/scenarios" / name).read_text()
    assert old in text
    (tmp_path / name).write_text(text.replace(old, new))
    return tmp_path / name


def test_a_book_that_cannot_be_opened_names_the_position(tmp_path):
    result = crx("replay", edited(tmp_path, "08-waterfall.toml", "USDC = 120000", "USDC = 30000"))
    assert result.returncode == 2
    assert "08-waterfall.toml" in result.stderr
    assert "position 1 of agreement 'two'" in result.stderr
    assert "does not cover its required margin" in result.stderr


def test_a_deposit_that_comes_too_late_is_reported(tmp_path):
    late = '[[event]]\nat = 2015-01-15T10:00:00Z\ntype = "deposit"\nparty = "fund-a"\n'
    late += "amount = { USDC = 1 }\n[prices]"
    result = replay(load_scenario(edited(tmp_path, "08-waterfall.toml", "[prices]", late))).as_json()
    assert (result["events"][-1]["type"], result["events"][-1]["reason"]) == ("event_refused", "Defaulted")
    assert result["events"][-2] == result["events"][-1] | {"type": "call_refused"}


def test_a_name_is_never_read_as_markup(tmp_path):
    result = crx("replay", edited(tmp_path, "08-waterfall.toml", "maker-1", "[/b]{x}:cat:"))
    assert result.stdout.count("[/b]{x}:cat:") == 2


def test_an_outage_turns_a_close_out_into_a_default(tmp_path):
    lira = ROOT / "examples/lira-2018.toml"
    shutil.copytree(lira.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / lira.name).write_text(re.sub(r'\[\[event]]\n.*\ntype = "outage"\n.*\n', "", lira.read_text()))
    late, on_time = (
        replay(load_scenario(path)).parties["carry-fund"] for path in (lira, tmp_path / lira.name)
    )
    assert (late.status, on_time.status) == ("default", "active")


@pytest.mark.parametrize("path", sorted(HISTORICAL_EXAMPLES), ids=lambda path: path.stem)
def test_an_example_replays_with_a_close_out_and_a_default(path):
    scenario = load_scenario(path)
    assert scenario.warnings == ()
    assert {"closed_out", "defaulted"} <= {entry.type for entry in replay(scenario).entries}
