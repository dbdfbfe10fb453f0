"""An order-book scenario after it has been checked, with every amount and time as an integer."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from crx_keeper.calendar.fx_feeds import FeedInfo
from crx_keeper.core.perp.records import Params, Protections, Terms
from crx_keeper.sandbox.devnet.limits import ChainLimits
from crx_keeper.sandbox.harness import ContractCall
from crx_keeper.sandbox.prices.price_series import FeedOutage, Series
from crx_keeper.sandbox.replay.runner import Outage

OPERATOR = "the operator"


class MarketSpec(NamedTuple):
    """A market that is listed at the start, with its funding rate for each hour."""

    feed: FeedInfo
    terms: Terms
    funding_ppm: int
    open_interest_cap: int = 0


class Trade(NamedTuple):
    """A trade that is made at the start, between two named parties."""

    market: int
    long: str
    short: str
    size: int
    price: int


class ScheduledCall(NamedTuple):
    """One call that a party or the operator makes at a set time."""

    at: int
    party: str
    kind: str
    call: ContractCall
    pays: int = 0
    """The USDC that the call spends, which is minted for the sender first."""


@dataclass(frozen=True, kw_only=True)
class Scenario:
    """The opening accounts and orders, their prices, and what happens between `start` and `end`."""

    title: str
    start: int
    end: int
    smoothing: bool
    params: Params
    fund: int
    markets: tuple[MarketSpec, ...]
    deposits: Mapping[str, int]
    trades: tuple[Trade, ...]
    orders: tuple[ScheduledCall, ...]
    prices: Mapping[str, Series]
    events: tuple[ScheduledCall, ...]
    outages: tuple[Outage, ...]
    warnings: tuple[str, ...]
    feed_outages: tuple[FeedOutage, ...] = ()
    protections: Protections = field(default_factory=Protections)
    chain: ChainLimits | None = None
    notes: tuple[str, ...] = ()
    """How each file of prices was read."""

    @property
    def feeds(self) -> dict[FeedInfo, Series]:
        return {market.feed: self.prices[market.feed.symbol] for market in self.markets}
