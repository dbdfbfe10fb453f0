"""Runs each agent as its own task, on one shared view, whenever the state, a price or a timer says so."""

import asyncio
from collections.abc import Callable, Mapping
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


@dataclass
class Seat:
    """One agent, and its health."""

    plan: Callable[[Any], Plan]
    wake: asyncio.Event = field(default_factory=asyncio.Event)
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
        self.seats = {name: Seat(plan) for name, plan in agents.items()}

    def changed(self) -> None:
        self._view = None
        self._agenda.expect(self.seats)
        for seat in self.seats.values():
            seat.wake.set()

    def view(self) -> View | None:
        now = self._chain_time()
        if now is None:
            return None
        if self._view is None or self._view.now != now:
            self._view = self._make_view(now)
        return self._view

    async def run_agent(self, name: str) -> None:
        seat = self.seats[name]
        while True:
            # One agent's timer wakes all, so that the dispatcher always chooses among plans of one instant.
            if self._view is not None and self._view.now != self._chain_time():
                self.changed()
            seat.wake.clear()
            seat.last_turn = asyncio.get_running_loop().time()
            await wait_for(seat.wake, self._take_turn(name, seat))

    def _take_turn(self, name: str, seat: Seat) -> float:
        """Returns how long it may sleep."""
        try:
            view = self.view()
            if view is None:
                return self._idle_seconds
            plan = seat.plan(view)
        except Exception as error:
            text = f"{type(error).__name__}: {error}"
            if text != seat.error:
                logger.exception("agent_failed", agent=name)
            seat.failures, seat.error = seat.failures + 1, text
            self._agenda.withdraw(name)
            return _RETRY_SECONDS
        wall = self._clock.now()
        seat.passes, seat.last_good_pass, seat.error = seat.passes + 1, wall, None
        self._agenda.offer(name, plan, view.market)
        plan.wake(view.market.changes_at)
        if plan.wake_at is None:
            return self._idle_seconds
        return min(self._idle_seconds, max(plan.wake_at - view.now, 1) - wall % 1)
