"""A stress on a chain with limits: actions land in blocks, in the dispatcher's order, as far as gas allows."""

from collections import deque
from collections.abc import Mapping
from typing import NamedTuple

from crx_keeper.chain.tx.tickets import MAX_GAS
from crx_keeper.core.actions import Action, Call
from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.fx.book import Book
from crx_keeper.fleet.dispatch.gas_plan import room_for, select
from crx_keeper.keepers.policy import Policy
from crx_keeper.sandbox.devnet.limits import ChainLimits
from crx_keeper.sandbox.fx.gas_model import Usage
from crx_keeper.sandbox.fx.stress import Stress
from crx_keeper.sandbox.fx.stress_book import StressInput, copy_of
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.replay.backlog import Backlog
from crx_keeper.sandbox.replay.chain_report import ChainReport
from crx_keeper.sandbox.replay.timed_blocks import too_small

_FULL_PERCENT = 78
"""The dispatcher leaves the rest of a transaction's limit spare."""
_MOST_PERCENT = 90
"""A transaction that proves larger than was guessed is cut short here."""
_SPARE_GAS = 500_000


class _Transaction(NamedTuple):
    """Actions that wait for a block, with a guess at their gas, and any price pushes that go with them."""

    actions: list[Action]
    gas: int
    pushes: Usage | None


def run_stress(subject: StressInput, prices: Mapping[int, int], seconds: int) -> None:
    """Shock a book. Its timeline then holds the results, and with limits also what the delay cost."""
    if subject.chain is None:
        Stress(subject.book, prices, subject.timeline, subject.policy, subject.now).run(seconds)
        return
    timeline = subject.timeline
    instant = copy_of(subject)
    stress = BlockStress(subject.book, prices, timeline, subject.policy, subject.now, subject.chain)
    stress.run(seconds)
    # For as long, so that the same cure windows run out in both.
    run_stress(instant, prices, max(seconds, stress.now() - subject.now))
    timeline.chain = ChainReport(subject.chain, stress.backlog, timeline.losses(), instant.timeline.losses())


class BlockStress(Stress):
    """A `Stress` in which the agents plan once for each block. It goes on until the backlog has cleared."""

    def __init__(
        self,
        book: Book,
        prices: Mapping[int, int],
        timeline: Timeline,
        policy: Policy,
        now: int,
        limits: ChainLimits,
    ) -> None:
        super().__init__(book, prices, timeline, policy, now, limits.gas_per_second)
        self._limits = limits
        self._full_gas = min(MAX_GAS, limits.gas_per_block) * _FULL_PERCENT // 100
        self._most_gas = min(MAX_GAS, limits.gas_per_block) * _MOST_PERCENT // 100
        self._pool: deque[_Transaction] = deque()
        self._time: float = now
        self._step_gas: dict[str, int] = {}
        self.backlog = Backlog()
        self._pushes: Usage | None = None
        """A stress is given its prices and fixings. This is the transaction that a fleet would send for them."""
        for number, price in prices.items():
            if price != book.feeds[number].mark.price:
                self._push("mark").add_prices([number])

    def _push(self, function: str) -> Usage:
        self._pushes = self._pushes or Usage()
        self._pushes.add_call(function)
        return self._pushes

    def _emit(self, event: ev.Event) -> None:
        super()._emit(event)
        if isinstance(event, ev.FixingRecorded):
            self._push("setFixing").add_event(event, self._book)

    def _do_all_due(self) -> int:
        self._time = max(self._time, self._now)
        return super()._do_all_due()

    def _apply_planned(self) -> bool:
        """Send what is due, and mine the next block. Return False if there is nothing to mine."""
        self._send_due()
        if not self._pool:
            return False
        planned_at = self._time
        self._move_to(self._limits.next_block(planned_at))
        used: list[int] = []
        # A node takes a transaction only if its whole limit fits.
        while self._pool and sum(used) + self._limit_of(self._pool[0]) <= self._limits.gas_per_block:
            if gas := self._mine(self._pool.popleft()):
                used.append(gas)
        self.backlog.add_block(sum(used), len(used))
        self.backlog.add_wait(planned_at, self._time)
        return True

    def _move_to(self, time: float) -> None:
        self._time = time
        self._now = int(time)
        self._refresh_prices()

    def _send_due(self) -> None:
        """Put as much in the pool as the dispatcher would. Work that falls due later must wait behind it."""
        limits = self._limits
        in_flight = {action.key for tx in self._pool for action in tx.actions}
        for urgent in (True, False):
            due = (
                pending
                for pending in self._queue.in_order(urgent=urgent)
                if pending.action.key not in in_flight
            )
            waiting = {pending.action.key: pending for pending in due}
            while waiting or (self._pushes and not urgent):
                unmined = sum(tx.gas for tx in self._pool)
                room = room_for(unmined, limits.gas_per_second, limits.gas_per_block, urgent=urgent)
                if not room:
                    return
                chosen = [
                    pending.action
                    for pending in select(waiting.values(), self._guess, min(room, self._full_gas))
                ]
                for action in chosen:
                    del waiting[action.key]
                # One that would fail is left out, or it could keep all the others waiting for ever.
                actions = [action for action in chosen if self._would_land(action)]
                usage = None
                if not urgent:
                    usage, self._pushes = self._pushes, None
                if actions or usage:
                    self._pool.append(_Transaction(actions, sum(map(self._guess, actions)), usage))

    def _would_land(self, action: Action) -> bool:
        return any(events for _, events in self._effects_of(action))

    def _guess(self, action: Action) -> int:
        if action.kind not in self._step_gas:
            usage = Usage()
            before = usage.gas
            trial = self._book.draft()
            for call, events in self._effects_of(action):
                usage.add_call(call.function)
                for event in events:
                    apply(trial, event)
                    usage.add_event(event, trial)
            self._step_gas[action.kind] = (usage.gas - before) // len(action.steps)
        return len(action.steps) * self._step_gas[action.kind]

    def _limit_of(self, tx: _Transaction) -> int:
        return min(MAX_GAS, self._limits.gas_per_block, tx.gas * 100 // _FULL_PERCENT + _SPARE_GAS)

    def _mine(self, tx: _Transaction) -> int:
        """Apply a transaction's actions. Return its gas, or 0 if it did nothing."""
        usage = tx.pushes or Usage()
        has_landed = tx.pushes is not None
        set_up: set[Call] = set()
        for action in tx.actions:
            if has_landed and usage.gas >= self._most_gas:
                break
            has_landed |= self._land(action, usage, set_up)
        return usage.gas if has_landed else 0

    def _land(self, action: Action, usage: Usage, set_up: set[Call]) -> bool:
        """Apply an action's steps until the transaction is full. The agents plan the rest again.

        `set_up` has the setup calls that the transaction has made, each of which it makes only once.
        """
        effects = self._effects_of(action)
        if not any(events for _, events in effects):
            return False
        alone = Usage()
        for meter in (usage, alone):
            meter.add_prices(action.feeds)
        before = usage.gas
        steps = 0
        has_landed = False
        for place, (call, events) in enumerate(effects):
            is_setup = place < len(action.setup)
            if is_setup:
                if call in set_up:
                    continue
                set_up.add(call)
            if steps and has_landed and usage.gas >= self._most_gas:
                break
            meters = (usage,) if steps else (usage, alone)
            for meter in meters:
                meter.add_call(call.function)
            for event in events:
                self._emit(event)
                for meter in meters:
                    meter.add_event(event, self._book)
            steps += not is_setup
            has_landed |= bool(events)
        if alone.gas > self._limits.gas_per_block:
            raise too_small(self._limits, action.kind)
        self._step_gas[action.kind] = (usage.gas - before) // max(1, steps)
        return True
