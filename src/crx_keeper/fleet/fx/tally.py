"""The book by rung, and its prices."""

import numpy as np

from crx_keeper.fleet.ladder import Rung, count
from crx_keeper.fleet.prices import PriceState
from crx_keeper.keepers.fx.columns import IN_DWELL, STAMPED
from crx_keeper.keepers.fx.market import feeds_in_use
from crx_keeper.keepers.fx.screen import Screen
from crx_keeper.keepers.fx.view import View

RUNGS = ("healthy", "in_dwell", "stamped", "frozen", "default")


def ladder(view: View, screen: Screen) -> dict[str, Rung]:
    """Each party counts once, on the worst rung that it has reached."""
    columns = screen.columns
    columns.flush()
    rungs = np.where(columns.stamps[:, STAMPED] > 0, 2, columns.stamps[:, IN_DWELL] > 0)
    rungs[[columns.numbers[party] for party in view.chain.cascades]] = 3
    rungs[columns.flags[:, 1]] = 4
    counted = columns.stamps.any(axis=1) | columns.flags[:, 1]
    return count(RUNGS, rungs[counted], columns.notional[counted])


def prices(view: View) -> dict[str, PriceState]:
    return {
        feed.symbol: PriceState(
            on_chain=feed.mark.price,
            quote=view.sources.quote(feed.pyth_id),
            hold=view.market.holds.get(feed.number),
            is_open=not feed.is_pair or feed.sessions.is_open(view.now),
        )
        for feed in sorted(feeds_in_use(view.chain), key=lambda feed: not feed.is_pair)
    }
