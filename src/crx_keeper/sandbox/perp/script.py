"""A scenario of the order-book venue as the script of a replay."""

from collections.abc import Mapping

from crx_keeper.chain.deployment import Declined
from crx_keeper.chain.node import Node
from crx_keeper.clock import iso
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.events import Event
from crx_keeper.core.units import USDC
from crx_keeper.errors import InputError
from crx_keeper.fleet.config import VenueConfig
from crx_keeper.sandbox.entry import Story
from crx_keeper.sandbox.perp import telling
from crx_keeper.sandbox.perp.chronicle import Chronicle
from crx_keeper.sandbox.perp.report import report
from crx_keeper.sandbox.perp.scenario import OPERATOR, Move, Scenario
from crx_keeper.sandbox.perp.stage import PerpStage
from crx_keeper.sandbox.stage import address_of
from crx_keeper.sandbox.tape import Tape

_WHY = {
    "Riskier": "the long's deposit does not cover its initial margin",
    "NoFill": "the short's deposit does not cover its initial margin, or the market is closed",
    "WouldCross": "it would cross a resting order",
    "BookFull": "a side holds 32 orders",
    "NoRoom": "an account holds 8 positions, and a side of a market 2,048 accounts",
}


class PerpScript:
    def __init__(self, scenario: Scenario) -> None:
        self.names: Mapping[str, str] = {address_of(name): name for name in scenario.deposits}
        self.scenario, self.chronicle, self.tape = scenario, Chronicle(self.names), Tape(scenario)
        self.entries = self.chronicle.entries

    async def open(self, node: Node, operator: str) -> VenueConfig:
        scenario, markets = self.scenario, {market.feed: market.terms for market in self.scenario.markets}
        self._stage = stage = await PerpStage.build(node, address_of(OPERATOR), markets, scenario.params)
        await stage.account(operator)
        await stage.fill_fund(scenario.fund)
        for name, amount in scenario.deposits.items():
            await stage.join(address_of(name), amount)
        rates = (("setFunding", number, market.funding_ppm) for number, market in enumerate(scenario.markets))
        try:
            await stage.call(stage.operator, *rates, prints=self.tape.prints(scenario.start))
            for place, (market, long, short, size, price) in enumerate(scenario.trades, 1):
                await stage.trade(market, address_of(long), address_of(short), size, price, f"trade[{place}]")
            for place, order in enumerate(scenario.orders, 1):
                await stage.call(address_of(order.party), order.call, label=f"order[{place}]")
        except Declined as error:
            why = f" ({_WHY[error.name]})" if error.name in _WHY else ""
            raise InputError(f"at {iso(scenario.start)} {error}{why}") from None
        return VenueConfig(kind="perp", address=stage.address, first_block=stage.deployment.first_block)

    def note(self, event: Event, time: int, book: Book) -> None:
        self.chronicle.note(event, time, book)

    def begin(self, book: Book) -> None:
        self.chronicle.begin(book)

    async def act(self, cue: Move, book: Book, now: int) -> None:
        if cue.pays:
            await self._stage.mint(address_of(cue.party), USDC, cue.pays)
        await self._stage.call(address_of(cue.party), cue.call, prints=self.tape.prints(now))

    def finish(self, book: Book, transactions: int) -> None:
        self.chronicle.book = book
        self.entries.sort(key=lambda entry: entry.time)

    def as_json(self) -> dict[str, object]:
        return self.chronicle.as_json()

    def story(self) -> Story:
        return telling.story(self.chronicle)

    def page(self) -> str:
        return report(self.scenario, self.chronicle)
