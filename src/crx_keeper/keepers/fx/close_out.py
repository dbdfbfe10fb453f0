"""The close-out: ends an agreement whose side is below the floor when its cure window has run."""

from crx_keeper.core.actions import Call, Notice, Plan, Urgency
from crx_keeper.core.fx.rules import clocks, values
from crx_keeper.core.fx.rules.calls import foresee
from crx_keeper.core.fx.rules.trial import Trial
from crx_keeper.core.refusal import Refused
from crx_keeper.core.units import dollars
from crx_keeper.keepers.fx.judgement import Judgement
from crx_keeper.keepers.fx.market import collateral_feeds
from crx_keeper.keepers.fx.standing import Exposure
from crx_keeper.keepers.fx.view import View

MAX_CLOSE_OUTS = 25
"""Of one party in one action. Each is followed by a new look at its whole book."""


def plan(view: View) -> Plan:
    result = Plan(wake_at=view.focus.wake_at)
    released: set[str] = set()
    for standing in view.on_the_ladder:
        ripe = [each for each in standing.exposures if _is_ripe(view, standing.party, each, result)]
        # A close-out returns both SCAs, so a counterparty is judged only once that has landed.
        if not ripe or standing.party in released:
            continue
        # What a top-up could do for it is unknown while its own collateral's price is in doubt.
        if collateral_feeds(view.book, view.book.party(standing.party).general) & view.market.holds.keys():
            continue
        judgement = Judgement(view, standing.party)
        for each in ripe:
            if len(judgement.taken) < MAX_CLOSE_OUTS and _close(view, judgement, each, result):
                released.add(each.counterparty)
                judgement.settle_again()
        reason = "cover is below the floor, and the cure window has run"
        result.actions += judgement.actions("close_out", Urgency.CLOSE_OUT, reason)
    return result


def _is_ripe(view: View, party: str, each: Exposure, result: Plan) -> bool:
    agreement = each.agreement
    if not each.is_stamped or each.in_dwell or not values.is_below_floor(agreement, each.side, each.cover):
        return False
    since, window = agreement.sides[each.side].stamped_at, agreement.terms.cure_windows[each.side]
    served = clocks.served_at(view.book, agreement, since, window)
    if served is None:
        return False
    due = max(served, view.book.party(party).safe_until)
    result.wake(due if due > view.now else None)
    return due <= view.now


def _close(view: View, judgement: Judgement, each: Exposure, result: Plan) -> bool:
    agreement, owed_side = each.agreement, each.counterparty
    if not values.is_below_floor(agreement, each.side, judgement.exact.within_reach(agreement.id)):
        return False
    told_to = view.policy.fire_manual_close_outs and view.account == owed_side
    if told_to or not agreement.terms.manual[1 - each.side]:
        return judgement.take("closeOut", agreement.id)
    if _is_allowed(Trial(judgement.exact.trial.book, view.now, owed_side), agreement.id, judgement.party):
        detail = (
            f"{owed_side} may close out {judgement.party}: "
            f"cover {dollars(each.cover)} against a required {dollars(each.required)}"
        )
        result.notices.append(
            Notice(code="manual_close_out_ready", subject=f"agreement {agreement.id}", detail=detail)
        )
    return False


def _is_allowed(trial: Trial, number: int, party: str) -> bool:
    try:
        foresee(trial, Call("closeOut", (number, party)))
    except Refused:
        return False
    return True
