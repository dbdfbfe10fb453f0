"""The console in headless Chromium, the commands that read its API, and the operator's commands."""

import asyncio
import json
import re
import time

from playwright.async_api import expect

from crx_keeper.chain.fx.deployment import KEEPER_ROLES
from crx_keeper.chain.signers.local import KeySigner
from crx_keeper.core.fx.records import Protections
from tests.conftest import ROOT
from tests.support.browser import open_page
from tests.support.live_venue import new_key
from tests.support.processes import COMMAND, crx, get, keeper, spawn, until
from tests.support.values import usd, wad

HOSTILE = ("<script>", '<img src=x onerror="document.body.remove()">')
TOKEN = "the-token-of-this-console"


async def test_the_console_follows_the_book_and_shows_names_as_text(venue):
    maker, first, second = [
        await venue.add_party(name, money) for name, money in (("m", 10**6), ("a", 25_000), ("b", 90_000))
    ]
    await venue.open_agreements(first, [maker], window=3600)
    await venue.open_agreements(second, [maker])
    (venue.folder / "console.token").write_text(TOKEN)
    config = venue.config(
        names={first: HOSTILE[0], second: HOSTILE[1]}, fleet={"token_file": "console.token"}
    )
    async with keeper(config) as run, open_page(await run.ready(), TOKEN) as page:
        assert (await get(page.url + "api/status"))[0] == 401
        await expect(page.locator("#vitals")).to_contain_text("Local chain · 31337")
        nearest = page.locator("#nearest tr").nth(1)
        await expect(nearest).to_contain_text(HOSTILE[0])
        await expect(nearest).to_contain_text("USD/MXN 19.9005")  # where $5,000 is lost
        await expect(page.locator("#nearest")).to_contain_text(HOSTILE[1])

        await expect(page.locator("#positions tr").nth(1)).to_contain_text("USD/MXN -2M")
        await expect(page.locator("#withdrawals")).to_be_hidden()
        await venue.harness.call(second, ("withdraw", 0, usd(1500)))
        await expect(page.locator("#withdrawals")).to_contain_text(f"{HOSTILE[1]}1,500 USDC")

        venue.prices["USD/MXN"] = wad(19.7)
        await expect(page.locator(".rung.stamped b")).to_have_text("1")
        await expect(page.locator("#cures")).to_contain_text("window")
        await expect(page.locator("#actions")).to_contain_text("below the required margin")
        await expect(page.locator("#actions")).to_contain_text("required $20,000")
        await page.locator("#cures button").first.click()
        await expect(page.locator("dialog h3")).to_have_text(HOSTILE[0])
        await expect(page.locator("dialog")).to_contain_text("within its cure window")
        await expect(page.locator("dialog")).to_contain_text("USD/MXN +1M")
        assert await page.locator("body script, img").count() == 0
        await page.keyboard.press("Escape")

        await venue.harness.call(venue.harness.operator, ("closePair", 4, int(time.time()) + 7200))
        await expect(page.locator("#cures")).to_contain_text("paused")
        await page.set_viewport_size({"width": 380, "height": 800})
        assert await page.evaluate("document.documentElement.scrollWidth") <= 380
        for title, text in (("Cover", "9,772"), ("Next", "close out")):
            await expect(nearest.locator(f"[data-title={title}]")).to_have_text(text)
            await expect(nearest.locator(f"[data-title={title}]")).to_be_visible()
        await page.locator("#prices button").first.click()
        await expect(page.locator("dialog")).to_contain_text("The operator has closed it")
        assert TOKEN not in run.text
        run.process.kill()
        await expect(page.locator("#health")).to_have_text("no answer")


async def test_the_demo_plays_in_the_console(tmp_path):
    async with spawn([*COMMAND, "demo", "--console", "--port", "0"], tmp_path / "log") as demo:
        await until(lambda: "Ctrl-C" in demo.text, explain=demo.tail)
        async with open_page(next(word for word in demo.text.split() if word.startswith("http://"))) as page:
            await expect(page.locator("#actions")).to_contain_text("carry-fund")


async def test_status_explain_and_a_manual_close_out(venue):
    await venue.harness.call(venue.harness.operator, ("setProtections", Protections(head_start=1)))
    key = new_key()
    taker = await venue.add_party("taker", 60_000)
    maker = await venue.add_party(KeySigner(key).address, 100_000)
    await venue.open_agreements(taker, [maker], manual=True)
    key_file = venue.folder / "maker.key"
    key_file.write_text(key)
    (venue.folder / "console.token").write_text(TOKEN)
    config = venue.config(names={taker: "[b]Acme"}, fleet={"token_file": "console.token"})

    def command(*words):
        return asyncio.to_thread(crx, *words, "--config", config)

    async with keeper(config) as run:
        url = await run.ready()
        early = await command("close-out", 1, "--key-file", key_file)
        assert (early.returncode, "cannot be closed out now. It is covered." in early.stderr) == (1, True)
        venue.prices["USD/MXN"] = wad(19)
        await until(
            lambda: any(line["code"] == "manual_close_out_ready" for line in run.logged("notice")),
            explain=run.tail,
        )

        status = await command("status", "--url", url)
        assert (status.returncode, "[b]Acme" in status.stdout, "manual_close_out_ready" in status.stdout) == (
            0,
            True,
            True,
        )
        [side] = json.loads((await command("explain", "[b]Acme", "--url", url, "--json")).stdout)["sides"]
        assert (side["cover"], side["floor"], side["why"]) == (
            "7368.421053",
            "12000",
            f"The close-out is ready, and is for {maker} to call.",
        )
        assert "The close-out is ready" in " ".join(
            (await command("explain", 1, "--url", url)).stdout.split()
        )
        assert (await command("explain", 2, "--url", url)).returncode == 2
        refused = await command("status", "--url", url, "--token-file", key_file)
        assert (refused.returncode, "needs its own token" in refused.stderr) == (2, True)

        assert "another process on this host" in (await command("close-out", 1)).stderr
        for flags, is_open in ((["--dry-run"], True), ([], False)):
            result = await command("close-out", 1, "--key-file", key_file, *flags)
            assert (result.returncode, 1 in (await venue.book()).agreements) == (0, is_open), result.stderr


async def test_with_no_keeper_a_manual_close_out_starts_the_head_start_itself(venue):
    harness = venue.harness
    await harness.call(harness.operator, ("setProtections", Protections(head_start=3)))
    key = new_key()
    taker = await venue.add_party("taker", 20_000)
    await venue.open_agreements(taker, [await venue.add_party(KeySigner(key).address, 100_000)], manual=True)
    await asyncio.sleep(1)  # only a later price replaces the mark
    venue.prices["USD/MXN"] = wad(19.9)
    await harness.call(harness.operator, ("stamp", 1, taker), prints=venue.prints())
    venue.prices["USD/MXN"] = wad(19.7)
    await asyncio.sleep(2)
    command = ("close-out", 1, "--config", venue.config(key=key))

    first = await asyncio.to_thread(crx, *command)
    assert (first.returncode, "Run the command again 3 s after" in first.stderr) == (1, True), first.stderr
    assert (await venue.book()).agreements[1].sides[0].timer_from
    second = await asyncio.to_thread(crx, *command)
    assert (second.returncode, 1 in (await venue.book()).agreements) == (0, False), second.stderr


async def test_an_operator_closes_a_pair_and_the_fleet_opens_it_again_on_time(venue):
    key = new_key()
    key_file = venue.folder / "operator.key"
    key_file.write_text(key)
    config = venue.config()
    async with keeper(config) as run:
        await run.ready()
        for roles, status in ((KEEPER_ROLES, 2), (16, 0)):
            await venue.add_party(KeySigner(key).address, 1, roles)
            result = await asyncio.to_thread(
                crx, "close-pair", "usd/mxn", "--until", "1h", "--key-file", key_file, "--config", config
            )
            assert result.returncode == status, result.stderr

        async def reopens_in():
            sessions = (await venue.book()).feeds[4].sessions
            now = int(time.time()) + 5
            return not sessions.is_open(now) and (sessions.next_open(now) or now) - now

        assert 3400 < await until(reopens_in, explain=run.tail) < 3600


async def test_the_report_is_self_contained_and_shows_names_as_text(tmp_path):
    text = (ROOT / "tests/scenarios/08-waterfall.toml").read_text()
    text = text.replace("fund-a = ", '"fund-a" = ').replace("fund-a", "<b>").replace("maker-1", "=1+1")
    (tmp_path / "s.toml").write_text("title = '</title><script>alert(1)</script>'\n" + text)
    assert crx("replay", tmp_path / "s.toml", "--report", tmp_path / "report.html").returncode == 0
    async with open_page((tmp_path / "report.html").as_uri()) as page:
        assert await page.title() == "</title><script>alert(1)</script>"
        assert await page.locator("script, b:not([class])").count() == 0
        await expect(page.locator("h2:text('Waterfall of')")).to_have_text("Waterfall of <b>")
        await expect(page.locator("h2:text('Left unpaid') + *")).to_contain_text(
            re.compile(r"=1\+1\s*56,256")
        )
        assert await page.locator("svg").count() == 3
