"""The fleet's liveness and readiness checks, and its notices for the operator."""

import asyncio

from crx_keeper.chain.alerts import Alert
from crx_keeper.clock import iso
from crx_keeper.core.actions import Notice
from crx_keeper.fleet.fleet import Fleet
from crx_keeper.fleet.monitoring.login import login_alerts

STUCK_SECONDS = 60.0
"""Liveness fails when an agent is this late for its pass."""
CHAIN_UNREADABLE_SECONDS = 30.0
"""Readiness fails when the chain has been unreadable for this long."""
# These cost only redundancy or time, or the fleet has worked around them. Every other alert pages.
_NO_PAGE = (
    "config_doubt",
    "console_open",
    "node_unusable",
    "snapshot_unsaved",
    "schedules_unread",
    "node_workaround",
    "lookup_failing",
    "refusal_worked_around",
    "batch_worked_around",
    "webhook_failing",
    "webhook_party_unknown",
)


def liveness_failures(fleet: Fleet) -> list[str]:
    """Return the faults that a restart would fix. An outage of a node or of Hermes is not one of them."""
    now = asyncio.get_running_loop().time()
    limit = STUCK_SECONDS + fleet.config.fleet.idle_seconds
    return [
        f"agent {name} has not run for {limit:g} s"
        for name, state in fleet.runner.agents.items()
        if now - (state.last_turn or now) > limit
    ]


def readiness_failures(fleet: Fleet) -> list[str]:
    """Return the reasons why the fleet cannot do its work now. A standby that can sign is ready."""
    indexer = fleet.indexer
    reasons = liveness_failures(fleet)
    if fleet.chain_time() is None:
        reasons.append(f"not synced yet: {indexer.last_error or 'the logs are being read'}")
    elif _is_chain_unreadable(fleet):
        reasons.append(f"the chain cannot be read: {indexer.last_error}")
    for name, state in fleet.runner.agents.items():
        if state.error:
            reasons.append(f"agent {name} is failing: {state.error}")
    if fleet.role == "starting":
        reasons.append(
            f"the keeper cannot send yet: {fleet.supervisor.failing.get('dispatcher', 'starting')}"
        )
    for part in (fleet.sender, fleet.standby_signer):
        if part and (reason := part.unready_reason):
            reasons.append(reason)
    reasons += [notice.detail for notice in fleet.sources.notices() if notice.page]
    return reasons


def _is_chain_unreadable(fleet: Fleet) -> bool:
    indexer = fleet.indexer
    failing_for = fleet.clock.now() - (indexer.last_success or 0)
    return indexer.last_error is not None and failing_for > CHAIN_UNREADABLE_SECONDS


def outage(fleet: Fleet) -> str | None:
    """Say why the indexed state may be out of date and nothing can land, or return None if all is well."""
    head = fleet.indexer.head
    if head is None or not (fleet.is_halted or _is_chain_unreadable(fleet)):
        return None
    error = fleet.indexer.last_error
    cause = f"The chain cannot be read ({error})" if error else "The chain has halted"
    age = round(fleet.clock.now() - head.timestamp)
    return (
        f"{cause}. The last block seen is from {iso(head.timestamp)}, {age} s ago. "
        "The balances and clocks shown are from then, and no action can land until the outage ends."
    )


def notices(fleet: Fleet) -> list[Notice]:
    """Return everything that the operator should know, with the notices that page first."""
    own = [
        Notice(code=alert.code, subject=alert.subject, detail=alert.detail, page=alert.code not in _NO_PAGE)
        for alert in _alerts(fleet)
    ]
    combined = [*own, *fleet.sources.notices(), *fleet.queue.notices.values()]
    return sorted(combined, key=lambda notice: not notice.page)


def _alerts(fleet: Fleet) -> list[Alert]:
    alerts = [*fleet.dispatcher.backoffs.alerts, *fleet.reconciler.alerts, *fleet.config_alerts]
    for component in (
        fleet.sender,
        fleet.dispatcher,
        fleet.gas_balance,
        fleet.snapshots,
        fleet.recorder,
        fleet.failover,
        fleet.feeds,
        fleet.webhooks,
    ):
        if component:
            alerts += component.alerts
    alerts += [Alert("task_failing", f"{name}: {error}") for name, error in fleet.supervisor.failing.items()]
    if fleet.standby_signer and fleet.standby_signer.error:
        alerts.append(Alert("signer_failing", fleet.standby_signer.error))
    alerts += login_alerts(fleet.config.fleet)
    if fleet.journal_error:
        alerts.append(Alert("journal_down", fleet.journal_error))
    if fleet.dispatcher.last_error and fleet.queue.pending:
        alerts.append(Alert("cannot_dispatch", fleet.dispatcher.last_error))
    if fleet.is_halted and fleet.indexer.head:
        alerts.append(Alert("chain_halted", f"no new block since {iso(fleet.indexer.head.timestamp)}"))
    return alerts
