"""The cure dwell: starts it when cover is back, breaks it if that does not hold, and clears the stamp."""

from crx_keeper.core.actions import Plan, Urgency
from crx_keeper.core.fx.rules import clocks
from crx_keeper.keepers.fx.judgement import Judgement
from crx_keeper.keepers.fx.standing import Exposure
from crx_keeper.keepers.fx.view import View


def plan(view: View) -> Plan:
    result = Plan(wake_at=view.focus.wake_at)
    for standing in view.on_the_ladder:
        stamped = [each for each in standing.exposures if each.is_stamped]
        if waiting := [each.agreement.id for each in stamped if not each.in_dwell]:
            judgement = Judgement(view, standing.party)
            for number in waiting:
                judgement.take("startCure", number)
            result.actions += judgement.actions(
                "start_cure", Urgency.CURE, "cover is back at the required margin"
            )
        if dwelling := [each for each in stamped if each.in_dwell]:
            _judge_dwells(view, standing.party, dwelling, result)
    return result


def _judge_dwells(view: View, party: str, dwelling: list[Exposure], result: Plan) -> None:
    judgement = Judgement(view, party)
    for each in dwelling:
        if judgement.is_short(each.agreement.id):
            judgement.take("breakCure", each.agreement.id)
    if judgement.taken:
        result.actions += judgement.actions("break_cure", Urgency.BREACH, "short again within the dwell")
        return
    for each in dwelling:
        since = each.agreement.sides[each.side].dwell_from
        served = clocks.served_at(view.book, each.agreement, since, view.book.venue.params.dwell)
        if served is not None and served <= view.now:
            judgement.take("clear", each.agreement.id)
        else:
            result.wake(served)
    result.actions += judgement.actions("clear", Urgency.CURE, "cover held for the whole dwell")
