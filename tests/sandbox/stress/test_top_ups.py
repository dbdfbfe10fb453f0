"""A top-up saves its party in the real stress, and a dollar less does not."""

from collections import Counter
from dataclasses import replace

from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.units import DOLLAR, GENERAL, OUTSIDE, USDC
from crx_keeper.sandbox.fx import stress_book
from crx_keeper.sandbox.fx.replay import replay
from crx_keeper.sandbox.fx.scenario.reader import load_scenario
from crx_keeper.sandbox.fx.stress import shocked_prices
from crx_keeper.sandbox.fx.stress_blocks import run_stress
from crx_keeper.sandbox.fx.stress_subject import FxSubject
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.registry import scenario_subject
from crx_keeper.sandbox.stress import top_ups
from crx_keeper.sandbox.stress.report import stress_test
from crx_keeper.sandbox.stress.shocks import prices_after
from tests.support.gap_books import two_gaps
from tests.support.stress_books import fx_case, fx_input, perp_case
from tests.support.values import usd

FAILS = ({"breach_stamped", "closed_out", "defaulted"}, {"closed_out", "defaulted"})
FX_SEEDS = range(8)
PERP_SEEDS = range(8)


def befell(timeline, party):
    return {entry.type for entry in timeline.entries if entry.names.get("party") == party}


def stressed_after(source, shocks, wait, party, amount):
    subject = stress_book.copy_of(source)
    apply(subject.book, ev.Moved(address_of(party), address_of(party), OUTSIDE, GENERAL, USDC, amount))
    run_stress(subject, shocked_prices(subject.book, shocks), wait)
    return befell(subject.timeline, party)


def test_an_fx_top_up_is_the_least_that_saves(monkeypatch):
    seen = Counter()
    for seed in FX_SEEDS:
        scenario, shocks, wait = fx_case(seed)
        source = fx_input(scenario)
        for party, fate, amounts, is_least in stress_test(FxSubject(source), shocks, wait).top_ups:
            assert is_least
            seen[fate] += 1
            for amount, fails in zip(amounts, FAILS, strict=True):
                assert not fails & stressed_after(source, shocks, wait, party, amount), (seed, party)
                assert not amount or fails & stressed_after(source, shocks, wait, party, amount - DOLLAR), (
                    seed
                )
        with monkeypatch.context() as patch:
            patch.setattr(top_ups, "WORK", 0)
            for party, _, amounts, is_least in stress_test(FxSubject(source), shocks, wait).top_ups:
                if not is_least:
                    seen["bound"] += 1
                    for amount, fails in zip(amounts, FAILS, strict=True):
                        assert not fails & stressed_after(source, shocks, wait, party, amount), (seed, party)
    assert seen.keys() == {"stamped", "closed_out", "defaulted", "bound"}


def test_an_order_book_top_up_is_the_least_that_saves(tmp_path):
    seen = Counter()
    for seed in PERP_SEEDS:
        path, shocks = perp_case(seed, tmp_path)
        subject = scenario_subject(path)
        prices = prices_after(subject.rates, shocks)
        for party, fate, [amount], _ in stress_test(subject, shocks, 360).top_ups:
            seen[fate] += 1
            assert party not in subject.trial(prices, 360, {party: amount}).failures, (seed, party)
            assert party in subject.trial(prices, 360, {party: amount - DOLLAR}).failures, (seed, party)
    assert seen.keys() == {"liquidated", "bankrupt"}


def test_a_worked_top_up_holds_in_a_replay(tmp_path):
    """At 17 the client owes 176,470.59 and has 21,000. Its margin is 20,000, and its floor 12,000."""
    path = two_gaps(tmp_path, 1)
    [top_up] = stress_test(scenario_subject(path), ["USD/MXN=17"], 0).top_ups
    assert top_up.amounts == [usd(175_471), usd(167_471)]
    scenario = load_scenario(path)
    dealer, client = scenario.parties
    first, _, last = scenario.prices["USD/MXN"]
    for amount, fails in zip(top_up.amounts, FAILS, strict=True):
        for deposit, is_saved in ((amount, True), (amount - DOLLAR, False)):
            richer = replace(client, deposit=(client.deposit[USDC] + deposit, 0, 0, 0))
            timeline = replay(replace(scenario, parties=(dealer, richer), prices={"USD/MXN": (first, last)}))
            assert fails.isdisjoint(befell(timeline, "c0")) == is_saved


def test_clients_of_a_sound_dealer_cost_no_further_stress(tmp_path, monkeypatch):
    subject = scenario_subject(two_gaps(tmp_path, 20))
    runs = []
    monkeypatch.setattr(
        "crx_keeper.sandbox.fx.stress_subject.run_stress", lambda *args: runs.append(run_stress(*args))
    )
    report = stress_test(subject, ["USD/MXN=17"], 2 * 86_400)
    assert (len(runs), [each.is_least for each in report.top_ups]) == (1, [True] * 20)
