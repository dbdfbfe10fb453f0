"""The `close-out` agent: ends an agreement when a stamped side is below the floor after its cure window.

A side in its dwell is never closed out. One that is due and is still open at the deadline is a page.
"""

from crx_keeper.clock import iso
from crx_keeper.core.actions import Action, Call, Notice, Plan, Priority
from crx_keeper.core.fx.rules import head_start, open_time, tier1, valuation
from crx_keeper.core.fx.rules.calls import simulate
from crx_keeper.core.fx.rules.prices import LastPrices
from crx_keeper.core.fx.rules.simulation import Simulation
from crx_keeper.core.revert import WouldRevert
from crx_keeper.core.units import HOUR, TOKEN_FEEDS, Role, dollars
from crx_keeper.keepers.deadlines import DEADLINE_SECONDS
from crx_keeper.keepers.fx.common.account_health import AccountHealth, Exposure
from crx_keeper.keepers.fx.common.action_builder import ActionBuilder, party_key
from crx_keeper.keepers.fx.common.prices import feeds_of
from crx_keeper.keepers.fx.common.view import View

MAX_CLOSE_OUTS = 25
"""The most close-outs of one party in one action. After each, its whole book is valued again."""
MAX_HALT_CREDIT = HOUR
"""The most time that a side gets back for halts of the chain."""


def plan(view: View) -> Plan:
    """Plan the close-outs that are due, and report those that are manual or overdue."""
    result = Plan(wake_at=view.candidates.wake_at)
    view.time_postponements(result)
    tier1_parties = {health.party for health in view.tier1_parties}
    released: set[str] = set()
    for party in view.at_risk:
        if view.triage.is_in_tier2(party):
            continue
        health = view.health(party)
        closable = [exposure for exposure in health.curable() if _is_due(view, exposure, result)]
        if health.is_surely_covered():
            continue
        actions = []
        # A close-out returns both SCAs, so a counterparty is judged only once that has landed.
        if closable and party in tier1_parties and party not in released:
            actions = _close_outs(view, party, closable, released, result)
            result.actions += actions
        if actions:
            _check_deadline(view, party, None, result)
            continue
        due = closable + [exposure for exposure in health.unsettled() if _lacks_one_step(view, exposure)]
        if stuck := next((exposure for exposure in due if _is_beyond_help(view, health, exposure)), None):
            _check_deadline(view, party, stuck, result)
    if view.is_first_slice and view.context.capacity.halted and view.candidates.hints.any_stamped:
        result.actions.append(_probe())
    return result


def _close_outs(
    view: View, party: str, closable: list[Exposure], released: set[str], result: Plan
) -> list[Action]:
    """Return the party's action, if it has one, and add to `released` the counterparties that it pays."""
    builder = ActionBuilder(view, party)
    for exposure in closable:
        if len(builder.added) < MAX_CLOSE_OUTS and _try_close_out(view, builder, exposure, result):
            released.add(exposure.counterparty)
            builder.redo_margin()
    reason = "cover is below the floor, and the cure window has ended"
    return builder.actions("close_out", Priority.VERY_HIGH, reason)


def _is_due(view: View, exposure: Exposure, result: Plan) -> bool:
    """Return whether the side may be closed out now. If only time is lacking, set the plan's wake time."""
    agreement = exposure.agreement
    if not exposure.is_stamped or exposure.in_dwell:
        return False
    window_end = _window_ends_at(view, exposure)
    if window_end is None:
        return False
    due_at = max(window_end, tier1.safe_until(view.book, agreement, exposure.side))
    if not view.has_role(Role.MARGIN) and _may_fire(view, exposure):
        due_at = max(due_at, head_start.ends_at(view.book, agreement, exposure.side, view.now) or 0)
    if due_at > view.now:
        result.wake(due_at)
        return False
    return valuation.is_below_floor(agreement, exposure.side, exposure.cover)


def _lacks_one_step(view: View, exposure: Exposure) -> bool:
    """Return whether only a stamp, or the breaking of its dwell, keeps the side from being due."""
    agreement = exposure.agreement
    if not agreement.live or not valuation.is_below_floor(agreement, exposure.side, exposure.cover):
        return False
    if not exposure.is_stamped:
        return not agreement.terms.cure_windows[exposure.side]
    window_end = _window_ends_at(view, exposure) if exposure.in_dwell else None
    return window_end is not None and window_end <= view.now


def _window_ends_at(view: View, exposure: Exposure) -> int | None:
    """Return when the cure window ends. Time in which the chain was halted does not count: nobody could cure."""
    book, agreement = view.book, exposure.agreement
    stamped_at = agreement.sides[exposure.side].stamped_at
    window = agreement.terms.cure_windows[exposure.side]
    credit = 0
    for start, end in view.context.halts:
        start = max(start, stamped_at)
        if start < end and open_time.clock(book, agreement, stamped_at, start) < window + credit:
            credit = min(MAX_HALT_CREDIT, credit + open_time.clock(book, agreement, start, end))
    return open_time.served_at(book, agreement, stamped_at, window + credit)


def _probe() -> Action:
    """Return a call that changes nothing. Only a transaction that waits can show that the chain has halted."""
    return Action(
        kind="probe",
        key="probe",
        urgency=Priority.ELEVATED,
        reason="no block has come for a while, and a cure window is running",
        steps=(Call("summary", ()),),
    )


def _may_fire(view: View, exposure: Exposure) -> bool:
    """Return whether the close-out is this fleet's to send: it is automatic, or ours and allowed by the policy."""
    is_manual = exposure.agreement.terms.manual[1 - exposure.side]
    return not is_manual or (view.policy.fire_manual_close_outs and view.account == exposure.counterparty)


def _held_collateral(view: View, party: str) -> int:
    """Return the value of the party's free tokens whose price is held. They may be worth that much more."""
    general = view.book.party(party).general
    held = tuple(
        amount if any(feed in view.prices.holds for feed in TOKEN_FEEDS[token]) else 0
        for token, amount in enumerate(general)
    )
    return valuation.full_value_down(held, LastPrices(view.book))


def _is_beyond_help(view: View, health: AccountHealth, exposure: Exposure) -> bool:
    """Return whether the side is for this fleet to close now, whatever it is still owed or could be given."""
    book, agreement = view.book, exposure.agreement
    is_reopening = any(
        leg.pair in view.prices.holds and view.prices.holds[leg.pair].reason == "reopening"
        for leg in agreement.legs
    )
    if not _may_fire(view, exposure) or is_reopening or not open_time.is_open(book, agreement, view.now):
        return False
    eligible = valuation.eligible(book, agreement, exposure.side, LastPrices(book))
    return valuation.is_below_floor(agreement, exposure.side, exposure.cover + eligible + health.gains)


def _check_deadline(view: View, party: str, stuck: Exposure | None, result: Plan) -> None:
    """Page if the party has been due too long. `stuck` is a side for which no close-out could be planned."""
    if not view.wait(result, f"close_out:{party}"):
        return
    if view.context.capacity.halted:
        cause = "the chain has halted"
    elif stuck is None:
        cause = f"its close-out has not landed: {view.context.progress.state_of(party_key(party))}"
    else:
        cause = _why_stuck(view, party, stuck)
    detail = f"due for close-out for over {DEADLINE_SECONDS} s, but {cause}"
    result.notices.append(Notice(code="close_out_overdue", subject=party, detail=detail, page=True))


def _why_stuck(view: View, party: str, exposure: Exposure) -> str:
    book, agreement = view.book, exposure.agreement
    if other := view.triage.waits_for(party):
        return f"the cascade of {other} must end first"
    if held := sorted(feeds_of(book, agreement) & view.prices.holds.keys()):
        return f"{book.feeds[held[0]].symbol} is held"
    if agreement.awaits_fixing(view.now):
        return f"the fixing at {iso(agreement.next_fixing)} of agreement {agreement.id} is not recorded"
    if not exposure.is_stamped or exposure.in_dwell:
        step = "the break of its cure" if exposure.in_dwell else "its stamp"
        return f"{step} has not landed: {view.context.progress.state_of(party_key(party))}"
    refusal = _refusal(Simulation(book, view.now, view.account), agreement.id, party)
    return f"the venue would refuse it: {refusal}" if refusal else "other steps on its book must land first"


def _try_close_out(view: View, builder: ActionBuilder, exposure: Exposure, result: Plan) -> bool:
    """Add the close-out, and return whether it was added. A manual one that is not ours gets a notice."""
    agreement = exposure.agreement
    creditor = exposure.counterparty
    best_cover = builder.exact.best_cover(agreement.id) + _held_collateral(view, builder.party)
    if not valuation.is_below_floor(agreement, exposure.side, best_cover):
        return False
    if _may_fire(view, exposure):
        return builder.try_add("closeOut", agreement.id)
    as_creditor = Simulation(builder.exact.simulation.book, view.now, creditor)
    # The creditor is told at once, although it must wait out the head start before it can act.
    if _refusal(as_creditor, agreement.id, builder.party) in (None, "HeadStart"):
        detail = (
            f"{creditor} may close out {builder.party}: "
            f"cover {dollars(exposure.cover)} is below the floor of "
            f"{dollars(valuation.floor_up(agreement, exposure.side))} (required: {dollars(exposure.required)})"
        )
        result.notices.append(
            Notice(code="manual_close_out_ready", subject=f"agreement {agreement.id}", detail=detail)
        )
    return False


def _refusal(simulation: Simulation, number: int, party: str) -> str | None:
    """Return the name of the revert that the close-out would meet, or None."""
    try:
        simulate(simulation, Call("closeOut", (number, party)))
    except WouldRevert as revert:
        return revert.name
    return None
