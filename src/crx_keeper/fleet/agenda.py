"""What the agents say is due now, and since when."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import structlog

from crx_keeper.clock import Clock
from crx_keeper.core.actions import Action, Notice, Plan
from crx_keeper.fleet.venue import Prices

logger = structlog.get_logger()


@dataclass(slots=True)
class Due:
    action: Action
    prices: Prices
    since: float


class Agenda:
    def __init__(self, clock: Clock) -> None:
        self._clock = clock
        self._plans: dict[str, tuple[Plan, Prices]] = {}
        self._awaited: set[str] = set()
        self.due: dict[str, Due] = {}
        """By key, the most urgent first. Of the actions with one key, only the most urgent is here."""
        self.notices: dict[tuple[str, str], Notice] = {}
        self.listeners: list[Callable[[], None]] = []

    @property
    def is_current(self) -> bool:
        """Whether every agent has seen the latest change."""
        return not self._awaited

    def expect(self, agents: Iterable[str]) -> None:
        self._awaited.update(agents)

    def offer(self, agent: str, plan: Plan, prices: Prices) -> None:
        self._plans[agent] = (plan, prices)
        self._heard(agent)

    def withdraw(self, agent: str) -> None:
        self._plans.pop(agent, None)
        self._heard(agent)

    def landed(self, key: str) -> None:
        """Whatever is due under this key from now on is new."""
        self.due.pop(key, None)

    def _heard(self, agent: str) -> None:
        self._awaited.discard(agent)
        if not self._awaited:
            self._merge()
            self._announce()
            for listener in self.listeners:
                listener()

    def _merge(self) -> None:
        offered = [(action, prices) for plan, prices in self._plans.values() for action in plan.actions]
        offered.sort(key=lambda each: each[0].urgency)
        before, now, self.due = self.due, self._clock.now(), {}
        for action, prices in offered:
            if action.key not in self.due:
                old = before.get(action.key)
                self.due[action.key] = Due(action, prices, old.since if old else now)

    def _announce(self) -> None:
        before = self.notices
        self.notices = {(n.code, n.subject): n for plan, _ in self._plans.values() for n in plan.notices}
        for key, notice in self.notices.items():
            if key not in before:
                log = logger.warning if notice.page else logger.info
                log("notice", code=notice.code, subject=notice.subject, detail=notice.detail)
        for code, subject in before:
            if (code, subject) not in self.notices:
                logger.info("notice_ended", code=code, subject=subject)
