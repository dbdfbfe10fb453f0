"""Finds parties by their names in `[names]`, and names them in sentences."""

import difflib
import re
from collections.abc import Mapping

from crx_keeper.core.text import folded_name, printable
from crx_keeper.core.units import ZERO_ADDRESS
from crx_keeper.errors import InputError
from crx_keeper.keccak import keccak

_ADDRESS = re.compile(r"0[xX][0-9a-fA-F]{40}")


def checksummed(address: str) -> str:
    """Return an address in the mixed case of EIP-55."""
    digits = address[2:].lower()
    marks = keccak(digits.encode()).hex()
    return "0x" + "".join(c.upper() if mark >= "8" else c for c, mark in zip(digits, marks, strict=False))


def parse_address(text: str) -> str:
    """Return an address in lower case. One in mixed case must have the right checksum."""
    if not _ADDRESS.fullmatch(text):
        raise InputError(f"{text[:50]!r} is not an address: 0x and 40 hex digits")
    digits = text[2:]
    if digits not in (digits.lower(), digits.upper(), checksummed(text)[2:]):
        raise InputError(f"{text} has the wrong checksum, so a character may be mistyped: copy it again")
    if text.lower() == ZERO_ADDRESS:
        raise InputError("the zero address is not an account")
    return text.lower()


class Names:
    """The names of a configuration, by address. Case and spacing do not tell two names apart."""

    def __init__(self, names: Mapping[str, str]) -> None:
        self._names = {address.lower(): name for address, name in names.items()}
        self._addresses: dict[str, list[str]] = {}
        for address, name in self._names.items():
            self._addresses.setdefault(folded_name(name), []).append(address)

    def address(self, party: str) -> str:
        """Return the address, in lower case, of a party that is given by its name or its address."""
        text = party.strip()
        if _ADDRESS.fullmatch(text):
            return parse_address(text)
        found = self._addresses.get(folded_name(text), [])
        if len(found) > 1:
            raise InputError(
                f"[names] gives the name {text!r} to {' and '.join(found)}: rename one, or give the address"
            )
        if found:
            return found[0]
        if text.lower().startswith("0x"):
            return parse_address(text)
        close = difflib.get_close_matches(folded_name(text)[:100], self._addresses, n=1)
        advice = 'give an address, or add "0x..." = "NAME" under [names]'
        if close:
            advice = f"did you mean {self._names[self._addresses[close[0]][0]]!r}?"
        raise InputError(f"no party is called {text[:100]!r} in [names]: {advice}")

    def get(self, address: str) -> str | None:
        """Return a party's name as it is configured, or None."""
        return self._names.get(address.lower())

    def of(self, address: str) -> str:
        """Return what to call a party in a sentence: its name, or its address if it has no name to itself."""
        name = self.get(address)
        if name is None:
            return address
        is_unique = len(self._addresses[folded_name(name)]) == 1 and not _ADDRESS.fullmatch(name.strip())
        return printable(name) if is_unique else self.in_full(address)

    def in_full(self, address: str) -> str:
        """Return a party's name and its address."""
        name = self.get(address)
        return address if name is None else f"{printable(name)} ({address})"
