"""Runs each agent as its own task, on one shared view, whenever the state, a price or a timer says so."""

import asyncio
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import structlog

from crx_keeper.clock import Clock
from crx_keeper.core.actions import Plan
from crx_keeper.fleet.agenda import Agenda
from crx_keeper.fleet.venue import View
from crx_keeper.tasks import wait_for

logger = structlog.get_logger()

_RETRY_SECONDS = 1.0
_BREATH_SECONDS = 0.001


@dataclass
class Seat:
    """One agent, and its health."""

    plan: Callable[[Any], Plan]
    wake: asyncio.Event = field(default_factory=asyncio.Event)
    due_at: float = 0.0
    """When it next runs if nothing wakes it, by the event loop."""
    passes: int = 0
    failures: int = 0
    last_good_pass: float | None = None
    last_turn: float | None = None
    """When its task last ran, by the event loop, whether or not there was a state to plan on."""
    error: str | None = None
    """What its last pass raised."""


class Planner:
    def __init__(
        self,
        agents: Mapping[str, Callable[[Any], Plan]],
        agenda: Agenda,
        clock: Clock,
        chain_time: Callable[[], int | None],
        make_view: Callable[[int], View],
        idle_seconds: float,
    ) -> None:
        """`chain_time` is None while there is no whole state to plan on."""
        self._agenda, self._clock, self._idle_seconds = agenda, clock, idle_seconds
        self._chain_time, self._make_view = chain_time, make_view
        self._view: View | None = None
        self.on_wants: Callable[[Iterable[tuple[bytes, int]]], None] = lambda _: None
        self.seats = {name: Seat(plan) for name, plan in agents.items()}

    def changed(self) -> None:
        self._view = None
        self._call_all()

    def _call_all(self) -> None:
        self._agenda.expect(self.seats)
        for seat in self.seats.values():
            seat.wake.set()

    def view(self) -> View | None:
        now = self._chain_time()
        if now is None:
            return None
        if self._view is None:
            self._view = self._make_view(now)
        return self._view

    async def run_agent(self, name: str) -> None:
        seat = self.seats[name]
        while True:
            # One agent's timer wakes all, so that the dispatcher always chooses among plans of one instant.
            if self._agenda.is_current:
                self.changed()
            seat.wake.clear()
            seat.last_turn = asyncio.get_running_loop().time()
            self._take_turn(name, seat)
            pause = seat.due_at - asyncio.get_running_loop().time()
            if self._agenda.is_current and self._view is not None and self._view.focus.has_more:
                await self._go_on(self._view)
            await wait_for(seat.wake, max(pause, 0))

    async def _go_on(self, view: View) -> None:
        """To the next slice, once the dispatcher and the health checks have had their turns."""
        await asyncio.sleep(_BREATH_SECONDS)
        if self._view is view and self._agenda.is_current:
            if self._chain_time() == view.now:
                self._view = view.following()
                self._call_all()
            else:
                self.changed()

    def _take_turn(self, name: str, seat: Seat) -> None:
        view, elapsed = None, asyncio.get_running_loop().time()
        try:
            if (view := self.view()) is None:
                seat.due_at = elapsed + self._idle_seconds
                return
            plan = seat.plan(view)
        except Exception as error:
            text = f"{type(error).__name__}: {error}"
            if text != seat.error:
                logger.exception("agent_failed", agent=name)
            seat.failures, seat.error, seat.due_at = seat.failures + 1, text, elapsed + _RETRY_SECONDS
            self._agenda.withdraw(name, view)
            return
        wall = self._clock.now()
        seat.passes, seat.last_good_pass, seat.error = seat.passes + 1, wall, None
        self.on_wants(plan.wants)
        self._agenda.offer(name, plan, view)
        plan.wake(view.market.changes_at)
        pause = self._idle_seconds if plan.wake_at is None else max(plan.wake_at - view.now, 1) - wall % 1
        due_at = elapsed + min(pause, self._idle_seconds)
        seat.due_at = min(due_at, seat.due_at) if view.focus.continues else due_at
