"""The price pusher: keeps the last trusted rate recent, and says which prices are held and why."""

from crx_keeper.core.actions import Action, Call, Notice, Plan, Urgency
from crx_keeper.core.fx.records import Feed
from crx_keeper.core.units import BPS, price_text
from crx_keeper.keepers.fx.market import feeds_in_use
from crx_keeper.keepers.fx.view import View
from crx_keeper.oracle.quote import Quote


def plan(view: View) -> Plan:
    result, policy = Plan(), view.policy
    for feed in () if view.focus.continues else feeds_in_use(view.chain):
        if (hold := view.market.holds.get(feed.number)) is not None:
            code = f"price_{hold.reason}"
            result.notices.append(
                Notice(code=code, subject=feed.symbol, detail=hold.detail, page=not hold.until)
            )
        session = feed.sessions.current(view.now)
        if feed.is_pair and session is None:
            continue
        # Heartbeats fall on round times, so that all the feeds share one transaction.
        result.wake((view.now // policy.heartbeat_seconds + 1) * policy.heartbeat_seconds)
        close = session[1] if session else None
        if close is not None and view.now < close - policy.before_close_seconds:
            result.wake(close - policy.before_close_seconds)
            close = None
        quote = view.market.quotes.get(feed.number)
        if quote is not None and view.shards.is_first and (reason := _why_push(view, feed, quote, close)):
            result.actions.append(
                Action(
                    kind="push",
                    key=f"price:{feed.number}",
                    urgency=Urgency.ROUTINE if close is None else Urgency.PRESSING,
                    reason=reason,
                    figures={"feed": feed.symbol, "price": price_text(quote.mark)},
                    steps=(Call("mark", (feed.number,)),),
                    feeds=frozenset({feed.number}),
                    deadline=close,
                )
            )
    return result


def _why_push(view: View, feed: Feed, quote: Quote, close: int | None) -> str | None:
    """`close` is given only when it is near."""
    policy, last = view.policy, feed.mark
    if close is not None and (
        quote.mark != last.price or last.published < close - policy.before_close_seconds
    ):
        return "the session is about to close"
    if abs(quote.mark - last.price) * BPS >= last.price * policy.deviation_bps:
        return "the price has moved"
    if quote.publish_time // policy.heartbeat_seconds > last.published // policy.heartbeat_seconds:
        return "heartbeat"
    return None
