"""What the operator sees of positions, withdrawals, claims and the head start. A long $1M at 20 loses $52,631.58 at 19."""

import asyncio

from crx_keeper.cli.render.status import show_explanation, show_status
from crx_keeper.clock import iso
from crx_keeper.core.fx.records import Terms
from crx_keeper.core.units import DAY
from crx_keeper.fleet.monitoring.status import explain, status
from crx_keeper.sandbox.fx.harness import Deal
from tests.release.old_venues import deploy_old_fx
from tests.support.embedded_venue import run_sync
from tests.support.simulated_fleet import SimulatedFleet
from tests.support.values import CHF, usd
from tests.support.virtual_time import on_virtual_time


def landed(answer):
    return {action["kind"] for action in answer["actions"] if action["fate"] == "landed"}


def nets(answer):
    return {row["party"]: row["net"] for row in answer["positions"]}


@on_virtual_time
async def test_a_dealer_nets_to_zero_and_its_unwind_is_in_its_history(clock, capsys):
    sim = SimulatedFleet(clock)
    client, dealer = sim.add_party("client", 60_000), sim.add_party("dealer", 500_000)
    for number, parties in enumerate([(client, dealer), (dealer, sim.maker)], 1):
        leg = Deal(parties, sim.position(number), mirror=(dealer, number - 1))
        run_sync(sim.harness.open_deals([Deal(parties, Terms(parties)), leg]))
    sim.open_agreement(sim.maker, dealer, CHF, notional=250_000)
    async with sim.running() as fleet:
        assert nets(status(fleet)) == {
            dealer: {"USD/MXN": "0", "USD/CHF": "-250000"},
            sim.maker: {"USD/MXN": "-1000000", "USD/CHF": "250000"},
            client: {"USD/MXN": "1000000"},
        }
        assert list(nets(explain(fleet, "1"))) == [client, dealer]
        show_explanation(explain(fleet, dealer))
        assert "USD/MXN 0  USD/CHF -250,000" in capsys.readouterr().out

        sim.set_mxn(19)
        await sim.wait_for(30, lambda: not sim.book.agreements[2].positions)
        await asyncio.sleep(3)
        answer = explain(fleet, dealer)
        assert nets(answer) == {dealer: {"USD/CHF": "-250000"}}
        assert "unwind" in landed(answer)
        assert explain(fleet, "1")["positions"] == []


@on_virtual_time
async def test_the_status_has_the_largest_parties_and_an_explanation_has_any(clock):
    sim = SimulatedFleet(clock)
    takers = [sim.add_party(f"taker-{number}", 1000) for number in range(13)]
    for size, taker in enumerate(takers, 1):
        sim.open_agreement(taker, sim.maker, notional=1000 * size)
    async with sim.running() as fleet:
        assert list(nets(status(fleet))) == [sim.maker, *reversed(takers[2:])]
        assert nets(explain(fleet, takers[0])) == {takers[0]: {"USD/MXN": "1000"}}


@on_virtual_time
async def test_a_withdrawal_is_shown_until_it_is_paid(clock, capsys):
    sim = SimulatedFleet(clock)
    taker = sim.add_party("taker", 100_000)
    sim.open_agreement(taker, sim.maker)
    sim.send(taker, "withdraw", 0, usd(1234.5))
    asked = sim.book.withdrawals[taker, 0].requested_at
    row = {"party": taker, "token": "USDC", "amount": "1234.5", "requested": iso(asked)}
    row |= {"fleet_from": iso(asked + 300), "anyone_from": iso(asked + DAY)}
    async with sim.running() as fleet:
        assert status(fleet)["withdrawals"] == explain(fleet, taker)["withdrawals"] == [row]
        assert explain(fleet, sim.maker)["withdrawals"] == []
        show_status(status(fleet))
        assert iso(asked + 300) in capsys.readouterr().out
        await sim.wait_for(320, lambda: not sim.fleet.venue.book.withdrawals.get((taker, 0)))
        await asyncio.sleep(3)
        assert status(fleet)["withdrawals"] == []
        assert "withdrawal" in landed(explain(fleet, taker))


@on_virtual_time
async def test_an_unpaid_claim_is_shown_to_both_sides(clock):
    sim = SimulatedFleet(clock)
    taker, other = sim.add_party("taker", 30_000), sim.add_party("other", 1)
    sim.open_agreement(taker, sim.maker)
    async with sim.running() as fleet:
        sim.set_mxn(19)
        await sim.wait_for(60, lambda: "claim_unpaid" in sim.alerts())
        claims = [{"party": taker, "claimant": sim.maker, "unpaid": "22631.578947", "recovered": "0"}]
        assert status(fleet)["claims"] == claims
        assert [explain(fleet, party)["claims"] for party in (taker, sim.maker, other)] == [
            claims,
            claims,
            [],
        ]
        assert "goes to 22631.578947 of unpaid claims" in explain(fleet, taker)["why"][-1]
        assert "left 22631.578947 of its claims unpaid" in explain(fleet, sim.maker)["why"][0]


@on_virtual_time
async def test_an_old_venue_shows_what_is_unpaid_with_no_claimant(clock):
    sim = SimulatedFleet(clock, deploy=deploy_old_fx)
    taker = sim.add_party("taker", 30_000)
    sim.open_agreement(taker, sim.maker)
    async with sim.running() as fleet:
        sim.set_mxn(19)
        await sim.wait_for(60, lambda: "claim_unpaid" in sim.alerts())
        claims = [{"party": taker, "claimant": None, "unpaid": "22631.578947", "recovered": "0"}]
        assert status(fleet)["claims"] == explain(fleet, taker)["claims"] == claims
        assert "left 22631.578947 of its claims unpaid" in explain(fleet, sim.maker)["why"][0]


@on_virtual_time
async def test_the_head_start_counts_down(clock):
    sim = SimulatedFleet(clock)
    taker = sim.add_party("taker", 60_000)
    sim.open_agreement(taker, sim.maker, manual=(False, True))
    async with sim.running() as fleet:
        assert explain(fleet, taker)["sides"][0]["head_start_seconds"] is None
        sim.set_mxn(19)
        await sim.wait_for(10, lambda: "manual_close_out_ready" in sim.alerts() and status(fleet)["cures"])
        await asyncio.sleep(20)
        [side], [cure] = explain(fleet, taker)["sides"], status(fleet)["cures"]
        assert 30 < side["head_start_seconds"] == cure["head_start_seconds"] <= 40
        assert side["why"].endswith(f"head start has {side['head_start_seconds']} s left.")
        await asyncio.sleep(45)
        assert status(fleet)["cures"][0]["head_start_seconds"] == 0


@on_virtual_time
async def test_a_feed_that_is_out_is_marked_so(clock):
    sim = SimulatedFleet(clock)
    sim.open_agreement(sim.add_party("taker", 60_000, usdt=1000), sim.maker)
    sim.silent_feeds.add(0)
    await asyncio.sleep(600)
    async with sim.running() as fleet:
        await sim.wait_for(120, lambda: sim.book.feeds[0].is_out)
        await asyncio.sleep(3)
        assert {row["symbol"]: row["out"] for row in status(fleet)["prices"]} == {
            "USD/MXN": False,
            "USDT/USD": True,
        }
