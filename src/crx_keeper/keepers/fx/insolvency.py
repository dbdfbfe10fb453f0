"""The insolvency asserter: opens a cascade against a party that fails the solvency test."""

from crx_keeper.core.actions import Action, Call, Notice, Plan, Urgency
from crx_keeper.core.fx.rules.tier2 import Seen
from crx_keeper.core.units import USDC, WAD, dollars
from crx_keeper.keepers.fx.market import collateral_feeds
from crx_keeper.keepers.fx.standing import Standing, at_stake
from crx_keeper.keepers.fx.view import View


def plan(view: View) -> Plan:
    result, triage, venue = Plan(), view.triage, view.book.venue
    for party in view.uneasy:
        if triage.is_insolvent(party) and (why := triage.obstacle(party)):
            detail = f"insolvent by {dollars(view.standing(party).gap)}, but {why}. Tier 1 goes on"
            result.notices.append(Notice(code="cannot_assert", subject=party, detail=detail, page=True))
        elif debtor := triage.waits_for(party):
            detail = f"not judged until the cascade of {debtor} has run"
            result.notices.append(Notice(code="waits_for_cascade", subject=party, detail=detail))

    bond_money = view.book.party(view.account).general[USDC]
    for standing in map(view.standing, filter(triage.is_next, view.uneasy)):
        feeds = {leg.pair for each in standing.exposures for leg in each.agreement.legs}
        feeds |= collateral_feeds(view.book, venue.held)
        if held := sorted(feeds & view.market.holds.keys()):
            result.notices.append(_held(view, standing, held))
        elif any(
            each.agreement.awaits_fixing(view.now + venue.params.mark_age) for each in standing.exposures
        ):
            continue  # its sweep could not be finished without that fixing
        elif bond_money >= venue.params.bond and not view.sources.means.halted:
            bond_money -= venue.params.bond
            result.actions.append(_assertion(view, standing, feeds))
    return result


def _held(view: View, standing: Standing, held: list[int]) -> Notice:
    symbols = ", ".join(view.book.feeds[number].symbol for number in held)
    detail = f"insolvent by {dollars(standing.gap)} at the last trusted rates, but {symbols} is held"
    passing = all(view.market.holds[number].until for number in held)
    return Notice(code="assertion_held", subject=standing.party, detail=detail, page=not passing)


def _assertion(view: View, standing: Standing, feeds: set[int]) -> Action:
    party, gap = standing.party, standing.gap
    # Balances may use up half of the gap, and prices under a third, so the verdict cannot change.
    seen = Seen(
        turnover=view.book.party(party).turnover,
        tolerance=gap // 2,
        price_tolerance=min(WAD // 10, gap * WAD // (4 * max(1, at_stake(view.book, standing)))),
        prices=tuple((number, view.book.feeds[number].mark.price) for number in sorted(feeds)),
    )
    via = next((each.agreement.id for each in standing.exposures if each.counterparty == view.account), 0)
    return Action(
        kind="assert",
        key=f"assert:{party}",
        urgency=Urgency.ASSERTION,
        reason="it owes more beyond its SCAs than its general balance and all its gains",
        figures={
            "party": party,
            "shortfall": dollars(standing.shortfall),
            "general": dollars(standing.general),
            "gains": dollars(standing.gains),
        },
        steps=(Call("assertInsolvency", (party, via, seen)),),
        feeds=frozenset(feeds),
    )
