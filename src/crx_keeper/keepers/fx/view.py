"""What every agent reads: the book, the market and the parties' standings at one instant."""

from collections.abc import Callable
from copy import copy
from typing import Any

from crx_keeper.core.actions import Plan
from crx_keeper.core.fx.book import Book
from crx_keeper.core.units import DOLLAR, Role
from crx_keeper.keepers.fx.daily import retrue_due
from crx_keeper.keepers.fx.focus import Focus, everything
from crx_keeper.keepers.fx.market import Market
from crx_keeper.keepers.fx.screen import Screen
from crx_keeper.keepers.fx.standing import Standing, standing_of
from crx_keeper.keepers.fx.triage import Triage
from crx_keeper.keepers.policy import Policy
from crx_keeper.keepers.shards import Shards
from crx_keeper.keepers.sources import Sources


class View:
    """Each part is worked out once, when the first agent asks for it."""

    def __init__(
        self,
        chain: Book,
        sources: Sources,
        policy: Policy,
        account: str,
        now: int,
        screen: Screen | None = None,
    ) -> None:
        """With no screen, it looks at the whole book."""
        self.chain = chain
        """The book as the chain has it."""
        self.sources, self.policy, self.account, self.now = sources, policy, account, now
        self.shards = Shards(policy, account)
        self.market = Market(chain, sources, now)
        self.book = self.market.book
        """The book at the prices that an action would carry."""
        self._screen, self._standings = screen, dict[str, Standing]()
        self._look(continues=False)
        minimum, asserter = policy.insolvency_minimum_usdc * DOLLAR, self.shards.asserter_of
        hints, means = self.focus.hints, sources.means
        self.triage = Triage(self.book, hints, self.standing, self.is_comfortable, asserter, minimum, means)

    def _look(self, *, continues: bool) -> None:
        due = retrue_due(self.now, self.policy) if self.has_role(Role.MARGIN) else None
        screen = self._screen
        self.focus: Focus = (
            screen.focus(self.book, self.now, due, continues=continues)
            if screen
            else everything(self.chain, self.now)
        )
        self.settlements: dict[tuple[str, bool], Any] = {}
        self._ladder: list[Standing] | None = None

    def following(self) -> "View":
        """The next slice of a book in which more is due than one pass should take."""
        view = copy(self)
        view._look(continues=True)
        return view

    def has_role(self, role: Role) -> bool:
        return bool(self.book.party(self.account).roles & role.value)

    def standing(self, party: str) -> Standing:
        if party not in self._standings:
            self._standings[party] = standing_of(self.book, party)
        return self._standings[party]

    def is_comfortable(self, party: str) -> bool:
        return not self.focus.hints.may_be_uneasy(party) or self.standing(party).comfortable

    @property
    def uneasy(self) -> list[str]:
        """Ours, in this pass."""
        return [
            party
            for party in self.focus.parties
            if self.shards.owns(party) and not self.is_comfortable(party)
        ]

    @property
    def on_the_ladder(self) -> list[Standing]:
        """The parties that Tier 1 must judge."""
        if self._ladder is None:
            standings = (self.standing(party) for party in self.uneasy if self.triage.may_act_on(party))
            self._ladder = [each for each in standings if not self._fixing_is_coming(each)]
        return self._ladder

    def _fixing_is_coming(self, standing: Standing) -> bool:
        """Then what the party has gained or lost will be known in a moment."""
        for agreement in (
            each.agreement for each in standing.exposures if each.agreement.awaits_fixing(self.now)
        ):
            feed = self.book.feeds[agreement.next_to_fix.position.pair]
            want = (feed.pyth_id, agreement.next_fixing)
            if feed.sessions.is_open(self.now) and want not in self.sources.lost_fixings:
                return True
        return False

    def threshold(self, required: int) -> int:
        """The least amount worth moving for its own sake."""
        return max(1, required * self.policy.vm_threshold_bps // 10_000)


Agent = Callable[[View], Plan]
