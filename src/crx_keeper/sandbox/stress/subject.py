"""What `stress` needs from a kind of venue."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import dataclass
from typing import Literal, NamedTuple, Protocol

from crx_keeper.sandbox.replay.scenario_file import ChainTable
from crx_keeper.sandbox.replay.timeline import Summary

Prices = Mapping[int, int]
"""The shocked prices, by feed. Any other feed keeps its price."""
Deposits = Mapping[str, int]
"""The USDC that is deposited before a shock, by the party's name."""
Progress = Callable[[str, float], None]
"""Takes what is being done, and the share of it that is done."""


class Rate(NamedTuple):
    """A price that can be shocked, as it stands. It is 0 if the feed has never had one."""

    name: str
    kind: Literal["pair", "token", "market"]
    price: int
    is_final: bool = False
    """Whether its market is resolved, so that the price can no longer move."""


class Exposure(NamedTuple):
    """What one party holds of one feed, in dollars before the shock, and what the shock gains it."""

    party: str
    feed: int
    net: int
    gross: int
    gain: int
    weight: int
    """Times r - 1, this is the gain when the price is multiplied by r. For a pair it is times 1 / r - 1."""


class Level(NamedTuple):
    """One meaning of being saved: its key in JSON, and its heading in a table."""

    key: str
    heading: str


class Failure(NamedTuple):
    """The worst that happened to a party."""

    fate: str
    lacks: tuple[int, ...]
    """For each level, a guess at the money that it lacked, or 0 if it did not fail at that level."""


@dataclass(frozen=True)
class Outcome:
    """Who failed in one run of a stress, and what it cost others."""

    failures: Mapping[str, Failure]
    insolvent: Sequence[str]
    """The parties that defaulted or went bankrupt."""
    fund_draw: int
    losers: Mapping[str, int]
    """What each creditor lost."""
    unmet: int = 0
    """Bad debt that has not yet fallen on anyone."""


class Result(NamedTuple):
    """The run that is reported in full."""

    outcome: Outcome
    summary: Summary
    fields: Mapping[str, object]


class Rescue(NamedTuple):
    """What a venue knows about the parties that failed, so that most need no stress of the whole book."""

    enough: Mapping[str, int]
    """A deposit that saves the party whatever others do, if any deposit does."""
    isolated: Collection[str]
    """The parties whose fate does not depend on any other party that fails."""
    try_isolated: Callable[[Deposits], Mapping[str, Failure]]
    """Returns which of these parties would fail apart from the rest, each with only its own deposit made."""
    bounded: Collection[str] = ()
    """The parties that others' failures can only help, so that what saves them apart is enough."""


class Subject(Protocol):
    """A book to shock. No method changes it."""

    @property
    def levels(self) -> Sequence[Level]:
        """The meanings of being saved, the strictest first."""

    @property
    def warnings(self) -> Sequence[str]: ...

    @property
    def notes(self) -> Sequence[str]: ...

    @property
    def assumptions(self) -> Sequence[str]: ...

    @property
    def rates(self) -> Mapping[int, Rate]: ...

    @property
    def size(self) -> int:
        """The number of agreements or accounts, with which the time of a run grows."""

    @property
    def default_wait(self) -> int: ...

    @property
    def tolerated_deficit(self) -> int:
        """How far below zero a party can be before the fleet acts on it as insolvent."""

    def with_options(self, chain: ChainTable, orders: str | None) -> "Subject":
        """Return the subject with the command's flags, or refuse one that this venue does not have."""

    def equities(self) -> Mapping[str, int]:
        """Return each party's equity before the shock."""

    def exposures(self, prices: Prices) -> Sequence[Exposure]: ...

    def run(self, prices: Prices, seconds: int) -> Result: ...

    def trial(self, prices: Prices, seconds: int, deposits: Deposits) -> Outcome:
        """Run the stress on a chain with no limits, after these deposits."""

    def rescue(self, prices: Prices, seconds: int, outcome: Outcome) -> Rescue: ...
