"""What the FX venue's calls say, and to whom."""

import asyncio
import json
import random

import pytest
from msgspec.structs import replace

from crx_keeper.calendar.schedule import parse_schedule
from crx_keeper.chain.fx.deployment import KEEPER_ROLES
from crx_keeper.clock import iso
from crx_keeper.core.units import BPS, DAY, HOUR
from crx_keeper.fleet.fx.nearness import Nearness
from crx_keeper.keepers.fx.common.account_health import health_of
from crx_keeper.keepers.fx.scan.scanner import Scanner
from crx_keeper.keepers.policy import Policy
from crx_keeper.sandbox.fx.harness import FxHarness
from tests.release.old_venues import deploy_old_fx
from tests.support.embedded_venue import EmbeddedFxVenue
from tests.support.live_venue import KEEPER
from tests.support.margin_calls import keeping, receiving, settled, until
from tests.support.values import CHF, MXN, usd

EVENTS = ("stamp", "cure", "cure_broken", "cleared", "close_out", "default")
TIER_1 = ("margin", "breach", "cure", "close-out")


async def test_a_party_hears_each_step_and_the_stated_amount_is_the_least_that_cures(
    venue, receiver, tmp_path
):
    alice = venue.alice
    async with receiving() as makers:
        webhooks = [receiver.webhook(parties=(alice,), kinds=EVENTS), makers.webhook(parties=(venue.maker,))]
        async with keeping(venue, tmp_path, webhooks, TIER_1, names={alice: "alice"}) as fleet:
            venue.push_prices(mxn=19.8)
            stamp = await receiver.gets("stamp")
            assert (stamp["amount"], stamp["deadline"]) == ("5101.010101", iso(venue.now + HOUR))
            assert stamp["text"].startswith(
                "alice was stamped on agreement #1. To cure it, deposit $5,101.010101 by"
            )

            await venue.harness.deposit(alice, (usd(stamp["amount"]) - 1, 0, 0, 0))
            await until(lambda: not any(venue.book.party(alice).general))
            assert venue.send(alice, "startCure", 1, alice) == "InsufficientMargin"
            await venue.harness.deposit(alice, (1, 0, 0, 0))
            assert (await receiver.gets("cure"))["dwell_ends"] == iso(venue.now + 900)

            venue.push_prices(mxn=19.79)
            broken = await receiver.gets("cure_broken")
            assert broken["deadline"] == stamp["deadline"]
            await venue.harness.deposit(alice, (usd(broken["amount"]), 0, 0, 0))
            await receiver.gets("cure", 2)
            venue.wait(900)
            await receiver.gets("cleared")

            venue.push_prices(mxn=19.55)
            await receiver.gets("stamp", 2)
            venue.wait(HOUR)
            closed = await receiver.gets("close_out")
            await settled(fleet)
    assert receiver.types() == ["stamp", "cure", "cure_broken", "cure", "cleared", "stamp", "close_out"]
    assert len({call["id"] for call in receiver.calls}) == 7
    assert venue.chain.receipts[bytes.fromhex(closed["transaction"][2:])]
    assert makers.types() == ["counterparty_close_out"]
    assert closed["cover"] not in json.dumps(makers.calls)
    assert "was below its floor of $12,000" in closed["text"]
    assert "alice" not in json.dumps(makers.calls)


@pytest.mark.parametrize("haircuts", [(0, 100, 800, 200), (BPS, 100, 800, 200)])
async def test_the_amount_cures_a_party_with_other_agreements_and_tokens(venue, receiver, tmp_path, haircuts):
    bob = venue.add_party("bob", usdt=30_000, eurc=13_000)
    numbers = [venue.open_agreement(bob, venue.maker, cure_windows=(HOUR, 0), haircuts=(0, 100, 800, 200))]
    await venue.harness.deposit(venue.maker, (0, usd(100_000), 0, 0))
    numbers += [venue.open_agreement(bob, venue.maker, CHF, cure_windows=(HOUR, 0), haircuts=haircuts)]
    async with keeping(venue, tmp_path, [receiver.webhook(parties=(bob,), kinds=EVENTS)], TIER_1):
        venue.push_prices(mxn=19.83, chf=0.893)
        stamp = await receiver.gets("stamp", 2)
        deposit = stamp["deposit"]
        assert deposit["token"] == ("USDT" if haircuts[0] else "USDC")
        amount = usd(deposit["amount"])
        await venue.harness.deposit(bob, (0, amount, 0, 0) if haircuts[0] else (amount, 0, 0, 0))
        await receiver.gets("cure", 2)
    assert all(venue.book.agreements[number].sides[0].dwell_from for number in numbers)
    assert sum(venue.book.party(bob).general) < usd(1_000 if haircuts[0] else 0.01)


async def test_the_deadline_skips_a_closed_market(venue, receiver, tmp_path):
    closes = parse_schedule("UTC;" + ",".join(["0000-1430"] * 7) + ";")
    await venue.harness.publish_sessions({"USD/MXN": closes}, venue.now)
    async with keeping(venue, tmp_path, [receiver.webhook()], TIER_1):
        venue.push_prices(mxn=19.8)
        stamp = await receiver.gets("stamp")
    midnight = (venue.now // DAY + 1) * DAY
    assert stamp["deadline"] == iso(midnight + HOUR // 2 + venue.now % HOUR)


async def test_a_default_reaches_the_defaulter_and_each_creditor(venue, receiver, tmp_path):
    agents = (*TIER_1, "insolvency", "sweep")
    async with keeping(venue, tmp_path, [receiver.webhook()], agents):
        venue.push_prices(mxn=19)
        default = await receiver.gets("default")
        claim = await receiver.gets("counterparty_default")
    assert (default["party"], claim["party"], claim["counterparty"]) == (
        venue.alice,
        venue.maker,
        venue.alice,
    )
    assert usd(claim["unpaid"]) == venue.book.party(venue.maker).unpaid > 0


async def test_a_hovering_price_warns_once_even_across_a_restart(venue, receiver, tmp_path):
    webhooks = [receiver.webhook(near_bps=10)]

    async def move(fleet, *prices):
        for price in prices:
            venue.push_prices(mxn=price)
            await settled(fleet)

    async with keeping(venue, tmp_path, webhooks, TIER_1) as fleet:
        await move(fleet, 19.93)
        assert not receiver.calls
        await move(fleet, 19.915)
        warning = await receiver.gets("near_stamp")
        assert (warning["party"], warning["move_bps"], warning["tips_at"]) == (venue.alice, 7, "19.9005")
        await move(fleet, 19.93, 19.915, 19.935, 19.91)
    async with keeping(venue, tmp_path, webhooks, TIER_1) as fleet:
        await move(fleet, 19.912)
        assert receiver.types() == ["near_stamp"]
        venue.push_prices(mxn=19.96)
        async with asyncio.timeout(60):
            while await fleet.database.read("SELECT 1 FROM crx_webhook_warnings"):
                await asyncio.sleep(0.01)
        await move(fleet, 19.91)
        assert (await receiver.gets("near_stamp", 2))["id"] != warning["id"]


def test_the_scan_misses_no_party_that_is_near_and_skips_the_rest(venue):
    rng = random.Random(1)
    parties = [venue.add_party(f"party-{n}", 40_000 + rng.randrange(60_000)) for n in range(12)]
    for party in parties:
        for pair in (MXN, CHF):
            venue.open_agreement(*rng.sample([party, venue.maker], 2), pair)
    book = venue.book
    scanner = Scanner(book, Policy())
    nearness = Nearness(book, scanner)

    def is_stamped_by(party, move):
        for signs in ((1, 1), (1, -1), (-1, 1), (-1, -1)):
            draft = book.draft_of_prices()
            for pair, sign in zip((MXN, CHF), signs, strict=True):
                feed = book.feeds[pair]
                mark = replace(feed.mark, price=int(feed.mark.price * (1 + sign * move)))
                draft.feeds.put(pair, replace(feed, mark=mark))
            health = health_of(draft, party)
            if health.usable + health.gains < sum(side.deficit for side in health.exposures):
                return True
        return False

    known = {}
    valued = near = 0
    for _ in range(100):
        venue.prices |= {pair: int(venue.prices[pair] * rng.gauss(1, 0.0006)) for pair in (MXN, CHF)}
        venue.push_prices()
        scanner.scan(venue.book, venue.now, None, continues=False)
        measured = dict(nearness.distances([100], None, [party for party in known if known[party] <= 100]))
        known |= measured
        valued += len(measured)
        for party in parties:
            is_near = known.get(party, BPS) <= 100
            near += is_near
            assert is_stamped_by(party, 0.0101) if is_near else not is_stamped_by(party, 0.0099)
    assert near > 100
    assert valued < 100 * len(parties) / 3


@pytest.mark.parametrize("deploy", [FxHarness.build, deploy_old_fx])
async def test_a_venue_of_either_release_is_followed_from_empty_to_empty(receiver, tmp_path, deploy):
    venue = EmbeddedFxVenue(deploy=deploy)
    await venue.harness.admit([KEEPER], KEEPER_ROLES)
    async with keeping(venue, tmp_path, [receiver.webhook()], TIER_1) as fleet:
        await settled(fleet)
        venue.open_agreement(venue.add_party("alice", 21_000), venue.add_party("maker", 1_000_000))
        await receiver.gets("near_stamp")
        venue.push_prices(mxn=19.7)
        await receiver.gets("counterparty_close_out")
        async with asyncio.timeout(60):  # with no positions left, she may be warned again
            while await fleet.database.read("SELECT 1 FROM crx_webhook_warnings"):
                await asyncio.sleep(0.01)
    assert receiver.types() == ["near_stamp", "stamp", "close_out", "counterparty_close_out"]
