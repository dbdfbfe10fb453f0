"""An FX scenario as the script of a replay."""

from dataclasses import replace

from crx_keeper.calendar.fx_feeds import PAIRS
from crx_keeper.chain.rpc.client import Node
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.events import Event
from crx_keeper.fleet.config.schema import VenueConfig
from crx_keeper.sandbox.fx import summary
from crx_keeper.sandbox.fx.harness import assertion_call
from crx_keeper.sandbox.fx.report import report
from crx_keeper.sandbox.fx.scenario.setup import open_book
from crx_keeper.sandbox.fx.scenario.spec import (
    AgreementCall,
    Assert,
    Deposit,
    PartyEvent,
    PushMark,
    Scenario,
    Withdraw,
)
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.harness import ContractCall, address_of
from crx_keeper.sandbox.prices.price_series import PriceSeries
from crx_keeper.sandbox.replay.runner import Observer, run_replay
from crx_keeper.sandbox.replay.script import BaseScript
from crx_keeper.sandbox.replay.timeline import Summary


def timeline_of(scenario: Scenario) -> Timeline:
    """Return an empty timeline that knows the names of a scenario's parties and agreements."""
    names = {address_of(party.name): party.name for party in scenario.parties}
    return Timeline(names, lambda number: scenario.agreements[number - 1].name, scenario)


def replay(scenario: Scenario, observer: Observer | None = None) -> Timeline:
    """Run the fleet against a scenario, and return what happened."""
    script = FxScript(scenario)
    run_replay(script, observer)
    return script.timeline


def _calls(event: Deposit | Withdraw | Assert | AgreementCall, book: Book) -> list[ContractCall]:
    if isinstance(event, Deposit | Withdraw):
        return [(event.kind, token, amount) for token, amount in enumerate(event.amount) if amount]
    if isinstance(event, Assert):
        accused = address_of(event.accused)
        via = min(book.ids_of(address_of(event.party)) & book.ids_of(accused), default=0)
        return [assertion_call(accused, via)]
    if event.side is None:
        return [("pay", event.agreement)]
    return [("stamp" if event.kind == "stamp" else "closeOut", event.agreement, address_of(event.side))]


class FxScript(BaseScript[Book, Event]):
    """Opens an FX scenario's book, sends its parties' calls, and records the outcome."""

    scenario: Scenario
    timeline: Timeline

    def __init__(self, scenario: Scenario) -> None:
        super().__init__(scenario, timeline_of(scenario), scenario.feed_outages)
        self._has_begun = False

    async def open(self, node: Node, operator: str) -> VenueConfig:
        # The book is opened before any feed's outage begins.
        self._harness = harness = await open_book(node, operator, self.scenario, PriceSeries(self.scenario))
        return VenueConfig(address=harness.address, first_block=harness.deployment.first_block)

    def note(self, event: Event, time: int, book: Book) -> None:
        self.timeline.events.append((time, event))
        if self._has_begun:  # margin that was exchanged before the start is no payment of this replay
            super().note(event, time, book)

    def begin(self, book: Book) -> None:
        self._has_begun = True
        super().begin(book)

    async def act(self, event: PartyEvent, book: Book, now: int) -> None:
        harness = self._harness
        party = address_of(event.party)
        prints = self.prices.prints(now)
        if isinstance(event, PushMark):
            pair = PAIRS[event.pair]
            own = [update for update in prints if update.feed_id == pair.feed_id]
            await harness.call(party, ("mark", harness.numbers[pair.symbol]), prints=own)
            return
        if isinstance(event, Deposit):
            for token, amount in enumerate(event.amount):
                if amount:
                    await harness.mint(party, token, amount)
        await harness.call_with_prices(party, *_calls(event, book), prints=prints)

    def finish(self, book: Book, transactions: int) -> None:
        self.timeline.end(book)
        self.timeline.transactions = transactions

    def on_instant_chain(self) -> "FxScript":
        return FxScript(replace(self.scenario, chain=None))

    def summary(self) -> Summary:
        return summary.summarise(self.timeline)

    def page(self) -> str:
        return report(self.scenario, self.timeline)
