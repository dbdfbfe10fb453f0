"""Weighs the replies of several nodes to one request."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from crx_keeper.chain.rpc.endpoint import Endpoint
from crx_keeper.chain.rpc.recency import is_pending
from crx_keeper.chain.rpc.transport import NodeError
from crx_keeper.chain.rpc.verdicts import (
    SEND,
    is_evm_failure,
    is_final,
    is_known_refusal,
    is_outage,
    is_pool_refusal,
)

T = TypeVar("T")

_MAY_BE_EMPTY = ("eth_getTransactionReceipt", "eth_getTransactionByHash", "eth_getCode", "eth_getBalance")
"""An empty answer to these may be true, or may come from a node that lacks the data."""


@dataclass
class Reply(Generic[T]):
    """How one node's try at a request ended: with an error, or else with a value."""

    endpoint: Endpoint
    outcome: T | NodeError

    @property
    def failure(self) -> str:
        """What is wrong with this reply, given that another node had the answer."""
        return str(self.outcome) if self.outcome else "it lacks what another node has"

    def result(self) -> T:
        if isinstance(self.outcome, NodeError):
            raise self.outcome
        return self.outcome


def settles(method: str, reply: Reply[T]) -> bool:
    """Return whether the reply is one that no other node could improve on."""
    if isinstance(reply.outcome, NodeError):
        return is_final(method, reply.outcome)
    return bool(reply.outcome) or method not in _MAY_BE_EMPTY


def worth(method: str, reply: Reply[T]) -> tuple[bool, bool, bool, bool]:
    """Return a sort key that is highest for the reply that says most about the request."""
    outcome = reply.outcome
    if not isinstance(outcome, NodeError):
        return settles(method, reply), True, True, True
    is_explained = is_evm_failure(method, outcome) or is_known_refusal(method, outcome)
    return is_final(method, outcome), False, is_explained, not is_outage(method, outcome)


def may_agree(method: str, reply: Reply[T], best: Reply[T]) -> bool:
    """Return whether two healthy nodes could give these replies, such as one refusal in different words."""
    error = reply.outcome
    if error is None and is_pending(method, best.outcome):  # mempools differ
        return True
    if isinstance(error, NodeError) and is_pool_refusal(method, error):
        return True
    if not isinstance(error, NodeError) or not isinstance(best.outcome, NodeError):
        return False
    return not is_outage(method, error) if method == SEND else is_evm_failure(method, error)


def can_do_without(method: str, replies: list[Reply[T]], awaited: list[Endpoint]) -> bool:
    """Return whether a reply in hand is good enough not to wait out the timeout of the nodes still awaited."""
    errors = [reply.outcome for reply in replies if isinstance(reply.outcome, NodeError)]
    if len(errors) < len(replies) or any(is_known_refusal(method, error) for error in errors):
        return True
    return all(node.fault for node in awaited) and not all(is_outage(method, error) for error in errors)
