"""What every agent reads: the book, the market and the parties' standings at one instant."""

from collections.abc import Callable, Iterable
from functools import cached_property
from typing import Any

from crx_keeper.core.actions import Plan
from crx_keeper.core.fx.book import Book
from crx_keeper.core.units import DOLLAR, Role
from crx_keeper.keepers.fx.market import Market
from crx_keeper.keepers.fx.standing import Standing, standing_of
from crx_keeper.keepers.fx.triage import Triage
from crx_keeper.keepers.policy import Policy
from crx_keeper.keepers.sources import Sources


class View:
    """Each part is worked out once, when the first agent asks for it."""

    def __init__(self, chain: Book, sources: Sources, policy: Policy, account: str, now: int) -> None:
        self.chain = chain
        """The book as the chain has it."""
        self.sources = sources
        self.policy = policy
        self.account = account
        self.now = now
        self.market = Market(chain, sources, now)
        self.book = self.market.book
        """The book at the prices that an action would carry."""
        self.settlements: dict[tuple[str, bool], Any] = {}
        self._standings: dict[str, Standing] = {}

    def has_role(self, role: Role) -> bool:
        return bool(self.book.party(self.account).roles & role)

    def standing(self, party: str) -> Standing:
        if party not in self._standings:
            self._standings[party] = standing_of(self.book, party)
        return self._standings[party]

    def standings(self) -> Iterable[Standing]:
        """Of every party for which something may be due."""
        return (self.standing(address) for address, party in self.chain.parties.items() if party.agreements)

    @cached_property
    def triage(self) -> Triage:
        asserter = (self.policy.asserter or self.account).lower()
        minimum = self.policy.insolvency_minimum_usdc * DOLLAR
        suspects = [standing.party for standing in self.standings() if not standing.comfortable]
        return Triage(self.book, self.standing, suspects, asserter, minimum, self.sources.means)

    @cached_property
    def on_the_ladder(self) -> list[Standing]:
        """The parties that Tier 1 must judge."""
        return [s for s in self.standings() if not s.comfortable and self.triage.may_act_on(s.party)]

    def threshold(self, required: int) -> int:
        """The least amount worth moving for its own sake."""
        return max(1, required * self.policy.vm_threshold_bps // 10_000)


Agent = Callable[[View], Plan]
