"""Reads the secret files that a configuration names, and lists the strings that must never be shown."""

import re
from pathlib import Path
from typing import TypeVar

from msgspec import Struct
from msgspec.structs import replace

from crx_keeper.errors import InputError
from crx_keeper.fleet.config.schema import Config
from crx_keeper.fleet.webhooks.signing import SECRET_PREFIX, secrets_in
from crx_keeper.inputs.files import read_text

S = TypeVar("S", bound=Struct)

MAX_SECRET_BYTES = 65_536
_MIN_URL_TOKEN_LENGTH = 16
"""A part of a URL's path or query that is this long is treated as an API key."""


def with_secret(section: S, setting: str, key: str, folder: Path) -> S:
    """Return the section with `key` read from the file that `<key>_file` names, if it is set."""
    file = getattr(section, f"{key}_file")
    if file is None:
        return section
    if getattr(section, key):
        raise InputError(f"{setting}: give {key} or {key}_file, not both")
    try:
        text = read_text(resolve_path(folder, file), MAX_SECRET_BYTES)
    except InputError as error:
        # Someone may have pasted the secret in place of its path, so show only what looks like a path.
        cause = str(error) if _looks_like_a_path(file) else "it is not the path of a file that can be read"
        raise InputError(f"{setting}.{key}_file: {cause}") from None
    if key == "password":  # it may be empty, or begin or end with a space
        return replace(section, password=text.rstrip("\r\n"))
    value: object = text.strip()
    if key == "urls":
        value = tuple(line for line in map(str.strip, text.splitlines()) if line and not line.startswith("#"))
    if not value:
        raise InputError(f"{setting}.{key}_file: {resolve_path(folder, file)} is empty")
    return replace(section, **{key: value})


def _looks_like_a_path(text: str) -> bool:
    if text.startswith(SECRET_PREFIX):  # its base64 may hold slashes
        return False
    return "://" not in text and ("/" in text or "." in text) and not re.search(r"[\w+=-]{32}", text)


def resolve_path(folder: Path, text: str) -> Path:
    if "\0" in text:
        raise InputError("a path may not hold a null character")
    if text.startswith("~/"):
        return folder / Path.home() / text.removeprefix("~/")
    return folder / text


def secrets_of(config: Config) -> list[str]:
    """Return every string that must never be shown: keys, passwords, and the tokens in URLs."""
    endpoints = (config.hermes, *config.hermes.fallback)
    urls = [
        *config.chain.urls,
        *(endpoint.url for endpoint in endpoints),
        config.signer.remote_url or "",
        config.signer.kms_endpoint_url or "",
        config.storage.postgres_url or "",
        *(webhook.url or "" for webhook in config.webhooks),
    ]
    tokens = []
    passwords = []
    for url in urls:
        path_and_query = re.split(r"[/?&=]", url)[3:]  # what follows scheme://host
        tokens += [part for part in path_and_query if len(part) >= _MIN_URL_TOKEN_LENGTH]
        if login := re.match(r"\w+://[^/@:]*:(?P<password>[^/]*)@", url):
            passwords.append(login["password"])
    keys = [
        (config.signer.key or "").removeprefix("0x"),
        config.signer.password,
        config.fleet.token,
        *(secret for webhook in config.webhooks for secret in secrets_in(webhook.secret or "")),
        *(endpoint.key for endpoint in endpoints),
    ]
    return [secret for secret in (*tokens, *passwords, *keys) if secret]
