"""The FX venue's ABI. To keep other contracts, this module and `views` are what must change."""

from collections.abc import Callable
from functools import cache

from crx_keeper.chain.abi import Interface
from crx_keeper.chain.decoder import Decoder
from crx_keeper.chain.node import Node
from crx_keeper.chain.replica import Replica
from crx_keeper.chain.snapshots import Shelf
from crx_keeper.core.fx import events
from crx_keeper.core.fx.apply import apply
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement, Cascade, Feed, Party, Venue
from crx_keeper.core.units import Purse

ROUTER = "Venue"
FACETS = ("Markets", "Accounts", "Variation", "Tier1", "Tier2", "Waterfall", "StepIn", "Expiry", "Views")


@cache
def interface() -> Interface:
    return Interface(ROUTER, *FACETS)


@cache
def decoder() -> Decoder:
    return Decoder(interface().events, events)


def replica(node: Node, address: str, watch: Callable[[Book], None] | None = None) -> Replica[Book]:
    return Replica(node, address, decoder(), lambda history: Book(history=history), apply, watch)


def shelves(book: Book) -> dict[str, Shelf]:
    return {
        "settings": Shelf(book.settings, int, Venue),
        "feeds": Shelf(book.feeds, int, Feed),
        "parties": Shelf(book.parties, str, Party),
        "agreements": Shelf(book.agreements, int, Agreement),
        "cascades": Shelf(book.cascades, str, Cascade),
        "fixings": Shelf(book.fixings, tuple[int, int], int),
        "escrow": Shelf(book.escrow, tuple[str, int], Purse),
    }
