"""The journal in PostgreSQL, guarded by a lease on the account.

Each takeover raises the lease's epoch, and each write is one statement that locks the lease's row at its own
epoch. So a leader that has lost the lease can write nothing, and a paused leader holds no lock.

Nothing outlives a statement: no prepared statement, setting or session lock. So a pooler such as PgBouncer may
run each one on a different server connection.
"""

import asyncio
import re
import secrets
import socket
from collections.abc import AsyncIterator, Callable, Sequence
from contextlib import asynccontextmanager
from typing import Self

import msgspec
import psycopg
import structlog
from psycopg.conninfo import conninfo_to_dict
from psycopg.rows import TupleRow

from crx_keeper.chain.tx.journal import SCHEMA_VERSION, Entry, JournalError, Spend
from crx_keeper.chain.tx.tickets import Request
from crx_keeper.errors import InputError

logger = structlog.get_logger()

_TIMEOUT_SECONDS = 3.0
_POLL_SECONDS = 0.5
_RENEWALS_PER_LEASE = 6
_MAX_ERROR_CHARS = 300
_TRIAL_LEASE_SECONDS = 60.0
_TRIAL_RENEWALS = 8  # drivers begin to prepare a statement after five uses, which some poolers cannot follow
_SCHEMA = f"""
SELECT pg_advisory_xact_lock(hashtext('crx_keeper'));
CREATE TABLE IF NOT EXISTS crx_version AS SELECT {SCHEMA_VERSION} AS version;
CREATE TABLE IF NOT EXISTS crx_leases (
    owner text PRIMARY KEY, epoch bigint NOT NULL, holder text NOT NULL, expires timestamptz NOT NULL, genesis bytea);
CREATE TABLE IF NOT EXISTS crx_entries (owner text, nonce bigint, body bytea NOT NULL, PRIMARY KEY (owner, nonce));
CREATE TABLE IF NOT EXISTS crx_spends (
    owner text, nonce bigint, at double precision NOT NULL, wei numeric NOT NULL, PRIMARY KEY (owner, nonce));
"""
_EXPIRY = "clock_timestamp() + make_interval(secs => %(seconds)s)"
_ACQUIRE = f"""
INSERT INTO crx_leases AS lease VALUES (%(owner)s, 1, %(holder)s, {_EXPIRY})
ON CONFLICT (owner) DO UPDATE SET epoch = lease.epoch + 1, holder = excluded.holder, expires = excluded.expires
WHERE lease.expires < clock_timestamp() RETURNING epoch
"""
_OUR_LEASE = "owner = %(owner)s AND epoch = %(epoch)s"
_FENCE = f"WITH lease AS (SELECT owner FROM crx_leases WHERE {_OUR_LEASE} FOR SHARE)"
_SAVE = f"""{_FENCE}, spend AS (
    INSERT INTO crx_spends SELECT owner, %(nonce)s, %(at)s, %(wei)s FROM lease WHERE %(wei)s::numeric IS NOT NULL
    ON CONFLICT (owner, nonce) DO UPDATE SET at = excluded.at, wei = excluded.wei)
INSERT INTO crx_entries SELECT owner, %(nonce)s, %(body)s FROM lease
ON CONFLICT (owner, nonce) DO UPDATE SET body = excluded.body RETURNING 1
"""
_FORGET = f"""{_FENCE},
entries AS (DELETE FROM crx_entries WHERE owner IN (SELECT owner FROM lease) AND nonce = ANY(%(nonces)s)),
spends AS (DELETE FROM crx_spends WHERE owner IN (SELECT owner FROM lease) AND at < %(before)s)
SELECT 1 FROM lease
"""


class LeaseLost(JournalError):
    """The lease has expired or another process has taken it, so this one must stop sending."""


class Connection:
    """One connection, opened on demand. Queries have a timeout, and errors never show the password."""

    def __init__(self, url: str, timeout_seconds: float | None = None) -> None:
        try:
            self._password = str(conninfo_to_dict(url).get("password") or "")
        except psycopg.Error:
            raise InputError("storage.postgres_url is not a PostgreSQL URL") from None
        self.url = url
        self._timeout_seconds = timeout_seconds
        self._connection: psycopg.AsyncConnection[TupleRow] | None = None

    async def query(self, statement: str, values: dict[str, object] | None = None) -> list[TupleRow]:
        # Cancelling a query waits on the server, so a late one is abandoned with its connection.
        task = asyncio.ensure_future(self._run(statement, values))
        seconds = self._timeout_seconds or _TIMEOUT_SECONDS
        try:
            done, _ = await asyncio.wait([task], timeout=seconds)
            if not done:
                raise JournalError(f"PostgreSQL gave no answer in {seconds:g} s")
            return task.result()
        except psycopg.Error as error:
            text = re.sub(r"\s+", " ", str(error))
            shown = text.replace(self._password, "***") if self._password else text
            raise JournalError(f"PostgreSQL cannot be used: {shown[:_MAX_ERROR_CHARS]}") from None
        finally:
            if not task.done():
                await self.close()
                task.cancel()
                task.add_done_callback(lambda late: late.cancelled() or late.exception())

    async def _run(self, statement: str, values: dict[str, object] | None) -> list[TupleRow]:
        if self._connection is None or self._connection.closed:
            self._connection = await psycopg.AsyncConnection.connect(
                self.url, autocommit=True, prepare_threshold=None
            )
        cursor = await self._connection.execute(statement.encode(), values)
        return await cursor.fetchall() if cursor.description else []

    async def close(self) -> None:
        connection = self._connection
        self._connection = None
        if connection is not None:
            await connection.close()


class _ScratchDatabase(Connection):
    """Runs the journal's statements on tables with throwaway names."""

    def __init__(self, url: str, prefix: str) -> None:
        super().__init__(url)
        self._prefix = prefix

    async def query(self, statement: str, values: dict[str, object] | None = None) -> list[TupleRow]:
        return await super().query(statement.replace("crx_", self._prefix), values)


@asynccontextmanager
async def _closed_on_failure(database: Connection) -> AsyncIterator[Connection]:
    try:
        yield database
    except BaseException:
        await database.close()
        raise


async def check_access(url: str) -> None:
    """Take, renew, use and release a lease under a throwaway name, and remove every trace of it.

    Raise JournalError if a step fails, or InputError if the URL is invalid.
    """
    name = f"doctor_{secrets.token_hex(8)}"
    async with _closed_on_failure(Connection(url)) as database:
        [[has_tables]] = await database.query("SELECT to_regclass('crx_leases') IS NOT NULL")
    await database.close()
    if has_tables:
        tables = ("crx_entries", "crx_spends", "crx_leases")
        cleanup = ";".join(f"DELETE FROM {table} WHERE owner = '0:{name}'" for table in tables)
    else:
        # The real tables could not be dropped afterwards, because a keeper may start at any moment.
        database = _ScratchDatabase(url, f"crx_{name}_")
        cleanup = "DROP TABLE IF EXISTS crx_version, crx_leases, crx_entries, crx_spends"
    try:
        await _try_lease(database, name)
    except BaseException:
        try:
            await database.query(cleanup)
        except JournalError as error:  # the first failure is the one to report
            logger.warning("trial_lease_not_removed", name=name, error=str(error))
        raise
    else:
        await database.query(cleanup)
    finally:
        await database.close()


async def _try_lease(database: Connection, name: str) -> None:
    """Run each statement that a leader runs."""
    journal = await PostgresJournal._take_over(database, 0, name, _TRIAL_LEASE_SECONDS)
    await journal.bind(0, name, None)
    for _ in range(_TRIAL_RENEWALS):
        await journal.renew()
    entry = Entry(0, Request(to=None, data=b"", value=0, gas=0, label=name), 0.0)
    await journal.save(entry, Spend(0, 0.0, 0))
    if await journal.entries() != [entry] or not await journal.spends():
        raise JournalError("PostgreSQL did not return what was just written: reads must go to the primary")
    await journal.forget([0], 1.0)
    await journal.release()


class PostgresJournal:
    """The journal of the process that holds the account's lease. Create it with `take_over`."""

    def __init__(
        self, database: Connection, lease: dict[str, object], seconds: float, asked_at: float
    ) -> None:
        self._database = database
        self._lease = lease
        self._seconds = seconds
        self._valid_until = asked_at + seconds
        self.url = database.url
        self.owner = str(lease["owner"])
        self.epoch = int(str(lease["epoch"]))

    @classmethod
    async def take_over(
        cls, url: str, chain_id: int, account: str, seconds: float, on_held: Callable[[], None] | None = None
    ) -> Self:
        """Wait as a standby until the lease is free, take it for `seconds`, and return the journal.

        Call `on_held` once, if the database answers that another process holds the lease.
        """
        return await cls._take_over(Connection(url), chain_id, account, seconds, on_held)

    @classmethod
    async def _take_over(
        cls,
        database: Connection,
        chain_id: int,
        account: str,
        seconds: float,
        on_held: Callable[[], None] | None = None,
    ) -> Self:
        lease = {"owner": f"{chain_id}:{account}", "holder": socket.gethostname(), "seconds": seconds}
        async with _closed_on_failure(database):
            await database.query(_SCHEMA)
            [version], *_ = await database.query("SELECT version FROM crx_version")
            if version > SCHEMA_VERSION:
                raise JournalError(f"PostgreSQL has schema version {version}: upgrade crx-keeper")
            waited = False
            while True:
                requested_at = asyncio.get_running_loop().time()
                rows = await database.query(_ACQUIRE, lease)
                if rows:
                    [[epoch]] = rows
                    logger.info("lease_taken", account=account, epoch=epoch)
                    return cls(database, lease | {"epoch": epoch}, seconds, requested_at)
                if not waited:
                    logger.info("standing_by", account=account)
                    if on_held:
                        on_held()
                waited = True
                await asyncio.sleep(_POLL_SECONDS)

    def check(self) -> None:
        if asyncio.get_running_loop().time() >= self._valid_until:
            raise LeaseLost("the lease has run out")

    async def hold(self) -> None:
        """Renew the lease until cancelled. Failed renewals are tolerated until the lease expires."""
        while True:
            await asyncio.sleep(self._seconds / _RENEWALS_PER_LEASE)
            try:
                await self.renew()
            except LeaseLost:
                raise
            except JournalError as error:
                logger.warning("lease_not_renewed", error=str(error))

    async def renew(self) -> None:
        requested_at = asyncio.get_running_loop().time()
        await self._write(f"UPDATE crx_leases SET expires = {_EXPIRY} WHERE {_OUR_LEASE} RETURNING 1")
        self._valid_until = requested_at + self._seconds

    async def release(self) -> None:
        self._valid_until = 0
        await self._database.query(
            f"UPDATE crx_leases SET expires = '-infinity' WHERE {_OUR_LEASE}", self._lease
        )

    async def _write(self, statement: str, **values: object) -> list[TupleRow]:
        """Run a statement that returns a row only while the lease is ours. Raise LeaseLost otherwise."""
        self.check()
        rows = await self._database.query(statement, self._lease | values)
        if not rows:
            self._valid_until = 0
            raise LeaseLost("another process has taken the lease")
        return rows

    async def bind(self, chain_id: int, account: str, genesis: bytes | None) -> None:
        claim = f"UPDATE crx_leases SET genesis = coalesce(genesis, %(genesis)s) WHERE {_OUR_LEASE} RETURNING genesis"
        [[stored]] = await self._write(claim, genesis=genesis)
        if genesis and stored != genesis:
            raise JournalError(
                f"the journal of {account} is from a chain with id {chain_id} but another genesis block: "
                "if this is a development chain that was reset, drop the crx_ tables"
            )

    async def entries(self) -> list[Entry]:
        rows = await self._database.query(
            "SELECT body FROM crx_entries WHERE owner = %(owner)s ORDER BY nonce", self._lease
        )
        try:
            return [msgspec.json.decode(body, type=Entry) for (body,) in rows]
        except msgspec.DecodeError as error:
            raise JournalError(f"an entry of the journal cannot be read: {error}") from None

    async def spends(self) -> list[Spend]:
        statement = "SELECT nonce, at, wei FROM crx_spends WHERE owner = %(owner)s ORDER BY at"
        rows = await self._database.query(statement, self._lease)
        return [Spend(nonce, at, int(wei)) for nonce, at, wei in rows]

    async def save(self, entry: Entry, spend: Spend | None = None) -> None:
        body = msgspec.json.encode(entry)
        at = spend.at if spend else None
        wei = spend.wei if spend else None
        await self._write(_SAVE, nonce=entry.nonce, body=body, at=at, wei=wei)

    async def forget(self, nonces: Sequence[int], spends_before: float) -> None:
        await self._write(_FORGET, nonces=list(nonces), before=spends_before)

    async def close(self) -> None:
        """Release the lease, so that a standby need not wait for it to expire, and disconnect."""
        try:
            await self.release()
        except JournalError as error:
            logger.warning("lease_not_released", error=str(error))
        finally:
            await self._database.close()
