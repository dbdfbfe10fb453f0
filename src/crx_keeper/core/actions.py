"""The actions, notices and plans that an agent hands to the dispatcher."""

from collections.abc import Mapping
from enum import IntEnum

from msgspec import Struct

LANES = ("urgent", "routine")
SUBJECT_FIGURES = ("party", "agreement", "market", "pair", "feed", "token")
"""The figures that name what an action is about. The first that an action has is its subject."""


class Call(Struct, frozen=True):
    """A call to one of the venue's functions, by its name in the contract."""

    function: str
    args: tuple[object, ...]

    def __str__(self) -> str:
        shown = (str(arg) if isinstance(arg, int | str) else "..." for arg in self.args)
        return f"{self.function}({', '.join(shown)})"


class Priority(IntEnum):
    """The order in which actions are sent, lowest first. Every level but ROUTINE is urgent.

    BLOCKING: finishes a process that holds up other work while it is open.
    CRITICAL: starts such a process, to stop a loss from spreading.
    VERY_HIGH: closes the positions of an account that is short of margin.
    HIGH: takes any other step against such an account.
    MEDIUM: records that an account has recovered.
    ELEVATED: does upkeep that cannot wait, or what a person has ordered.
    ROUTINE: does upkeep that can wait.
    """

    BLOCKING = 0
    CRITICAL = 1
    VERY_HIGH = 2
    HIGH = 3
    MEDIUM = 4
    ELEVATED = 5
    ROUTINE = 6

    @property
    def is_urgent(self) -> bool:
        return self < Priority.ROUTINE

    @property
    def lane(self) -> str:
        return "urgent" if self.is_urgent else "routine"


class Action(Struct, frozen=True, kw_only=True):
    """One piece of work for the chain: the calls to send, how urgently, and why."""

    kind: str
    key: str
    """Only one action with a given key is in flight at a time."""
    urgency: Priority
    reason: str
    figures: Mapping[str, str | int] = {}
    """The numbers behind the decision, for logs and status output."""
    steps: tuple[Call, ...]
    """The calls run in order, each only if the one before succeeded."""
    setup: tuple[Call, ...] = ()
    """Calls that many actions may need. Each runs once, at the head of a transaction."""
    proofs: tuple[Call, ...] = ()
    """Setup calls that each end with a Pyth update of their own, and pay its fee."""
    feeds: frozenset[int] = frozenset()
    """The feeds whose price updates must be in the same transaction."""
    deadline: int | None = None
    at_stake: int = 0
    """The dollars that a creditor stands to lose by waiting.

    When gas is short, the most for each call goes first within a priority. Upkeep, which leaves this 0, keeps its place.
    """


def subject_of(action: Action) -> str:
    """Return what the action is about, as a notice would name it: a party, an agreement or a symbol."""
    for name in SUBJECT_FIGURES:
        if name in action.figures:
            return f"agreement {action.figures[name]}" if name == "agreement" else str(action.figures[name])
    return action.key


class Notice(Struct, frozen=True, kw_only=True):
    """Something that an agent cannot act on, and that a person should know."""

    code: str
    subject: str
    detail: str
    page: bool = False
    """Whether to alert the person on call."""


class Plan(Struct, kw_only=True):
    """The result of one run of an agent."""

    actions: list[Action] = []
    notices: list[Notice] = []
    wants: set[tuple[bytes, int]] = set()
    """Past prices to fetch, each as a feed's id and a time."""
    wake_at: int | None = None
    """The next time at which something falls due with no new event or price."""
    waits: set[str] = set()
    """Names for what the agent is waiting for. The fleet times each for as long as plans keep naming it."""

    def wake(self, at: int | None) -> None:
        """Ask to run again at `at`, unless an earlier time is already set."""
        if at is not None and (self.wake_at is None or at < self.wake_at):
            self.wake_at = at
