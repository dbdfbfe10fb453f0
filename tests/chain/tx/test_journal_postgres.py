"""The PostgreSQL journal and its access check, through a real PgBouncer in transaction mode."""

import os
import shutil
import socket

import psycopg
import pytest
from psycopg.conninfo import conninfo_to_dict, make_conninfo

from crx_keeper.chain.tx.journal import Entry, JournalError, Spend
from crx_keeper.chain.tx.journal_postgres import LeaseLost, PostgresJournal, check_access
from crx_keeper.chain.tx.tickets import Request
from tests.support.postgres import running_postgres
from tests.support.processes import spawn, until

ACCOUNT = "0x" + "aa" * 20
REQUEST = Request(None, b"\xff", 10**30, 1, "x")
# The reset after each transaction makes any reliance on a session fail at once, and not only under load.
PGBOUNCER = """
[databases]
postgres = host={host} port={port} user=postgres
[pgbouncer]
listen_addr = 127.0.0.1
listen_port = {listen_port}
unix_socket_dir =
auth_type = any
pool_mode = transaction
default_pool_size = 2
server_reset_query = DISCARD ALL
server_reset_query_always = 1
"""


@pytest.fixture(scope="module")
def server():
    with running_postgres() as server:
        yield server


@pytest.fixture
def sql(server):
    """Run a statement straight on the server, which starts with no tables."""
    with psycopg.connect(server.url, autocommit=True) as connection:
        connection.execute("DROP SCHEMA public CASCADE; CREATE SCHEMA public")
        yield connection.execute


@pytest.fixture
async def pooled(server, sql, tmp_path):
    """The URL of a PgBouncer in front of the server."""
    program = shutil.which("pgbouncer") or shutil.which("pgbouncer", path="/usr/sbin")
    assert program, "PgBouncer is not installed"
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    target = {"port": 5432} | conninfo_to_dict(server.url)
    config = server.folder / "pgbouncer.ini"
    config.write_text(PGBOUNCER.format(listen_port=port, **target))
    user = ["--user", server.folder.owner()] if os.geteuid() == 0 else []  # it refuses to run as root
    async with spawn([program, *user, config], tmp_path / "pgbouncer.log") as pooler:
        await until(lambda: "process up" in pooler.text, 30, pooler.tail)
        yield f"postgresql://postgres@127.0.0.1:{port}/postgres"


def contents(sql):
    tables = sql("SELECT tablename FROM pg_tables WHERE schemaname = 'public'").fetchall()
    return {table: sql(f"SELECT * FROM {table}").fetchall() for (table,) in tables}


async def test_the_journal_and_its_fence_hold_through_pgbouncer(pooled, sql):
    old = await PostgresJournal.take_over(pooled, 1, ACCOUNT, 600)
    entries = [Entry(nonce, REQUEST, 1.5) for nonce in range(12)]
    for entry in entries:
        await old.bind(1, ACCOUNT, b"genesis")
        await old.save(entry, Spend(entry.nonce, 2.0, 10**30))
        await old.forget([99], 0)
        await old.renew()
    sql("UPDATE crx_leases SET expires = now()")
    new = await PostgresJournal.take_over(pooled, 1, ACCOUNT, 600)
    with pytest.raises(LeaseLost, match="another process"):
        await old.save(Entry(12, REQUEST, 1.5))
    await old.close()
    for _ in entries:
        assert (await new.entries(), len(await new.spends())) == (entries, 12)
    await new.close()
    assert sql("SELECT epoch, expires < now() FROM crx_leases").fetchall() == [(2, True)]


async def test_the_check_leaves_an_empty_database_empty(pooled, sql):
    await check_access(pooled)
    assert contents(sql) == {}


async def test_the_check_does_not_disturb_a_leader(pooled, sql):
    leader = await PostgresJournal.take_over(pooled, 1, ACCOUNT, 600)
    await leader.save(Entry(0, REQUEST, 1.5), Spend(0, 0.5, 1))
    before = contents(sql)
    await check_access(pooled)
    assert contents(sql) == before
    await leader.renew()
    await leader.close()


async def test_the_check_would_notice_prepared_statements(pooled, sql, monkeypatch):
    connect = psycopg.AsyncConnection.connect
    monkeypatch.setattr(psycopg.AsyncConnection, "connect", lambda url, **_: connect(url, autocommit=True))
    with pytest.raises(JournalError, match="prepared statement"):
        await check_access(pooled)
    assert contents(sql) == {}


async def test_the_check_fails_where_a_keeper_could_not_write(server, sql):
    read_only = make_conninfo(server.url, options="-c default_transaction_read_only=on")
    with pytest.raises(JournalError, match="read-only"):
        await check_access(read_only)


async def test_the_check_fails_on_a_newer_schema(server, sql):
    await (await PostgresJournal.take_over(server.url, 1, ACCOUNT, 600)).close()
    sql("UPDATE crx_version SET version = 99")
    with pytest.raises(JournalError, match="upgrade crx-keeper"):
        await check_access(server.url)


async def test_the_check_names_a_startup_option_that_pgbouncer_refuses(pooled):
    with pytest.raises(JournalError, match="unsupported startup parameter"):
        await check_access(pooled + "?options=-csearch_path%3Dkeeper")
