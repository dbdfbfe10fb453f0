"""Finds the least deposit that would have saved each party that fails in a stress."""

from collections.abc import Collection, Mapping, Sequence
from typing import NamedTuple

from crx_keeper.core.units import DOLLAR, divide_up
from crx_keeper.sandbox.stress.subject import Failure, Outcome, Prices, Progress, Rescue, Subject

WORK = 6_000
"""The agreements or accounts, summed over runs of the whole book, that one stress spends on top-ups."""
_USUAL_RUNS = 6
_GUIDED_RUNS = 12
"""After this many runs for a party, guesses are not leading anywhere, and the search only halves its range."""
_VAST = 10**12
"""In dollars. A party that this does not save is beyond the help of USDC."""


class TopUp(NamedTuple):
    """The deposits that would save one party, if nobody else added money."""

    party: str
    fate: str
    amounts: Sequence[int | None]
    """Whole dollars for each level, or None if no deposit of USDC saves it."""
    is_least: bool
    """False if the amounts are enough, but less might do."""


class _Search:
    """Narrows one party's deposit at every level, until one amount saves it and a dollar less does not."""

    def __init__(self, failure: Failure, enough: int) -> None:
        self._enough = divide_up(enough, DOLLAR)
        self._seen = {0: failure.lacks}
        """What the party still lacked at each level, by the dollars deposited."""
        self._levels = range(len(failure.lacks))
        self._last = 0

    def next_deposit(self) -> int | None:
        """Return the deposit to try next, or None if the search is over."""
        for level in self._levels:
            if (amount := self._next_at(level)) is not None:
                self._last = amount
                return amount * DOLLAR
        return None

    def record(self, failure: Failure | None) -> None:
        self._seen[self._last] = failure.lacks if failure else (0,) * len(self._levels)

    def amounts(self) -> list[int | None]:
        least = map(self._least_that_saves, self._levels)
        return [None if amount is None else amount * DOLLAR for amount in least]

    def _least_that_saves(self, level: int) -> int | None:
        return min((amount for amount, lacks in self._seen.items() if not lacks[level]), default=None)

    def _next_at(self, level: int) -> int | None:
        high = self._least_that_saves(level)
        if high == 0:
            return None
        low = max(amount for amount in self._seen if high is None or amount < high)
        guess = low + divide_up(self._seen[low][level], DOLLAR)
        is_guided = len(self._seen) <= _GUIDED_RUNS
        if high is None:
            if low < self._enough:
                return min(guess, self._enough) if is_guided else self._enough
            # What should have been enough was not. Before saying that no deposit helps, try a vast one.
            return _VAST if self._enough and low < _VAST else None
        if high - low == 1:
            return None
        if is_guided and guess < high:
            return guess
        # A guess that saved is mostly right to the dollar. If a dollar less saves too, it was not.
        if is_guided and high + 1 not in self._seen:
            return high - 1
        return (low + high) // 2


def top_ups(
    subject: Subject,
    prices: Prices,
    seconds: int,
    outcome: Outcome,
    progress: Progress,
    insisted: Collection[str] = (),
) -> list[TopUp]:
    """Return a top-up for each party that failed, the largest first.

    Isolated parties are searched all at once. Each of the others takes runs of the whole book, as far as `WORK`
    allows, and whatever they take if it is in `insisted`.
    """
    failures = outcome.failures
    if not failures:
        return []
    rescue = subject.rescue(prices, seconds, outcome)
    searches = _search_together(rescue.isolated, failures, rescue, progress)
    runs_left = WORK // max(1, subject.size)
    for party in sorted(failures.keys() - searches.keys(), key=lambda party: (-rescue.enough[party], party)):
        if runs_left < _USUAL_RUNS and party not in insisted:
            continue
        search = searches[party] = _Search(failures[party], rescue.enough[party])
        while (deposit := search.next_deposit()) is not None:
            progress("finding top-ups", (len(searches) - 1) / len(failures))
            search.record(subject.trial(prices, seconds, {party: deposit}).failures.get(party))
            runs_left -= 1

    bounds = _search_together(set(rescue.bounded) - searches.keys(), failures, rescue, progress)
    found = []
    for party, failure in failures.items():
        known = searches.get(party) or bounds.get(party)
        amounts = known.amounts() if known else _at_most(failure, rescue.enough[party])
        found.append(TopUp(party, failure.fate, amounts, is_least=party in searches))
    return sorted(found, key=lambda each: (each.amounts[0] is not None, -(each.amounts[0] or 0), each.party))


def _search_together(
    parties: Collection[str], failures: Mapping[str, Failure], rescue: Rescue, progress: Progress
) -> dict[str, _Search]:
    """Search for these parties' top-ups apart from the rest of the book, one step for all at a time."""
    active = searches = {party: _Search(failures[party], rescue.enough[party]) for party in parties}
    while deposits := _next_deposits(active):
        progress("finding top-ups", 1 - len(deposits) / len(failures))
        failed = rescue.try_isolated(deposits)
        active = {party: searches[party] for party in deposits}
        for party, search in active.items():
            search.record(failed.get(party))
    return searches


def _next_deposits(searches: Mapping[str, _Search]) -> dict[str, int]:
    return {party: amount for party, search in searches.items() if (amount := search.next_deposit())}


def _at_most(failure: Failure, enough: int) -> list[int | None]:
    amount = divide_up(enough, DOLLAR) * DOLLAR
    return [(amount or None) if lack else 0 for lack in failure.lacks]
