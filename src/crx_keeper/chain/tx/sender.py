"""The transaction manager's entry point: it signs, journals, sends and follows one account's transactions.

A transaction's first fees are chosen in `Sender.submit`. They are bumped in `broadcaster`.
"""

import asyncio
import contextlib
from collections import Counter, deque

import structlog

from crx_keeper.chain.alerts import Alert
from crx_keeper.chain.rpc.client import Header, Node
from crx_keeper.chain.rpc.transport import Lagging, Malformed, NodeError, RpcError, block_or_event
from crx_keeper.chain.settings import GWEI, SenderSettings
from crx_keeper.chain.signers.local import Signer
from crx_keeper.chain.tx import fees
from crx_keeper.chain.tx.broadcaster import Broadcaster
from crx_keeper.chain.tx.budget import Budget
from crx_keeper.chain.tx.confirmations import ConfirmationTracker, LostNonce
from crx_keeper.chain.tx.journal import Entry, Journal, JournalError
from crx_keeper.chain.tx.nonces import NonceSlot, NonceTable, elapsed
from crx_keeper.chain.tx.send_errors import SendResult
from crx_keeper.chain.tx.signer_watch import SignerWatch
from crx_keeper.chain.tx.tickets import MAX_GAS, Outcome, Request, Status, Ticket
from crx_keeper.chain.tx.workarounds import naming_nodes
from crx_keeper.clock import Clock, iso
from crx_keeper.errors import KeeperError
from crx_keeper.tasks import all_of, together, wait_for

__all__ = ["MAX_GAS", "Alert", "Outcome", "Request", "Sender", "SenderSettings", "Status", "Ticket"]

logger = structlog.get_logger()

_POLL_SECONDS = 1.0
_RETRY_STEP_SECONDS = 0.5
_MAX_RETRY_SECONDS = 5.0
# An automining node seals the block a few milliseconds after it answers, well inside a poll interval.
# So the first polls after a send use these short waits, from the last to the first.
_FAST_POLL_SECONDS = (0.1, 0.03, 0.01)
_LOST_NONCE_ALERT_SECONDS = 600
_FAILURES_BEFORE_ALERT = 3
_REMEMBERED_TIPS = 8
_REFUSALS = (SendResult.OVER_NODE_CAP, SendResult.INVALID, SendResult.UNKNOWN)
_JAMMED_SECONDS = 20.0
"""The lowest nonce is jammed once no node has taken its transaction for this long."""


class Sender:
    """Sends one account's transactions, and follows each until its nonce is spent.

    Nothing else should sign with the account: the sender outbids any other transaction at its nonces.
    """

    def __init__(
        self, node: Node, signer: Signer, journal: Journal, clock: Clock, settings: SenderSettings
    ) -> None:
        self._node = node
        self._clock = clock
        self._settings = settings
        self._budget = Budget(settings.budget_gwei_per_hour * GWEI)
        self._signer = SignerWatch(signer)
        self._nonces = NonceTable(self._signer, journal, clock, self._budget)
        self._broadcaster = Broadcaster(node, self._nonces, clock, settings)
        self._tracker = ConfirmationTracker(node, self._nonces, self._broadcaster, clock, settings)
        self._lookups = self._broadcaster.lookups
        self._wake = asyncio.Event()
        self._fast_polls: list[float] = []
        self._urgent_tips: deque[int] = deque(maxlen=_REMEMBERED_TIPS)
        """On a quiet chain the node suggests our own last tip, and doubling that each time would run away."""
        self._started = False
        self._failures = 0
        self._next_nonce = 0
        self._head: Header | None = None
        self._new_head_at = 0.0
        self._highest_chain_nonce = 0
        self.address = signer.address
        self.outcomes: Counter[Status] = self._nonces.outcomes
        self.listeners = self._nonces.listeners
        """Called with an entry when an attempt is signed or a reorg reopens it, and with its outcome at its end."""
        self.send_results: Counter[SendResult] = self._broadcaster.send_results
        """The node's answers to every transaction offered."""
        self.failed_lookups: Counter[str] = self._lookups.failures.counts
        """Failed look-ups, by name: head, nonce, pending_nonce, tip, estimate, transaction, receipt or block."""
        self.remedies: Counter[str] = self._broadcaster.remedies.counts
        """What was done about refusals: found_in_pool, fees_raised, fees_lowered, gas_raised or cancelled."""
        self.max_pyth_fee_wei = settings.max_pyth_fee_gwei * GWEI
        self.errors = 0
        self.last_error: str | None = None

    @property
    def in_flight(self) -> list[Ticket]:
        """The tickets in flight, in nonce order.

        A transaction that was recovered from the journal, or undone by a reorg, has a new ticket.
        """
        return [slot.ticket for slot in self._nonces.slots]

    @property
    def entries(self) -> list[Entry]:
        """The journal's entries: those that a reorg could still undo, and then those in flight."""
        return [*self._nonces.settled.values(), *(slot.entry for slot in self._nonces.slots)]

    @property
    def replacements(self) -> int:
        """The number of replacements signed: fee bumps and cancellations."""
        return self._nonces.replacements

    @property
    def reopened(self) -> int:
        """The number of nonces put back in flight after a reorg or a gap."""
        return self._tracker.reopened

    @property
    def gas_used(self) -> int:
        return self._nonces.gas_used

    @property
    def spent_wei(self) -> int:
        return self._nonces.spent_wei

    @property
    def pyth_fees_wei(self) -> int:
        """The ether that mined transactions carried, which is Pyth's fee. `spent_wei` leaves it out."""
        return self._nonces.value_wei

    @property
    def spent_last_hour_wei(self) -> int:
        """What counts against the hourly budget: gas, a rollup's data fee, and Pyth's fee."""
        return self._budget.spent_wei(self._clock.now())

    @property
    def signer_failures(self) -> int:
        return self._signer.failures

    @property
    def unready_reason(self) -> str | None:
        """Why new work would not be mined now: the signer cannot sign, or the lowest nonce is jammed."""
        return self._signer.unready_reason or self._tracker.unfillable_gap or self._jam()

    def _jam(self) -> str | None:
        """Describe what holds up the lowest nonce, if it is refused or blocks keep passing it over."""
        slot = next((slot for slot in self._nonces.slots if slot.spent_since is None), None)
        if slot is None:
            return None
        if slot.refused_since is not None and elapsed(slot.refused_since) >= _JAMMED_SECONDS:
            return f"the nonce is jammed: no node takes {slot.name}: {slot.answer}"
        since = slot.entry.submitted_at
        if self._new_head_at - since >= self._settings.stuck_seconds:
            return f"the nonce is jammed: {slot.name} has not been mined since {iso(since)}"
        return None

    def probe_signer_with(self, to: str, data: bytes) -> None:
        """Have the signer's probes look like this call, which must be harmless."""
        self._signer.call = (to, data)

    async def data_gas(self, data: bytes) -> int:
        """Return the gas that a rollup takes out of the limit for this calldata. It never fails."""
        return await self._broadcaster.gas_limits.for_data(data)

    async def start(self) -> None:
        """Recover the transactions in flight from the journal. It is safe to call again after a NodeError."""
        chain_id = await self._node.chain_id()
        try:
            genesis = (await self._node.header(0)).hash
        except (RpcError, Lagging, Malformed) as error:
            genesis = None  # pruned, or older than EIP-1559: the nonces are still checked below
            logger.debug("no_genesis_block", error=str(error))
        await self._nonces.load(chain_id, genesis)
        chain_nonce = await self._node.nonce(self.address)
        if gap := self._tracker.gap_error(chain_nonce):
            raise JournalError(gap)
        self._highest_chain_nonce = chain_nonce
        self._started = True

    def rejection_reason(self, *, urgent: bool) -> str | None:
        """Return why a request would be refused now, or None if there is room for it."""
        settings = self._settings
        pending = sum(slot.spent_since is None for slot in self._nonces.slots)
        reserved = 0 if urgent else settings.urgent_slots
        if pending >= settings.max_in_flight - reserved:
            return f"{pending} transactions are in flight"
        if not urgent and self._budget.exhausted(self._clock.now()):
            return "the hourly gas budget is spent"
        return None

    async def submit(self, request: Request) -> Ticket:
        """Sign, journal and send a request, and return its ticket. A NodeError means that nothing was signed.

        If the caller is cancelled, the request may still be in flight: check `in_flight`.
        """
        self._require_start()
        urgent = request.urgent
        if not 0 < request.gas <= MAX_GAS:
            return self._refuse(request, f"its gas, {request.gas}, is not between 1 and {MAX_GAS}")
        if reason := self.rejection_reason(urgent=urgent):
            return self._refuse(request, reason)
        read_head, read_nonce, tip = await all_of(
            self._read_head(), self._read_nonce(), self._broadcaster.tip()
        )
        head = self._usable_head(read_head, read_nonce)
        # Only this sender uses the key, so the journal knows the next nonce as well as the node does.
        nonce = self._highest_chain_nonce if isinstance(read_nonce, NodeError) else read_nonce
        market = fees.FeeMarket(head.base_fee, tip)
        least_tip = self._recent_bumped_tip() if urgent else 0
        wanted = market.quote(urgent=urgent, least_tip=least_tip, is_echo=tip in self._urgent_tips)
        price = fees.limited(wanted, fees.ceiling(self._settings, urgent=urgent))
        if urgent and price.tip not in self._urgent_tips:
            self._urgent_tips.append(price.tip)
        if 0 < self._next_nonce < nonce and nonce > self._nonces.next_nonce(0):
            # The chain has passed every nonce that this sender has used.
            detail = f"nonce {nonce - 1} was spent by another holder of the key"
            self._tracker.last_lost = LostNonce(self._clock.now(), detail)
        try:
            slot = await self._nonces.open(
                request, nonce, price, head.number, lambda: self.rejection_reason(urgent=urgent)
            )
            if isinstance(slot, str):
                return self._refuse(request, slot)
            self._next_nonce = max(self._next_nonce, self._nonces.next_nonce(0))
            await self._broadcaster.publish(slot, head)
            return slot.ticket
        finally:
            self._fast_polls = list(_FAST_POLL_SECONDS)
            self._wake.set()

    async def _read_head(self) -> Header | NodeError:
        head = await self._lookups.get("head", self._node.head)
        if not isinstance(head, NodeError):
            if self._head is not None and head.number > self._head.number:
                self._new_head_at = self._clock.now()
            self._head = head
        return head

    async def _read_nonce(self) -> int | NodeError:
        nonce = await self._lookups.get("nonce", lambda: self._node.nonce(self.address))
        if not isinstance(nonce, NodeError):
            self._highest_chain_nonce = max(self._highest_chain_nonce, nonce)
        return nonce

    def _usable_head(self, head: Header | NodeError, nonce: int | NodeError) -> Header:
        """Return the head, or else the last one seen. If the nonce failed too, the node is down: raise."""
        if not isinstance(head, NodeError):
            return head
        if self._head is None or isinstance(nonce, NodeError):
            raise head
        return self._head

    def _recent_bumped_tip(self) -> int:
        """Return the highest tip among recent transactions that were bumped at least twice.

        Urgent transactions start from it, because the node's suggestion lags a fee spike.
        """
        entries = self.entries
        return max((entry.attempts[-1].fees.tip for entry in entries if len(entry.attempts) > 2), default=0)

    async def cancel(self, ticket: Ticket) -> None:
        """Try to replace the transaction with an empty one. The ticket's outcome says which was mined."""
        slot = None if ticket.nonce is None else self._nonces.slot(ticket.nonce)
        if slot is not None and slot.ticket is ticket:
            try:
                await self._nonces.abandon(slot, Status.CANCELLED, "it is no longer needed")
            finally:
                self._wake.set()

    async def run(self) -> None:
        """Follow the transactions in flight and watch the signer, until cancelled. Journal failures are raised."""
        self._require_start()
        assert self._nonces.chain_id is not None
        await together(self._follow(), self._signer.run(self._nonces.chain_id))

    async def _follow(self) -> None:
        while True:
            self._wake.clear()
            if not self._nonces.slots and not self._nonces.settled:
                self._failures = 0
                self.last_error = None
                await self._wake.wait()
                continue
            try:
                await self._poll()
            except NodeError as error:
                self.errors += 1
                self._failures += 1
                self.last_error = str(error)
                logger.warning("follow_failed", error=str(error))
                backoff = min(self._failures * _RETRY_STEP_SECONDS, _MAX_RETRY_SECONDS)
                with contextlib.suppress(TimeoutError):
                    async with asyncio.timeout(backoff):
                        await self._wake.wait()

    async def _poll(self) -> None:
        """Collect receipts, bump fees and resend, and then wait for a block or a new request."""
        # Read the head before the nonce. A block that arrives in between then ends the wait below at once.
        read_head = await self._read_head()
        nonce = await self._read_nonce()
        head = self._usable_head(read_head, nonce)
        if isinstance(nonce, NodeError):
            await self._tracker.settle_by_receipts()
            unmined = [slot for slot in self._nonces.slots if slot.spent_since is None]
        else:
            await self._tracker.reconcile(head, nonce)
            unmined = [slot for slot in self._nonces.slots if slot.entry.nonce >= nonce]
        if await self._broadcaster.bump_and_resend(unmined, head):
            self._fast_polls = list(_FAST_POLL_SECONDS)
        self._failures = 0
        self.last_error = None
        if isinstance(read_head, NodeError):
            await wait_for(self._wake, _POLL_SECONDS)  # every block is past an old head
            return
        seconds = None
        if self._nonces.slots:
            seconds = self._fast_polls.pop() if self._fast_polls else _POLL_SECONDS
        await block_or_event(self._node.transport, head.number, self._wake, seconds)

    @property
    def alerts(self) -> list[Alert]:
        """The faults that need an operator now, at most one of each code, and then those worked around."""
        now = self._clock.now()
        details: dict[str, str] = {}
        for slot in reversed(self._nonces.slots):  # for each code, the lowest nonce wins
            details |= self._slot_alerts(slot, now)
        if self._budget.exhausted(now):
            details["budget_spent"] = (
                f"{self._budget.spent_wei(now) // GWEI} gwei was spent on fees in the past hour, of a budget of "
                f"{self._settings.budget_gwei_per_hour}: routine work is stopped"
            )
        if self._tracker.unfillable_gap:
            details["nonce_gap"] = self._tracker.unfillable_gap
        lost = self._tracker.last_lost
        if lost and now - lost.at < _LOST_NONCE_ALERT_SECONDS:
            details["nonce_spent_elsewhere"] = lost.detail
        if self._failures >= _FAILURES_BEFORE_ALERT and self.last_error:
            details["node_failing"] = self.last_error
        if self._signer.error is not None:
            details["signer_failing"] = self._signer.error
        faults = [Alert(code, detail) for code, detail in sorted(details.items())]
        return [*faults, *self._lookups.failures.alerts(now), *self._broadcaster.remedies.alerts(now)]

    def _slot_alerts(self, slot: NonceSlot, now: float) -> dict[str, str]:
        """Return the details of one transaction's alerts, by code."""
        details = {}
        entry = slot.entry
        if slot.send_result is SendResult.NO_FUNDS:
            details["insufficient_funds"] = f"{self.address} cannot pay for {slot.name}: {slot.answer}"
        elif slot.send_result in _REFUSALS and slot.refused_since is not None and slot.spent_since is None:
            details["send_refused"] = naming_nodes(f"the node refuses {slot.name}: {slot.answer}", self._node)
        if slot.at_ceiling:
            details["fee_ceiling"] = (
                f"{slot.name} offers {slot.newest.fees.cap} wei per gas, and the fee ceiling allows no further bump"
            )
        if entry.request.deadline is not None and now > entry.request.deadline and not entry.abandoned:
            details["deadline_passed"] = f"{slot.name} missed its deadline of {iso(entry.request.deadline)}"
        if now - entry.submitted_at >= self._settings.stuck_seconds:
            details["stuck"] = f"{slot.name} has been in flight since {iso(entry.submitted_at)}"
        return details

    def _require_start(self) -> None:
        if not self._started:
            raise KeeperError("the sender has not recovered from its journal: call start() first")

    def _refuse(self, request: Request, reason: str) -> Ticket:
        logger.warning("request_refused", label=request.label, reason=reason)
        self.outcomes[Status.REFUSED] += 1
        ticket = Ticket(request, None, self._clock.now())
        ticket.resolve(Outcome(Status.REFUSED, None, reason))
        return ticket
