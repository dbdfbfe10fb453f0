"""What the simulator needs of a kind of venue."""

from collections.abc import Iterator, Sequence
from typing import Any, Protocol

from msgspec.structs import replace

from crx_keeper.chain.node import Node
from crx_keeper.chain.replica import Replica
from crx_keeper.sandbox.pyth import Print
from crx_keeper.sandbox.simulator.world import World
from crx_keeper.sandbox.stage import Stage


class Plot(Protocol):
    @property
    def stage(self) -> Stage: ...

    async def open(self, node: Node, keepers: Sequence[str], now: int) -> None: ...

    def replica(self, node: Node) -> Replica[Any]: ...

    def listing(self) -> dict[bytes, tuple[str, str]]:
        """Each feed's symbol and schedule, by its id."""
        ...

    def priced(self) -> list[bytes]:
        """The feeds that a fault may befall."""
        ...

    def move(self) -> None: ...

    def prints(self, now: int) -> list[Print]: ...

    async def meddle(self, world: World, book: Any) -> None:
        """What the parties do in one second of the storm."""
        ...

    def wrongs(self, book: Any, event: Any, time: int) -> Iterator[str]:
        """`book` is the state just before the event."""
        ...

    def undone(self, book: Any, now: int) -> set[str]:
        """What is due at the true prices."""
        ...


def spoilt(true: Print, how: str) -> Print:
    if how == "spike":
        return replace(true, expo=true.expo + 3)
    return replace(true, ema_price=true.ema_price * 7 // 10, ema_conf=true.ema_price // 10)
