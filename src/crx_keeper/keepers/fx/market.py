"""The prices that the fleet will act on now, and those it doubts."""

from collections.abc import Iterator

from msgspec.structs import replace

from crx_keeper.calendar.schedule import Schedule
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement, Feed, Mark
from crx_keeper.core.units import TOKEN_FEEDS
from crx_keeper.keepers.sources import Sources
from crx_keeper.oracle.guards import Guards, Hold, doubt
from crx_keeper.oracle.quote import Quote


def collateral_feeds(book: Book, amounts: tuple[int, ...]) -> set[int]:
    retired = book.venue.retired
    return {feed for t, held in enumerate(amounts) if held and not retired[t] for feed in TOKEN_FEEDS[t]}


def feeds_in_use(book: Book) -> Iterator[Feed]:
    collateral = collateral_feeds(book, book.venue.held)
    return (feed for feed in book.feeds.values() if feed.legs or feed.number in collateral)


def feeds_of(book: Book, agreement: Agreement) -> set[int]:
    """Every price that a call on this agreement might read."""
    feeds = {leg.pair for leg in agreement.legs}
    for party, side in zip(agreement.terms.parties, agreement.sides, strict=True):
        for purse in (side.sca, book.party(party).general):
            if any(purse[1:]):
                feeds |= collateral_feeds(book, purse)
    return feeds


class Market:
    def __init__(self, chain: Book, sources: Sources, now: int) -> None:
        self.book = chain.draft_of_prices()
        """The book once `quotes` have landed. A held price is stale in it, so no rule will use it."""
        self.quotes: dict[int, Quote] = {}
        """By feed: the trusted quotes that are newer than the venue's marks."""
        self.holds: dict[int, Hold] = {}
        self.good_until: dict[int, int] = {}
        self.pyth = chain.venue.pyth
        self._changes: list[int] = []
        for feed in feeds_in_use(chain):
            self._take(feed, sources, now)

    @property
    def changes_at(self) -> int | None:
        """When a session in use next opens or closes, or a hold runs out."""
        return min(self._changes, default=None)

    def _take(self, feed: Feed, sources: Sources, now: int) -> None:
        params, opened_at = self.book.venue.params, None
        if feed.is_pair:
            session = feed.sessions.current(now)
            change = session[1] if session else feed.sessions.next_open(now)
            self._changes += [change] if change else []
            if session is None:
                return
            opened_at = _reopened_at(session[0], sources.schedules.get(feed.symbol), sources.guards, now)

        quote = sources.quote(feed.pyth_id)
        max_age = params.mark_age if feed.is_pair else params.collateral_age
        hold = doubt(
            quote,
            now=now,
            guards=sources.guards,
            max_age_seconds=max_age,
            max_band_bps=params.band_bps,
            trusted=feed.mark.price,
            confirmed=sources.confirmed.get(feed.symbol, 0),
            opened_at=opened_at,
        )
        if hold is not None:
            self.holds[feed.number] = hold
            self._changes += [hold.until] if hold.until else []
            self.book.feeds.put(feed.number, replace(feed, mark=Mark(feed.mark.price, 0)))
        elif quote is not None:
            self.good_until[feed.number] = max(quote.publish_time, feed.mark.published) + max_age
            if quote.publish_time > feed.mark.published:
                self.quotes[feed.number] = quote
                self.book.feeds.put(feed.number, replace(feed, mark=Mark(quote.mark, quote.publish_time)))


def _reopened_at(start: int, schedule: Schedule | None, guards: Guards, now: int) -> int | None:
    """The venue's session may start while the market trades, as when it is first published."""
    wait = guards.reopen_seconds
    if now >= start + wait or (schedule and schedule.open_seconds(start - wait, start) == wait):
        return None
    return start
