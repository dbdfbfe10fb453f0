"""The history of a real fleet, through stops, crashes, reorgs and a failing database."""

import asyncio
import json
import shutil
import sqlite3
from types import SimpleNamespace

import pytest
from msgspec.structs import replace
from structlog.testing import capture_logs
from typer.testing import CliRunner

from crx_keeper.cli import app
from crx_keeper.core.actions import Action, Call, Notice, Plan, Priority
from crx_keeper.core.units import DAY
from crx_keeper.fleet.config.schema import HistoryConfig
from crx_keeper.fleet.history import recorder
from crx_keeper.fleet.history.record import tag
from crx_keeper.fleet.history.tables import Tables
from crx_keeper.fleet.monitoring import health
from crx_keeper.fleet.records.database import RecordsError
from crx_keeper.sandbox.harness import address_of
from tests.chain.tx.test_journal_postgres import pooled, server, sql  # noqa: F401
from tests.fleet.history.keeper import Keeper, eventually
from tests.support.embedded_venue import EmbeddedPerpVenue, run_sync
from tests.support.live_venue import KEEPER
from tests.support.values import OPERATOR, wad

ALICE, BOB = address_of("alice"), address_of("bob")


@pytest.fixture(autouse=True)
def _quick(monkeypatch):
    for name in ("_WRITE_SECONDS", "_WATCH_SECONDS", "_RETRY_SECONDS"):
        monkeypatch.setattr(recorder, name, 0.02)
    monkeypatch.setattr(recorder, "_CONFIRM_SECONDS", 0)


@pytest.fixture
def keeper(tmp_path):
    return Keeper.with_a_breach(tmp_path)


@pytest.fixture(params=["sqlite", "postgres"])
def either(request, tmp_path):
    return Keeper.with_a_breach(
        tmp_path, request.getfixturevalue("pooled") if request.param == "postgres" else None
    )


async def refuse(*_, **__):
    raise RecordsError("the disk is full")


def idle(_):
    return Plan()


async def cli(keeper, *arguments):
    result = await asyncio.to_thread(CliRunner().invoke, app, ["history", "-c", str(keeper.file), *arguments])
    assert result.exit_code == 0, result.exception
    return result.stdout


async def test_either_side_finds_a_close_out_by_name_while_the_keeper_runs_and_after(either):
    with capture_logs() as lines:
        async with either.running() as fleet:
            await either.until("close_out", "landed")
            running = await cli(either, "--party", "bob", "--kind", "close-out", "--json")
            [shown] = await fleet.past.read(party=BOB)
    [record] = json.loads(running)["records"]
    mined = either.venue.chain.receipts[bytes.fromhex(record["tx"][2:])]
    assert mined.tx.message.sender == KEEPER
    assert (record["party_name"], record["parties"], record["agreements"]) == ("alice", [ALICE, BOB], [1])
    assert (record["prices"]["USD/MXN"], shown["id"], shown["fate"]) == ("19", record["id"], "landed")
    table = await cli(either, "--party", "Alice", "--agreement", "#1", "--since", "2025-03-04")
    assert all(text in table for text in (record["reason"], record["tx"], record["figures"]["cover"], "bob"))
    assert float(record["figures"]["cover"]) < float(record["figures"]["floor"]) == 12_000
    assert await cli(either, "--party", "carol") == "No record matches.\n"
    logged = [
        (line["event"], line["party_name"], line["tx"]) for line in lines if line.get("kind") == "close_out"
    ]
    assert logged == [("sent", "alice", record["tx"]), ("landed", "alice", record["tx"])]


@pytest.mark.parametrize("seen_mined", [False, True])
async def test_an_action_that_a_crash_left_unrecorded_gets_one_record_and_its_outcome(
    either, monkeypatch, seen_mined
):
    chain = either.venue.chain
    chain.automine = seen_mined
    with monkeypatch.context() as crash:
        crash.setattr(Tables, "save", refuse)
        async with either.running() as fleet:
            await eventually(lambda: fleet.action_log.recent if seen_mined else list(chain.pool))
    assert await either.records() == []
    chain.mine()
    for _ in range(2):
        async with either.running():
            await either.until("close_out", "landed")
    [record] = await either.records(kinds=("close_out",), tags=((tag("party", BOB),),))
    assert record["figures"]["party"] == ALICE
    assert record["prices"]


@pytest.mark.parametrize("is_running", [True, False])
async def test_a_reorg_in_which_someone_else_is_first_leaves_no_false_outcome(keeper, is_running):
    venue = keeper.venue

    def reorg():
        """The same transaction is mined again, so its nonce stays spent and the sender sees nothing."""
        venue.chain.reorg(1, keep=True)
        venue.send_ok(OPERATOR, Call("closeOut", (1, ALICE)))
        venue.chain.mine()

    async with keeper.running():
        await keeper.until("close_out", "landed")
        if is_running:
            reorg()
            await keeper.until("close_out", "failed")
    if not is_running:
        reorg()
        async with keeper.running():
            await keeper.until("close_out", "failed")
    [record] = await keeper.records(kinds=("close_out",))
    assert "closeOut(1, " in record["detail"]
    assert record["block"] == venue.chain.head.number


async def test_a_notice_is_raised_once_across_a_restart_and_cleared_once(either, monkeypatch):
    standing = [Notice(code="close_out_overdue", subject="agreement 1", detail="it is late", page=True)]

    def watcher():
        fleet = either.fleet(one_shot=lambda _: Plan(notices=list(standing)))
        fleet.recorder.current_notices = lambda: fleet.queue.notices.values()
        return fleet

    for _ in range(2):
        async with either.running(watcher()) as fleet:
            await eventually(lambda: fleet.queue.notices and fleet.recorder._notices)
            await either.until("close_out_overdue", "raised")
    monkeypatch.setattr(recorder, "_WARM_SECONDS", 0)
    async with either.running(either.fleet(one_shot=idle)):  # as a command that runs once
        await asyncio.sleep(0.1)
    assert await either.outcomes("close_out_overdue") == ["raised"]
    standing.clear()
    async with either.running(watcher()):
        await either.until("close_out_overdue", "raised", "cleared")
    assert len(await either.records(tags=((tag("party", BOB),),))) == 2


async def test_a_failing_store_pages_and_holds_up_no_send_and_loses_nothing(keeper, monkeypatch):
    with monkeypatch.context() as fault:
        fault.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=10**6))
        async with keeper.running() as fleet:
            await eventually(lambda: fleet.action_log.recent and fleet.recorder.alerts)
            assert "history_failing" in {notice.code for notice in health.notices(fleet) if notice.page}
            await eventually(lambda: any(r.state.block for r in fleet.recorder.buffer.records.values()))
            assert [record["fate"] for record in await fleet.past.read(agreement=1)] == ["landed"]
            fault.undo()
            await keeper.until("close_out", "landed")
            await eventually(lambda: not fleet.recorder.alerts)


async def test_an_overflow_pages_and_a_clean_stop_stores_the_rest(keeper, monkeypatch):
    monkeypatch.setattr(recorder, "_WRITE_SECONDS", 3600)
    monkeypatch.setattr(recorder, "_CONFIRM_SECONDS", 3600)
    notices = []
    fleet = keeper.fleet(
        one_shot=lambda _: Plan(notices=list(notices)), history=HistoryConfig(buffer_records=30)
    )
    fleet.recorder.current_notices = fleet.queue.notices.values
    async with keeper.running(fleet):
        await eventually(lambda: fleet.recorder._notices)
        notices += [Notice(code="many", subject=str(number), detail="") for number in range(40)]
        fleet.runner.changed()
        await eventually(lambda: fleet.recorder.buffer.dropped)
        assert [alert.code for alert in fleet.recorder.alerts] == ["history_incomplete"]
    assert (len(await keeper.records()), fleet.recorder.buffer.dropped) == (30, 10)


async def test_the_same_failure_before_a_send_is_one_record(keeper):
    doomed = Action(
        kind="stamp",
        key="doomed",
        urgency=Priority.HIGH,
        reason="a test",
        figures={"party": BOB},
        steps=(Call("closeOut", (1, BOB)),),
    )
    async with keeper.running(keeper.fleet(one_shot=lambda _: Plan(actions=[doomed]))) as fleet:
        await eventually(lambda: len(fleet.action_log.recent) == 1)
        keeper.venue.clock.time += 1
        await eventually(lambda: len(fleet.action_log.recent) == 2)
    [record] = await keeper.records()
    assert (record["outcome"], record["times"], record["tx"]) == ("failed", 2, None)
    assert record["detail"].startswith("not sent: closeOut(1, ")


async def test_records_are_deleted_with_their_tags_once_they_are_too_old(keeper):
    async with keeper.running():
        await keeper.until("close_out", "landed")
    keeper.venue.clock.time += 2 * DAY
    for days, left in ((0, ["landed"]), (3, ["landed"]), (1, [])):
        async with keeper.running(keeper.fleet(one_shot=idle, history=HistoryConfig(retention_days=days))):
            await asyncio.sleep(0.2)
            await keeper.until("close_out", *left)
    with sqlite3.connect(keeper.journal) as db:
        assert db.execute("SELECT * FROM crx_history_tags WHERE tag = 'agreement:1'").fetchall() == []


async def test_a_transaction_of_release_42d263a_is_recorded_by_its_keys(keeper):
    keeper.venue.chain.automine = False
    old = keeper.fleet()
    old.dispatcher.note_of = lambda _: ""
    async with keeper.running(old):
        await eventually(lambda: list(keeper.venue.chain.pool))
    keeper.venue.chain.mine()
    async with keeper.running():
        await keeper.until("close_out", "landed")
    assert [record["party"] for record in await keeper.records(kinds=("close_out",))] == [ALICE]


async def test_another_venue_in_the_same_database_is_not_shown(keeper):
    async with keeper.running():
        await keeper.until("close_out", "landed")
    keeper.config = replace(keeper.config, venue=replace(keeper.config.venue, address=BOB))
    assert await keeper.records() == []


async def test_an_account_finds_the_deleveraging_that_closed_its_position(tmp_path):
    venue = EmbeddedPerpVenue()
    names = {"alice": venue.add_party("alice", 11_000), "bob": venue.add_party("bob", 1_000_000)}
    run_sync(venue.harness.trade(0, ALICE, BOB, 1000 * 10**9, wad(100)))
    for price in (92, 85, 80):
        venue.prices[0] = wad(price)
        venue.push_prices()
    keeper = Keeper(venue, tmp_path, names)
    async with keeper.running(keeper.fleet(agents=())):
        await keeper.until("deleverage", "landed")
    [record] = await keeper.records(kinds=("deleverage",), tags=((tag("party", BOB),),))
    assert (record["party"], record["prices"]) == (ALICE, {"BTC/USD": "80"})
