"""A book of running trades opens at any strike, and counts the margin already exchanged once."""

import re
from decimal import Decimal

import pytest

from crx_keeper.chain.deployment import CallReverted
from crx_keeper.core.fx.records import Params, Position
from crx_keeper.core.fx.rules import valuation
from crx_keeper.core.fx.rules.prices import LastPrices
from crx_keeper.core.units import DAY, DOLLAR, WAD
from crx_keeper.errors import InputError
from crx_keeper.sandbox.devnet.backends import open_evm
from crx_keeper.sandbox.devnet.chain import Chain
from crx_keeper.sandbox.devnet.direct_node import DirectNode
from crx_keeper.sandbox.fx.harness import Deal
from crx_keeper.sandbox.fx.opening_gains import OpeningGains
from crx_keeper.sandbox.fx.replay import replay
from crx_keeper.sandbox.fx.report import report
from crx_keeper.sandbox.fx.scenario.opening import Opening
from crx_keeper.sandbox.fx.scenario.reader import load_scenario
from crx_keeper.sandbox.fx.scenario.setup import open_book
from crx_keeper.sandbox.fx.stress import opening_book
from crx_keeper.sandbox.fx.summary import summarise
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.prices.price_series import PriceSeries
from crx_keeper.sandbox.virtual_time import run_virtual


def position(rate, long="acme", more=""):
    return f"""
[[agreement.position]]
pair = "USD/MXN"
long = "{long}"
notional = 1000000
rate = {rate}
im_long_bps = 500
im_short_bps = 500
{more}
"""


def scenario_of(tmp_path, *positions, acme=600_000, top="", start="2026-12-14T15:00:00Z"):
    (tmp_path / "s.toml").write_text(f"""
start = {start}
end = 2026-12-14T15:10:00Z
{top}
party = [{{ name = "dealer", deposit = {{ USDC = 3e9 }} }}, {{ name = "acme", deposit = {{ USDC = {acme} }} }}]
prices = {{ "USD/MXN" = [[2026-12-01T15:00:00Z, 18.0], [2026-12-10T15:00:00Z, 19.2], [2026-12-11T15:00:00Z, 20.0]] }}
[[agreement]]
name = "a"
parties = ["acme", "dealer"]
{"".join(positions)}
""")
    return load_scenario(tmp_path / "s.toml")


def happened(timeline):
    return [(entry.type, entry.amounts.get("amount")) for entry in timeline.entries]


def test_by_default_the_whole_gain_since_the_strike_is_paid_at_the_start(tmp_path):
    timeline = replay(scenario_of(tmp_path, position(24)))
    assert timeline.parties["acme"].equity == 400_000 * DOLLAR
    assert happened(timeline) == [("paid", 200_000 * DOLLAR)]


def test_margin_that_has_been_exchanged_is_not_paid_again(tmp_path):
    positions = position(24), position(17.123457, "dealer"), position(31.7)
    timeline = replay(scenario_of(tmp_path, *positions, acme=182_059, top="margin_exchanged = true"))
    assert timeline.parties["acme"].equity == 182_059 * DOLLAR
    assert happened(timeline) == []


@pytest.mark.parametrize("top", ["", "margin_exchanged = true"])
def test_a_position_that_was_marked_owes_only_the_move_since(tmp_path, top):
    book = opening_book(scenario_of(tmp_path, position(24, more="marked_at = 25"), top=top))
    assert valuation.equity(book, address_of("acme"), LastPrices(book)) == (600_000 - 240_000) * DOLLAR


def test_a_party_that_cannot_pay_its_loss_is_loaded_and_then_judged(tmp_path):
    timeline = replay(scenario_of(tmp_path, position(24), acme=60_000))
    assert timeline.parties["acme"].status == "default"
    assert timeline.parties["dealer"].unpaid == 140_000 * DOLLAR


def test_the_order_of_offsetting_trades_does_not_decide_whether_they_load(tmp_path):
    timeline = replay(scenario_of(tmp_path, position(24), position(24, "dealer"), acme=120_000))
    assert timeline.parties["acme"].equity == 120_000 * DOLLAR
    assert happened(timeline) == []


def test_any_strike_and_five_years_open_and_the_venue_is_then_an_ordinary_one(tmp_path):
    five_years = position(31, more="fixing = 2031-12-12T18:00:00Z\nsettlement = 2031-12-16T18:00:00Z")
    scenario = scenario_of(tmp_path, position(0.002), position(2000), five_years, acme=10**9)
    operator, parties = address_of("operator"), (address_of("acme"), address_of("dealer"))

    async def check(clock):
        harness = await open_book(DirectNode(Chain(evm, clock)), operator, scenario, PriceSeries(scenario))
        dates = scenario.start + 60, scenario.start + DAY
        new = Position(1, harness.numbers["USD/MXN"], 0, DOLLAR, 21 * WAD, (500, 500), *dates)
        await harness.open_deals([Deal(parties, new)])
        beyond = Position(1, new.pair, 0, DOLLAR, 2101 * WAD // 100, (500, 500), *dates)
        with pytest.raises(CallReverted, match="RateOffMarket"):
            await harness.open_deals([Deal(parties, beyond)])
        for call in (("beginOpening",), ("recordPaid", 1, 1), ("endOpening", Params().rate_band_bps)):
            with pytest.raises(CallReverted, match="UnknownCall"):
                await harness.call(operator, call)

    with open_evm() as evm:
        run_virtual(scenario.start, check)


def test_too_little_for_the_initial_margin_names_the_line_the_party_and_the_figures(tmp_path):
    rows = [
        "party,counterparty,side,pair,notional,rate,im_bps",
        *["acme,dealer,buy,USD/MXN,1000000,24,500"] * 3,
    ]
    (tmp_path / "b.csv").write_text("\n".join(rows))
    scenario = scenario_of(tmp_path, acme=100_000, top='book = "b.csv"')
    with pytest.raises(InputError) as refusal:
        Opening(scenario, PriceSeries(scenario))
    for part in ("b.csv: line 3", "'acme'", "need $180,000", "counts for $100,000", "Add $80,000"):
        assert part in str(refusal.value)


def test_a_closed_market_is_refused_with_a_start_that_would_do(tmp_path):
    scenario = scenario_of(tmp_path, position(20), start="2026-12-12T15:00:00Z")
    with pytest.raises(InputError, match=r"position 1 of agreement 'a'.*USD/MXN.*open at 2026-12-13T2"):
        Opening(scenario, PriceSeries(scenario))


@pytest.mark.parametrize(
    ("more", "expected"),
    [
        ("", {"points_and_move": -200_000}),
        ("traded_at = 2026-12-14T17:00:00Z", {"forward_points": -200_000}),
        ("trade_spot = 24", {"market_move": -200_000}),
        ("trade_spot = 16", {"forward_points": -500_000, "market_move": 300_000}),
        ("traded_at = 2026-12-01T13:00:00Z", {"forward_points": -333_333, "market_move": 133_333}),
        ("traded_at = 2026-12-02T17:00:00Z", {"points_and_move": -200_000}),
        ("marked_at = 25", {"exchanged": 40_000, "points_and_move": -240_000}),
        ("marked_at = 20", {"exchanged": -200_000}),
        ("marked_at = 19.2", {"exchanged": -250_000, "market_move": 50_000}),
    ],
)
def test_points_are_told_from_the_move_only_on_evidence(tmp_path, more, expected):
    gains = OpeningGains(scenario_of(tmp_path, position(24, more=more)), {"USD/MXN": 20 * WAD})
    parts = gains.parties["acme"]
    assert {part: round(amount / DOLLAR) for part, amount in parts.items() if amount} == expected
    assert parts.total() == -gains.parties["dealer"].total() == -200_000 * DOLLAR


def test_a_gap_with_no_trade_date_is_said_to_be_perhaps_only_points(tmp_path):
    [table] = OpeningGains(scenario_of(tmp_path, position(24)), {"USD/MXN": 20 * WAD}).tables()
    assert "$200,000 of the first day's gains may be only forward points" in table.title


def test_the_summary_the_report_and_the_json_give_the_rule_and_the_points(tmp_path):
    scenario = scenario_of(
        tmp_path, position(21.7, more="trade_spot = 20"), position(19.3, "dealer", "marked_at = 19.2")
    )
    timeline = replay(scenario)
    opening = timeline.as_json()["opening"]
    assert opening["total"]["forward_points"] == opening["parties"]["dealer"]["forward_points"] == "85000"
    due = Decimal(opening["parties"]["acme"]["due"]) * DOLLAR
    assert timeline.parties["acme"].equity == 600_000 * DOLLAR + due
    summary = summarise(timeline)
    assert summary.headline["Forward points"] == "$85,000"
    assert summary.tables[0].rows[0] == ("acme", "-120,000", "5,208", "-125,208", "-85,000", "-40,208")
    assert opening["rule"] in summary.tables[0].title
    assert "So $85,000 of the first day" in report(scenario, timeline)


def test_a_price_file_gives_the_spot_on_a_trade_date(tmp_path):
    scenario_of(tmp_path, position(24, more="traded_at = 2026-03-03T17:00:00Z"))
    (tmp_path / "p.csv").write_text(
        "Date,USD/MXN\n2026-03-02,18.1\n2026-03-03,18\n2026-03-04,18.2\n2026-12-11,20\n"
    )
    path = tmp_path / "s.toml"
    path.write_text(re.sub("prices = .*", 'prices = { "USD/MXN" = "p.csv" }', path.read_text()))
    gains = OpeningGains(load_scenario(path), {"USD/MXN": 20 * WAD})
    assert gains.total("forward_points") == 333_333_333_333
