"""What the indexer feeds."""

from typing import Protocol

from crx_keeper.chain.wire import Header, Log


class Projection(Protocol):
    @property
    def count(self) -> int:
        """How many logs have been applied. `undo` and `reset` take it back."""
        ...

    async def count_at(self, header: Header) -> int | None:
        """The contract's count of its logs at that block: 0 before deployment, None if pruned."""
        ...

    def apply(self, log: Log) -> None: ...

    def mark(self) -> int:
        """The present position in the undo history."""
        ...

    def undo(self, position: int) -> None: ...

    def forget(self, position: int) -> None:
        """Nothing will be undone to before this position."""
        ...

    def reset(self) -> None: ...
