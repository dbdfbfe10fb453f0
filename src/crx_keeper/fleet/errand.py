"""One action at a person's word, sent by the fleet's own machinery: its prices, guards, journal and lock."""

import asyncio
from collections.abc import Callable
from typing import Any

from crx_keeper.core.actions import Action, Plan
from crx_keeper.errors import KeeperError
from crx_keeper.fleet import health
from crx_keeper.fleet.config import Config
from crx_keeper.fleet.connections import connect
from crx_keeper.fleet.dispatcher import Fate, Report
from crx_keeper.fleet.fleet import Fleet
from crx_keeper.tasks import race

_PATIENCE_SECONDS = 15.0
_LONGEST_SECONDS = 600.0


class NotYet(KeeperError):
    """It may be possible in a moment, when a price has come."""


async def run_errand(config: Config, errand: Callable[[Any], Action], *, dry_run: bool) -> Report:
    """`errand` raises a KeeperError that says why, if it cannot be done."""
    end: asyncio.Future[Report] = asyncio.get_running_loop().create_future()
    sent, first_look = list[Report](), list[int]()

    def plan(view: Any) -> Plan:
        first_look.append(view.now)
        try:
            return Plan(actions=[] if end.done() else [errand(view)])
        except KeeperError as error:
            waits = isinstance(error, NotYet) and view.now - first_look[0] < _PATIENCE_SECONDS
            if not sent and not waits and not end.done():
                end.set_exception(error)
            return Plan()

    def hear(report: Report) -> None:
        if report.fate is Fate.SENT:
            sent.append(report)
        elif report.fate in (Fate.LANDED, Fate.WOULD_SEND) and not end.done():
            end.set_result(report)
        elif not end.done():
            end.set_exception(KeeperError(f"it was not done: {report.detail}"))

    async def give_up(fleet: Fleet) -> None:
        await asyncio.sleep(_PATIENCE_SECONDS)
        if fleet.role == "standby":
            raise KeeperError(f"a running keeper holds the lease of {fleet.account()}: use another key")
        if fleet.indexer.head is not None:
            await asyncio.sleep(_LONGEST_SECONDS)
        why = health.why_not_ready(fleet) or [notice.detail for notice in health.notices(fleet)]
        raise KeeperError(f"it {'may still be mined' if sent else 'was not sent'}: {'; '.join(why)}")

    async with connect(config, sends=not dry_run) as parts:
        if parts.signer is None and not dry_run:
            raise KeeperError("there is no signer: give --key-file, or --dry-run")
        fleet = Fleet(*(parts.unsigned(config) if dry_run else (config, parts)), errand=plan)
        fleet.dispatcher.listeners.append(hear)
        await race(end, fleet.run(), give_up(fleet))
    return end.result()
