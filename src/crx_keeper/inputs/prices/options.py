"""What a user can say about a file of prices."""

from typing import Annotated, Literal

from msgspec import Meta, Struct

from crx_keeper.inputs.cells import DateOrder, DecimalMark


class ReadOptions(Struct, frozen=True, kw_only=True, forbid_unknown_fields=True):
    """The user's answers to what a file of prices may leave ambiguous. docs/files.md explains each."""

    zone: str | None = None
    date_order: DateOrder | None = None
    decimal: DecimalMark | None = None
    column: str | None = None
    repeated: Literal["first", "last"] | None = None
    keep_outliers: bool = False
    sheet: str | None = None
    encoding: str | None = None
    quote: str | None = None
    per: Annotated[int, Meta(ge=1, le=10**9)] = 1
    divide_by: str | None = None
    cross: str | None = None
    cross_file: str | None = None
    since: Annotated[int, Meta(ge=1971, le=2199)] | None = None
    any_level: bool = False
