"""The machine under the embedded chain: revm in this process, or anvil where pyrevm has no wheel."""

import importlib.util
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple, Protocol


class Message(NamedTuple):
    sender: str
    to: str | None
    data: bytes
    value: int
    gas: int


class RawLog(NamedTuple):
    address: str
    topics: tuple[bytes, ...]
    data: bytes


class Result(NamedTuple):
    ok: bool
    gas_used: int
    output: bytes = b""
    logs: tuple[RawLog, ...] = ()
    created: str | None = None
    halt: str = ""
    """Why it stopped, if that was not a revert."""


class Moment(NamedTuple):
    block: int
    timestamp: int


class Evm(Protocol):
    """It knows nothing of block contents, nonces or fees."""

    def execute(self, message: Message, moment: Moment) -> Result: ...

    def simulate(self, message: Message, moment: Moment) -> Result: ...

    def snapshot(self) -> object: ...

    def restore(self, snapshot: object) -> None:
        """Once only. Later snapshots are lost."""
        ...

    def balance(self, address: str) -> int: ...

    def credit(self, address: str, wei: int) -> None: ...

    def code(self, address: str) -> bytes: ...


@contextmanager
def open_evm() -> Iterator[Evm]:
    if importlib.util.find_spec("pyrevm") and os.environ.get("CRX_KEEPER_EVM") != "anvil":
        from crx_keeper.sandbox.revm import Revm

        yield Revm()
    else:
        from crx_keeper.sandbox.anvil import AnvilEvm, running_anvil

        with running_anvil(*AnvilEvm.FLAGS) as port, AnvilEvm(port) as evm:
            yield evm
