"""The venue's events, field for field as the contracts log them."""

from msgspec import Struct

from crx_keeper.core.perp.records import Order, Params, Terms


class Event(Struct, frozen=True, gc=False):
    pass


class Skipped(Event, frozen=True):
    item: int
    error: str


class Configured(Event, frozen=True):
    pyth: str
    token: str
    params: Params


class RolesSet(Event, frozen=True):
    account: str
    roles: int


class MarketListed(Event, frozen=True):
    market: int
    pyth_id: bytes
    symbol: str
    terms: Terms


class Marked(Event, frozen=True):
    market: int
    price: int
    published: int


class AdlSet(Event, frozen=True):
    market: int
    adl: bool


class HaltSet(Event, frozen=True):
    market: int
    halted: bool


class Resolved(Event, frozen=True):
    market: int
    terminal: int
    at: int


class Settled(Event, frozen=True):
    market: int


class Funded(Event, frozen=True):
    market: int
    rate_ppm: int
    index: int
    at: int


class Transferred(Event, frozen=True):
    party: str
    amount: int


class FundFilled(Event, frozen=True):
    amount: int


class OrderPlaced(Event, frozen=True):
    market: int
    order: Order


class OrderReduced(Event, frozen=True):
    """Filled or cancelled. `by` has the sign of its size."""

    market: int
    number: int
    by: int


class Traded(Event, frozen=True):
    """`quote` and `funding` are what the party receives. `cost` and `opened` are the position's from now on."""

    party: str
    market: int
    change: int
    quote: int
    funding: int
    cost: int
    opened: int


class StatusSet(Event, frozen=True):
    party: str
    market: int
    liquidating: bool


class Liquidated(Event, frozen=True):
    """`insurance` is a fee to the fund, or bad debt if it is negative. The trade follows."""

    party: str
    market: int
    change: int
    quote: int
    notional: int
    insurance: int
    equity: int
    maintenance: int
    at_block: int


class Covered(Event, frozen=True):
    """The market's escrow makes up a deficit, and is owed that by the fund."""

    party: str
    market: int
    amount: int


class Drawn(Event, frozen=True):
    market: int
    amount: int
    at_block: int


class DeleveragingBegan(Event, frozen=True):
    party: str
    market: int
    size: int
    equity: int
    maintenance: int
    at_block: int


class Deleveraged(Event, frozen=True):
    """`change` and `quote` are the party's. The rest is what ranked the counterparty."""

    party: str
    market: int
    counterparty: str
    change: int
    quote: int
    pnl: int
    size: int
    opened: int


class PositionSettled(Event, frozen=True):
    party: str
    market: int
    size: int
    quote: int
