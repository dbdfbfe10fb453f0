"""Merges the sources of the configuration: keeper.toml, the environment, an image's defaults and systemd."""

import difflib
import os
import re
import tomllib
from collections.abc import Mapping
from decimal import Decimal
from pathlib import Path
from typing import Any

import msgspec.inspect as shapes

from crx_keeper.errors import InputError
from crx_keeper.fleet.config.schema import CONFIG_VERSION, Config, StorageConfig
from crx_keeper.fleet.config.variables import PREFIX, override_keys
from crx_keeper.inputs.toml import convert, read_toml

_SECRET_KEYS = (("signer", "key"), ("signer", "password"), ("hermes", "key"), ("fleet", "token"))
"""The keys that may not be written in keeper.toml itself, each with its table."""


def read_config(
    path: Path, environment: Mapping[str, str], *, for_client: bool = False
) -> tuple[Config, str]:
    """Return the configuration with its overrides applied, and a description of its source for errors."""
    data = read_toml(path)
    version = data.get("version", CONFIG_VERSION)
    if version != CONFIG_VERSION or isinstance(version, bool):
        raise InputError(f"{path}: version: this release reads version {CONFIG_VERSION}, not {version!r}")
    _refuse_secrets(data, path)
    overrides = sorted(name for name in environment if name.startswith(PREFIX))
    for name in overrides:
        _apply_override(data, name, environment[name])
    _apply_defaults(data, path.resolve().parent, environment)
    if credentials := environment.get("CREDENTIALS_DIRECTORY"):
        _use_credentials(data, path.resolve().parent, Path(credentials))
    if for_client:
        data.setdefault("hermes", {"url": ""})
    where = f"{path} (with {', '.join(overrides)})" if overrides else str(path)
    return convert(_with_floats(data), Config, where), where


def _apply_defaults(data: dict[str, Any], folder: Path, environment: Mapping[str, str]) -> None:
    """Apply a container image's defaults. They yield to the file, and to state that is already beside it."""
    defaults = {("fleet", "listen"): environment.get("CRX_KEEPER_DEFAULT_LISTEN")}
    if not (folder / StorageConfig().directory).exists():
        defaults["storage", "directory"] = environment.get("CRX_KEEPER_DEFAULT_DIRECTORY")
    for (table, key), value in defaults.items():
        if value and isinstance(data.setdefault(table, {}), dict):
            data[table].setdefault(key, value)


def _refuse_secrets(data: dict[str, Any], path: Path) -> None:
    webhooks = data.get("webhooks", [])
    if not isinstance(webhooks, list):
        raise InputError(f"{path}: webhooks: write each one as a [[webhooks]] table, with two brackets")
    for number, webhook in enumerate(webhooks, 1):
        if isinstance(webhook, dict) and "secret" in webhook:
            raise InputError(
                f"{path}: webhooks[{number}].secret: a secret does not belong in this file: use secret_file"
            )
    for table, key in _SECRET_KEYS:
        section = data.get(table)
        if not isinstance(section, dict):
            continue
        sections = [section]
        fallbacks = section.get("fallback")
        if isinstance(fallbacks, list):
            sections += [fallback for fallback in fallbacks if isinstance(fallback, dict)]
        if any(key in candidate for candidate in sections):
            raise InputError(
                f"{path}: {table}.{key}: a secret does not belong in this file: "
                f"use {key}_file, or set {PREFIX}{table.upper()}__{key.upper()}"
            )


def _use_credentials(table: object, folder: Path, credentials: Path) -> None:
    """Replace each file that this user may not read by systemd's credential of the same name, if there is one.

    One keeper.toml then serves both the unit and root's shell.
    """
    if isinstance(table, list):
        for item in table:
            _use_credentials(item, folder, credentials)
    elif isinstance(table, dict):
        for key, value in table.items():
            if key.endswith("_file") and isinstance(value, str):
                file = folder / value
                copy = credentials / file.name
                if os.access(file, os.F_OK) and not os.access(file, os.R_OK) and os.access(copy, os.R_OK):
                    table[key] = str(copy)
            else:
                _use_credentials(value, folder, credentials)


def _apply_override(data: dict[str, Any], name: str, text: str) -> None:
    """Set the key of `data` that the environment variable `name` stands for."""
    keys = override_keys()
    if name not in keys:
        similar = difflib.get_close_matches(name, keys, n=1)
        hint = f": did you mean {similar[0]}?" if similar else ""
        raise InputError(f"{name} names no key of the configuration{hint}")
    table, key, shape = keys[name]
    section = data.setdefault(table, {})
    if isinstance(section, dict):
        # A value and its file are one setting, and the environment wins.
        alternative = key.removesuffix("_file") if key.endswith("_file") else f"{key}_file"
        section.pop(alternative, None)
        section[key] = _parse_value(name, text.strip(), shape)


def _parse_value(name: str, text: str, shape: shapes.Type) -> object:
    """Parse an environment variable by its key's type: as a string, a list of words, or a TOML value."""
    if isinstance(shape, shapes.UnionType):
        shape = shape.types[0]
    if isinstance(shape, shapes.StrType | shapes.LiteralType):
        return text
    if isinstance(shape, shapes.VarTupleType) and isinstance(shape.item_type, shapes.StrType):
        return re.findall(r"[^\s,]+", text)
    try:
        return tomllib.loads(f"value = {text}")["value"]
    except (ValueError, RecursionError):
        raise InputError(f"{name} is not a TOML value, such as 30, 0.5 or true") from None


def _with_floats(data: dict[str, Any]) -> dict[str, Any]:
    """Return the tables with each Decimal as a float, except under `feeds`, whose prices must stay exact."""
    converted = dict(data)
    for name, table in data.items():
        if isinstance(table, dict) and name != "feeds":
            converted[name] = {
                key: float(value) if isinstance(value, Decimal) else value for key, value in table.items()
            }
        elif name == "webhooks":
            converted[name] = [_with_floats({"": webhook})[""] for webhook in table]
    return converted
