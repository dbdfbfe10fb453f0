"""A real process on anvil, killed 50 times amid reorgs, a dropped pool and a 100-fold base fee."""

import asyncio
import random
from collections import Counter

import pytest

from crx_keeper.chain.signers.local import KeySigner
from crx_keeper.core.units import FUND, ZERO_ADDRESS
from tests.e2e.conftest import wait_until_open
from tests.support.live_venue import live_venue, new_key
from tests.support.processes import keeper, until
from tests.support.values import usd, wad

PRICES = (19.4, 18.8, 18.2, 17.7, 17.2)
KILLS_IN_A_CRASH = 10
BASE_FEE = 5_000_000


async def open_book(venue):
    """Open a book in which each crash closes out one firm and defaults another, whatever the timing."""
    await venue.harness.fill_fund(usd(6000))
    makers = [await venue.add_party(f"maker-{n}", 5_000_000) for n in range(2)]
    victims = []
    for index, price in enumerate(PRICES):
        loss = round(1_000_000 * (20 - price) / price)
        closed = await venue.add_party(f"closed at {price}", loss + 5000)
        defaulted = await venue.add_party(f"gone at {price}", loss - 2000)
        await venue.open_agreements(closed, makers[:1])
        creditors = makers if index % 2 else makers * 2  # its default goes in one call, or by the steps
        await venue.open_agreements(defaulted, creditors, notional=1_000_000 // len(creditors))
        victims.append((closed, defaulted))
    return victims


class FaultInjector:
    """Mines the chain and kills keepers. While `active`, it also causes reorgs, drops and fee spikes."""

    def __init__(self, venue):
        self.venue = venue
        self.random = random.Random(3)
        self.counts = Counter()
        self.final_block = 0
        self.active = False

    async def mine(self):
        rpc = self.venue.rpc
        rng = self.random
        await rpc("evm_setAutomine", False)
        while True:
            await asyncio.sleep(0.25)
            spike = self.active and self.counts["blocks"] // 20 % 2
            await rpc("anvil_setNextBlockBaseFeePerGas", hex(BASE_FEE * (100 if spike else 1)))
            waiting = int((await rpc("txpool_status"))["pending"], 16)
            if self.active and waiting and rng.random() < 0.25:
                await rpc("anvil_dropAllTransactions")
                self.counts["dropped pools"] += 1
                continue
            await rpc("evm_mine")
            self.counts.update({"blocks": 1, "dear blocks": bool(spike and waiting)})
            if self.active and waiting and rng.random() < 0.25:
                await rpc(
                    "anvil_reorg",
                    min(rng.randint(1, 3), (await self.venue.node.head()).number - self.final_block),
                    [],
                )
                self.counts["reorgs"] += 1

    async def kill(self, config):
        async with keeper(config) as run:
            if self.random.random() < 0.9:
                [sending] = await until(lambda: run.logged("sending"), explain=run.tail)
                self.counts["recoveries"] += bool(sending["recovered"])
            await asyncio.sleep(self.random.uniform(0, 1.2))
        assert run.process.returncode == -9, run.tail()
        assert "Traceback" not in run.text, run.tail()
        self.counts["kills"] += 1


async def balances_after_the_crashes(folder, disturbed):
    folder.mkdir()
    key = new_key()
    account = KeySigner(key).address
    async with live_venue(folder, account) as venue:
        await wait_until_open(venue)
        victims = await open_book(venue)
        injector = FaultInjector(venue)
        config = venue.config(
            key=key, storage={"snapshot_seconds": 0.3}, policy={"small_default_agreements": 2}
        )
        mining = asyncio.create_task(injector.mine())
        for price, (closed, defaulted) in zip(PRICES, victims, strict=True):
            injector.final_block = (await venue.node.head()).number
            injector.active = disturbed
            venue.prices["USD/MXN"] = wad(price)
            kills = KILLS_IN_A_CRASH if disturbed else 0
            for _ in range(kills):
                await injector.kill(config)
            injector.active = False

            async def is_over(closed=closed, defaulted=defaulted, price=price):
                book = await venue.book()
                owed = [
                    agreement.legs[0].foreign // wad(price) - agreement.legs[0].notional - agreement.carry
                    for agreement in book.agreements.values()
                    if agreement.legs
                ]
                idle = await venue.node.nonce(account) == await venue.node.nonce(account, pending=True)
                return (
                    book.party(defaulted).defaulted
                    and not book.party(closed).agreements
                    and not any(owed)
                    and idle
                )

            async with keeper(config) as run:
                await run.ready()
                await until(is_over, explain=run.tail)
        assert mining.cancel()
        book = await venue.book()
    # A daily re-true, if the test runs at its hour, moves money only within a party.
    held = {
        name: party.general[0]
        + sum(agreement.sides[agreement.side_of(name)].sca[0] for agreement in book.agreements_of(name))
        for name, party in book.parties.items()
    }
    outcomes = {name: (party.unpaid, party.defaulted) for name, party in book.parties.items()}
    held["keeper"] = held.pop(account)
    del outcomes[account]
    return (held, outcomes, book.balances_of(ZERO_ADDRESS, FUND), book.venue.cascades), injector.counts


@pytest.mark.long
async def test_a_run_with_faults_ends_with_the_balances_of_an_undisturbed_run(tmp_path):
    (undisturbed, _), (with_faults, counts) = await asyncio.gather(
        balances_after_the_crashes(tmp_path / "calm", False),
        balances_after_the_crashes(tmp_path / "stormy", True),
    )
    print(dict(counts))
    assert with_faults == undisturbed
    assert counts["kills"] == 50
    assert all(counts[fault] for fault in ("recoveries", "reorgs", "dropped pools", "dear blocks")), counts
