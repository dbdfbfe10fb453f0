"""The tables of an FX scenario file, as TOML has them."""

from typing import Annotated, Literal

from msgspec import Meta

from crx_keeper.core.units import MAX_BIDS
from crx_keeper.sandbox.fx.scenario.book_file import BookFile
from crx_keeper.sandbox.replay.scenario_file import (
    MAX_PARTIES,
    MAX_POSITIONS,
    MAX_ROWS,
    FeedOutageTable,
    Name,
    OutageTable,
    ScenarioTable,
    Table,
    TimedTable,
)

Bps = Annotated[int, Meta(ge=100, le=10_000)]


class VenueTable(Table, kw_only=True):
    """The `[venue]` table."""

    kind: Literal["fx"] = "fx"
    fund: object = 0


class PartyTable(Table, kw_only=True):
    """One `[[party]]`."""

    name: Name
    deposit: dict[str, object] = {}


class PositionTable(Table, kw_only=True):
    """One `[[agreement.position]]`."""

    pair: str
    long: str
    notional: object
    rate: object
    im_long_bps: Bps
    im_short_bps: Bps
    fixing: object = None
    settlement: object = None
    name: Name | None = None
    mirror: Name | None = None
    marked_at: object = None
    traded_at: object = None
    trade_spot: object = None


class AgreementTable(Table, kw_only=True):
    """One `[[agreement]]`. Its `cure_window` and `close_out` go by party."""

    name: Name
    parties: tuple[str, str]
    cure_window: dict[str, object] = {}
    close_out: dict[str, Literal["auto", "manual"]] = {}
    position: Annotated[list[PositionTable], Meta(max_length=MAX_POSITIONS)] = []


class DepositTable(TimedTable, kw_only=True, tag="deposit"):
    """An `[[event]]` in which a party deposits."""

    party: str
    amount: dict[str, object]


class AssertTable(TimedTable, kw_only=True, tag="assert"):
    """An `[[event]]` in which a party asserts that another is insolvent."""

    party: str
    accused: str


class WithdrawTable(TimedTable, kw_only=True, tag="withdraw"):
    """An `[[event]]` in which a party withdraws, or asks to."""

    party: str
    amount: dict[str, object]


class MarkTable(TimedTable, kw_only=True, tag="mark"):
    """An `[[event]]` in which a party pushes one pair's price."""

    party: str
    pair: str


class PayTable(TimedTable, kw_only=True, tag="pay"):
    """An `[[event]]` in which a party runs the pay step of an agreement."""

    party: str
    agreement: str


class StampTable(TimedTable, kw_only=True, tag="stamp"):
    """An `[[event]]` in which a party stamps one `side` of an agreement."""

    party: str
    agreement: str
    side: str


class CloseOutTable(StampTable, kw_only=True, tag="close_out"):
    """An `[[event]]` in which a party closes out one `side` of an agreement."""


EventTable = DepositTable | AssertTable | WithdrawTable | MarkTable | PayTable | StampTable | CloseOutTable


class BidTable(Table, kw_only=True):
    """One `[[bid]]` to step in."""

    party: str
    limit: object
    premium_bps: Annotated[int, Meta(ge=0, le=10_000)] = 0


class FileTable(ScenarioTable, kw_only=True):
    """The whole file."""

    margin_exchanged: bool = False
    venue: VenueTable | None = None
    party: Annotated[list[PartyTable], Meta(max_length=MAX_PARTIES)] = []
    agreement: Annotated[list[AgreementTable], Meta(max_length=MAX_ROWS)] = []
    book: str | BookFile | None = None
    bid: Annotated[list[BidTable], Meta(max_length=MAX_BIDS)] = []
    event: Annotated[list[EventTable | OutageTable | FeedOutageTable], Meta(max_length=MAX_ROWS)] = []
