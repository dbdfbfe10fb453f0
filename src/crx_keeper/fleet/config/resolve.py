"""Makes each table of a configuration ready for use, with the checks that the schema cannot make."""

import re
from pathlib import Path
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from crx_keeper.calendar.schedule import parse_schedule
from crx_keeper.chain.rpc.connect import node_origin
from crx_keeper.chain.rpc.http import origin_of
from crx_keeper.errors import InputError
from crx_keeper.fleet.config.schema import (
    Config,
    FeedConfig,
    FleetConfig,
    HermesEndpoint,
    SignerConfig,
    StorageConfig,
)
from crx_keeper.fleet.config.secrets import resolve_path, with_secret
from crx_keeper.fleet.webhooks.settings import Webhook, checked

S = TypeVar("S", bound=Struct)


def resolve_config(config: Config, folder: Path, *, for_client: bool = False) -> Config:
    """Check what the schema cannot, read the secret files, and make paths absolute from `folder`."""
    chain = with_secret(config.chain, "chain", "urls", folder)
    if not chain.urls:
        raise InputError("chain.urls is missing: give it, or chain.urls_file")
    for number, url in enumerate(chain.urls, 1):
        _check_node_url(url, f"chain.urls[{number}]")
    for name, feed in config.feeds.items():
        _check_feed(name, feed)
    storage = resolve_storage(config.storage, folder)
    if len({account.lower() for account in config.policy.shards}) != len(config.policy.shards):
        raise InputError("policy.shards names an account twice")
    fallback = (
        _resolve_hermes(endpoint, f"hermes.fallback[{number}]", folder)
        for number, endpoint in enumerate(config.hermes.fallback, 1)
    )
    hermes = config.hermes
    if hermes.url or not for_client:
        hermes = _resolve_hermes(hermes, "hermes", folder)
    return replace(
        config,
        chain=chain,
        hermes=replace(hermes, fallback=tuple(fallback)),
        signer=_resolve_signer(config.signer, folder),
        fleet=resolve_fleet(config.fleet, folder),
        webhooks=_resolve_webhooks(config, folder),
        names={address.lower(): name for address, name in config.names.items()},
        storage=storage,
    )


def resolve_storage(storage: StorageConfig, folder: Path) -> StorageConfig:
    storage = with_secret(storage, "storage", "postgres_url", folder)
    if storage.postgres_url and not storage.postgres_url.startswith(("postgresql://", "postgres://")):
        raise InputError("storage.postgres_url must start with postgresql://")
    return replace(storage, directory=str(resolve_path(folder, storage.directory)))


def resolve_fleet(fleet: FleetConfig, folder: Path) -> FleetConfig:
    fleet = with_secret(fleet, "fleet", "token", folder)
    if fleet.token is not None and not re.fullmatch(r"[!-~]{16,512}", fleet.token):
        raise InputError(
            "fleet.token must be one word of 16 to 512 printable ASCII characters: "
            "`openssl rand -hex 32` makes one"
        )
    return fleet


def _resolve_signer(signer: SignerConfig, folder: Path) -> SignerConfig:
    for key in ("key", "password", "remote_url"):
        signer = with_secret(signer, "signer", key, folder)
    sources = (signer.key, signer.keystore_file, signer.remote_url, signer.kms_key_id)
    if sum(map(bool, sources)) > 1:
        raise InputError("signer: give only one of key_file, keystore_file, remote_url and kms_key_id")
    if not signer.kms_key_id and (signer.kms_region or signer.kms_endpoint_url):
        raise InputError("signer.kms_key_id is missing: kms_region and kms_endpoint_url need it")
    if signer.kms_endpoint_url is not None:
        _check_url(signer.kms_endpoint_url, "signer.kms_endpoint_url")
    if signer.keystore_file and signer.password is None:
        raise InputError("signer.password_file is missing: a keystore needs it")
    if signer.remote_url:
        _check_url(signer.remote_url, "signer.remote_url")
        if signer.address is None:
            raise InputError("signer.address is missing: a remote signer needs it")
    return replace(
        signer, keystore_file=signer.keystore_file and str(resolve_path(folder, signer.keystore_file))
    )


def _resolve_hermes(endpoint: S, setting: str, folder: Path) -> S:
    assert isinstance(endpoint, HermesEndpoint)
    _check_url(endpoint.url, f"{setting}.url")
    resolved = with_secret(endpoint, setting, "key", folder)
    if resolved.key and not re.fullmatch(r"[!-~]+", resolved.key):
        raise InputError(f"{setting}.key must be one word of printable ASCII")
    return resolved


def _resolve_webhooks(config: Config, folder: Path) -> tuple[Webhook, ...]:
    resolved: dict[str, Webhook] = {}
    for number, webhook in enumerate(config.webhooks, 1):
        setting = f"webhooks[{number}]"
        for key in ("url", "secret"):
            webhook = with_secret(webhook, setting, key, folder)
        webhook = checked(webhook, setting, config.venue.kind, config.names)
        if webhook.key in resolved:
            raise InputError(f"{setting} repeats webhooks[{list(resolved).index(webhook.key) + 1}]")
        resolved[webhook.key] = webhook
    return tuple(resolved.values())


def _check_feed(name: str, feed: FeedConfig) -> None:
    if not re.fullmatch(r"[A-Z0-9]+/[A-Z0-9.]+", name):
        raise InputError(f'feeds."{name}": write the symbol as the venue lists it, such as "USD/TRY"')
    if feed.schedule is not None:
        try:
            parse_schedule(feed.schedule)
        except InputError as error:
            raise InputError(f'feeds."{name}".schedule: {error}') from None


def _check_url(url: str, setting: str) -> None:
    try:
        origin_of(url)
    except InputError:
        raise InputError(f"{setting} must have the form http(s)://host[:port][/path]") from None


def _check_node_url(url: str, setting: str) -> None:
    try:
        node_origin(url)
    except InputError:
        raise InputError(
            f"{setting} must have the form http(s)://host[:port][/path] or ws(s)://host[:port][/path]"
        ) from None
