"""Which events make a call, through restarts, snapshots, rebuilds, reorgs, shards and failover."""

from functools import partial

import pytest
from aiohttp import web

from crx_keeper.chain.signers.local import KeySigner
from crx_keeper.chain.tx.journal_postgres import PostgresJournal
from crx_keeper.core.units import HOUR
from crx_keeper.fleet.webhooks.announcer import RETRACT_SECONDS
from crx_keeper.keepers.policy import Policy
from tests.support.embedded_venue import run_sync
from tests.support.live_venue import KEEPER, KEY, new_key
from tests.support.margin_calls import keeping, receiving, settled, until
from tests.support.values import OPERATOR, usd

KINDS = ("stamp", "cure", "close_out", "counterparty_close_out")
BREACH = ("breach",)


def stamp(venue, party=None, number=1, price=19.55):
    """Have someone other than the keeper stamp a party."""
    venue.push_prices(mxn=price)
    assert not isinstance(venue.send(OPERATOR, "stamp", number, party or venue.alice), str)


def close_out(venue):
    venue.clock.time += HOUR
    run_sync(venue.harness.call(OPERATOR, prints=venue.prints(venue.prices)))
    run_sync(venue.harness.call(venue.maker, ("closeOut", 1, venue.alice)))


async def unavailable(request, call):
    return web.Response(status=503)


async def test_a_first_start_tells_only_of_stamps_that_stand_and_a_rebuild_repeats_nothing(
    venue, receiver, tmp_path
):
    bob = venue.add_party("bob", 25_000)
    venue.open_agreement(bob, venue.maker, cure_windows=(9 * HOUR, 0))
    stamp(venue)
    stamp(venue, bob, 2)
    close_out(venue)
    async with keeping(venue, tmp_path, [receiver.webhook(kinds=KINDS)], BREACH) as fleet:
        await settled(fleet)
        fleet.indexer._rebuild("a test")
        await settled(fleet)
    async with keeping(venue, tmp_path, [receiver.webhook(kinds=KINDS)], BREACH) as fleet:
        await settled(fleet)
    [call] = receiver.attempts
    assert (call["type"], call["party"], call["stands"]) == ("stamp", bob, True)


@pytest.mark.parametrize("is_snapshot_ahead", [False, True])
async def test_events_while_the_keeper_was_down_are_told(venue, receiver, tmp_path, is_snapshot_ahead):
    webhooks = [receiver.webhook(kinds=KINDS)]
    async with keeping(venue, tmp_path, webhooks, BREACH) as fleet:
        await settled(fleet)
    stamp(venue)
    close_out(venue)
    if is_snapshot_ahead:
        async with keeping(venue, tmp_path, webhooks, BREACH, key=None) as dry_run:
            await dry_run.snapshots.save()
        assert not receiver.attempts
    async with keeping(venue, tmp_path, webhooks, BREACH) as fleet:
        await settled(fleet)
        assert (fleet.indexer.logs_applied == 0) == is_snapshot_ahead
    assert [(call["type"], call["party"]) for call in receiver.attempts] == [
        ("stamp", venue.alice),
        ("close_out", venue.alice),
        ("counterparty_close_out", venue.maker),
    ]
    assert (receiver.calls[0]["stands"], receiver.calls[0]["amount"]) == (False, "0")


async def test_a_waiting_call_outlives_a_restart_and_a_change_of_url(venue, receiver, tmp_path):
    receiver.answer = unavailable
    async with keeping(venue, tmp_path, [receiver.webhook(kinds=KINDS)], BREACH) as fleet:
        stamp(venue)
        await until(lambda: receiver.attempts)
    venue.push_prices(mxn=19.56)
    async with receiving() as mended, receiving() as others:
        webhooks = [others.webhook(parties=(venue.maker,)), mended.webhook(kinds=KINDS)]
        async with keeping(venue, tmp_path, webhooks, BREACH) as fleet:
            await settled(fleet)
    assert mended.attempts == receiver.attempts[:1]
    assert not others.attempts


@pytest.mark.parametrize("while_down", [False, True])
async def test_a_reorg_retracts_only_an_event_that_does_not_return(venue, receiver, tmp_path, while_down):
    keeper = partial(keeping, venue, tmp_path, [receiver.webhook(kinds=KINDS)], BREACH)
    stamp(venue)

    async def outwait(fleet):
        await settled(fleet)
        venue.clock.time += int(RETRACT_SECONDS)
        await settled(fleet)

    async with keeper() as fleet:
        await settled(fleet)
        close_out(venue)
        await settled(fleet)
        venue.chain.reorg(1, keep=True)
        venue.chain.mine()
        await outwait(fleet)
        assert fleet.indexer.reorgs
        assert receiver.types() == ["stamp", "close_out", "counterparty_close_out"]
        closed = receiver.calls[1]
        removed = venue.chain.receipts[bytes.fromhex(closed["transaction"][2:])].tx
        remove = partial(venue.chain.reorg, venue.chain.head.number - closed["block"] + 1, keep=False)
        if not while_down:
            remove()
            await outwait(fleet)
    if while_down:
        remove()
    async with keeper() as fleet:
        await outwait(fleet)
        retracted = [(call["type"], call["retracted_id"], call["party"]) for call in receiver.calls[3:]]
        assert retracted == [("retracted", call["id"], call["party"]) for call in receiver.calls[1:3]]

        await venue.harness.call(OPERATOR, prints=venue.prints(venue.prices))
        venue.chain.pool.put_back(removed)
        venue.chain.mine()
        again = await receiver.gets("close_out", 2)
    assert again["transaction"] == closed["transaction"]
    assert again["id"] != closed["id"]


async def test_each_shard_calls_its_own_parties_and_only_with_the_breach_agent(venue, receiver, tmp_path):
    keys = [KEY, new_key()]
    policy = Policy(shards=tuple(KeySigner(key).address for key in keys))
    owner = int(venue.alice[-8:], 16) % 2
    webhooks = [receiver.webhook(kinds=KINDS)]
    stamp(venue)
    async with keeping(venue, tmp_path, webhooks, BREACH, keys[1 - owner], policy=policy) as fleet:
        await settled(fleet)
    async with keeping(venue, tmp_path, webhooks, ("cure",), keys[owner], policy=policy) as fleet:
        assert fleet.webhooks is None
    assert not receiver.attempts
    async with keeping(venue, tmp_path, webhooks, BREACH, keys[owner], policy=policy):
        assert (await receiver.gets("stamp"))["party"] == venue.alice


async def test_a_standby_is_silent_and_then_delivers_the_leaders_calls(venue, receiver, postgres, tmp_path):
    receiver.answer = unavailable
    take_over = partial(PostgresJournal.take_over, postgres.url, 31337, KEEPER, 60)
    keeper = partial(keeping, venue, tmp_path, [receiver.webhook()], BREACH, open_journal=take_over)
    leading = keeper()
    leader = await leading.__aenter__()
    await until(lambda: leader.sender)  # or the second keeper could win the lease
    async with keeper() as standby:
        await until(lambda: receiver.attempts)  # alice starts near a stamp
        stamp(venue)
        await venue.harness.deposit(venue.maker, (usd(1), 0, 0, 0))
        assert not any(courier.results["failed"] for courier in standby.webhooks.couriers.values())
        await leading.__aexit__(None, None, None)
        receiver.answer = None
        await receiver.gets("stamp")
        await settled(standby)
    assert receiver.types() == ["near_stamp", "stamp"]
    assert receiver.calls[0] == receiver.attempts[0]
