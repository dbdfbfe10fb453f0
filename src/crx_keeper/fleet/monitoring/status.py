"""Builds the JSON that the console, `status` and `explain` show. docs/console.md describes it."""

import re
from itertools import islice

from crx_keeper.clock import iso
from crx_keeper.core.actions import SUBJECT_FIGURES, Action, Notice
from crx_keeper.errors import KeeperError
from crx_keeper.fleet.dispatch.dispatcher import ActionReport
from crx_keeper.fleet.fleet import Fleet
from crx_keeper.fleet.gas_balance import ether_text
from crx_keeper.fleet.monitoring import health
from crx_keeper.fleet.monitoring.subjects import read_subject
from crx_keeper.fleet.venue import Json

API_VERSION = 1
_MAX_ROWS = 40
_ADDRESS = re.compile(r"0x[0-9a-f]{40}\b")


def status(fleet: Fleet) -> Json:
    """Return /api/status, with the actions in memory. The venue's panels are missing until the state is synced."""
    actions = [_report_json(report) for report in islice(reversed(fleet.action_log.recent), _MAX_ROWS)]
    return _with_names(fleet, _status(fleet) | {"actions": actions})


def _status(fleet: Fleet) -> Json:
    """Return the present state, without the past actions."""
    now = fleet.clock.now()
    head = fleet.indexer.head
    view = fleet.runner.view()
    balance = fleet.gas_balance.balance_wei if fleet.gas_balance else None
    waits = [now - pending.since for pending in fleet.queue.all_pending()]
    notices = health.notices(fleet)
    answer = {
        "version": API_VERSION,
        "time": iso(now),
        "venue": fleet.config.venue.address.lower(),
        "venue_name": fleet.config.venue.name,
        "chain_id": fleet.config.chain.id,
        "account": fleet.account(),
        "role": fleet.role,
        "not_ready": health.readiness_failures(fleet),
        "outage": health.outage(fleet),
        "block": head.number if head else None,
        "block_age_seconds": round(max(0, now - head.timestamp)) if head else None,
        "ether": None if balance is None else ether_text(balance),
        "due": len(waits),
        "oldest_due_seconds": round(max(waits, default=0), 1),
        "gas_backlog_seconds": round(sum(fleet.dispatcher.backlog_seconds().values()), 1),
        "in_flight": len(fleet.sender.in_flight) if fleet.sender else 0,
        "notices": [_notice_json(notice) for notice in notices[:_MAX_ROWS]],
    }
    if view:
        answer |= fleet.venue.overview(view)
    return answer


def explain(fleet: Fleet, subject: str) -> Json | None:
    """Return /api/explain, with the actions in memory, or None if the subject is unknown or the state is not synced.

    `subject` is a party, an agreement, a symbol, a token, the venue, or the code or subject of a notice.
    """
    answer = _explain(fleet, subject)
    if answer is None:
        return None
    keys = answer.pop("keys")
    past = (
        report
        for report in reversed(fleet.action_log.recent)
        if report.pending.action.key in keys or _is_about(report.pending.action, answer["subject"])
    )
    return _with_names(
        fleet, answer | {"actions": [_report_json(report) for report in islice(past, _MAX_ROWS)]}
    )


async def status_with_history(fleet: Fleet) -> Json:
    """Return `status`, with the actions from the stored history."""
    actions = await fleet.past.read(limit=_MAX_ROWS)
    return _with_names(fleet, _status(fleet) | {"actions": actions, "history_error": fleet.past.error})


async def explain_with_history(fleet: Fleet, subject: str) -> Json | None:
    """Return `explain`, with the actions from the stored history. Raise KeeperError until the state is synced."""
    if fleet.runner.view() is None:
        raise KeeperError(
            f"the keeper cannot explain anything yet: {'; '.join(health.readiness_failures(fleet))}"
        )
    answer = _explain(fleet, subject)
    if answer is None:
        return None
    keys, found = answer.pop("keys"), answer["subject"]
    if found == fleet.config.venue.address.lower():
        actions = await fleet.past.read(limit=_MAX_ROWS)
    elif _ADDRESS.fullmatch(found):
        actions = await fleet.past.read(party=found, limit=_MAX_ROWS)
    elif found.isdecimal():
        actions = await fleet.past.read(agreement=int(found), limit=_MAX_ROWS)
    else:
        actions = await fleet.past.read(symbol=found, keys=keys, limit=_MAX_ROWS)
    if error := fleet.past.error:
        answer["why"].append(f"Older actions may be missing, because the history cannot be read: {error}.")
    return _with_names(fleet, answer | {"actions": actions})


def _explain(fleet: Fleet, subject: str) -> Json | None:
    """Return the explanation of the present state, with the `keys` of the subject's actions."""
    view = fleet.runner.view()
    if view is None:
        return None
    subject = read_subject(fleet, subject)
    notices = health.notices(fleet)
    answer = fleet.venue.explain(view, subject) or _explain_other(fleet, subject, notices)
    if answer is None:
        return None
    answer["why"] = [*_obstacles(fleet), *answer["why"]]
    subjects = {subject, *answer.get("parties", ())}
    subjects |= {f"agreement {side['agreement']}" for side in answer["sides"] if "agreement" in side}
    if subject != fleet.config.venue.address.lower():
        notices = [notice for notice in notices if subjects & _subjects_of(notice)]
    answer["notices"] = [_notice_json(notice) for notice in notices[:_MAX_ROWS]]
    answer["outage"] = health.outage(fleet)
    answer["keys"] = set(answer["keys"])
    queued = []
    for key in sorted(answer["keys"]):
        pending = fleet.queue.find(key)
        if pending is not None:
            state = fleet.progress.state_of(key)
            queued.append(_action_json(pending.action) | {"since": iso(pending.since), "state": state})
    return {"version": API_VERSION, "time": iso(fleet.clock.now()), **answer, "due": queued}


def _explain_other(fleet: Fleet, subject: str, notices: list[Notice]) -> Json | None:
    """Explain a subject that is not in the venue's book."""
    config = fleet.config
    if subject == config.venue.address.lower():
        why = f"This is the venue's contract, on chain {config.chain.id}."
    elif subject in config.names or subject == fleet.account():
        why = "The venue has no record of this account."
    elif any(subject in _subjects_of(notice) for notice in notices):
        why = "The keeper has notices about it."
    else:
        return None
    return {"subject": subject, "why": [why], "sides": [], "keys": []}


def _subjects_of(notice: Notice) -> set[str]:
    """Return the subjects that find this notice. That of a fixing, such as `USD/INR at …`, starts with its pair."""
    subject = notice.subject.lower()
    return {subject, subject.partition(" at ")[0], notice.code, notice.code.replace("_", " ")} - {""}


def _obstacles(fleet: Fleet) -> list[str]:
    """Say what keeps this keeper from acting on anything at all."""
    if outage := health.outage(fleet):
        return [outage]
    lines = [f"The keeper is not ready: {reason}." for reason in health.readiness_failures(fleet)]
    if fleet.role == "dry_run":
        lines.append("This keeper is a dry run, so it sends nothing.")
    return lines


def _notice_json(notice: Notice) -> Json:
    return {"code": notice.code, "subject": notice.subject, "detail": notice.detail, "page": notice.page}


def _is_about(action: Action, subject: str) -> bool:
    """Return whether the action names the subject. Its key may name a position that has since ended."""
    return any(str(action.figures.get(name)) == subject for name in (*SUBJECT_FIGURES, "claimant"))


def _action_json(action: Action) -> Json:
    return {"kind": action.kind, "reason": action.reason, "figures": dict(action.figures)}


def _report_json(report: ActionReport) -> Json:
    return {
        "time": iso(report.at),
        **_action_json(report.pending.action),
        "fate": report.status.value,
        "detail": report.detail,
    }


def _with_names(fleet: Fleet, answer: Json) -> Json:
    """Return the answer with `names`: the configured name of each address that appears in it."""
    names = fleet.config.names
    addresses = sorted(set(_ADDRESS.findall(str(answer))))
    return answer | {"names": {address: names[address] for address in addresses if address in names}}
