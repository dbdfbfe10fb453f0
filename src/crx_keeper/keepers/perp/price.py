"""The price pusher: keeps each mark recent, and says which prices are held and why."""

from crx_keeper.core.actions import Plan
from crx_keeper.keepers import pushes
from crx_keeper.keepers.perp.view import View


def plan(view: View) -> Plan:
    result = Plan(wake_at=pushes.next_heartbeat(view.policy, view.now))
    if view.focus.continues:
        return result
    markets = view.chain.markets
    result.notices += [
        pushes.held(markets[number].symbol, hold) for number, hold in view.market.holds.items()
    ]
    for number, quote in view.market.quotes.items() if view.shards.is_first else ():
        if reason := pushes.why_push(view.policy, quote, markets[number].price, markets[number].published):
            result.actions.append(pushes.push(number, markets[number].symbol, quote, reason))
    return result
