"""A scenario's book, put on a stage."""

from collections.abc import Iterator

from crx_keeper.calendar.feeds import COLLATERAL_FEEDS
from crx_keeper.chain.deployment import Declined
from crx_keeper.chain.node import Node
from crx_keeper.clock import iso
from crx_keeper.core.fx.records import Params, Position, Terms
from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario import Scenario
from crx_keeper.sandbox.fx.stage import Deal, FxStage
from crx_keeper.sandbox.stage import address_of
from crx_keeper.sandbox.tape import Tape

_WHY = {
    "InsufficientMargin": "a side's deposit does not cover its required margin",
    "MarginBelowMinimum": "a margin rate is below the minimum of 100 bps",
    "MarketClosed": "the pair's session is closed at the start",
    "RateOffMarket": "its rate is more than 5% from the price at the start",
    "BadPosition": "its notional, rate or dates are out of range",
    "BadPrice": "a price is outside the range of 1e-9 to 1e9",
}


async def open_book(node: Node, operator: str, scenario: Scenario, tape: Tape) -> FxStage:
    """Agreements are numbered from 1, in the file's order."""
    pairs = [feed for feed in tape.feeds if feed not in COLLATERAL_FEEDS]
    stage = await FxStage.build(node, operator, pairs)
    await stage.publish_sessions({pair.symbol: pair.schedule for pair in pairs}, scenario.start)
    await stage.admit([address_of(party.name) for party in scenario.parties])
    await stage.fill_fund(scenario.fund)
    await stage.deposit(operator, (Params().bond * (len(scenario.parties) + 1), 0, 0, 0))
    try:
        for party in scenario.parties:
            await stage.deposit(address_of(party.name), party.deposit)
        await stage.call(operator, prints=tape.prints(scenario.start))
        await stage.strike(_deals(scenario, stage))
        for bid in scenario.bids:
            await stage.call(
                address_of(bid.party), ("bid", address_of(bid.party), bid.limit, bid.premium_bps)
            )
    except Declined as error:
        why = f" ({_WHY[error.name]})" if error.name in _WHY else ""
        raise InputError(f"at {iso(scenario.start)} {error}{why}") from None
    return stage


def _deals(scenario: Scenario, stage: FxStage) -> Iterator[Deal]:
    for number, agreement in enumerate(scenario.agreements, 1):
        first, second = agreement.parties
        parties = (address_of(first), address_of(second))
        label = f"agreement {agreement.name!r}"
        yield Deal(parties, Terms(parties, agreement.cure_windows, agreement.manual), label)
        for place, spec in enumerate(agreement.positions, 1):
            long = agreement.parties.index(spec.long)
            rates = (spec.im_short_bps, spec.im_long_bps) if long else (spec.im_long_bps, spec.im_short_bps)
            pair = stage.numbers[spec.pair]
            position = Position(
                number, pair, long, spec.notional, spec.rate, rates, spec.fixing, spec.settlement
            )
            yield Deal(parties, position, f"position {place} of {label}")
