"""The tables of a scenario file, as TOML has them."""

from typing import Annotated, Any, Literal

from msgspec import Meta, Struct

from crx_keeper.core.units import MAX_BIDS
from crx_keeper.inputs.price_file import Reading
from crx_keeper.sandbox.fx.book_file import BookFile

FORMAT_VERSION = 1
MAX_ROWS = 20_000

Name = Annotated[str, Meta(min_length=1, max_length=100)]
Bps = Annotated[int, Meta(ge=100, le=10_000)]


class Table(Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class VenueTable(Table, kw_only=True):
    fund: Any = 0


class PartyTable(Table, kw_only=True):
    name: Name
    deposit: dict[str, Any] = {}


class PositionTable(Table, kw_only=True):
    pair: str
    long: str
    notional: Any
    rate: Any
    im_long_bps: Bps
    im_short_bps: Bps
    fixing: Any = None
    settlement: Any = None


class AgreementTable(Table, kw_only=True):
    name: Name
    parties: tuple[str, str]
    cure_window: dict[str, Any] = {}
    close_out: dict[str, Literal["auto", "manual"]] = {}
    position: Annotated[list[PositionTable], Meta(max_length=MAX_ROWS)] = []


class DepositTable(Table, kw_only=True, tag="deposit"):
    at: Any
    party: str
    amount: dict[str, Any]


class AssertTable(Table, kw_only=True, tag="assert"):
    at: Any
    party: str
    accused: str


class OutageTable(Table, kw_only=True, tag="outage"):
    at: Any
    duration: Any


class BidTable(Table, kw_only=True):
    party: str
    limit: Any
    premium_bps: Annotated[int, Meta(ge=0, le=10_000)] = 0


class PriceFileTable(Reading, frozen=True, kw_only=True):
    file: str


class FileTable(Table, kw_only=True):
    version: int = FORMAT_VERSION
    title: Annotated[str, Meta(max_length=300)] = ""
    start: Any
    end: Any
    smoothing: bool = False
    venue: VenueTable | None = None
    party: Annotated[list[PartyTable], Meta(max_length=MAX_ROWS)] = []
    agreement: Annotated[list[AgreementTable], Meta(max_length=MAX_ROWS)] = []
    book: str | BookFile | None = None
    bid: Annotated[list[BidTable], Meta(max_length=MAX_BIDS)] = []
    prices: dict[str, Any] = {}
    event: Annotated[list[DepositTable | AssertTable | OutageTable], Meta(max_length=MAX_ROWS)] = []
