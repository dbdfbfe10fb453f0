"""The deleverager: for accounts below zero that neither the book nor the fund can help."""

from functools import partial

from crx_keeper.core.actions import Plan, Urgency
from crx_keeper.core.perp import events as ev
from crx_keeper.keepers.perp.defence import defend, logs
from crx_keeper.keepers.perp.view import View


def plan(view: View) -> Plan:
    result, trial = Plan(), view.trial()
    for party, health in view.troubled.items():
        if health.equity < 0:
            # Less urgent than any liquidation, so that those have the fund first.
            reason, is_ours = (
                "it is below zero, and no order can be filled",
                partial(_cannot_fill, view, party),
            )
            result.actions += defend(view, trial, party, "deleverage", Urgency.BREACH, reason, is_ours)
    return result


def _cannot_fill(view: View, party: str, market: int, _: list[ev.Event]) -> bool:
    return not logs(view.would_log("liquidate", party, market), ev.Liquidated)
