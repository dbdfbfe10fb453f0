"""Failover and sharding, with two real processes and a real PostgreSQL."""

import asyncio
import re
import signal
import time
from collections import Counter
from contextlib import AsyncExitStack, asynccontextmanager

import pytest

from crx_keeper.chain.fx.deployment import KEEPER_ROLES
from crx_keeper.chain.signers.local import KeySigner
from crx_keeper.chain.tx.journal import Entry, Spend
from crx_keeper.chain.tx.journal_postgres import LeaseLost, PostgresJournal
from crx_keeper.chain.tx.tickets import Request
from tests.support.live_venue import KEEPER, KEY, new_key
from tests.support.processes import crx, get, keeper, until
from tests.support.values import usd, wad


@asynccontextmanager
async def leader_and_standby_mid_cascade(venue, postgres):
    """Yield a leader that has chunks of a sweep in flight, and its standby.

    Automine is off from the crash on. On exit, check that the cascade finished with nothing done twice.
    """
    makers = [await venue.add_party(f"maker-{n}", 3_000_000) for n in range(4)]
    giant = await venue.add_party("giant", 330_000)
    events = Counter()
    await venue.open_agreements(giant, makers * 40, notional=100_000)
    await venue.book()
    venue.replica.listeners.append(lambda event, _: events.update([type(event).__name__]))
    storage = {"postgres_url": postgres.url}
    async with keeper(venue.config("first", storage=storage), log="first.log") as leader:
        await until(lambda: leader.logged("sending"), explain=leader.tail)
        async with keeper(venue.config("second", storage=storage), log="second.log") as standby:
            await standby.ready()
            assert standby.logged("standing_by")
            await venue.rpc("evm_setAutomine", False)
            venue.prices["USD/MXN"] = wad(19)
            await until(
                lambda: any(line["kind"] == "assert" for line in leader.logged("sent")), explain=leader.tail
            )
            await venue.rpc("evm_mine")
            await until(
                lambda: any("sweep" in line["label"] for line in leader.logged("transaction_offered")),
                explain=leader.tail,
            )
            yield leader, standby

            async def has_defaulted():
                return (await venue.book()).party(giant).defaulted

            await until(has_defaulted, explain=standby.tail)
    assert [events[name] for name in ("InsolvencyAsserted", "Swept", "Seized", "Distributed", "Skipped")] == [
        1,
        160,
        160,
        160,
        0,
    ]
    assert (await venue.book()).party(KEEPER).general[0] == usd(10_000)


async def take_over(venue, leader, standby, signal_number):
    began = time.monotonic()
    leader.process.send_signal(signal_number)
    [sending] = await until(lambda: standby.logged("sending"), explain=standby.tail)
    print(f"takeover after {signal_number.name}: {time.monotonic() - began:.1f} s")
    assert sending["recovered"] >= 1
    await venue.rpc("evm_mine")
    await venue.rpc("evm_setAutomine", True)


async def test_a_standby_finishes_the_cascade_of_a_killed_leader(venue, postgres):
    async with leader_and_standby_mid_cascade(venue, postgres) as (leader, standby):
        await take_over(venue, leader, standby, signal.SIGKILL)


async def test_a_leader_that_wakes_after_its_lease_sends_nothing(venue, postgres):
    async with leader_and_standby_mid_cascade(venue, postgres) as (leader, standby):
        await take_over(venue, leader, standby, signal.SIGSTOP)
        await until(lambda: any("seize" in line["label"] for line in standby.logged("transaction_offered")))
        leader.process.send_signal(signal.SIGCONT)
        await until(lambda: leader.logged("standing_by"), explain=leader.tail)
        assert not any("seize" in line["label"] for line in leader.logged("transaction_offered"))


async def test_a_leader_that_lost_its_lease_cannot_write_whatever_its_clock_says(postgres):
    url = postgres.url
    entry = Entry(7, Request(None, b"\xff", 10**30, 1, "x"), 1.5)
    old = await PostgresJournal.take_over(url, 1, KEEPER, 600)
    await old.save(entry, Spend(7, 2.0, 10**30))
    await asyncio.to_thread(postgres.execute, "UPDATE crx_leases SET expires = now()")
    new = await PostgresJournal.take_over(url, 1, KEEPER, 600)
    with pytest.raises(LeaseLost, match="another process"):
        await old.save(Entry(8, entry.request, 1.5), Spend(8, 2.0, 1))
    with pytest.raises(LeaseLost):
        await old.forget([7], 9)
    await old.close()
    assert (await new.entries(), await new.spends()) == ([entry], [Spend(7, 2.0, 10**30)])
    await new.forget([7], 9)
    assert (await new.entries(), await new.spends()) == ([], [])
    await new.close()


async def test_without_postgres_nothing_is_sent_and_it_pages(venue, postgres):
    await venue.open_agreements(
        await venue.add_party("taker", 60_000), [await venue.add_party("maker", 100_000)]
    )
    async with keeper(venue.config(storage={"postgres_url": postgres.url, "lease_seconds": 2})) as run:
        url = await run.ready()
        await until(lambda: run.logged("sending"))
        await asyncio.to_thread(postgres.stop)
        await until(lambda: run.logged("task_failed"), explain=run.tail)
        nonce = await venue.node.nonce(KEEPER)
        venue.prices["USD/MXN"] = wad(19)

        async def pages():
            metrics = (await get(url + "/metrics"))[1]
            return 'code="journal_down",level="page"' in metrics and re.search(
                r'actions_due\{lane="urgent".*\} 1.0', metrics
            )

        await until(pages, explain=run.tail)
        assert (await venue.node.nonce(KEEPER), (await get(url + "/healthz"))[0]) == (nonce, 200)


async def test_a_keeper_is_no_standby_until_postgres_answers(venue, postgres):
    leader = await PostgresJournal.take_over(postgres.url, 31337, KEEPER, 600)

    def failures():
        return [line for line in run.logged("task_failed") if line["task"] == "dispatcher"]

    async def state():
        metrics = (await get(url + "/metrics"))[1]
        return 'code="journal_down"' in metrics, (await get(url + "/readyz"))[0]

    async def pages_until_the_next_failure():
        has_failed_again = len(failures()) > seen
        assert await state() == (True, 503)
        return has_failed_again

    async with AsyncExitStack() as stack:
        stack.push_async_callback(leader.close)
        with postgres.hanging():
            run = await stack.enter_async_context(
                keeper(venue.config(storage={"postgres_url": postgres.url}))
            )
            url = await run.url()
            seen = len(await until(failures, explain=run.tail))
            await until(pages_until_the_next_failure, explain=run.tail)
        await run.ready()
        assert (bool(run.logged("standing_by")), await state()) == (True, (False, 200))


async def test_on_sqlite_a_second_process_cannot_use_the_key(venue):
    async with keeper(venue.config()) as run:
        await run.ready()
        second = await asyncio.to_thread(crx, "run", "--config", venue.config("elsewhere"))
    assert (second.returncode, f"another process on this host signs as {KEEPER}" in second.stderr) == (
        1,
        True,
    )


async def test_shards_split_the_parties(venue):
    other = new_key()
    shards = {"shards": [KEEPER, await venue.add_party(KeySigner(other).address, 10_000, KEEPER_ROLES)]}
    maker = await venue.add_party("maker", 1_000_000)
    takers = [await venue.add_party(f"taker-{n}", 60_000) for n in range(8)]
    for taker in takers:
        await venue.open_agreements(taker, [maker])
    async with (
        keeper(venue.config("a", KEY, policy=shards), log="a.log") as a,
        keeper(venue.config("b", other, policy=shards), log="b.log") as b,
    ):
        venue.prices["USD/MXN"] = wad(19)

        async def all_closed():
            return not (await venue.book()).party(maker).agreements

        await until(all_closed, explain=a.tail)
        mine, theirs = (
            {line["party"] for line in run.logged("sent") if line["kind"] == "close_out"} for run in (a, b)
        )
    assert (mine | theirs, mine & theirs, bool(mine and theirs)) == (set(takers), set(), True)
