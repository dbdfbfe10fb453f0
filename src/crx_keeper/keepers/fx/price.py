"""The price pusher: keeps the last trusted rate recent, and says which prices are held and why."""

from crx_keeper.core.actions import Plan
from crx_keeper.core.fx.records import Feed
from crx_keeper.keepers import pushes
from crx_keeper.keepers.fx.market import feeds_in_use
from crx_keeper.keepers.fx.view import View
from crx_keeper.oracle.quote import Quote


def plan(view: View) -> Plan:
    result, policy = Plan(), view.policy
    for feed in () if view.focus.continues else feeds_in_use(view.chain):
        if (hold := view.market.holds.get(feed.number)) is not None:
            result.notices.append(pushes.held(feed.symbol, hold))
        session = feed.sessions.current(view.now)
        if feed.is_pair and session is None:
            continue
        result.wake(pushes.next_heartbeat(policy, view.now))
        close = session[1] if session else None
        if close is not None and view.now < close - policy.before_close_seconds:
            result.wake(close - policy.before_close_seconds)
            close = None
        quote = view.market.quotes.get(feed.number)
        if quote is not None and view.shards.is_first and (reason := _why_push(view, feed, quote, close)):
            result.actions.append(pushes.push(feed.number, feed.symbol, quote, reason, close))
    return result


def _why_push(view: View, feed: Feed, quote: Quote, close: int | None) -> str | None:
    """`close` is given only when it is near."""
    policy, last = view.policy, feed.mark
    if close is not None and (
        quote.mark != last.price or last.published < close - policy.before_close_seconds
    ):
        return "the session is about to close"
    return pushes.why_push(policy, quote, last.price, last.published)
