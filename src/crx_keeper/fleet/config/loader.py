"""Loads keeper.toml: the file, then overrides from the environment, then the secret files that they name."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path

from msgspec.structs import replace

from crx_keeper.errors import InputError
from crx_keeper.fleet.config.resolve import resolve_config, resolve_fleet, resolve_storage
from crx_keeper.fleet.config.schema import Config, FleetConfig, SignerConfig
from crx_keeper.fleet.config.sources import read_config
from crx_keeper.fleet.config.variables import PREFIX, stray_variables
from crx_keeper.inputs.values import error_context


def load_config(
    path: Path,
    environment: Mapping[str, str],
    key_file: Path | None = None,
    *,
    unsigned: bool = False,
    for_client: bool = False,
) -> Config:
    """Return the checked configuration, with absolute paths and with each `x_file` secret read into `x`.

    `key_file` replaces the whole `[signer]` table, and `unsigned` empties it. A configuration `for_client` may
    lack `[hermes]`, whose URL is then empty, and the secrets that only a daemon uses are not read.
    """
    with _naming_strays(environment):
        config, where = read_config(path, environment, for_client=for_client)
        if for_client:
            config = replace(config, fleet=FleetConfig(), webhooks=())
        if key_file or unsigned:
            signer = SignerConfig(key_file=str(key_file.resolve()) if key_file else None)
            config = replace(config, signer=signer)
        with error_context(where):
            return resolve_config(config, path.resolve().parent, for_client=for_client)


@contextmanager
def _naming_strays(environment: Mapping[str, str]) -> Iterator[None]:
    """Add each misspelt variable to an error, because one is often why a setting is missing."""
    try:
        yield
    except InputError as error:
        if strays := [str(stray) for stray in stray_variables(environment) if stray.meant]:
            raise InputError(f"{error}. Also, {'; '.join(strays)}") from None
        raise


def storage_of(path: Path, environment: Mapping[str, str]) -> Config:
    """Return the configuration with `[storage]` and `[names]` ready for use, and no other secret read."""
    config, where = read_config(path, environment)
    with error_context(where):
        storage = resolve_storage(config.storage, path.resolve().parent)
    names = {address.lower(): name for address, name in config.names.items()}
    return replace(config, storage=storage, names=names)


def listen_of(path: Path, environment: Mapping[str, str]) -> str:
    """Return `fleet.listen` without reading any secret file, which the caller may have no right to read."""
    if not path.exists():
        return FleetConfig().listen
    config, _ = read_config(path, environment)
    return config.fleet.listen


def token_of(path: Path, environment: Mapping[str, str], token_file: Path | None = None) -> str | None:
    """Return the console's token, and read no other secret. `token_file` replaces the configured one."""
    if token_file:
        fleet = FleetConfig(token_file=str(token_file.resolve()))
    elif path.exists():
        fleet = read_config(path, environment)[0].fleet
    else:
        fleet = FleetConfig(
            token=environment.get(f"{PREFIX}FLEET__TOKEN"),
            token_file=environment.get(f"{PREFIX}FLEET__TOKEN_FILE"),
        )
    return resolve_fleet(fleet, path.resolve().parent).token
