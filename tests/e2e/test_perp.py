"""The order-book venue on anvil, deployed by the command and served by a real keeper process."""

import asyncio
import json
import re

import pytest
from playwright.async_api import expect

from crx_keeper.calendar.perp_feeds import MARKETS
from crx_keeper.chain.deployment import Deployment
from crx_keeper.chain.perp import binding
from crx_keeper.chain.signers.local import KeySigner
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.perp.harness import PerpHarness
from tests.conftest import ROOT
from tests.support.browser import open_page
from tests.support.live_venue import new_key
from tests.support.monitoring import monitoring
from tests.support.processes import COMMAND, crx, get, keeper, spawn, until
from tests.support.values import UNIT, usd, wad


async def deploy_perp(venue):
    """Deploy an order-book venue in place of the FX one, with the same node, Pyth and Hermes."""
    key = new_key()
    (venue.folder / "operator.key").write_text(key)
    operator = KeySigner(key).address
    old = venue.harness.deployment
    await venue.harness.account(operator)
    flags = (
        "--venue",
        "perp",
        "--rpc-url",
        venue.rpc_url,
        "--pyth",
        old.pyth,
        "--tokens",
        old.tokens[0],
        "--markets",
        "eth/usd",
    )
    result = await asyncio.to_thread(
        crx, "deploy", *flags, "--key-file", "operator.key", "--json", "--out", "new.toml", cwd=venue.folder
    )
    assert 'kind = "perp"' in (venue.folder / "new.toml").read_text(), result.stderr
    output = json.loads(result.stdout)
    feed = MARKETS["ETH/USD"]
    deployment = Deployment(output["address"], output["first_block"], old.pyth, old.tokens[:1])
    venue.harness = PerpHarness(venue.node, operator, deployment, binding.interface(), [feed])
    venue.hermes.feeds[feed.feed_id] = (feed.symbol, feed.schedule.text)
    venue.prices[feed.symbol] = wad(100)
    return venue.harness


@pytest.mark.long
async def test_a_crash_goes_through_all_four_steps(venue):
    harness = await deploy_perp(venue)
    money = {"trimmed": 10_000, "ruined": 15_000, "bear": 300_000, "maker": 300_000, "bystander": 50_000}
    addresses = {name: address_of(name) for name in money}
    for name, dollars in money.items():
        await harness.join(addresses[name], usd(dollars))
    await harness.fill_fund(usd(3000))
    await harness.call(harness.operator, prints=venue.prints())
    for name in ("trimmed", "ruined", "bystander"):
        await harness.trade(0, addresses[name], addresses["bear"], 1000 * UNIT, wad(100))
    await harness.call(
        addresses["maker"], ("place", 0, 250 * UNIT, wad(93.95)), ("place", 0, 750 * UNIT, wad(87.8))
    )
    config = venue.config(
        venue={"kind": "perp"}, names={address: name for name, address in addresses.items()}
    )

    async def command(*words):
        return await asyncio.to_thread(crx, *words, "--config", config)

    async def book():
        replica = binding.replica(venue.node, harness.address)
        for log in await venue.node.logs(harness.address, 0, (await venue.node.head()).number):
            replica.apply(log)
        return replica.book

    async def crash(price, party, size):
        async def holds():
            return (await book()).account(addresses[party]).position(0).size == size * UNIT

        venue.prices["ETH/USD"] = wad(price)
        await until(holds, explain=run.tail)
        return await book()

    assert (await command("doctor")).returncode == 0
    async with keeper(config) as run, monitoring(venue.folder, url := await run.ready()) as monitor:
        await until(lambda: monitor.query("crx_keeper_deleveraged_dollars_total == 0"))
        assert (await crash(94, "trimmed", 750)).venue.fund == usd(3352.3125)  # 1: the book, and a fee
        # 2: the fund. E = 3,635.1875 - 750 x 6.20 at the bid.
        assert abs((await crash(88, "trimmed", 0)).venue.fund - usd(2337.5)) < 100
        after = await crash(80, "ruined", 0)  # 3: ADL, of what the fund lacks of 5,000
        assert (after.venue.fund, after.account(addresses["bear"]).position(0).size) == (0, -2000 * UNIT)
        await until(
            lambda: (
                {"CrxKeeperDeleveraging", "CrxKeeperFundDraining"}
                <= {a["alertname"] for a in monitor.received.get("page", [])}
            ),
            150,
        )
        assert await monitor.panels_without_data("perp") == []
        names = re.findall(r"# TYPE crx_keeper_(\w+)", (await get(url + "/metrics"))[1])
        assert [name for name in names if f"`{name}`" not in (ROOT / "docs/metrics.md").read_text()] == []

        assert "ETH/USD" in (await command("status", "--url", url)).stdout
        assert "Its equity is 30000" in (await command("explain", "bystander", "--url", url)).stdout
        async with open_page(url) as page:
            await expect(page.locator("#nearest")).to_contain_text("ETH/USD 52.6316")  # 50 / 0.95
            await page.locator("#markets button").click()
            await expect(page.locator("#explanation")).to_contain_text("2 longs and 1 shorts")

        assert "this command is for fx" in (await command("close-out", 1)).stderr
        assert (
            "is not halted"
            in (await command("resume", "ETH/USD", "--key-file", venue.folder / "operator.key")).stderr
        )
        resolved = await command("resolve", "ETH/USD", 81, "--key-file", venue.folder / "operator.key")
        assert resolved.returncode == 0, resolved.stderr
        await venue.rpc("evm_increaseTime", 600)
        await venue.rpc("evm_mine")
        await crash(80, "bear", 0)  # 4: final settlement
        after = await crash(80, "bystander", 0)
    assert after.account(addresses["bystander"]).cash == usd(31_000)
    assert abs(sum(account.cash for account in after.accounts.values()) - usd(678_000)) < 100


async def test_a_keeper_attaches_to_the_order_book_sandbox(tmp_path):
    flags = ("--venue", "perp", "--dir", tmp_path, "--rpc-port", 0, "--hermes-port", 0, "--size", 6, "--json")
    async with spawn([*COMMAND, "sandbox", *flags], tmp_path / "sandbox.log") as sandbox:
        await until(lambda: "\n" in sandbox.text, explain=sandbox.tail)
        async with keeper(tmp_path / "keeper.toml", env={"CRX_KEEPER__POLICY__DEVIATION_BPS": "1"}) as run:
            url = await run.ready()
            await until(lambda: run.logged("transaction_ended"), explain=run.tail)
            assert len(json.loads((await get(url + "/api/status"))[1])["markets"]) == 3
