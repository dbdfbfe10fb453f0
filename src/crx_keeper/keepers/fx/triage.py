"""Which parties go to Tier 2, which wait for it, and which are left to Tier 1."""

from collections.abc import Callable, Iterable

from crx_keeper.core.fx.book import Book
from crx_keeper.core.units import USDC, Role
from crx_keeper.keepers.fx.standing import Standing
from crx_keeper.keepers.sources import Means

ASSERTION_GAS = 2_000_000
SWEEP_GAS = 200_000
"""For one agreement, at most: one on which a gain is collected."""


class Triage:
    def __init__(
        self,
        book: Book,
        standing: Callable[[str], Standing],
        suspects: Iterable[str],
        asserter: str,
        minimum: int,
        means: Means,
    ) -> None:
        self._book, self._standing, self._asserter, self._means = book, standing, asserter, means
        frozen = [party for party, _ in book.cascades.items()]
        insolvent = [p for p in suspects if not book.is_frozen(p) and standing(p).gap >= minimum]

        self.unassertable = {party: why for party in insolvent if (why := self._obstacle(party))}
        """Insolvent, with the reason that the fleet cannot assert. Tier 1 goes on for these."""
        assertable = [party for party in insolvent if party not in self.unassertable]
        self.waiting: dict[str, str] = {}
        """Parties whose fate hangs on another's cascade, and on whose."""
        self.halted = {*frozen, *assertable}
        """No payment is sent to or from these."""
        first = self._debtors_first([*frozen, *assertable])
        self.to_assert = [
            party
            for party in assertable
            # A cascade that met a frozen counterparty would only be called off.
            if party in first and not any(book.is_frozen(e.counterparty) for e in standing(party).exposures)
        ]
        for party in self.halted:
            for exposure in standing(party).exposures:
                self._wait(exposure.counterparty, party)

    def may_act_on(self, party: str) -> bool:
        return party not in self.halted and party not in self.waiting

    def _obstacle(self, party: str) -> str | None:
        book, asserter = self._book, self._asserter
        if party == asserter:
            return "it is the asserting account itself"
        has_role = book.party(asserter).roles & (Role.OPERATOR | Role.ASSERTER)
        if not has_role and all(each.counterparty != asserter for each in self._standing(party).exposures):
            return f"{asserter} has no asserter role, and is not its counterparty"
        coming_back = any(cascade.asserter == asserter for cascade in book.cascades.values())
        if book.party(asserter).general[USDC] < book.venue.params.bond and not coming_back:
            return f"{asserter} has too little USDC in its general balance for the bond"
        return self._lack_of_gas(book.party(party).agreements)

    def _lack_of_gas(self, agreements: int) -> str | None:
        """A sweep that is begun and not finished in its window loses the bond."""
        means, window = self._means, self._book.venue.params.cascade_window
        needed = ASSERTION_GAS + agreements * SWEEP_GAS
        if means.gas_at_hand is not None and means.gas_at_hand < needed:
            return f"its sweep needs {needed} gas, and the account can now pay for {means.gas_at_hand}"
        if needed > means.gas_per_second * window:
            return f"its sweep needs {needed} gas, more than chain.gas_per_second gives in {window} s"
        return None

    def _wait(self, party: str, on: str) -> None:
        """Whoever is owed money by a waiting party, and may need it, waits too."""
        stack = [party]
        while stack:
            party = stack.pop()
            if self.may_act_on(party) and not self._standing(party).comfortable:
                self.waiting[party] = on
                stack += self._creditors(party)

    def _creditors(self, party: str) -> list[str]:
        return [each.counterparty for each in self._standing(party).exposures if each.owed]

    def _debtors_first(self, origins: list[str]) -> set[str]:
        """Those that no other origin's money must reach first. Of a circle of debts, one is chosen."""
        first: set[str] = set()
        reached: set[str] = set()
        for origin in origins:
            if origin in reached:
                continue
            first.add(origin)
            reached.add(origin)
            stack = [origin]
            while stack:
                for creditor in self._creditors(stack.pop()):
                    if creditor != origin:
                        first.discard(creditor)
                    if creditor not in reached and not self._standing(creditor).comfortable:
                        reached.add(creditor)
                        stack.append(creditor)
        return first
