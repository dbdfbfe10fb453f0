"""An FX scenario as the script of a replay."""

from collections.abc import Mapping

from crx_keeper.chain.node import Node
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.events import Event
from crx_keeper.fleet.config import VenueConfig
from crx_keeper.sandbox.entry import Story
from crx_keeper.sandbox.fx import telling
from crx_keeper.sandbox.fx.cast import open_book
from crx_keeper.sandbox.fx.chronicle import Chronicle
from crx_keeper.sandbox.fx.report import report
from crx_keeper.sandbox.fx.scenario import Assert, Deposit, Scenario
from crx_keeper.sandbox.replay import Onlooker, play
from crx_keeper.sandbox.stage import address_of
from crx_keeper.sandbox.tape import Tape


def chronicle_of(scenario: Scenario) -> Chronicle:
    names = {address_of(party.name): party.name for party in scenario.parties}
    return Chronicle(names, lambda number: scenario.agreements[number - 1].name)


def replay(scenario: Scenario, onlooker: Onlooker | None = None) -> Chronicle:
    play(script := FxScript(scenario), onlooker)
    return script.chronicle


class FxScript:
    def __init__(self, scenario: Scenario) -> None:
        self.scenario, self.chronicle, self.tape = scenario, chronicle_of(scenario), Tape(scenario)
        self.entries = self.chronicle.entries
        self.names: Mapping[str, str] = self.chronicle.names

    async def open(self, node: Node, operator: str) -> VenueConfig:
        self._stage = stage = await open_book(node, operator, self.scenario, self.tape)
        return VenueConfig(address=stage.address, first_block=stage.deployment.first_block)

    def note(self, event: Event, time: int, book: Book) -> None:
        self.chronicle.events.append((time, event))
        self.chronicle.note(event, time, book)

    def begin(self, book: Book) -> None:
        self.chronicle.begin(book)

    async def act(self, cue: Deposit | Assert, book: Book, now: int) -> None:
        party = address_of(cue.party)
        if isinstance(cue, Deposit):
            await self._stage.deposit(party, cue.amount)
        else:
            accused = address_of(cue.accused)
            via = min(book.ids_of(party) & book.ids_of(accused), default=0)
            await self._stage.accuse(party, accused, via, self.tape.prints(now))

    def finish(self, book: Book, transactions: int) -> None:
        self.chronicle.end(book)
        self.chronicle.transactions = transactions

    def as_json(self) -> dict[str, object]:
        return self.chronicle.as_json()

    def story(self) -> Story:
        return telling.story(self.chronicle)

    def page(self) -> str:
        return report(self.scenario, self.chronicle)
