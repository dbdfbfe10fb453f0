"""A keeper that cannot get work mined is not ready, even if nothing is due."""

import asyncio
from dataclasses import replace
from unittest.mock import patch

import pytest

from crx_keeper.chain.rpc.transport import RpcError
from crx_keeper.chain.signers.local import KeySigner
from crx_keeper.chain.signers.remote import SignerError
from crx_keeper.chain.tx.journal import JournalError, SqliteJournal
from crx_keeper.fleet.fleet import Fleet
from crx_keeper.fleet.monitoring import health
from tests.support.simulated_fleet import SimulatedFleet
from tests.support.virtual_time import on_virtual_time


async def refuse(self, tx):
    raise SignerError("validation failed: Invalid checksum on recipient address")


@on_virtual_time
async def test_a_keeper_that_cannot_sign_is_not_ready_until_it_can(clock):
    sim = SimulatedFleet(clock)
    broken = patch.object(KeySigner, "sign", refuse)
    broken.start()
    try:
        async with sim.running() as fleet:
            [reason] = health.readiness_failures(fleet)
            assert "cannot sign: validation failed" in reason
            broken.stop()
            await sim.wait_for(30, lambda: not health.readiness_failures(fleet))
    finally:
        broken.stop()


@on_virtual_time
async def test_a_keeper_whose_nonce_is_jammed_is_not_ready_until_it_clears(clock):
    sim = SimulatedFleet(clock)
    sim.open_agreement(sim.add_party("taker", 25_000), sim.maker)
    [node] = sim.nodes
    serve = node.request

    async def refuse_sends(method, params):
        if method == "eth_sendRawTransaction":
            raise RpcError(-32011, "the ferry does not run today")
        return await serve(method, params)

    async with sim.running() as fleet:
        assert health.readiness_failures(fleet) == []
        with patch.object(node, "request", refuse_sends):
            sim.set_mxn(19.8)
            await asyncio.sleep(60)
            [reason] = health.readiness_failures(fleet)
            assert "the nonce is jammed" in reason
        await sim.wait_for(60, lambda: not health.readiness_failures(fleet))


@on_virtual_time
async def test_a_standby_that_cannot_sign_is_not_ready(clock):
    sim = SimulatedFleet(clock)
    async with sim.running() as leader:
        standby = Fleet(leader.config, replace(leader.dependencies, open_journal=asyncio.Event().wait))
        with patch.object(KeySigner, "sign", refuse):
            task = asyncio.create_task(standby.run())
            await asyncio.sleep(3)
            assert (standby.role, len(health.readiness_failures(standby))) == ("standby", 1)
            assert [notice.code for notice in health.notices(standby) if notice.page] == ["signer_failing"]
        await sim.wait_for(30, lambda: not health.readiness_failures(standby))
        task.cancel()


@on_virtual_time
async def test_a_standby_is_not_ready_until_its_signer_answers(clock):
    sim = SimulatedFleet(clock)
    sign = KeySigner.sign

    async def sign_slowly(self, tx):
        await asyncio.sleep(8)
        return await sign(self, tx)

    async with sim.running() as leader:
        standby = Fleet(leader.config, replace(leader.dependencies, open_journal=asyncio.Event().wait))
        with patch.object(KeySigner, "sign", sign_slowly):
            task = asyncio.create_task(standby.run())
            await asyncio.sleep(3)
            assert health.readiness_failures(standby) == ["the signer has not answered yet"]
            await sim.wait_for(30, lambda: not health.readiness_failures(standby))
        task.cancel()


@pytest.mark.parametrize("hangs", ["opening", "reading"])
@on_virtual_time
async def test_a_database_that_hangs_pages_without_a_break_until_it_answers(clock, hangs):
    sim = SimulatedFleet(clock)
    lease_held = asyncio.Event()
    answers = False

    async def time_out():
        await asyncio.sleep(3)
        raise JournalError("PostgreSQL gave no answer in 3 s")

    async def open_journal():
        if answers:
            lease_held.set()
            await asyncio.Event().wait()
        if hangs == "opening":
            await time_out()
        journal = SqliteJournal(":memory:")
        journal.entries = time_out
        return journal

    def state():
        pages = "journal_down" in {notice.code for notice in health.notices(fleet)}
        return fleet.role, pages, not health.readiness_failures(fleet)

    async with sim.running() as leader:
        dependencies = replace(leader.dependencies, open_journal=open_journal, lease_held=lease_held)
        fleet = Fleet(leader.config, dependencies)
        task = asyncio.create_task(fleet.run())
        await asyncio.sleep(2)
        assert state() == ("starting", False, False)
        await asyncio.sleep(2)
        for _ in range(60):
            assert state() == ("starting", True, False)
            await asyncio.sleep(0.5)
        answers = True
        await sim.wait_for(30, lambda: state() == ("standby", False, True))
        task.cancel()
