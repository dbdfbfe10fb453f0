"""The order-book venue that `stress` shocks: a live one, or a scenario's."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path

from crx_keeper.chain.perp import binding
from crx_keeper.chain.rpc.client import Node
from crx_keeper.core.perp.book import Book
from crx_keeper.errors import InputError
from crx_keeper.inputs.values import error_context
from crx_keeper.keepers.policy import Policy
from crx_keeper.memory import building
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.perp.replay import PerpScript
from crx_keeper.sandbox.perp.scenario.reader import load_scenario
from crx_keeper.sandbox.stress.books import LiveBook, opened_book


@dataclass(frozen=True)
class StressInput:
    """A book to shock, with its parties' names by address, the policy and the time."""

    book: Book
    names: Mapping[str, str]
    policy: Policy
    now: int
    warnings: Sequence[str] = ()
    notes: Sequence[str] = ()


def of_scenario(path: Path, data: Mapping[str, object] | None = None) -> StressInput:
    """Return the opening accounts, trades and orders of a scenario file."""
    scenario = load_scenario(path, data)
    script = PerpScript(scenario)

    async def open_venue(node: Node) -> str:
        return (await script.open(node, address_of("a keeper"))).address

    with error_context(str(path)), building():
        book = opened_book(scenario.start, open_venue, binding.replica)
    warnings = [*scenario.warnings]
    warnings += (
        f"an opening order of {entry.names['party']} is left out: the venue refused it with {entry.names['reason']}"
        for entry in script.entries
    )
    if scenario.chain is not None:
        warnings.append("a stress of the order book ignores the table [chain]: `replay` honours it")
    return StressInput(book, script.names, Policy(), scenario.start + 1, warnings, scenario.notes)


def of_live(live: LiveBook) -> StressInput:
    book = live.book
    if not isinstance(book, Book):
        raise InputError("this is not an order-book venue")
    # An account with only a role, such as a keeper's, is not a party.
    involved = {order.party for market in book.markets.values() for order in (*market.bids, *market.asks)}
    involved |= {party for party, account in book.accounts.items() if account.cash or account.positions}
    involved |= {*book.withdrawals, *book.deficits}
    names = live.names(party for party in book.accounts if party in involved)
    return StressInput(book, names, live.config.policy, live.now)
