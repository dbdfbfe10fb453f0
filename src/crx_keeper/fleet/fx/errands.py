"""What a person may order on the FX venue."""

from crx_keeper.clock import iso
from crx_keeper.core.actions import Action, Call, Urgency
from crx_keeper.core.units import Role
from crx_keeper.errors import InputError, KeeperError
from crx_keeper.fleet.errand import NotYet
from crx_keeper.fleet.fx.explain import why_side
from crx_keeper.fleet.fx.nearest import floor_of
from crx_keeper.keepers.fx.judgement import Judgement
from crx_keeper.keepers.fx.market import feeds_of
from crx_keeper.keepers.fx.standing import exposure_of
from crx_keeper.keepers.fx.view import View


def close_out(number: int, view: View) -> Action:
    """As the agent would: the side in breach has its gains first."""
    agreement = view.book.agreements.get(number)
    if agreement is None or not agreement.live:
        raise InputError(f"agreement {number} does not exist, or has ended")
    if view.account not in agreement.terms.parties:
        raise InputError(
            f"{view.account} is not a side of agreement {number}: give the owed side's --key-file"
        )
    party = agreement.facing(view.account)
    exposure, judgement = exposure_of(view.book, agreement, party), Judgement(view, party)
    if view.triage.may_act_on(party) and judgement.exact.within_reach(number) < floor_of(exposure):
        judgement.take("closeOut", number)
    for action in judgement.actions("close_out", Urgency.CLOSE_OUT, "the owed side has ordered it"):
        return action
    refusal = NotYet if feeds_of(view.book, agreement) & view.market.holds.keys() else KeeperError
    raise refusal(f"agreement {number} cannot be closed out now. {why_side(view, exposure)}")


def close_pair(symbol: str, until: int, view: View) -> Action:
    feed = view.book.feed_named(symbol)
    if feed is None or not feed.is_pair:
        raise InputError(f"the venue does not list {symbol}")
    if not view.has_role(Role.OPERATOR):
        raise InputError(f"{view.account} is not an operator: give an operator's --key-file")
    return Action(
        kind="close_pair",
        key=f"sessions:{feed.number}",
        urgency=Urgency.PRESSING,
        reason="the operator has ordered it",
        figures={"pair": symbol, "until": iso(until)},
        steps=(Call("closePair", (feed.number, until)),),
    )
