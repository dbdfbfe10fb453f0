"""The smallest costly move is costly in the real stress, and smaller ones are not."""

import random
from dataclasses import replace

import pytest

from crx_keeper.sandbox.fx.scenario.spec import AgreementSpec, PartySpec, PositionSpec, Scenario
from crx_keeper.sandbox.registry import scenario_subject
from crx_keeper.sandbox.stress.report import stress_test
from crx_keeper.sandbox.stress.shocks import prices_after
from tests.support.stress_books import RATES, START, fx_case, fx_subject, perp_case
from tests.support.values import usd, wad


def cost(subject, shocks, wait):
    fields = subject.run(prices_after(subject.rates, shocks), wait).fields
    lost = sum(float(fields.get(key, 0)) for key in ("fund_draw", "unpaid", "bad_debt"))
    return lost - float(fields.get("recovered", 0))


@pytest.mark.parametrize(("kind", "seed"), [("fx", 4), ("perp", 1)])
def test_the_move_costs_money_and_a_smaller_one_does_not(kind, seed, tmp_path):
    if kind == "fx":
        scenario, shocks, _ = fx_case(seed)
        subject = fx_subject(scenario)
    else:
        path, shocks = perp_case(seed, tmp_path)
        subject = scenario_subject(path)
    wait = subject.default_wait
    points = stress_test(subject, shocks, wait, reverse=True).breaking_points
    assert {"the given shock", "all up", "all down"} < {point.direction.label for point in points}
    assert points[0].outcome.insolvent
    for direction, bps, outcome in points:
        assert (cost(subject, direction.shocks(bps), wait) >= 0.01) == (outcome is not None)
        for smaller in (bps - 1, random.Random(bps).randrange(bps)):
            assert cost(subject, direction.shocks(smaller), wait) < 0.01, direction


def hedged_book(deposit):
    """The client is short 1,000,000 against the peso, and long 2,000,000 against the franc."""
    positions = tuple(
        PositionSpec(pair, long, usd(notional), wad(RATES[pair]), 100, 100, 2**31, 2**31 + 1)
        for pair, long, notional in (("USD/MXN", "dealer", 10**6), ("USD/CHF", "client", 2 * 10**6))
    )
    return Scenario(
        start=START,
        end=START + 60,
        fund=0,
        parties=(PartySpec("client", (usd(deposit), 0, 0, 0)), PartySpec("dealer", (usd(10**9), 0, 0, 0))),
        agreements=(AgreementSpec("a", ("client", "dealer"), (0, 0), (False, False), positions),),
        prices={pair: ((START, wad(rate)),) for pair, rate in RATES.items()},
    )


def along_the_shock(subject):
    points = stress_test(subject, ["USD/MXN=+10%", "USD/CHF=+2%"], 0, reverse=True).breaking_points
    return next(point for point in points if point.direction.label == "the given shock")


def test_a_loss_is_found_although_a_larger_move_costs_nothing():
    """The client loses t / (1 + t) - 2t / (5 + t) million, which is at most 0.16886, at t = 0.806."""
    subject = fx_subject(hedged_book(168_000))
    direction, bps, outcome = along_the_shock(subject)
    assert (outcome.insolvent, list(outcome.losers)) == (["client"], ["dealer"])
    t = bps / 10_000
    assert 168_100 <= 10**6 * (t / (1 + t) - 2 * t / (5 + t)) < 168_102
    assert cost(subject, direction.shocks(bps - 1), 0) == cost(subject, direction.shocks(10_000), 0) == 0


def test_no_move_within_the_bounds_is_said_so():
    direction, bps, outcome = along_the_shock(fx_subject(hedged_book(169_000)))
    assert (outcome, direction.shocks(bps)) == (None, ["USD/MXN=+900%", "USD/CHF=+180%"])


def test_a_running_trades_opening_loss_is_not_the_shocks():
    scenario = hedged_book(500_000)
    [agreement] = scenario.agreements
    old = replace(agreement.positions[0], rate=wad(18), marked_at=wad(18))
    subject = fx_subject(replace(scenario, agreements=(replace(agreement, positions=(old,)),)))
    assert subject.equities()["client"] == usd(400_000)
    [exposure] = stress_test(subject, ["USD/MXN=24"], 0).exposures["client"]
    assert exposure.gain == -usd(150_000)  # 18 million pesos, from 900,000 to 750,000
