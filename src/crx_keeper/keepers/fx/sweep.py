"""The sweeper: finishes every open cascade, whoever opened it. The dispatcher cuts its steps into chunks."""

from crx_keeper.core.actions import Action, Call, Plan, Urgency
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Agreement, Cascade
from crx_keeper.core.units import Phase
from crx_keeper.keepers.fx.view import View

_STEPS = {
    Phase.SWEEPING: ("sweep", "the assertion needs every agreement counted"),
    Phase.SEIZING: ("seize", "each claimant takes from the SCA posted to it"),
    Phase.DISTRIBUTING: ("distribute", "each claim gets its share of the estate and the fund"),
}


def plan(view: View) -> Plan:
    result, book = Plan(), view.chain
    for party, cascade in sorted(book.cascades.items(), key=lambda item: item[1].number):
        left = [a for a in book.agreements_of(party) if a.sides[a.side_of(party)].visit != cascade.visit]
        deadline = None
        if cascade.phase == Phase.SWEEPING:
            deadline = cascade.deadline(book.venue.params)
            if not left or view.now > deadline:
                result.actions.append(_resolution(party, swept=not left))
                continue
            result.wake(deadline + 1)
            left = _calling_off(book, party, cascade, left) or left
        function, reason = _STEPS[cascade.phase]
        result.actions += (
            Action(
                kind=function,
                key=f"cascade:{party}:{agreement.id}",
                urgency=Urgency.CASCADE,
                reason=reason,
                figures={"party": party, "agreement": agreement.id},
                steps=(Call(function, (agreement.id, party)),),
                deadline=deadline,
            )
            for agreement in left
        )
    return result


def _calling_off(book: Book, party: str, cascade: Cascade, left: list[Agreement]) -> list[Agreement]:
    """An agreement with a party frozen earlier ends this cascade, so no other is worth sweeping."""
    for agreement in left:
        rival = book.cascades.get(agreement.facing(party))
        if rival is not None and rival.number < cascade.number:
            return [agreement]
    return []


def _resolution(party: str, *, swept: bool) -> Action:
    return Action(
        kind="resolve",
        key=f"cascade:{party}",
        urgency=Urgency.CASCADE,
        reason="every agreement has been swept" if swept else "the sweep's window has run out",
        figures={"party": party},
        steps=(Call("resolve", (party,)),),
    )
