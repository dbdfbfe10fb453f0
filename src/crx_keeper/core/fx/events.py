"""The venue's events, field for field as the contracts log them."""

from msgspec import Struct

from crx_keeper.core.fx.records import Params, Position, Terms


class Event(Struct, frozen=True, gc=False):
    pass


class Configured(Event, frozen=True):
    pyth: str
    tokens: tuple[str, ...]
    params: Params


class RolesSet(Event, frozen=True):
    account: str
    roles: int


class FeedListed(Event, frozen=True):
    feed: int
    pyth_id: bytes
    symbol: str
    min_margin_bps: int


class TokenRetired(Event, frozen=True):
    token: int
    retired: bool


class Skipped(Event, frozen=True):
    item: int
    error: str


class SessionsCut(Event, frozen=True):
    pair: int
    at: int
    horizon: int
    closed_until: int


class SessionAdded(Event, frozen=True):
    pair: int
    start: int
    end: int


class Marked(Event, frozen=True):
    feed: int
    price: int
    published: int


class Snapped(Event, frozen=True):
    pair: int
    at: int


class Moved(Event, frozen=True):
    payer: str
    payee: str
    source: int
    target: int
    token: int
    amount: int


class Consented(Event, frozen=True):
    party: str
    digest: bytes
    until: int


class Opened(Event, frozen=True):
    agreement: int
    terms: Terms


class Bound(Event, frozen=True):
    number: int
    position: Position


class Margined(Event, frozen=True):
    agreement: int
    required: tuple[int, int]
    at: int
    daily: bool


class Paid(Event, frozen=True):
    agreement: int
    amount: int
    debt: int


class LegPaid(Event, frozen=True):
    agreement: int
    pair: int
    price: int
    published: int


class WoundUp(Event, frozen=True):
    agreement: int
    debt: int


class Ended(Event, frozen=True):
    agreement: int


class BreachStamped(Event, frozen=True):
    agreement: int
    party: str
    at: int
    cover: int
    required: int


class CureStarted(Event, frozen=True):
    agreement: int
    party: str
    at: int


class CureBroken(Event, frozen=True):
    agreement: int
    party: str


class BreachCleared(Event, frozen=True):
    agreement: int
    party: str


class ClosedOut(Event, frozen=True):
    agreement: int
    party: str
    cover: int
    required: int


class InsolvencyAsserted(Event, frozen=True):
    party: str
    asserter: str
    number: int
    at: int
    prices: tuple[int, ...]


class Pinned(Event, frozen=True):
    party: str
    pair: int
    price: int
    published: int


class Swept(Event, frozen=True):
    agreement: int
    party: str
    shortfall: int


class CalledOff(Event, frozen=True):
    party: str
    by: str


class AssertionFailed(Event, frozen=True):
    party: str
    timed_out: bool
    safe_until: int


class InsolvencyProved(Event, frozen=True):
    party: str
    general: int
    shortfall: int


class Seized(Event, frozen=True):
    agreement: int
    party: str
    claimant: str
    owed: int
    claim: int


class EstateSnapped(Event, frozen=True):
    party: str
    estate: tuple[int, ...]
    draw: int
    unmet: int
    has_bids: bool


class Distributed(Event, frozen=True):
    agreement: int
    party: str
    claimant: str
    from_estate: int
    from_fund: int
    unpaid: int


class Defaulted(Event, frozen=True):
    party: str


class FixingRecorded(Event, frozen=True):
    pair: int
    time: int
    price: int
    proved: bool


class PositionFixed(Event, frozen=True):
    agreement: int
    number: int
    price: int


class PositionSettled(Event, frozen=True):
    agreement: int
    party: str
    number: int


class BidSet(Event, frozen=True):
    maker: str
    limit: int
    premium_bps: int


class OffersOpened(Event, frozen=True):
    party: str
    count: int


class Offered(Event, frozen=True):
    agreement: int
    party: str


class SteppedIn(Event, frozen=True):
    agreement: int
    party: str
    maker: str
    premium: int
    recovered: int
