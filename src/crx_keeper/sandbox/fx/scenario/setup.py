"""Opens an FX scenario's book on a development chain."""

from collections.abc import Iterator

from crx_keeper.calendar.fx_feeds import COLLATERAL_FEEDS
from crx_keeper.chain.rpc.client import Node
from crx_keeper.core.fx.records import Params, Position, Terms
from crx_keeper.sandbox.fx.harness import Deal, Exchanged, FxHarness
from crx_keeper.sandbox.fx.scenario.opening import Opening, label_of
from crx_keeper.sandbox.fx.scenario.spec import Scenario
from crx_keeper.sandbox.harness import address_of
from crx_keeper.sandbox.prices.price_series import PriceSeries
from crx_keeper.sandbox.replay.script import explaining_reverts

_REVERT_HINTS = {
    "InsufficientMargin": "a side's deposit does not cover its required margin, once its tokens are rounded",
    "MarginBelowMinimum": "a margin rate is below the minimum of 100 bps",
    "BadPosition": "its notional, rate or dates are out of range",
    "BadPrice": "a price is outside the range of 1e-9 to 1e9",
}


async def open_book(node: Node, operator: str, scenario: Scenario, price_series: PriceSeries) -> FxHarness:
    """Deploy a venue, and open the book on it. Agreements are numbered from 1, in the file's order."""
    pairs = [feed for feed in price_series.feeds if feed not in COLLATERAL_FEEDS]
    opening = Opening(scenario, price_series)
    is_running = opening.is_running
    harness = await FxHarness.build(node, operator, pairs, running_trades=is_running)
    await harness.publish_sessions({pair.symbol: pair.schedule for pair in pairs}, scenario.start)
    await harness.admit([address_of(party.name) for party in scenario.parties])
    await harness.fill_fund(scenario.fund)
    await harness.deposit(operator, (Params().bond * (len(scenario.parties) + 1), 0, 0, 0))
    with explaining_reverts(scenario.start, _REVERT_HINTS):
        for party in scenario.parties:
            await harness.deposit(address_of(party.name), party.deposit)
        await harness.call(operator, prints=price_series.prints(scenario.start))
        await harness.open_deals(_deals(opening, harness))
        if is_running:
            await harness.end_opening(Params())
        for bid in scenario.bids:
            await harness.call(
                address_of(bid.party), ("bid", address_of(bid.party), bid.limit, bid.premium_bps)
            )
    return harness


def _deals(opening: Opening, harness: FxHarness) -> Iterator[Deal]:
    scenario = opening.scenario
    positions = [spec for agreement in scenario.agreements for spec in agreement.positions]
    numbers = {spec.name: number for number, spec in enumerate(positions, 1)}
    dealers = {spec.mirror: address_of(spec.dealer) for spec in positions if spec.dealer is not None}
    for number, agreement in enumerate(scenario.agreements, 1):
        first, second = agreement.parties
        parties = (address_of(first), address_of(second))
        label = f"agreement {agreement.name!r}"
        yield Deal(parties, Terms(parties, agreement.cure_windows, agreement.manual), label)
        # A bind takes the loss so far as well as the margin. Where a party cannot post both, the loss
        # counts as paid while the positions are bound, and is then owed again.
        defers_loss = not opening.stretched.isdisjoint(agreement.parties)
        recorded = exchanged = 0
        standings = zip(agreement.positions, opening.standings(agreement), strict=True)
        for ordinal, (spec, (gain, exchanged, _)) in enumerate(standings, 1):
            paid = gain if defers_loss else exchanged
            if paid != recorded:
                yield Deal(parties, Exchanged(number, paid - recorded), label)
                recorded = paid
            position = Position(
                agreement=number,
                pair=harness.numbers[spec.pair],
                long=agreement.parties.index(spec.long),
                notional=spec.notional,
                rate=spec.rate,
                margin_bps=spec.margin_bps(agreement.parties),
                fixing=spec.fixing,
                settlement=spec.settlement,
            )
            mirror = None
            if spec.mirror is not None:
                mirror = (dealers[spec.mirror], numbers[spec.mirror])
            elif spec.name in dealers:
                mirror = (dealers[spec.name], 0)
            yield Deal(parties, position, label_of(agreement, ordinal), mirror)
        if exchanged != recorded:
            yield Deal(parties, Exchanged(number, exchanged - recorded), label)
