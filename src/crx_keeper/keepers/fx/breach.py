"""The breach stamper: records each side that is still short once its gains are in."""

from crx_keeper.core.actions import Plan, Urgency
from crx_keeper.keepers.fx.judgement import Judgement
from crx_keeper.keepers.fx.view import View


def plan(view: View) -> Plan:
    result = Plan()
    for standing in view.on_the_ladder:
        unstamped = [each.agreement.id for each in standing.exposures if each.deficit and not each.is_stamped]
        if not unstamped:
            continue
        judgement = Judgement(view, standing.party)
        for number in unstamped:
            if number in judgement.exact.trial.book.agreements and judgement.is_short(number):
                judgement.take("stamp", number)
        reason = "cover and general balance together are below the required margin"
        result.actions += judgement.actions("stamp", Urgency.BREACH, reason)
    return result
