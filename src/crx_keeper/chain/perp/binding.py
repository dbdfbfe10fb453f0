"""The order-book venue's ABI."""

from collections.abc import Callable
from functools import cache

from crx_keeper.chain.abi import Interface
from crx_keeper.chain.decoder import Decoder
from crx_keeper.chain.node import Node
from crx_keeper.chain.replica import Replica
from crx_keeper.chain.snapshots import Shelf
from crx_keeper.core.perp import events
from crx_keeper.core.perp.apply import apply
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.records import Account, Market, Venue

ROUTER = "Exchange"
FACETS = ("Listing", "Trading", "Defence", "Records")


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
        "markets": Shelf(book.markets, int, Market),
        "accounts": Shelf(book.accounts, str, Account),
    }
