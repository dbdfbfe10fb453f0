"""A transport over several nodes, which moves on from one that fails, hangs, lags or is on another chain.

A node is judged for each method, by its results. One that fails where another succeeds is asked last for
that method, until its answer to a copy of a real request agrees with the other's.
"""

import asyncio
from collections import Counter
from collections.abc import Awaitable, Callable, Sequence
from dataclasses import dataclass
from functools import partial
from operator import attrgetter
from typing import Any, TypeVar

import structlog

from crx_keeper.chain.alerts import Alert
from crx_keeper.chain.rpc.client import Header, Node
from crx_keeper.chain.rpc.endpoint import Endpoint, backoff, loop_time
from crx_keeper.chain.rpc.judge import Judge, Step
from crx_keeper.chain.rpc.pushes import Pushes
from crx_keeper.chain.rpc.recency import block_of
from crx_keeper.chain.rpc.replies import Reply, can_do_without, may_agree, settles, worth
from crx_keeper.chain.rpc.transport import NodeError, RateLimited, Transport, Unreachable
from crx_keeper.chain.rpc.verdicts import SEND, is_outage, is_rate_limit
from crx_keeper.tasks import race

T = TypeVar("T")
logger = structlog.get_logger()

HEDGE_SECONDS = 1.5
"""After this long without an answer, the request goes to the next node too."""
PROBE_SECONDS = 5.0
"""How often each node's head is checked, and how long that check may take."""
LAG_SECONDS = 5
"""A node is lagging if its head is more than this much older than another's."""
GRACE_SECONDS = 3.0
"""How long a node has to serve a new block that another node already serves."""
ALERT_SECONDS = 300.0
"""How long a workaround, or a failure of one method, is reported after it last happened."""
_WATCH_SECONDS = 120.0
_HEAD = "eth_getBlockByNumber"
_ESTIMATES = ("eth_estimateGas", "eth_maxPriorityFeePerGas")
"""Two healthy nodes may answer these differently."""


class Failover(Judge):
    """Sends each request to the healthiest node, and to the next if that one fails or is slow."""

    def __init__(self, endpoints: Sequence[tuple[str, Transport]], chain_id: int) -> None:
        self.endpoints = [Endpoint(name, transport) for name, transport in endpoints]
        self.requests: Counter[tuple[int, str]] = Counter()
        """Request counts, by the endpoint's number (from 1) and by how the request ended."""
        self.steps: Counter[tuple[int, str]] = Counter()
        """Workarounds, by the number of the endpoint that made them necessary, and by `Step`."""
        self.rest: Callable[[], Awaitable[None]] | None = None
        """Awaited before each wait for a block, to slow down whoever follows the chain while it is idle."""
        self._chain_id = chain_id
        self._suspected = asyncio.Event()
        self._watch_until = 0.0
        self._last_replied: dict[str, Endpoint] = {}
        self._background: set[asyncio.Future[Any]] = set()

    @property
    def alerts(self) -> list[Alert]:
        alerts = []
        for endpoint in self.endpoints:
            if fault := self.fault_of(endpoint):
                alerts.append(Alert("node_unusable", f"{endpoint.name}: {fault}", endpoint.name))
            recent = [f"{step}: {why}" for step, (at, why) in endpoint.workarounds.items() if _is_recent(at)]
            if recent:
                alerts.append(Alert("node_workaround", "; ".join(recent), endpoint.name))
        return alerts

    def fault_of(self, endpoint: Endpoint) -> str | None:
        """Return what is wrong with the endpoint, or None if it is healthy."""
        if endpoint.fault:
            return endpoint.fault
        if endpoint.lagging:
            return f"it is over {LAG_SECONDS} s behind another node"
        for method, demotion in endpoint.demotions.items():
            if _is_recent(demotion.failed_at):
                return f"it fails {method}: {demotion.why}"
        return None

    @property
    def pushes(self) -> Pushes | None:
        for endpoint in self.endpoints:
            if pushes := self._trusted_pushes(endpoint):
                return pushes
        return None

    @property
    def pushed_head(self) -> Header | None:
        ranked = self._ranked_endpoints("eth_call")
        pushes = self._trusted_pushes(ranked[0]) if ranked else None
        return pushes.latest if pushes else None

    def subscribe(self, address: str, on_news: Callable[[], None]) -> None:
        """Have each node that can do so push its heads and this contract's logs."""
        for endpoint in self.endpoints:
            if pushes := endpoint.pushes:
                pushes.on_news = on_news
                pushes.on_fault = partial(self._record, endpoint, Step.POLLING)
                pushes.address = address

    def distrust(self, method: str, why: str) -> None:
        if (endpoint := self._last_replied.get(method)) and len(self.endpoints) > 1:
            self._pass_over(endpoint, method, why)

    def worked_around(self, step: Step, method: str, why: str) -> None:
        self._record(self._last_replied.get(method, self.endpoints[0]), step, why)

    async def wait_for_block(self, after: int) -> None:
        if self.rest is not None:
            await self.rest()
        await self.next_block(after)

    async def next_block(self, after: int) -> None:
        """Return when a block past number `after` may exist, with no `rest` first."""
        candidates = self._ranked_endpoints(_HEAD) or self.endpoints
        endpoint = next(filter(self._trusted_pushes, candidates), candidates[0])
        waiting = endpoint.transport.wait_for_block(after)
        if len(self.endpoints) == 1:
            await waiting
        else:  # the node that we wait on may be the one that has stopped
            task = asyncio.ensure_future(waiting)
            try:
                await asyncio.wait([task], timeout=PROBE_SECONDS)
            finally:
                task.cancel()

    async def request(self, method: str, params: list[Any]) -> Any:
        return await self.ask(method, params, lambda result: result)

    async def ask(self, method: str, params: list[Any], parse: Callable[[Any], T]) -> T:
        queue = self._ranked_endpoints(method)
        if not queue:
            raise RateLimited(f"every node is limiting the request rate, so {method} was not sent")
        attempt = partial(self._attempt, method, params, parse)
        if len(queue) == 1:
            replies = [await attempt(queue[0])]
        else:
            replies = await self._hedged_replies(queue, method, attempt)
        best = max(replies, key=partial(worth, method))
        self._last_replied[method] = best.endpoint
        if isinstance(best.outcome, Header) and params[:1] == ["latest"]:
            best.endpoint.height = best.outcome.number
        if settles(method, best):
            best.endpoint.demotions.pop(method, None)
            for reply in replies:
                if reply is not best and not may_agree(method, reply, best):
                    self._blame(reply, method, attempt, block_of(method, params, best.outcome))
            self._retry_demoted(queue, method, attempt, best)
        return best.result()

    async def run(self, rest: Callable[[], Awaitable[None]] | None = None) -> None:
        """Probe each node's head until cancelled, to find those that lag and those that have recovered.

        `rest` is awaited between two rounds, to slow them down while the fleet is idle.
        """
        try:
            while len(self.endpoints) > 1:
                heads = await asyncio.gather(*map(self._probe, self.endpoints))
                newest = max(filter(None, heads), key=attrgetter("timestamp"), default=None)
                heads = await asyncio.gather(*map(partial(self._probe_again, newest), self.endpoints, heads))
                for endpoint, head in zip(self.endpoints, heads, strict=True):
                    was_down = endpoint.is_down or endpoint.lagging
                    endpoint.is_down = head is None
                    endpoint.lagging = _lags(head, newest)
                    if was_down and not endpoint.is_down and not endpoint.lagging:
                        # The whole node was failing, so no one method was to blame.
                        endpoint.demotions.clear()
                        endpoint.workarounds.pop(Step.NEXT_NODE, None)
                    elif not was_down and (endpoint.is_down or endpoint.lagging):
                        self._suspect()
                await asyncio.sleep(PROBE_SECONDS)
                if rest is not None and loop_time() >= self._watch_until:
                    self._suspected.clear()
                    await race(rest(), self._suspected.wait())
        finally:
            for task in self._background:
                task.cancel()

    async def _probe(self, endpoint: Endpoint) -> Header | None:
        if endpoint.is_throttled(loop_time()):
            return None
        try:
            async with asyncio.timeout(PROBE_SECONDS):
                head = await Node(_SingleEndpoint(self, endpoint)).head()
        except (NodeError, TimeoutError) as error:
            endpoint.mark_faulty(str(error) or "it does not answer")
            return None
        endpoint.height = head.number
        return head

    async def _probe_again(
        self, newest: Header | None, endpoint: Endpoint, head: Header | None
    ) -> Header | None:
        """Give a node that is one block behind time to get it. On Ethereum, that block is 12 s newer."""
        is_one_behind = head is not None and newest is not None and head.number + 1 == newest.number
        if endpoint.lagging or not is_one_behind or not _lags(head, newest):
            return head
        await asyncio.sleep(GRACE_SECONDS)
        return await self._probe(endpoint)

    def _blame(
        self,
        reply: Reply[T],
        method: str,
        attempt: Callable[[Endpoint], Awaitable[Reply[T]]],
        block: int | None,
    ) -> None:
        """Pass over a node that failed where another succeeded. For a block past its head, it must fail twice."""
        endpoint = reply.endpoint

        async def ask_again() -> None:
            try:
                await asyncio.sleep(GRACE_SECONDS)
                again = await attempt(endpoint)
            finally:
                endpoint.in_grace.discard(method)
            if not settles(method, again):
                self._pass_over(endpoint, method, again.failure)

        is_new = block is not None and endpoint.height is not None and block > endpoint.height
        if not is_new or endpoint.fault:
            self._pass_over(endpoint, method, reply.failure)
        elif method not in endpoint.in_grace:
            endpoint.in_grace.add(method)
            self._run_in_background(ask_again())

    def _trusted_pushes(self, endpoint: Endpoint) -> Pushes | None:
        pushes = endpoint.pushes
        is_healthy = endpoint.chain_id == self._chain_id and not endpoint.fault and not endpoint.lagging
        return pushes if pushes is not None and pushes.is_live and is_healthy else None

    def _ranked_endpoints(self, method: str) -> list[Endpoint]:
        """Return the endpoints that may be sent a request now, best first."""
        now = loop_time()
        usable = [endpoint for endpoint in self.endpoints if not endpoint.is_throttled(now)]
        return sorted(usable, key=lambda endpoint: endpoint.rank(method))

    async def _hedged_replies(
        self, ranked: list[Endpoint], method: str, attempt: Callable[[Endpoint], Awaitable[Reply[T]]]
    ) -> list[Reply[T]]:
        """Return the replies up to the first that settles the request.

        One more node is tried after any other reply, or after `HEDGE_SECONDS` of silence.
        """
        queue = list(ranked)
        sent: dict[int, asyncio.Future[Reply[T]]] = {}
        if method == SEND:  # a node may take a transaction and never pass it on
            sent = {id(node): self._run_in_background(attempt(node)) for node in queue if not node.fault}
        pending: dict[asyncio.Future[Reply[T]], Endpoint] = {}
        replies: list[Reply[T]] = []
        try:
            while queue or pending:
                if queue:
                    endpoint = queue.pop(0)
                    pending[sent.get(id(endpoint)) or asyncio.ensure_future(attempt(endpoint))] = endpoint
                is_brief = bool(queue) or can_do_without(method, replies, list(pending.values()))
                timeout = HEDGE_SECONDS if is_brief else None
                done, _ = await asyncio.wait(pending, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
                if not done and not queue and can_do_without(method, replies, list(pending.values())):
                    break
                for task in [task for task in pending if task in done]:
                    winner = pending.pop(task)
                    replies.append(task.result())
                    if settles(method, replies[-1]):
                        for slow in pending.values():
                            if ranked.index(slow) < ranked.index(winner):
                                why = f"it left {method} unanswered for {HEDGE_SECONDS} s"
                                slow.mark_faulty(why)
                                self._pass_over(slow, method, why)
                        return replies
        finally:
            for task in pending:
                if task not in sent.values():
                    task.cancel()
        return replies

    def _retry_demoted(
        self,
        endpoints: list[Endpoint],
        method: str,
        attempt: Callable[[Endpoint], Awaitable[Reply[T]]],
        best: Reply[T],
    ) -> None:
        """Copy a request to each demoted node whose backoff is over, and restore those that agree."""

        async def retry(endpoint: Endpoint) -> None:
            reply = await attempt(endpoint)
            if isinstance(reply.outcome, NodeError):
                endpoint.demote(method, str(reply.outcome))
            elif method in _ESTIMATES or reply.outcome == best.outcome:
                endpoint.demotions.pop(method, None)
                logger.info("node_recovered", node=endpoint.name, method=method)

        # A node that lacks the data would agree with an empty answer.
        if method == SEND or isinstance(best.outcome, NodeError) or best.outcome in (None, [], b"", 0):
            return
        for endpoint in endpoints:
            demotion = endpoint.demotions.get(method)
            if demotion is not None and loop_time() >= demotion.retry_at:
                demotion.retry_at = loop_time() + backoff(demotion.failures)
                self._run_in_background(retry(endpoint))

    async def _attempt(
        self, method: str, params: list[Any], parse: Callable[[Any], T], endpoint: Endpoint
    ) -> Reply[T]:
        try:
            value = parse(await self._request_from(endpoint, method, params))
        except NodeError as error:
            return Reply(endpoint, error)
        if method == SEND:  # every node gets each transaction, so none needs a copy to be restored
            endpoint.demotions.pop(method, None)
        return Reply(endpoint, value)

    async def _request_from(self, endpoint: Endpoint, method: str, params: list[Any]) -> Any:
        """Send a request to one node, once its chain id is checked, and update its health."""
        number = self._number(endpoint)
        try:
            if endpoint.chain_id != self._chain_id:
                endpoint.chain_id = await Node(endpoint.transport).chain_id()
                if endpoint.chain_id != self._chain_id:
                    raise Unreachable(
                        f"{endpoint.name} is on chain {endpoint.chain_id}, not {self._chain_id}"
                    )
            result = await endpoint.transport.request(method, params)
        except NodeError as error:
            was_asked = endpoint.chain_id == self._chain_id
            if was_asked and not is_outage(method, error):
                self.requests[number, "refused"] += 1
                raise
            self.requests[number, "failed"] += 1
            endpoint.mark_faulty(str(error), limited=is_rate_limit(error))
            if was_asked and not endpoint.limited:
                endpoint.chain_id = None
            if endpoint.limited and not isinstance(error, RateLimited):
                raise RateLimited(f"{endpoint.name} is limiting the request rate") from None
            if not was_asked and not isinstance(error, Unreachable):
                # It must not pass for the node's answer to the request itself.
                raise Unreachable(f"{endpoint.name} did not give its chain id: {error}") from None
            raise
        self.requests[number, "ok"] += 1
        if endpoint.fault and (loop_time() >= endpoint.backoff_until or len(self.endpoints) == 1):
            logger.info("node_recovered", node=endpoint.name)
            endpoint.fault = None
            endpoint.limited = False
            endpoint.failures = 0
        return result

    def _pass_over(self, endpoint: Endpoint, method: str, why: str) -> None:
        endpoint.demote(method, why)
        self._record(endpoint, Step.NEXT_NODE, f"{method}: {why}")
        self._suspect()

    def _suspect(self) -> None:
        """Probe at the full rate for a while, even if the fleet is idle."""
        self._watch_until = loop_time() + _WATCH_SECONDS
        self._suspected.set()

    def _record(self, endpoint: Endpoint, step: Step, why: str) -> None:
        earlier = endpoint.workarounds.get(step)
        if earlier is None or not _is_recent(earlier[0]):
            logger.warning("node_workaround", node=endpoint.name, step=step.value, error=why)
        endpoint.workarounds[step] = (loop_time(), why)
        self.steps[self._number(endpoint), step.value] += 1

    def _number(self, endpoint: Endpoint) -> int:
        return next(number for number, other in enumerate(self.endpoints, 1) if other is endpoint)

    def _run_in_background(self, request: Awaitable[T]) -> asyncio.Future[T]:
        task = asyncio.ensure_future(request)
        self._background.add(task)
        task.add_done_callback(self._background.discard)
        task.add_done_callback(_log_failure)
        return task


@dataclass
class _SingleEndpoint:
    """A transport to one of the endpoints, whose requests still update that endpoint's health."""

    failover: Failover
    endpoint: Endpoint

    async def request(self, method: str, params: list[Any]) -> Any:
        return await self.failover._request_from(self.endpoint, method, params)

    async def wait_for_block(self, after: int) -> None:
        await self.endpoint.transport.wait_for_block(after)


def _is_recent(at: float) -> bool:
    return loop_time() - at < ALERT_SECONDS


def _lags(head: Header | None, newest: Header | None) -> bool:
    return head is not None and newest is not None and newest.timestamp - head.timestamp > LAG_SECONDS


def _log_failure(task: asyncio.Future[Any]) -> None:
    """Log the error of a request that nothing may await."""
    outcome = None if task.cancelled() else task.exception() or task.result()
    error = outcome.outcome if isinstance(outcome, Reply) else outcome
    if isinstance(error, BaseException):
        logger.debug("spare_request_failed", error=str(error))
