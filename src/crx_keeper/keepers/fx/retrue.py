"""The daily step of variation margin."""

from collections.abc import Callable
from functools import cache

from crx_keeper.clock import iso
from crx_keeper.core.actions import Action, Call, Plan, Urgency
from crx_keeper.core.fx.records import Agreement
from crx_keeper.core.fx.rules import variation
from crx_keeper.core.fx.rules.trial import Trial
from crx_keeper.core.refusal import Refused
from crx_keeper.core.units import DAY
from crx_keeper.keepers.fx.daily import next_retrue, retrue_due
from crx_keeper.keepers.fx.market import feeds_of
from crx_keeper.keepers.fx.view import View


def add(view: View, is_paying: Callable[[str], bool], result: Plan) -> None:
    """A party that is paying from its general balance must finish before any top-up."""
    result.wake(next_retrue(view.now, view.policy))
    if (due := retrue_due(view.now, view.policy)) is None:
        return
    today, reason = view.now // DAY, f"the daily re-true fell due at {iso(due)}"
    is_free = cache(lambda party: view.triage.may_act_on(party) and not is_paying(party))
    for agreement in map(view.chain.agreements.__getitem__, view.focus.retrues):
        if not agreement.legs or agreement.applied_day == today or agreement.margined_at >= due:
            continue
        parties = agreement.terms.parties
        if view.shards.owns(max(parties)) and all(map(is_free, parties)) and _can_be_valued(view, agreement):
            result.actions.append(
                Action(
                    kind="retrue",
                    key=f"retrue:{agreement.id}",
                    urgency=Urgency.ROUTINE,
                    reason=reason,
                    figures={"agreement": agreement.id},
                    setup=tuple(Call("computeVM", (leg.pair,)) for leg in agreement.legs),
                    steps=(Call("applyVM", (agreement.id,)),),
                    feeds=frozenset(feeds_of(view.book, agreement)),
                    deadline=(today + 1) * DAY,
                )
            )


def _can_be_valued(view: View, agreement: Agreement) -> bool:
    if not view.market.holds and not agreement.awaits_fixing(view.now):
        return True
    trial = Trial(view.book, view.now, view.account)
    try:
        for leg in agreement.legs:
            variation.compute_vm(trial, leg.pair)
        variation.apply_vm(trial, agreement.id)
    except Refused:
        return False
    return True
