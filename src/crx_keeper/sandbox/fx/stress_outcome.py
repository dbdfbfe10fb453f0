"""Notes who fails in an FX stress, how much money each lacked, and who loses."""

from collections import Counter

from crx_keeper.core.fx import events as ev
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.rules import valuation
from crx_keeper.keepers.fx.common.account_health import health_of
from crx_keeper.sandbox.fx.summary import waterfalls
from crx_keeper.sandbox.fx.timeline import Timeline
from crx_keeper.sandbox.stress.subject import Failure, Level, Outcome

LEVELS = (Level("avoid_stamp", "To avoid a stamp"), Level("avoid_close_out", "To avoid close-out or default"))
_FATES = ("stamped", "closed_out", "defaulted")
"""From bad to worst."""
_WATCHED = frozenset({ev.BreachStamped, ev.CureBroken, ev.ClosedOut, ev.InsolvencyProved, ev.Defaulted})


class WatchedTimeline(Timeline):
    """A timeline that also guesses what each party lacked when it failed. The guesses only guide a search."""

    def __init__(self, like: Timeline, tolerated: int) -> None:
        """Start empty, with the names and the scenario of another timeline."""
        super().__init__(like.names, like.agreement_name, like._scenario)
        self._tolerated = tolerated
        self._fates: dict[str, str] = {}
        self._to_stamp: Counter[str] = Counter()
        self._to_end: Counter[str] = Counter()

    def note(self, event: ev.Event, time: int, book: Book) -> None:
        super().note(event, time, book)
        if type(event) not in _WATCHED:
            return
        match event:
            case ev.BreachStamped(party=party):
                self._to_stamp[party] += event.required - event.cover
                self._fail(party, "stamped")
            case ev.CureBroken(party=party):
                self._fail(party, "stamped")
            case ev.ClosedOut(party=party):
                closed = book.agreements[event.agreement]
                floor = valuation.floor_up(closed, closed.side_of(party))
                # Older agreements are filled first, so only the last can stop at its floor.
                lacks = (event.required if party in self._to_end else floor) - event.cover
                self._to_end[party] += lacks
                self._fail(party, "closed_out")
            case ev.InsolvencyProved(party=party):
                health = health_of(book, party)
                self._to_stamp[party] = sum(each.deficit for each in health.exposures) - event.general
                self._to_end[party] = event.shortfall - event.general - self._tolerated + 1
            case ev.Defaulted(party=party):
                self._fail(party, "defaulted")

    def _fail(self, party: str, fate: str) -> None:
        self._fates[party] = max(fate, self._fates.get(party, fate), key=_FATES.index)

    def outcome(self) -> Outcome:
        failures = {}
        for party, fate in self._fates.items():
            lacks = (max(1, self._to_stamp[party]), 0 if fate == "stamped" else max(1, self._to_end[party]))
            failures[self.names.get(party, party)] = Failure(fate, lacks)
        return Outcome(
            failures=failures,
            insolvent=[party for party, failure in failures.items() if failure.fate == "defaulted"],
            fund_draw=max(0, self.fund_at_start - self.fund),
            losers=self._losers(),
        )

    def _losers(self) -> dict[str, int]:
        """Return what the waterfalls left unpaid to each creditor, less what it recovered."""
        lost: Counter[str] = Counter()
        for _, claims in waterfalls(self):
            for claim in claims[:-1]:
                lost[claim.claimant] += claim.parts["unpaid"]
        for entry in self.entries:
            if entry.type == "claim_recovered":
                lost[entry.names["claimant"]] -= entry.amounts["amount"]
        return dict((+lost).most_common())
