"""Is the fleet alive, is it ready, and what should a person know."""

import asyncio

from crx_keeper.chain.tickets import Trouble
from crx_keeper.clock import iso
from crx_keeper.core.actions import Notice
from crx_keeper.fleet.fleet import Fleet

STUCK_SECONDS = 60.0
BLIND_SECONDS = 30.0
# The rest cost only redundancy or time at the next start.
_NO_PAGE = ("node_unusable", "snapshot_unsaved", "schedules_unread")


def why_dead(fleet: Fleet) -> list[str]:
    """Only what a restart would mend. A node or Hermes that is down is not among those."""
    now, limit = asyncio.get_running_loop().time(), STUCK_SECONDS + fleet.config.fleet.idle_seconds
    seats = fleet.planner.seats.items()
    return [
        f"agent {name} has not run for {limit:g} s"
        for name, seat in seats
        if now - (seat.last_turn or now) > limit
    ]


def why_not_ready(fleet: Fleet) -> list[str]:
    indexer, reasons = fleet.indexer, why_dead(fleet)
    if fleet.chain_time() is None:
        reasons.append(f"the state is not whole yet: {indexer.last_error or 'the logs are being read'}")
    elif indexer.last_error and fleet.clock.now() - (indexer.last_success or 0) > BLIND_SECONDS:
        reasons.append(f"the chain cannot be read: {indexer.last_error}")
    for name, seat in fleet.planner.seats.items():
        if seat.error:
            reasons.append(f"agent {name} is failing: {seat.error}")
    if fleet.role == "starting":
        reasons.append(f"it cannot send yet: {fleet.supervisor.failing.get('dispatcher', 'starting')}")
    return reasons


def notices(fleet: Fleet) -> list[Notice]:
    """Pages first."""
    troubles = [*fleet.dispatcher.setbacks.troubles, *fleet.auditor.troubles]
    for part in (fleet.sender, fleet.snapshots, fleet.failover, fleet.facts):
        troubles += part.troubles if part else []
    troubles += [Trouble("task_failing", f"{name}: {why}") for name, why in fleet.supervisor.failing.items()]
    if fleet.journal_error:
        troubles.append(Trouble("journal_down", fleet.journal_error))
    if fleet.dispatcher.last_error and fleet.agenda.due:
        troubles.append(Trouble("cannot_dispatch", fleet.dispatcher.last_error))
    if fleet.is_halted and fleet.indexer.head:
        troubles.append(
            Trouble("chain_halted", f"the newest block is of {iso(fleet.indexer.head.timestamp)}")
        )
    found = [
        Notice(code=t.code, subject="fleet", detail=t.detail, page=t.code not in _NO_PAGE) for t in troubles
    ]
    # These do not page: the hold on a price does, if no endpoint has it while its market is open.
    for watcher in fleet.watchers:
        origin, symbols = watcher.hermes.origin, fleet.venue.symbols()
        found += (
            [Notice(code="hermes_failing", subject=origin, detail=watcher.error)] if watcher.error else []
        )
        for feed_id, why in watcher.set_aside.items():
            found.append(
                Notice(code="feed_refused", subject=symbols.get(feed_id, ""), detail=f"{why} at {origin}")
            )
    return sorted([*found, *fleet.agenda.notices.values()], key=lambda notice: not notice.page)
