"""What a book is read with: the keys of `book = { … }`, and the scenario's span, prices and parties."""

from collections.abc import Collection, Mapping
from decimal import Decimal
from typing import Annotated, Literal, NamedTuple

from msgspec import Meta, Struct, field

from crx_keeper.inputs import cells

Multiple = Annotated[int, Meta(ge=1, le=10**9)]


class BookFile(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """A book file's path, and how to read it where the file leaves that open."""

    file: str
    zone: str | None = None
    date_order: cells.DateOrder | None = None
    decimal: cells.DecimalMark | None = None
    sheet: str | None = None
    encoding: str | None = None
    columns: dict[str, str] = field(default_factory=dict)
    """What to read a column as, by its heading."""
    ignore: tuple[str, ...] = ()
    defaults: dict[str, object] = field(default_factory=dict)
    """The value of a column that is absent, or of its empty cells."""
    keep: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The statuses and products that mean a live forward, by heading."""
    leave_out: dict[str, tuple[str, ...]] = field(default_factory=dict)
    """The values whose rows are left out, by heading."""
    repeated: Literal["first", "last", "all"] | None = None
    later_trades: Literal["keep", "leave_out"] | None = None
    struck: Literal["keep", "leave_out"] | None = None
    """What to do with a workbook's rows that are struck through."""
    side_of: Literal["dollar", "local", "notional"] | None = None
    scale: Multiple | None = None
    rate_in: Literal["local", "dollars"] | None = None
    points_per_unit: Multiple | None = None
    any_rate: bool = False
    holidays: str | None = None
    """A file of holiday overrides."""

    def __hash__(self) -> int:
        return hash(self.file)  # the tables among its fields have no hash


class Market(NamedTuple):
    """A scenario's span, each pair's price at its start, and its parties' names."""

    start: int
    end: int
    spots: Mapping[str, Decimal]
    parties: Collection[str]
