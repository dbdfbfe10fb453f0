"""What the chain layer needs of a connection to a node, and how a request can fail."""

from typing import Any, Protocol

from crx_keeper.errors import KeeperError


class NodeError(KeeperError):
    """A request to the node gave no usable answer."""


class RpcError(NodeError):
    """The node answered with a JSON-RPC error."""

    def __init__(self, code: int, message: str, data: Any = None) -> None:
        super().__init__(code, message, data)
        self.code = code
        self.message = message
        self.data = data

    def __str__(self) -> str:
        return f"{self.message} (JSON-RPC error {self.code})"


class Unreachable(NodeError):
    """No answer came. The request may still have arrived."""


class RateLimited(Unreachable):
    """The provider wants fewer requests."""


class TooLarge(NodeError):
    """The answer is longer than the transport will read."""


class Lagging(NodeError):
    """The node lacks something that is known to exist. Asking again later usually cures it."""


class Malformed(NodeError):
    """The answer is not what the method returns."""


class Transport(Protocol):
    async def request(self, method: str, params: list[Any]) -> Any:
        """The JSON-RPC result in wire form. Raises a NodeError, at the latest when its own timeout ends."""
        ...

    async def wait_for_block(self, after: int) -> None:
        """Return when a block past number `after` may exist."""
        ...
