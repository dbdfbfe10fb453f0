"""Today's code reads the files of release 42d263a. Fields are checked by name, since later releases add some."""

import base64
import json
import shutil
from datetime import date
from pathlib import Path
from types import SimpleNamespace

import pytest

from crx_keeper.calendar.holidays import Centre, load_overrides
from crx_keeper.calendar.value_dates import convention_of
from crx_keeper.chain.fx import binding as fx_binding
from crx_keeper.chain.indexer.indexer import Indexer
from crx_keeper.chain.indexer.snapshots import Snapshots
from crx_keeper.chain.perp import binding as perp_binding
from crx_keeper.chain.rpc.client import Node
from crx_keeper.chain.settings import IndexerSettings, SenderSettings
from crx_keeper.chain.signers.local import read_signed
from crx_keeper.chain.tx.journal import JournalError, SqliteJournal
from crx_keeper.chain.tx.journal_postgres import PostgresJournal
from crx_keeper.chain.tx.sender import Sender
from crx_keeper.chain.tx.tickets import Status
from crx_keeper.core.fx.records import NO_PROTECTIONS
from crx_keeper.core.perp.records import State
from crx_keeper.core.units import DAY, FUND, ZERO_ADDRESS, Phase, Role
from crx_keeper.fleet.config.loader import load_config
from crx_keeper.fleet.history import transactions
from crx_keeper.fleet.history.record import Query
from crx_keeper.fleet.history.tables import Tables
from crx_keeper.fleet.records.opening import database_of
from crx_keeper.keccak import keccak
from crx_keeper.sandbox.harness import address_of
from tests.release.old_venues import FIXTURES, FX_PARAMS, PERP_PARAMS, PERP_TERMS
from tests.support.values import usd, wad

CHAIN_ID = 31337
START = 1_741_096_800
ACCOUNT = "0x8754c11a5cb417cc0471f32561b7f761f408b94d"
GENESIS = bytes.fromhex("ede205287e31f0254b6b8e13a6aaf49d358ba4b5fc5dae7c702bb67b8aa701be")
OPERATOR, MAKER = address_of("operator"), address_of("maker")
MXN, CHF = 4, 5
UNIT = 10**9
CLOCK = SimpleNamespace(now=lambda: START + 60)


def assert_fields(record, **expected):
    assert {name: getattr(record, name) for name in expected} == expected


class NodeWithOneBlock:
    """A transport whose chain has only the given block, and on which the account is at nonce 2."""

    def __init__(self, number, block_hash, parent_hash=bytes(32), timestamp=START, base_fee=0, gas_limit=0):
        block = {
            "number": hex(number),
            "hash": "0x" + block_hash.hex(),
            "parentHash": "0x" + parent_hash.hex(),
            "timestamp": hex(timestamp),
            "baseFeePerGas": hex(base_fee),
            "gasLimit": hex(gas_limit),
        }
        self._answers = {
            "eth_getBlockByNumber": block,
            "eth_chainId": hex(CHAIN_ID),
            "eth_getTransactionCount": "0x2",
        }

    async def request(self, method, params):
        return self._answers[method]


def test_the_config_that_sandbox_wrote(tmp_path):
    path = Path(shutil.copy(FIXTURES / "keeper-fx.toml", tmp_path))
    (tmp_path / "keeper.key").write_text("11" * 32 + "\n")
    config = load_config(path, {})
    assert_fields(
        config.venue, kind="fx", address="0xa9025248c2c9740eb95206aef8f746a02e6326e6", first_block=16
    )
    assert_fields(config.chain, id=CHAIN_ID, urls=("http://127.0.0.1:33141",))
    assert config.hermes.url == "http://127.0.0.1:43753"
    assert config.signer.key == "11" * 32
    assert Path(config.storage.directory) == tmp_path.resolve() / "state" / "e6cb98be"
    assert config.feeds["USD/CHF"].schedule == "UTC;O,O,O,O,O,O,O;"
    assert config.names[address_of("maker-1")] == "maker-1"


def test_the_config_that_deploy_wrote():
    config = load_config(FIXTURES / "keeper-perp.toml", {})
    assert_fields(
        config.venue, kind="perp", address="0xd8d67b3a103498f463b792115cd12b22c0525dbf", first_block=8
    )
    assert_fields(config.chain, id=CHAIN_ID, urls=("http://127.0.0.1:36681",), stall_seconds=0)
    assert config.hermes.url == "https://pyth.dourolabs.app/hermes"
    assert config.signer.address == OPERATOR
    assert not config.signer.key


def test_the_holiday_overrides():
    overrides = load_overrides(FIXTURES / "holidays.toml")
    closed, opened = date(2026, 6, 10), date(2026, 12, 25)
    assert_fields(overrides["KRW"], closed={closed}, open={opened}, known_through=2028)
    assert [Centre("KRW").is_open(day) for day in (closed, opened)] == [True, False]
    assert [Centre("KRW", overrides).is_open(day) for day in (closed, opened)] == [False, True]
    convention = convention_of("USD/KRW", overrides)
    assert convention.spot(date(2026, 6, 8)) == date(2026, 6, 11)
    assert convention.spot(date(2028, 3, 7)) == date(2028, 3, 9)


@pytest.fixture
def postgres_url(postgres):
    postgres.execute((FIXTURES / "journal.sql").read_bytes())
    return postgres.url


async def check_journal(journal):
    with pytest.raises(JournalError, match="another genesis block"):
        await journal.bind(CHAIN_ID, ACCOUNT, bytes(32))
    await journal.bind(CHAIN_ID, ACCOUNT, GENESIS)
    settled, cancelled, replaced, pending = entries = await journal.entries()
    assert [entry.nonce for entry in entries] == [0, 1, 2, 3]

    assert_fields(settled.request, label="settled", to="0x" + "ee" * 20, data=b"\x00\xff", gas=50_000)
    assert_fields(settled.settled, at=pytest.approx(START, abs=0.1), block_number=2)
    assert len(settled.settled.block_hash) == 32

    assert cancelled.abandoned == (Status.CANCELLED, "it is no longer due")
    assert [attempt.empty for attempt in cancelled.attempts] == [False, True]
    assert cancelled.settled.block_number == 3

    assert_fields(replaced, settled=None, abandoned=None, submitted_at=pytest.approx(START + 3, abs=0.1))
    assert_fields(replaced.request, urgent=True, deadline=START + 1200, keys=("sweep:a", "sweep:b"))
    first, second = replaced.attempts
    assert (first.fees.tip, first.fees.cap, first.block, first.raw) == (2_000_000, 17_000_000, 4, b"")
    assert (second.fees.tip, second.fees.cap, second.block) == (3_000_000, 18_700_000, 8)

    assert_fields(pending, settled=None, abandoned=None)
    assert_fields(pending.request, label="pending", value=10**19, urgent=False, deadline=None, keys=())
    [attempt] = pending.attempts
    assert attempt.hash == keccak(attempt.raw)
    assert read_signed(attempt.raw)[0].nonce == 3

    spends = [(spend.nonce, round(spend.at), spend.wei) for spend in await journal.spends()]
    assert spends == [(0, START, 126_120_000_000), (1, START + 2, 128_100_000_000)]

    node, signer = Node(NodeWithOneBlock(0, GENESIS)), SimpleNamespace(address=ACCOUNT)
    sender = Sender(node, signer, journal, CLOCK, SenderSettings())
    await sender.start()
    assert [(ticket.nonce, ticket.keys) for ticket in sender.in_flight] == [
        (2, ("sweep:a", "sweep:b")),
        (3, ()),
    ]
    assert sender.spent_last_hour_wei == 254_220_000_000

    await journal.forget([0], 0)
    await journal.save(settled)
    assert await journal.entries() == entries


async def test_the_sqlite_journal(tmp_path):
    journal = SqliteJournal(shutil.copy(FIXTURES / "journal.sqlite", tmp_path))
    try:
        await migrate_and_record(journal)
        await check_journal(journal)
    finally:
        await journal.close()


async def test_the_postgres_journal(postgres_url):
    journal = await PostgresJournal.take_over(postgres_url, CHAIN_ID, ACCOUNT, 60)
    try:
        await migrate_and_record(journal)
        await check_journal(journal)
    finally:
        await journal.close()


async def migrate_and_record(journal):
    """Add the history's tables to a version 1 journal, twice, and find a record in them."""
    database = database_of(journal)
    tables = Tables(database, CHAIN_ID, "0x" + "ee" * 20)
    try:
        assert not await tables.exist()
        for _ in range(2):
            await tables.create()
            for entry in await journal.entries():
                if records := transactions.sent(entry, ACCOUNT, "0x" + "ee" * 20):
                    await tables.save(records, replace=False)
        found = [(record.facts.key, record.state.nonce) async for record in tables.find(Query(), None)]
        assert found == [("sweep:b", 2), ("sweep:a", 2), ("margin:1", 0)]
        # That release refuses any higher version, and it may still have to lead.
        is_sqlite = isinstance(journal, SqliteJournal)
        assert await database.read("PRAGMA user_version" if is_sqlite else "TABLE crx_version") == [(1,)]
    finally:
        await database.close()


async def restore(kind, binding, folder):
    """Return the book of a venue's snapshot, the number of its block, and its count of logs."""
    path = Path(shutil.copy(FIXTURES / f"snapshot-{kind}.jsonl", folder / "snapshot.jsonl"))
    header = json.loads(path.read_text().splitlines()[0])
    block, address = header["block"], header["venue"]
    block["block_hash"] = base64.b64decode(block.pop("hash"))
    block["parent_hash"] = base64.b64decode(block["parent_hash"])
    node = Node(NodeWithOneBlock(**block))
    replica = binding.replica(node, address)
    indexer = Indexer(node, address, 0, replica, IndexerSettings(), lambda: None, clock=CLOCK)
    snapshots = Snapshots(folder, CHAIN_ID, address, replica, indexer, binding.snapshot_tables)
    await snapshots.restore(node)
    assert not snapshots.set_aside
    return replica.book, indexer.head.number, replica.count


async def test_the_fx_snapshot(tmp_path):
    book, block, logs = await restore("fx", fx_binding, tmp_path)
    fixed, stamped, insolvent = map(address_of, ("fixed", "stamped", "insolvent"))
    fixing, crash = START + 61, START + 7202
    assert (block, logs) == (66, 75)
    assert json.loads((FIXTURES / "snapshot-fx.jsonl").read_text().splitlines()[0])["version"] == 1
    assert_fields(book.venue, is_protected=False, protections=NO_PROTECTIONS)

    assert_fields(book.venue, retired=(False, False, True, False), agreements=3, positions=3, cascades=1)
    assert book.venue.held == (usd(5_215_000), usd(5_000), 0, 0)
    assert_fields(book.venue.params, **FX_PARAMS)
    [bid] = book.venue.bids
    assert_fields(bid, maker=MAKER, limit=usd(2_000_000), premium_bps=25)
    assert book.balances_of(ZERO_ADDRESS, FUND) == (usd(50_000), 0, 0, 0)

    peso = book.feeds[MXN]
    assert_fields(peso, symbol="USD/MXN", min_margin_bps=100, horizon=START + 14 * DAY, legs=2)
    assert_fields(peso.mark, price=wad(19.8), published=crash)
    assert [peso.sessions.is_open(time) for time in (START - 1, crash)] == [False, True]

    assert book.party(OPERATOR).roles == Role.OPERATOR | Role.MARGIN | Role.CALENDAR | Role.ASSERTER
    assert_fields(book.party(fixed), roles=Role.TRADER, general=(usd("104390.243902"), usd(5_000), 0, 0))
    assert [agreement.id for agreement in book.agreements_of(MAKER)] == [1, 2, 3]

    assert book.fixings[MXN, fixing] == wad(20.5)
    assert_fields(book.agreements[1], gross=0, next_fixing=0, fixed_margin=(usd("19512.195122"),) * 2)
    [held] = book.agreements[1].positions
    assert_fields(held, number=1, fixed_at=wad(20.5))
    assert_fields(
        held.position, pair=MXN, long=0, notional=usd(1_000_000), rate=wad(20), margin_bps=(200, 200)
    )
    assert_fields(held.position, fixing=fixing, settlement=fixing + 2 * DAY)

    in_breach = book.agreements[2]
    assert_fields(in_breach.terms, parties=(stamped, MAKER), cure_windows=(2 * DAY, 0), floor_bps=6000)
    assert_fields(
        in_breach.sides[0], required=usd(20_000), stamped_at=crash, sca=(usd("14898.989899"), 0, 0, 0)
    )
    assert in_breach.sides[1].stamped_at == 0
    [leg] = in_breach.legs
    assert_fields(leg, pair=MXN, notional=usd(1_000_000), foreign=usd(1_000_000) * wad(20), positions=1)

    assert_fields(
        book.agreements[3], live=True, carry=usd(30_000), debt=-usd("28823.529411"), margined_at=crash
    )
    assert book.agreements[3].terms.manual == (False, True)
    assert_fields(book.party(insolvent), defaulted=False, debts=1, general=(0, 0, 0, 0))
    cascade = book.cascades[insolvent]
    assert_fields(cascade, number=1, phase=Phase.SWEEPING, asserter=OPERATOR, asserted_at=crash, visited=0)
    assert [(pair, mark.price) for pair, mark in cascade.pins] == [(CHF, wad(0.85))]


async def test_the_perp_snapshot(tmp_path):
    book, block, logs = await restore("perp", perp_binding, tmp_path)
    long, short = address_of("long"), address_of("short")
    assert (block, logs) == (36, 25)

    assert_fields(book.venue, held=usd(275_000), fund=usd(5_000), serial=8, markets=2)
    assert_fields(book.venue.params, **PERP_PARAMS)

    bitcoin, ether = book.markets[0], book.markets[1]
    assert_fields(
        bitcoin, symbol="BTC/USD", state=State.OPEN, price=wad(100), funding_ppm=-100, holders=(1, 1)
    )
    assert_fields(bitcoin.terms, **PERP_TERMS)
    [bid], [ask] = bitcoin.bids, bitcoin.asks
    assert_fields(bid, number=7, party=MAKER, size=50 * UNIT, price=wad(99))
    assert_fields(ask, number=8, party=MAKER, size=-30 * UNIT, price=wad(101))
    assert_fields(ether, symbol="ETH/USD", state=State.RESOLVED, price=wad(90), resolved_at=START + 1)

    assert_fields(book.account(long), roles=Role.TRADER, cash=-usd(81_000))
    assert_fields(book.account(long).position(0), size=1000 * UNIT, cost=usd(100_000), liquidating=False)
    assert_fields(book.account(short).position(1), size=-10 * UNIT, cost=usd(1_000), opened=5)
    assert book.holders(0) == {long, short}
