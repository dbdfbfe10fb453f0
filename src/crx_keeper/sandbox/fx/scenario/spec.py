"""An FX scenario after it has been checked, with every amount and time as an integer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import ClassVar

from crx_keeper.calendar.fx_feeds import COLLATERAL_FEEDS, PAIRS, FeedInfo
from crx_keeper.core.units import WAD, Balances
from crx_keeper.sandbox.devnet.limits import ChainLimits
from crx_keeper.sandbox.prices.price_series import FeedOutage, Series
from crx_keeper.sandbox.replay.runner import Outage

TOKEN_FEEDS = dict(zip(("USDT", "EURC", "sUSDS", "USDS"), COLLATERAL_FEEDS, strict=True))


@dataclass(frozen=True)
class PartySpec:
    """A party, and what it deposits at the start."""

    name: str
    deposit: Balances


@dataclass(frozen=True)
class PositionSpec:
    """A position that is bound at the start. `long` is a party's name."""

    pair: str
    long: str
    notional: int
    rate: int
    im_long_bps: int
    im_short_bps: int
    fixing: int
    settlement: int
    name: str | None = None
    mirror: str | None = None
    """The name of the earlier position that this one mirrors."""
    dealer: str | None = None
    """With `mirror`, the party that is in both legs."""
    marked_at: int | None = None
    """The rate up to which variation margin has already been exchanged. None leaves it to `margin_exchanged`."""
    traded_at: int | None = None
    """When it was traded, if that is known. A bare date is noon in New York."""
    trade_spot: int | None = None
    """The spot rate when it was traded, if that is known. The rest of `rate` is forward points."""
    origin: str = field(default="", compare=False)
    """Where a book file has it, for messages: "book.csv: line 5". Empty for a position in the scenario file."""

    def margin_bps(self, parties: tuple[str, str]) -> tuple[int, int]:
        """Return the margin rates in the order of its agreement's parties."""
        if self.long == parties[0]:
            return self.im_long_bps, self.im_short_bps
        return self.im_short_bps, self.im_long_bps


@dataclass(frozen=True)
class AgreementSpec:
    """An agreement that is opened at the start. Each pair of values is in the order of `parties`."""

    name: str
    parties: tuple[str, str]
    cure_windows: tuple[int, int]
    manual: tuple[bool, bool]
    positions: tuple[PositionSpec, ...]


@dataclass(frozen=True)
class Deposit:
    """An event in which a party pays into its general balance."""

    kind: ClassVar[str] = "deposit"
    at: int
    party: str
    amount: Balances


@dataclass(frozen=True)
class Assert:
    """An event in which a party asserts, with its own bond, that another is insolvent."""

    kind: ClassVar[str] = "assert"
    at: int
    party: str
    accused: str


@dataclass(frozen=True)
class Withdraw:
    """An event in which a party withdraws from its general balance, or asks to."""

    kind: ClassVar[str] = "withdraw"
    at: int
    party: str
    amount: Balances


@dataclass(frozen=True)
class PushMark:
    """An event in which a party pushes one pair's price."""

    kind: ClassVar[str] = "mark"
    at: int
    party: str
    pair: str


@dataclass(frozen=True)
class AgreementCall:
    """An event in which a party pays, stamps or closes out. `agreement` is the number that it has on chain."""

    at: int
    party: str
    kind: str
    agreement: int
    side: str | None = None
    """The party in breach, for a stamp or a close-out."""


PartyEvent = Deposit | Assert | Withdraw | PushMark | AgreementCall


@dataclass(frozen=True)
class BidSpec:
    """A maker's bid to step in for defaulters."""

    party: str
    limit: int
    premium_bps: int


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """An opening book, its prices, and what the parties do between `start` and `end`."""

    title: str = ""
    start: int
    end: int
    smoothing: bool = False
    fund: int = 0
    parties: tuple[PartySpec, ...]
    agreements: tuple[AgreementSpec, ...]
    prices: Mapping[str, Series]
    """The prices that the file gives, by pair or token."""
    events: tuple[PartyEvent, ...] = ()
    """The parties' events, oldest first."""
    outages: tuple[Outage, ...] = ()
    feed_outages: tuple[FeedOutage, ...] = ()
    bids: tuple[BidSpec, ...] = ()
    warnings: tuple[str, ...] = ()
    notes: tuple[str, ...] = ()
    """How each file of prices was read."""
    chain: ChainLimits | None = None
    margin_exchanged: bool = False
    """Whether the deposits already include variation margin up to the opening marks."""

    @property
    def feeds(self) -> dict[FeedInfo, Series]:
        """The prices of every feed. A token other than EURC is worth 1 until its first given price."""
        series = {PAIRS[name]: prices for name, prices in self.prices.items() if name in PAIRS}
        for token, feed in TOKEN_FEEDS.items():
            series[feed] = self.prices.get(token, ())
            if token != "EURC":
                series[feed] = ((0, WAD), *series[feed])
        return series
