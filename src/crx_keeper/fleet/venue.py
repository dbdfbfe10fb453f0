"""What the fleet needs from a kind of venue, as one protocol for each job.

`B` is the venue's book, and `V` is the view that its agents read.
"""

from collections.abc import Callable, Collection, Container, Iterable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, NamedTuple, Protocol, Self, TypeVar

from prometheus_client.metrics_core import Metric

from crx_keeper.calendar.fx_feeds import FeedInfo
from crx_keeper.calendar.schedule import Schedule
from crx_keeper.chain.abi.interface import Interface
from crx_keeper.chain.deployment import Account, Deployment
from crx_keeper.chain.indexer.reconciler import EthCall, Page
from crx_keeper.chain.indexer.replica import Replica
from crx_keeper.chain.indexer.snapshots import SnapshotTable
from crx_keeper.chain.rpc.client import Node
from crx_keeper.chain.rpc.types import Log
from crx_keeper.core.actions import Action, Plan
from crx_keeper.fleet.config.schema import Config
from crx_keeper.fleet.findings import VenueFindings
from crx_keeper.fleet.webhooks.calls import MarginCalls
from crx_keeper.keepers.context import Context
from crx_keeper.oracle.quote import Quote

Json = dict[str, Any]


class Prices(Protocol):
    """The prices that a view was made with. They do not change when the book does."""

    @property
    def pyth(self) -> str:
        """The address of the venue's Pyth contract."""
        ...

    @property
    def quotes(self) -> Mapping[int, Quote]:
        """The quotes that are newer than the venue's marks, by feed. An action must carry these."""
        ...

    @property
    def good_until(self) -> Mapping[int, int]:
        """The last second at which the venue will accept each price, by feed."""
        ...

    @property
    def changes_at(self) -> int | None:
        """When a session next opens or closes, or a hold runs out."""
        ...


class Slice(Protocol):
    """The part of the book that one pass of the agents covers. A large backlog takes several passes."""

    @property
    def continues(self) -> bool:
        """Whether this pass follows another on the same state and prices."""
        ...

    @property
    def has_more(self) -> bool:
        """Whether another pass must follow."""
        ...

    @property
    def is_complete(self) -> bool:
        """Whether these passes together cover everything that may be due."""
        ...


class View(Protocol):
    """What the fleet itself reads of a venue's view. The agents read much more."""

    @property
    def now(self) -> int: ...

    @property
    def prices(self) -> Prices: ...

    @property
    def candidates(self) -> Slice: ...

    def next_slice(self) -> Self: ...


B = TypeVar("B")
V = TypeVar("V", bound=View)
V_contra = TypeVar("V_contra", bound=View, contravariant=True)


class Deployer(Protocol):
    """Puts a new venue on a chain."""

    tokens: ClassVar[int]
    """How many of the collateral tokens the venue takes, counted from the first."""

    @staticmethod
    def feeds_named(names: Sequence[str]) -> list[FeedInfo]:
        """Return the feeds to list at deployment, or the default ones if `names` is empty."""
        ...

    @staticmethod
    async def deploy(
        account: Account, pyth: str, tokens: Sequence[str], feeds: Sequence[FeedInfo], keeper: str
    ) -> Deployment: ...


class Binding(Protocol[B]):
    """Connects the venue's contracts to our copy of their state."""

    @property
    def abi(self) -> Interface: ...

    @property
    def replica(self) -> Replica[B]: ...

    def pages(self, book: B) -> Iterator[Page[B]]:
        """Yield the reads of the contract's views that together cover the whole book."""
        ...

    def snapshot_tables(self, book: B) -> Mapping[str, SnapshotTable]:
        """Return the book's tables, by their names in a snapshot."""
        ...


class Planning(Protocol[V]):
    """Supplies the agents, and the view that they plan on."""

    @property
    def agents(self) -> Mapping[str, Callable[[V], Plan]]: ...

    def view(self, context: Context, account: str, now: int) -> V: ...

    def is_near_trigger(self, view: V, move: float) -> bool:
        """Return whether an account is at risk, or a price move of this fraction could put one at risk."""
        ...

    def operator(self) -> str:
        """Return the account that a dry run acts as, unless it is given one."""
        ...


class Feeds(Protocol):
    """Says which Pyth feeds the venue has, by their ids."""

    def pyth(self) -> str:
        """Return the address of the venue's Pyth contract, or the zero address until that is indexed."""
        ...

    def symbols(self) -> Mapping[bytes, str]:
        """Return the symbol of every listed feed."""
        ...

    def feeds_wanted(self) -> frozenset[bytes]:
        """Return the feeds that the book needs, which the fleet subscribes to."""
        ...

    def feeds_expected(self, schedules: Mapping[str, Schedule], now: int) -> frozenset[bytes]:
        """Return the wanted feeds whose market is open. Silence from one of these is a fault."""
        ...


class Setup(Feeds, Protocol):
    """Says what a configuration and a list of agents are checked against."""

    own_view: ClassVar[tuple[str, tuple[int, ...]]]
    """A view that no other kind of venue has, with its arguments. Every kind has a `summary`."""
    unused_policy: ClassVar[frozenset[str]]
    """The keys of `[policy]` that this kind of venue does not read."""
    first_shard_agents: ClassVar[frozenset[str]]
    """The agents that send nothing in any other shard."""
    protection_agents: ClassVar[frozenset[str]]
    """The agents that have no work on a venue from the first release."""

    def agents_needed(self) -> Collection[str]:
        """Return those of `protection_agents` that have work on this venue."""
        ...

    def parties(self) -> Iterable[str]:
        """Return every account that the venue has seen."""
        ...

    def roles_of(self, account: str) -> int | None:
        """Return an account's roles, or None if the venue has never seen it."""
        ...


class Reporting(Protocol[V_contra]):
    """Describes the venue to people: in `doctor`, the metrics, the console and `explain`."""

    async def examine(self, eth_call: EthCall, account: str | None, now: int) -> VenueFindings:
        """Run `doctor`'s checks, using only the contract's views."""
        ...

    def metrics(self, view: V_contra) -> Iterator[Metric]: ...

    def overview(self, view: V_contra) -> Json:
        """Return the data for the venue's panels of the console."""
        ...

    def margin_calls(self) -> MarginCalls[V_contra]:
        """Return what tells the parties of their stamps, close-outs and liquidations."""
        ...

    def explain(self, view: V_contra, subject: str) -> Json | None:
        """Explain an address, an agreement or a market. The answer's `keys` are those of its actions."""
        ...


class Reached(NamedTuple):
    """Someone whom an action of this kind, on this party, turned out to touch."""

    kind: str
    party: str
    other: str
    agreement: int | None = None


class Tracing(Protocol):
    """Says whom and what an action touches, for the history and the log."""

    def agreements_in(self, action: Action) -> Sequence[int]: ...

    def sides_of(self, agreement: int) -> tuple[str, ...]:
        """Return an agreement's parties, or nothing once it has left the book."""
        ...

    def mark_of(self, feed: int) -> tuple[str, int]:
        """Return a feed's symbol, and its last price on the chain."""
        ...

    def reached(self, kinds: Container[str], logs: Sequence[Log]) -> Iterator[Reached]:
        """Yield those whom only a receipt's logs name, given the kinds of its actions."""
        ...


class Venue(Tracing, Deployer, Binding[B], Planning[V], Setup, Reporting[V], Protocol[B, V]):
    """A kind of venue. One class does all these jobs, because they share its book."""

    def __init__(self, config: Config, node: Node) -> None: ...
