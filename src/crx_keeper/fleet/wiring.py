"""Opens the real nodes, Hermes endpoints, signer and journal that a configuration names."""

import asyncio
from collections.abc import AsyncIterator
from contextlib import AsyncExitStack, asynccontextmanager
from pathlib import Path

from crx_keeper.chain.rpc.client import Node
from crx_keeper.chain.rpc.connect import open_transport
from crx_keeper.chain.rpc.failover import Failover
from crx_keeper.chain.rpc.http import HttpTransport
from crx_keeper.chain.signers.keystore import open_keystore
from crx_keeper.chain.signers.kms import KmsSigner, region_of
from crx_keeper.chain.signers.kms_client import KmsClient
from crx_keeper.chain.signers.local import KeySigner, Signer
from crx_keeper.chain.signers.remote import RemoteSigner
from crx_keeper.chain.tx.journal import Journal, SqliteJournal
from crx_keeper.chain.tx.key_lock import KeyInUse, lock_key
from crx_keeper.clock import WallClock
from crx_keeper.errors import InputError
from crx_keeper.fleet.config.schema import Config, SignerConfig
from crx_keeper.fleet.fleet import Dependencies
from crx_keeper.oracle.hermes import Hermes

_SIGNER_TIMEOUT_SECONDS = 10.0
_LEASE_WAIT_SECONDS = 5.0


async def open_signer(config: SignerConfig, stack: AsyncExitStack) -> Signer | None:
    """Return the configured signer, or None if there is none. `stack` closes its connection, if any."""
    if config.remote_url and config.address:
        transport = await stack.enter_async_context(HttpTransport(config.remote_url, _SIGNER_TIMEOUT_SECONDS))
        return RemoteSigner(transport, config.address)
    signer: Signer
    try:
        if config.kms_key_id:
            region = config.kms_region or region_of(config.kms_key_id)
            client = KmsClient(region, config.kms_endpoint_url, _SIGNER_TIMEOUT_SECONDS)
            stack.callback(client.close)
            signer = await KmsSigner.open(client, config.kms_key_id, config.address)
        elif config.keystore_file:
            signer = open_keystore(Path(config.keystore_file), config.password or "")
        elif config.key:
            signer = KeySigner(config.key)
        else:
            return None
    except InputError as error:
        raise InputError(f"signer.{_key_source(config)}: {error}") from None
    if config.address and config.address.lower() != signer.address:
        raise InputError(f"signer.address is {config.address}, but the key is that of {signer.address}")
    return signer


def _key_source(config: SignerConfig) -> str:
    """Return the name of the setting that the private key came from."""
    if config.kms_key_id:
        return "kms_key_id"
    if config.keystore_file:
        return "keystore_file"
    return "key_file" if config.key_file else "key"


@asynccontextmanager
async def connect(config: Config, *, sends: bool) -> AsyncIterator[Dependencies]:
    """Open the fleet's dependencies. If it `sends` without PostgreSQL, also lock the key on this host."""
    chain = config.chain
    folder = Path(config.storage.directory)
    async with AsyncExitStack() as stack:
        transports = [
            await stack.enter_async_context(open_transport(url, chain.timeout_seconds, chain.poll_seconds))
            for url in chain.urls
        ]
        hermes = [
            await stack.enter_async_context(Hermes(endpoint.url, endpoint.key))
            for endpoint in (config.hermes, *config.hermes.fallback)
        ]
        signer = await open_signer(config.signer, stack)

        if signer is not None and sends and not config.storage.postgres_url:
            stack.enter_context(lock_key(chain.id, signer.address))

        lease_held = asyncio.Event()

        async def open_journal() -> Journal:
            assert signer is not None
            if url := config.storage.postgres_url:
                from crx_keeper.chain.tx.journal_postgres import PostgresJournal

                try:
                    return await PostgresJournal.take_over(
                        url, chain.id, signer.address, config.storage.lease_seconds, lease_held.set
                    )
                finally:
                    lease_held.clear()
            return SqliteJournal(folder / f"journal-{signer.address}.sqlite")

        nodes = Failover([(transport.origin, transport) for transport in transports], chain.id)
        yield Dependencies(
            clock=WallClock(),
            node=Node(nodes),
            hermes=hermes,
            signer=signer,
            open_journal=open_journal,
            folder=folder,
            lease_held=lease_held,
        )


@asynccontextmanager
async def sole_signer(config: Config, dependencies: Dependencies, account: str) -> AsyncIterator[None]:
    """Keep every keeper off the key for a short while, or raise KeyInUse. No journal is read or written."""
    advice = "a keeper would outbid this transaction, so stop it first, or use another key"
    async with AsyncExitStack() as stack:
        try:
            stack.enter_context(lock_key(config.chain.id, account))
        except KeyInUse:
            raise KeyInUse(f"another process on this host signs as {account}: {advice}") from None
        if config.storage.postgres_url and dependencies.open_journal is not None:
            try:
                async with asyncio.timeout(_LEASE_WAIT_SECONDS):
                    lease = await dependencies.open_journal()
            except TimeoutError:
                raise KeyInUse(f"a running keeper holds the lease of {account}: {advice}") from None
            stack.push_async_callback(lease.close)
            renewals = asyncio.create_task(lease.hold())
            stack.push_async_callback(lambda: asyncio.gather(renewals, return_exceptions=True))
            stack.callback(renewals.cancel)
        yield
