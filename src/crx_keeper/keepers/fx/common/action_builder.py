"""Builds one party's Tier 1 action: its margin steps, then its stamps, cures or close-outs."""

from functools import cached_property

from crx_keeper.core.actions import Action, Call, Priority
from crx_keeper.core.fx.rules import valuation
from crx_keeper.core.units import dollars
from crx_keeper.keepers.fx.common.account_health import Exposure, is_large
from crx_keeper.keepers.fx.common.margin_steps import MarginSteps
from crx_keeper.keepers.fx.common.view import View

MAX_EXACT_STEPS = 60
"""The most margin steps sent in full. More would not fit one transaction, and each tick restarts them."""
_CURES = ("startCure", "clear")
"""The calls in the party's favour. They need only the steps that are sent."""


class ActionBuilder:
    """Collects one party's Tier 1 calls into an action, in which its margin steps run first.

    A call against the party is added only if the contract would still allow it after every gain is collected,
    every payment is made and every SCA is topped up, however small the amount. If that takes over
    `MAX_EXACT_STEPS` steps, all are simulated, but only those that reach the payment threshold are sent.
    """

    def __init__(self, view: View, party: str) -> None:
        self.party = party
        self._view = view
        self.added: list[Exposure] = []
        """The sides for which a call has been added."""
        self._steps_to_send = 0

    @cached_property
    def exact(self) -> MarginSteps:
        """The steps that move every last unit. Decisions against the party are made on their result."""
        return MarginSteps.for_party(self._view, self.party, exact=True)

    @cached_property
    def is_abridged(self) -> bool:
        """Whether there are too many exact steps to send."""
        view = self._view
        if is_large(view.book, self.party):
            health = view.health(self.party)
            if health.funded:
                return False  # its steps are only those of the stamped sides
            if health.surely_has_payments(MAX_EXACT_STEPS, view.prices.holds, view.unwinding):
                return True
        return len(self.exact.steps) > MAX_EXACT_STEPS

    @cached_property
    def sent(self) -> MarginSteps:
        """The steps that the action will carry."""
        return MarginSteps.for_party(self._view, self.party, exact=False) if self.is_abridged else self.exact

    @property
    def _drafts(self) -> list[MarginSteps]:
        return [self.exact, self.sent] if self.is_abridged else [self.exact]

    def is_short(self, number: int) -> bool:
        """Return whether the side would be below its required margin even at its best possible cover."""
        return self.exact.best_cover(number) < self.exact.exposure(number).required

    def try_add(self, function: str, number: int) -> bool:
        """Add the call on this agreement if the contract would allow it, and return whether it was added."""
        call = Call(function, (number, self.party))
        drafts = [self.sent] if function in _CURES else self._drafts
        outcomes = [draft.simulate(call) for draft in drafts]
        if None in outcomes:
            return False
        self.added.append(drafts[0].exposure(number))
        for draft, events in zip(drafts, outcomes, strict=True):
            draft.add(call, draft.simulation.book.agreements[number], events or [])
        self._steps_to_send = len(self.sent.steps)
        return True

    def redo_margin(self) -> None:
        """Add the margin steps that the calls so far have made possible."""
        for draft in self._drafts:
            draft.add_all()

    def actions(self, kind: str, urgency: Priority, reason: str) -> list[Action]:
        """Return the one action, which ends at the last call added, or nothing if no call was added."""
        if not self.added:
            return []
        first = self.added[0]
        figures: dict[str, str | int] = {
            "party": self.party,
            "agreement": first.agreement.id,
            "agreements": len(self.added),
            "cover": dollars(first.cover),
            "required": dollars(first.required),
        }
        if kind == "close_out":
            figures["floor"] = dollars(valuation.floor_up(first.agreement, first.side))
        action = Action(
            kind=kind,
            key=party_key(self.party),
            urgency=urgency,
            reason=reason,
            figures=figures,
            steps=tuple(self.sent.steps[: self._steps_to_send]),
            feeds=frozenset(self.sent.feeds),
            at_stake=max(1, sum(exposure.deficit for exposure in self.added)),
        )
        return [action]


def party_key(party: str) -> str:
    """Return the key shared by actions that draw on the party's general balance.

    Only one of them is in flight at a time, and the party is valued again after it.
    """
    return f"party:{party}"
