"""Variation margin: pays what is owed, refills SCAs, and re-trues each agreement once a day."""

from itertools import takewhile

from crx_keeper.core.actions import Action, Call, Notice, Plan, Urgency
from crx_keeper.core.fx.rules import values
from crx_keeper.core.fx.rules.prices import Last
from crx_keeper.core.units import Role, dollars
from crx_keeper.keepers.fx import retrue
from crx_keeper.keepers.fx.judgement import Judgement, party_key
from crx_keeper.keepers.fx.market import feeds_of
from crx_keeper.keepers.fx.settlement import Settlement
from crx_keeper.keepers.fx.standing import Exposure, Standing, exposure_of
from crx_keeper.keepers.fx.view import View


def plan(view: View) -> Plan:
    result = Plan()
    for number, side in view.focus.sides:
        agreement = view.book.agreements[number]
        party = agreement.terms.parties[side]
        ours = view.shards.owns(party) and view.is_comfortable(party) and view.triage.may_act_on(party)
        if ours and (action := _routine(view, party, exposure_of(view.book, agreement, party))):
            result.actions.append(action)
    result.actions += filter(None, (_whole_party(view, standing) for standing in view.on_the_ladder))

    if view.has_role(Role.MARGIN):
        retrue.add(view, lambda party: _is_paying(view, party), result)
    else:
        detail = "this account has no margin role: it pays, but does not top up or re-true"
        result.notices.append(Notice(code="no_role", subject="margin", detail=detail))
    return result


def _is_paying(view: View, party: str) -> bool:
    if not view.is_comfortable(party):
        return _whole_party(view, view.standing(party)) is not None
    agreements = map(view.book.agreements.__getitem__, view.focus.hints.may_be_uncovered(party))
    return any(exposure_of(view.book, agreement, party).cover < 0 for agreement in agreements)


def _routine(view: View, party: str, each: Exposure) -> Action | None:
    """With money enough for everything, each agreement is its own matter."""
    agreement, threshold = each.agreement, view.threshold(each.required)
    pays = each.owed >= threshold or each.cover < 0 or not (agreement.live or each.gain)
    if not (pays or each.deficit >= threshold) or view.triage.is_halted(each.counterparty):
        return None
    steps = [Call("pay", (agreement.id,))] if pays else []
    if each.deficit and agreement.live and (view.has_role(Role.MARGIN) or party == view.account):
        steps.append(Call("topUp", (agreement.id, party)))
    feeds = feeds_of(view.book, agreement)
    if not feeds.isdisjoint(view.market.holds):  # nothing else can make the contract refuse these
        steps = list(takewhile(Settlement(view, party, exact=True).attempt, steps))
    if not steps or agreement.awaits_fixing(view.now):
        return None
    return Action(
        kind="pay" if pays else "top_up",
        key=f"side:{agreement.id}:{each.side}",
        urgency=Urgency.PRESSING if each.cover < 0 else Urgency.ROUTINE,
        reason="what it owes has reached the threshold" if pays else "its SCA is below the required margin",
        figures={
            "party": party,
            "agreement": agreement.id,
            "owed": dollars(each.owed),
            "required": dollars(each.required),
        },
        steps=tuple(steps),
        feeds=frozenset(feeds),
    )


def _whole_party(view: View, standing: Standing) -> Action | None:
    """Without it, order matters: gains, then every payment, then top-ups as the agreements were opened."""
    worth_moving = Settlement.done(view, standing.party, exact=False)
    exposed = [each for each in standing.exposures if _is_exposed(view, each)]
    if not worth_moving.steps and not exposed:
        return None
    judgement = Judgement(view, standing.party)
    saved = any(not _is_exposed_after(judgement, each) for each in exposed)
    if not judgement.sent.steps or not (worth_moving.steps or saved):
        return None
    return Action(
        kind="settle",
        key=party_key(standing.party),
        urgency=Urgency.PRESSING,
        reason="its gains keep it off the ladder"
        if saved
        else "it has more to pay or post than it holds free",
        figures={
            "party": standing.party,
            "general": dollars(standing.general),
            "gains": dollars(standing.gains),
        },
        steps=tuple(judgement.sent.steps),
        feeds=frozenset(judgement.sent.feeds),
    )


def _is_exposed(view: View, each: Exposure) -> bool:
    """Whether a stranger could move this side down the ladder, as the chain stands."""
    if each.is_stamped and not each.in_dwell:
        return values.is_below_floor(each.agreement, each.side, each.cover)
    return each.deficit > values.eligible(view.book, each.agreement, each.side, Last(view.book))


def _is_exposed_after(judgement: Judgement, each: Exposure) -> bool:
    number = each.agreement.id
    if not each.agreement.live:
        return True
    if each.is_stamped and not each.in_dwell:
        return values.is_below_floor(each.agreement, each.side, judgement.exact.exposure(number).cover)
    return judgement.is_short(number)
