"""The environment variables that crx-keeper reads, and the names that only look like them."""

import difflib
import re
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import msgspec.inspect as shapes

from crx_keeper.core.text import printable
from crx_keeper.fleet.config.schema import Config

PREFIX = "CRX_KEEPER__"
OPTIONS = (
    "CRX_KEEPER_CONFIG",
    "CRX_KEEPER_DEFAULT_DIRECTORY",
    "CRX_KEEPER_DEFAULT_LISTEN",
    "CRX_KEEPER_EVM",
    "CRX_KEEPER_HOLIDAYS",
    "CRX_KEEPER_RPC_URL",
)
"""The variables that are not keys of the configuration."""
_PROGRAM = "CRXKEEPER"
_LEAST_LIKENESS = 0.85
# Kubernetes sets these for each Service whose name starts with crx-keeper.
_SERVICE_LINK = re.compile(r"CRX_KEEPER_([A-Z0-9]+_)*(SERVICE_HOST|SERVICE_PORT\w*|PORT(_\d+_\w+)?)")


class StrayVariable(NamedTuple):
    """A variable that seems meant for crx-keeper, which does not read it."""

    name: str
    meant: str | None

    def __str__(self) -> str:
        hint = f": did you mean {self.meant}?" if self.meant else ""
        return f"the variable {self.name} is ignored{hint}"


def override_keys() -> dict[str, tuple[str, str, shapes.Type]]:
    """Return the table, the key and the type that each overriding variable stands for."""
    return {
        f"{PREFIX}{table}__{key}".upper(): (table, key, shape)
        for table, fields in _fields(shapes.type_info(Config)).items()
        for key, shape in _fields(fields).items()
    }


def _fields(shape: shapes.Type) -> dict[str, shapes.Type]:
    return {field.name: field.type for field in shape.fields} if isinstance(shape, shapes.StructType) else {}


def stray_variables(names: Iterable[str]) -> Iterator[StrayVariable]:
    """Yield each name that is nearly one of ours. It takes no values, which may be secrets."""
    known = [*override_keys(), *OPTIONS]
    for name in sorted(names):
        if name in known or name.startswith(PREFIX) or _SERVICE_LINK.fullmatch(name):
            continue  # the loader refuses an unknown name with the right prefix
        # `NAME: value=` in a file of variables puts the value into the name.
        shown = printable(re.sub(r"(?s)(?<=\w)[^\w.-].*", "...", name)[:80], "?")
        rest = _after_program(_letters(shown))
        if rest is None:
            continue
        meant = _likely_meaning(rest, known)
        # KEEPER_CONFIG and CRX_RPC_URL may well be the user's own.
        has_half_the_name = len(_letters(shown)) - len(rest) < len(_PROGRAM) - 1
        if not has_half_the_name or (meant and meant.startswith(PREFIX) and "__" in shown):
            yield StrayVariable(shown, meant)


def _letters(name: str) -> str:
    return re.sub(r"[^A-Z0-9]", "", name.upper())


def _after_program(letters: str) -> str | None:
    """Return what follows the program's name, however that is spelt, or None if it is not there."""
    starts = [letters[:length] for length in range(len(_PROGRAM) - 1, len(_PROGRAM) + 2)]
    spellings = [*difflib.get_close_matches(_PROGRAM, starts, n=1, cutoff=_LEAST_LIKENESS), "CRX", "KEEPER"]
    return next((letters.removeprefix(start) for start in spellings if letters.startswith(start)), None)


def _likely_meaning(rest: str, known: list[str]) -> str | None:
    by_rest = {_letters(name).removeprefix(_PROGRAM): name for name in known}
    for close in difflib.get_close_matches(rest, by_rest, n=1, cutoff=_LEAST_LIKENESS):
        return by_rest[close]
    # The table may be left out. A key of one word, such as `address`, could be anyone's variable.
    keys = {name: name.rpartition("__")[2] for name in known}
    return " or ".join(name for name, key in keys.items() if "_" in key and _letters(key) == rest) or None
