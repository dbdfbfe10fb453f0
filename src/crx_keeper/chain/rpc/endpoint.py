"""What is known of one node's health, and how long it is passed over after it fails."""

import asyncio
from dataclasses import dataclass, field

import structlog

from crx_keeper.chain.rpc.judge import Step
from crx_keeper.chain.rpc.pushes import Pushes
from crx_keeper.chain.rpc.transport import Transport

logger = structlog.get_logger()

_MAX_BACKOFF_SECONDS = 16.0
_MAX_COUNTED_FAILURES = 10


@dataclass
class Demotion:
    """Why a node is asked last for one method. Times are on the event loop's clock."""

    why: str
    failed_at: float
    failures: int
    retry_at: float


@dataclass
class Endpoint:
    """One node's transport, and what is known of its health."""

    name: str
    transport: Transport
    chain_id: int | None = None
    """The id that the node last gave. It is rechecked after a failure, as a balancer may switch nodes."""
    fault: str | None = None
    lagging: bool = False
    limited: bool = False
    """Whether the node is limiting the request rate. If so, it gets no requests during its backoff."""
    failures: int = 0
    backoff_until: float = 0.0
    """The end of the backoff after a failure, on the event loop's clock."""
    is_down: bool = False
    """Whether the last probe got no head from it."""
    height: int | None = None
    """The number of the head that it last gave to a request. A push may come before the block is served."""
    in_grace: set[str] = field(default_factory=set)
    """The methods that it failed for a new block, and is about to be asked again."""
    demotions: dict[str, Demotion] = field(default_factory=dict)
    """By method."""
    workarounds: dict[Step, tuple[float, str]] = field(default_factory=dict)
    """When each step was last taken because of this node, and why."""

    @property
    def pushes(self) -> Pushes | None:
        pushes = getattr(self.transport, "pushes", None)
        return pushes if isinstance(pushes, Pushes) else None

    def is_throttled(self, now: float) -> bool:
        return self.limited and now < self.backoff_until

    def rank(self, method: str) -> tuple[bool, bool, float, float]:
        """Return a sort key: healthy nodes, then demoted ones, lagging ones and faulty ones.

        Among the demoted and among the faulty, the one that has waited longest goes first.
        """
        backoff_end = self.backoff_until if self.fault else 0.0
        demotion = self.demotions.get(method)
        return self.fault is not None, self.lagging, backoff_end, demotion.failed_at if demotion else -1.0

    def mark_faulty(self, fault: str, *, limited: bool = False) -> None:
        """Record a fault and, unless a backoff is running, start one twice as long as the last."""
        if self.fault is None:
            logger.warning("node_failed", node=self.name, error=fault)
        if loop_time() >= self.backoff_until:
            self.backoff_until = loop_time() + backoff(self.failures)
            self.failures = min(self.failures + 1, _MAX_COUNTED_FAILURES)
        self.fault = fault
        self.limited = limited or self.is_throttled(loop_time())

    def demote(self, method: str, why: str) -> None:
        earlier = self.demotions.get(method)
        failures = min(earlier.failures + 1, _MAX_COUNTED_FAILURES) if earlier else 0
        self.demotions[method] = Demotion(why, loop_time(), failures, loop_time() + backoff(failures))


def loop_time() -> float:
    return asyncio.get_running_loop().time()


def backoff(failures: int) -> float:
    return min(2.0**failures, _MAX_BACKOFF_SECONDS)
