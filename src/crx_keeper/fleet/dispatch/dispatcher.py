"""Sends the queue's actions: the most urgent first, each once, and only those that pass simulation."""

import asyncio
import heapq
from collections import Counter
from collections.abc import Callable, Iterator
from enum import StrEnum
from itertools import pairwise
from typing import NamedTuple

import structlog

from crx_keeper.chain.abi.batch import pack, skipped
from crx_keeper.chain.alerts import Alert
from crx_keeper.chain.indexer.indexer import Indexer
from crx_keeper.chain.rpc.transport import NodeError
from crx_keeper.chain.tx.sender import Sender
from crx_keeper.chain.tx.tickets import MAX_GAS, Outcome, Request, Status
from crx_keeper.clock import Clock
from crx_keeper.core.actions import LANES, Action, Priority
from crx_keeper.fleet.dispatch.action_queue import ActionQueue, PendingAction
from crx_keeper.fleet.dispatch.backoff import Backoffs
from crx_keeper.fleet.dispatch.batcher import Batch, BatchBuilder, trim_to_gas
from crx_keeper.fleet.dispatch.gas_plan import room_for
from crx_keeper.fleet.dispatch.in_flight import InFlight, InFlightTx
from crx_keeper.tasks import together, wait_for

logger = structlog.get_logger()

_RETRY_SECONDS = 1.0
_CANCEL_AFTER_SECONDS = 5.0
"""A transaction is never cancelled sooner than this after it was submitted."""
_DRY_RUN_REPEAT_SECONDS = 60.0
"""How often a dry run reports the same action."""


class ActionStatus(StrEnum):
    """What happened to an action. JSON and metrics call this its `fate`."""

    SENT = "sent"
    LANDED = "landed"
    FAILED = "failed"
    CANCELLED = "cancelled"
    WOULD_SEND = "would_send"


class ActionReport(NamedTuple):
    """A change in an action's status, as the dispatcher's listeners receive it."""

    pending: PendingAction
    status: ActionStatus
    at: float
    detail: str = ""
    """The reason for a failure, or the hash of the transaction that landed."""
    tx: str | None = None
    """The hash of its transaction, if one was signed."""


def _urgency(pending: PendingAction) -> Priority:
    return pending.action.urgency


class Dispatcher:
    """Batches pending actions, hands them to the sender, and reports what happens to each."""

    def __init__(
        self,
        venue: str,
        queue: ActionQueue,
        builder: BatchBuilder,
        indexer: Indexer,
        clock: Clock,
        *,
        account: Callable[[], str],
        chain_time: Callable[[], int | None],
        replan: Callable[[], None],
        gas_per_second: int = MAX_GAS,
    ) -> None:
        self._gas_per_second = gas_per_second
        self._venue = venue
        self._queue = queue
        self._builder = builder
        self._indexer = indexer
        self._clock = clock
        self._account = account
        self._chain_time = chain_time
        self._replan = replan
        self._wake_urgent = asyncio.Event()
        self._wake_routine = asyncio.Event()
        self._wake_canceller = asyncio.Event()
        self._preparing: set[str] = set()
        """The keys of the actions that a lane is simulating or submitting."""
        self._dry_run_reported_at: dict[tuple[str, str], float] = {}
        """When a dry run last reported each action, by key and kind."""
        self.in_flight = InFlight(self._on_transaction_end)
        self.backoffs = Backoffs()
        self.listeners: list[Callable[[ActionReport], None]] = []
        self.note_of: Callable[[Batch], str] = lambda _: ""
        """Returns the note that goes into the journal with a batch."""
        self.last_error: str | None = None
        self.workarounds: Counter[str] = builder.workarounds.counts
        """The steps taken to get a batch past a node, by name."""
        queue.listeners += [self._forget_ended_failures, self._wake]

    @property
    def alerts(self) -> list[Alert]:
        """The faults in building batches. `backoffs` has those of single actions."""
        return self._builder.alerts(self._now_on_chain())

    def backlog_seconds(self) -> dict[str, float]:
        """Return, by lane, how many seconds of the chain's gas the actions that are due would take."""
        gas = dict.fromkeys(LANES, 0)
        for pending in self._queue.all_pending():
            gas[pending.action.urgency.lane] += self._builder.gas_of(pending.action)
        return {lane: total / self._gas_per_second for lane, total in gas.items()}

    def is_preparing(self) -> bool:
        """Return whether a batch is being simulated or submitted."""
        return bool(self._preparing)

    @property
    def pyth_fee_wei(self) -> int:
        """Pyth's fee for the last batch that carried prices."""
        return self._builder.pyth_fee_wei

    @property
    def pyth_fee_refusals(self) -> int:
        return self._builder.pyth_fee_refusals

    async def run(self, sender: Sender | None) -> None:
        """Dispatch for ever. With no sender, only report what would be sent.

        Urgent actions have a lane of their own, so that they never wait for routine ones.
        """
        self.in_flight = InFlight(self._on_transaction_end)
        tasks = [
            self._run_lane(sender, self._wake_urgent, urgent=True),
            self._run_lane(sender, self._wake_routine, urgent=False),
        ]
        if sender:
            sender.probe_signer_with(self._venue, pack([]))
            tasks.append(self._run_canceller(sender))
        try:
            await together(*tasks)
        finally:
            # A deposed leader tries nothing again, so nothing else would end its failures.
            self.backoffs.keep_only(())
            self.in_flight = InFlight(self._on_transaction_end)
            self.last_error = None

    def process_receipts(self) -> None:
        """Report the outcomes of transactions that have ended. Call this whenever the indexer advances."""
        head = self._indexer.head
        ended = self.in_flight.take_ended(head.number if head else -1)
        for tx, outcome in ended:
            if tx.batch is not None:
                self._report_outcome(tx.batch, outcome, tx.ticket.tx)
        if ended:
            self._replan()

    def _forget_ended_failures(self) -> None:
        self.backoffs.keep_if(self._queue.is_due)

    def _now_on_chain(self) -> int:
        return self._chain_time() or int(self._clock.now())

    def _wake(self) -> None:
        self._wake_urgent.set()
        self._wake_routine.set()
        self._wake_canceller.set()

    def _on_transaction_end(self) -> None:
        self._indexer.wake()
        self.process_receipts()

    def _sendable(self, *, urgent: bool) -> Iterator[PendingAction]:
        """Yield a lane's actions in order, except those in flight, being prepared or backing off."""
        now = self._clock.now()
        candidates = self._queue.in_order(urgent=urgent)
        stand_ins = [rival for rival in self._stand_ins(now) if rival.action.urgency.is_urgent == urgent]
        if stand_ins:
            candidates = heapq.merge(candidates, sorted(stand_ins, key=_urgency), key=_urgency)
        for pending in candidates:
            action = pending.action
            if action.key in self.in_flight.keys or action.key in self._preparing:
                continue
            if self.backoffs.is_waiting(action, now):
                continue
            reported_at = self._dry_run_reported_at.get((action.key, action.kind))
            if reported_at is None or now - reported_at >= _DRY_RUN_REPEAT_SECONDS:
                yield pending

    def _stand_ins(self, now: float) -> Iterator[PendingAction]:
        """For each action that keeps failing and is backing off, yield the next in line with its key."""
        backoffs = self.backoffs
        for key in backoffs.by_key:
            first = self._queue.pending.get(key)
            if first is None or not first.rivals:
                continue
            for ahead, rival in pairwise((first, *first.rivals)):
                if not (backoffs.keeps_failing(ahead.action) and backoffs.is_waiting(ahead.action, now)):
                    break
                if not backoffs.is_waiting(rival.action, now):
                    yield rival
                    break

    async def _run_lane(self, sender: Sender | None, wake: asyncio.Event, *, urgent: bool) -> None:
        while True:
            wake.clear()
            try:
                pause = await self._dispatch_batch(sender, urgent=urgent)
            except NodeError as error:
                if self.last_error is None:
                    logger.warning("dispatch_failed", error=str(error))
                self.last_error = str(error)
                await asyncio.sleep(_RETRY_SECONDS)
            else:
                await wait_for(wake, pause)

    async def _dispatch_batch(self, sender: Sender | None, *, urgent: bool) -> float | None:
        """Send at most one batch. Return the seconds until the next try, or None to wait to be woken."""
        now = self._chain_time()
        if now is None or not self._queue.is_current:
            return None
        if sender:
            self._track_recovered(sender)
        if not urgent and any(self._sendable(urgent=True)):
            return None
        block_gas = (self._indexer.head and self._indexer.head.gas_limit) or MAX_GAS
        self._builder.max_gas = min(MAX_GAS, block_gas)
        room = room_for(self._unmined_gas(), self._gas_per_second, block_gas, urgent=urgent)
        if not room:
            return _RETRY_SECONDS
        chosen = self._builder.choose(self._sendable(urgent=urgent), room)
        if not chosen:
            retry_at = self.backoffs.next_retry(self._clock.now())
            return None if retry_at is None else retry_at - self._clock.now()
        if sender is not None and sender.rejection_reason(urgent=urgent):
            return _RETRY_SECONDS
        keys = {pending.action.key for pending in chosen}
        self._preparing |= keys
        try:
            max_fee = sender.max_pyth_fee_wei if sender else None
            batch, failures = await self._builder.prepare(
                chosen, self._account(), now, self._height() + 1, max_fee
            )
            self.last_error = None
            for pending in chosen:
                if reason := failures.get(pending.action.key):
                    self._fail(pending, reason)
            if batch is not None:
                if sender:
                    trim_to_gas(batch, await sender.data_gas(batch.data), self._builder.max_gas)
                still_due = await self._still_due(batch)
                if still_due:
                    await self._send(sender, self._builder.narrowed(batch, still_due), urgent=urgent)
        finally:
            self._preparing -= keys
            self._wake()
        return None

    def _unmined_gas(self) -> int:
        """Estimate the gas of our transactions that wait for a block."""
        waiting = (
            tx
            for tx in self.in_flight
            if not (tx.cancel_requested or tx.ticket.result or tx.ticket.spent_by_block)
        )
        return sum(
            self._builder.gas_of(pending.action) for tx in waiting if tx.batch for pending in tx.batch.pending
        )

    async def _still_due(self, batch: Batch) -> list[PendingAction]:
        """Return the batch's actions that are still due. The state can change during a slow simulation."""
        for _ in range(2):  # let the agents finish planning
            if not self._queue.is_current:
                await asyncio.sleep(0)
        return [pending for pending in batch.pending if self._is_still_due(pending.action)]

    def _is_still_due(self, action: Action) -> bool:
        first = self._queue.find(action.key)
        if first is None or not self._queue.is_due(action.key, action.kind):
            return False
        return first.action.kind == action.kind or self.backoffs.keeps_failing(first.action)

    async def _send(self, sender: Sender | None, batch: Batch, *, urgent: bool) -> None:
        actions = [pending.action for pending in batch.pending]
        tx = None
        if sender is None:
            self._remember_dry_run(actions)
            self.backoffs.forget(actions)
        else:
            kinds = Counter(action.kind for action in actions)
            request = Request(
                to=self._venue,
                data=batch.data,
                value=batch.value,
                gas=batch.gas,
                label=", ".join(f"{count} {kind}" for kind, count in kinds.items()),
                urgent=urgent,
                deadline=min((action.deadline for action in actions if action.deadline), default=None),
                keys=tuple(action.key for action in actions),
                note=self.note_of(batch),
            )
            ticket = await sender.submit(request)
            tx = ticket.tx
            if ticket.result is not None and ticket.result.status is Status.REFUSED:
                self._report_outcome(batch, ticket.result, tx)
                return
            self.in_flight.add(ticket, batch, self._height())
            # What was planned to follow a blocking step, and did not fit, would fail until that has landed.
            if actions[0].urgency is Priority.BLOCKING and any(self._sendable(urgent=True)):
                self._replan()
        for pending in batch.pending:
            self._report(pending, ActionStatus.SENT if sender else ActionStatus.WOULD_SEND, tx=tx)

    def _remember_dry_run(self, actions: list[Action]) -> None:
        now = self._clock.now()
        recent = {
            key: at for key, at in self._dry_run_reported_at.items() if now - at < _DRY_RUN_REPEAT_SECONDS
        }
        self._dry_run_reported_at = recent | {(action.key, action.kind): now for action in actions}

    def _height(self) -> int:
        return self._indexer.head.number if self._indexer.head else 0

    def _track_recovered(self, sender: Sender) -> None:
        """Track the sender's transactions that came from the journal, or that a reorg brought back."""
        for ticket in sender.in_flight:
            self.in_flight.add(ticket, None, self._height())

    async def _run_canceller(self, sender: Sender) -> None:
        """Cancel stale transactions for ever, so that their actions can be planned again."""
        while True:
            self._wake_canceller.clear()
            unmined = [tx for tx in self.in_flight if not (tx.cancel_requested or tx.ticket.result)]
            self._free_spent()
            if self._queue.is_current:
                for tx in filter(self._should_cancel, unmined):
                    ticket = tx.ticket
                    logger.info("calling_back", label=ticket.request.label, nonce=ticket.nonce, tx=ticket.tx)
                    tx.cancel_requested = True
                    await sender.cancel(tx.ticket)
                    self.in_flight.free(tx)
                    self._replan()
            await wait_for(self._wake_canceller, _RETRY_SECONDS if unmined else None)

    def _free_spent(self) -> None:
        """Free the keys of transactions whose receipts cannot be read, once the state shows their effects."""
        for tx in self.in_flight:
            block = tx.ticket.spent_by_block
            holds_a_key = any(self.in_flight.keys.get(key) is tx for key in tx.ticket.keys)
            if block is not None and block <= self._height() and holds_a_key:
                self.in_flight.free(tx)
                self._replan()

    def _should_cancel(self, tx: InFlightTx) -> bool:
        """Return whether a transaction has no action that is still due, or has a price that has expired."""
        now = self._clock.now()
        keys = tx.ticket.keys
        if not keys or now - tx.ticket.submitted_at < _CANCEL_AFTER_SECONDS:
            return False
        if tx.ticket.spent_by_block is not None:
            return False
        # While no block is mined, a new transaction would wait behind this one until its prices expired.
        expired = tx.good_until is not None and now > tx.good_until and self._height() > tx.block
        return expired or not any(key in self._queue for key in keys)

    def _report_outcome(self, batch: Batch, outcome: Outcome, tx: str | None) -> None:
        receipt = outcome.receipt
        failures = {}
        landed = []
        if outcome.status is Status.REFUSED and tx is not None:
            self._builder.shrink_after(batch, outcome.detail, self._now_on_chain())
        if outcome.status is Status.MINED and receipt is not None:
            failures = batch.failures(skipped(receipt.logs, self._venue))
        for pending in batch.pending:
            key = pending.action.key
            if outcome.status is Status.CANCELLED:
                self._report(pending, ActionStatus.CANCELLED, outcome.detail, tx)
            elif outcome.status is not Status.MINED or receipt is None:
                self._fail(pending, f"its transaction was {outcome.status} {outcome.detail}".strip(), tx)
            elif key in failures:
                self._fail(pending, failures[key], tx)
            else:
                landed.append(pending.action)
                self._queue.landed(key, pending.action.kind)
                self._report(pending, ActionStatus.LANDED, "0x" + receipt.tx_hash.hex(), tx)
        self.backoffs.forget(landed)

    def _fail(self, pending: PendingAction, reason: str, tx: str | None = None) -> None:
        self.backoffs.record(pending.action, reason, self._clock.now(), tx)
        self._report(pending, ActionStatus.FAILED, reason, tx)

    def _report(
        self, pending: PendingAction, status: ActionStatus, detail: str = "", tx: str | None = None
    ) -> None:
        report = ActionReport(pending, status, self._clock.now(), detail, tx)
        for listener in self.listeners:
            listener(report)
