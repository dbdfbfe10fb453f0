"""The daily step of variation margin. It is due from its hour to midnight UTC, so a missed one is made up."""

from datetime import UTC, datetime, time
from functools import lru_cache
from zoneinfo import ZoneInfo

from apscheduler.triggers.cron import CronTrigger

from crx_keeper.clock import iso
from crx_keeper.core.actions import Action, Call, Plan, Urgency
from crx_keeper.core.fx.records import Agreement
from crx_keeper.core.fx.rules import variation
from crx_keeper.core.fx.rules.trial import Refused, Trial
from crx_keeper.core.units import DAY
from crx_keeper.keepers.fx.market import feeds_of
from crx_keeper.keepers.fx.view import View


@lru_cache(maxsize=8)
def first_run_from(day: int, at: time) -> int:
    zone = ZoneInfo("America/New_York")
    trigger = CronTrigger(
        day_of_week="mon-fri", hour=at.hour, minute=at.minute, second=at.second, timezone=zone
    )
    return int(trigger.get_next_fire_time(None, datetime.fromtimestamp(day * DAY, UTC)).timestamp())


def add(view: View, paying: set[str], result: Plan) -> None:
    """`paying` have payments to make from their general balances, which come before any top-up."""
    today, at = view.now // DAY, view.policy.retrue_new_york_time
    due = first_run_from(today, at)
    if view.now < due:
        result.wake(due)
        return
    result.wake(first_run_from(today + 1, at))
    for agreement in view.chain.agreements.values():
        if not agreement.legs or agreement.applied_day == today or agreement.margined_at >= due:
            continue
        parties = agreement.terms.parties
        if all(view.triage.may_act_on(p) and p not in paying for p in parties) and _can_be_valued(
            view, agreement
        ):
            result.actions.append(
                Action(
                    kind="retrue",
                    key=f"retrue:{agreement.id}",
                    urgency=Urgency.ROUTINE,
                    reason=f"the daily re-true fell due at {iso(due)}",
                    figures={"agreement": agreement.id},
                    setup=tuple(Call("computeVM", (leg.pair,)) for leg in agreement.legs),
                    steps=(Call("applyVM", (agreement.id,)),),
                    feeds=frozenset(feeds_of(view.book, agreement)),
                    deadline=(today + 1) * DAY,
                )
            )


def _can_be_valued(view: View, agreement: Agreement) -> bool:
    if not view.market.holds:
        return True
    trial = Trial(view.book, view.now, view.account)
    try:
        for leg in agreement.legs:
            variation.compute_vm(trial, leg.pair)
        variation.apply_vm(trial, agreement.id)
    except Refused:
        return False
    return True
