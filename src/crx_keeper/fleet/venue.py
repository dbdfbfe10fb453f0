"""What the fleet needs of a kind of venue. Everything else in `fleet` and `chain` serves any kind."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import Any, ClassVar, Protocol

from prometheus_client.metrics_core import Metric

from crx_keeper.calendar.feeds import FeedInfo
from crx_keeper.calendar.schedule import Schedule
from crx_keeper.chain.abi import Interface
from crx_keeper.chain.audit import Page, Reading
from crx_keeper.chain.deployment import Account, Deployment
from crx_keeper.chain.node import Node
from crx_keeper.chain.replica import Replica
from crx_keeper.chain.snapshots import Shelf
from crx_keeper.core.actions import Plan
from crx_keeper.fleet.config import Config
from crx_keeper.fleet.findings import Examination
from crx_keeper.keepers.sources import Sources
from crx_keeper.oracle.quote import Quote

Json = dict[str, Any]


class Prices(Protocol):
    """The prices that a view was made with. They do not change with the book."""

    @property
    def pyth(self) -> str: ...

    @property
    def quotes(self) -> Mapping[int, Quote]:
        """By feed: those that the venue lacks, and that an action must carry."""
        ...

    @property
    def good_until(self) -> Mapping[int, int]:
        """By feed: the last second at which the venue will accept the price."""
        ...

    @property
    def changes_at(self) -> int | None: ...


class Slice(Protocol):
    """When much is due, the agents take the book in several passes."""

    @property
    def continues(self) -> bool: ...

    @property
    def has_more(self) -> bool: ...

    @property
    def is_whole(self) -> bool: ...


class View(Protocol):
    @property
    def now(self) -> int: ...

    @property
    def market(self) -> Prices: ...

    @property
    def focus(self) -> Slice: ...

    def following(self) -> "View": ...


class Venue(Protocol):
    tokens: ClassVar[int]
    """How many of the collateral tokens it takes, from the first."""

    def __init__(self, config: Config, node: Node) -> None: ...

    @staticmethod
    def feeds_named(names: Sequence[str]) -> list[FeedInfo]:
        """What to list at deployment. No names give the default."""
        ...

    @staticmethod
    async def deploy(
        account: Account, pyth: str, tokens: Sequence[str], feeds: Sequence[FeedInfo], keeper: str
    ) -> Deployment: ...

    @property
    def abi(self) -> Interface: ...

    @property
    def replica(self) -> Replica[Any]: ...

    @property
    def agents(self) -> Mapping[str, Callable[[Any], Plan]]: ...

    def view(self, sources: Sources, account: str, now: int) -> View: ...

    def operator(self) -> str:
        """The account that a dry run acts as, unless it is given one."""
        ...

    async def examine(self, reading: Reading, account: str | None, now: int) -> Examination:
        """For `doctor`, from the contract's views alone."""
        ...

    def metrics(self, view: Any) -> Iterator[Metric]: ...

    def overview(self, view: Any) -> Json:
        """The venue's panels of the console."""
        ...

    def explain(self, view: Any, subject: str) -> Json | None:
        """Of an address, or whatever else the venue numbers. `keys` in it are those of the actions on it."""
        ...

    def symbols(self) -> Mapping[bytes, str]:
        """Of every feed listed, by its Pyth id."""
        ...

    def feeds_wanted(self) -> frozenset[bytes]: ...

    def feeds_expected(self, schedules: Mapping[str, Schedule], now: int) -> frozenset[bytes]:
        """Those whose market is open."""
        ...

    def pages(self, book: Any) -> Iterator[Page]: ...

    def shelves(self, book: Any) -> Mapping[str, Shelf]: ...
