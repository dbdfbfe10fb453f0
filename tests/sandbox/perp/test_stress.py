"""`stress` predicts what the fleet would do on the order book."""

from collections import Counter

import pytest

from crx_keeper.core.actions import Plan
from crx_keeper.core.units import DAY
from crx_keeper.keepers.perp import AGENTS
from crx_keeper.sandbox.registry import scenario_subject, script_of
from crx_keeper.sandbox.replay.runner import run_replay
from crx_keeper.sandbox.replay.scenario_file import ChainTable
from crx_keeper.sandbox.stress.report import stress_test
from tests.support.stress_books import perp_case

ONE_BID = """
start = 2026-03-03T12:00:00Z
end = 2026-03-03T13:00:00Z
market = [{ name = "X" }]
party = [{ name = "long", deposit = 1000 }, { name = "short", deposit = 9000 }, { name = "maker", deposit = 9000 }]
trade = [{ market = "X", long = "long", short = "short", size = 100 }]
order = [{ party = "maker", market = "X", side = "buy", size = 100, price = 99 }]
venue = { kind = "perp", fund = 5000 }
prices = { X = [[2026-03-03T12:00:00Z, 100]] }
"""


def test_stress_ends_as_a_replay_of_the_same_shock_does(tmp_path):
    seen = Counter()
    for seed in range(8):
        path, shocks = perp_case(seed, tmp_path)
        script = script_of(path)
        run_replay(script)
        replayed = script.as_json()
        predicted = stress_test(scenario_subject(path), shocks, 360).as_json()
        for key in ("parties", "markets", "fund"):
            assert predicted[key] == replayed[key], seed
        seen.update(event["type"] for event in predicted["events"])
    assert seen.keys() >= {"liquidated", "fund_drawn", "deleveraged"}


@pytest.mark.parametrize(("orders", "draw"), [("stay", 0), ("move", 1080), ("cancel", 1000)])
def test_the_fate_of_resting_orders_decides_the_draw(orders, draw, tmp_path):
    """The long is 1,000 below zero at 80. It sells at 99, or at 79.2, or is closed at the mark when overdue."""
    path = tmp_path / "bid.toml"
    path.write_text(ONE_BID)
    subject = scenario_subject(path).with_options(ChainTable(), orders)
    result = stress_test(subject, ["X=-20%"], subject.default_wait).as_json()
    assert float(result["fund_draw"]) == pytest.approx(draw, abs=0.01)
    assert (result["bankrupt"], result["bad_debt"]) == (["long"], "0")
    assert result["top_ups"]["long"]["avoid_liquidation"] == "1401"


def test_a_long_wait_for_an_order_takes_few_passes(tmp_path, monkeypatch):
    path = tmp_path / "bid.toml"
    path.write_text(ONE_BID)
    passes = []
    monkeypatch.setitem(AGENTS, "counter", lambda view: passes.append(view.now) or Plan())
    subject = scenario_subject(path).with_options(ChainTable(), "cancel")
    assert stress_test(subject, ["X=-8%"], 365 * DAY).as_json()["liquidated"] == ["long"]
    assert len(passes) < 300
