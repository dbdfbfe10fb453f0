# pragma version 0.4.3
# pragma evm-version cancun
"""
@title Loads trades that are already running, for a rehearsal
@notice No real venue has this facet. A rehearsal's venue has it until `endOpening`, which cannot be undone.
"""

from lib import head_start
from lib import ledger
from lib import margin
from lib import packed
from lib import prices
from lib import queue
from lib import sessions
from lib import store
from lib import types

initializes: packed
initializes: store[packed := packed]
initializes: queue[store := store]
initializes: sessions[packed := packed, store := store]
initializes: prices[packed := packed, store := store, queue := queue, sessions := sessions]
initializes: ledger[packed := packed, store := store, prices := prices]
initializes: head_start[packed := packed, store := store]
initializes: margin[packed := packed, store := store, prices := prices, ledger := ledger, head_start := head_start]


@external
def beginOpening():
    """
    @notice Let a position be bound at any rate. Only the operator may call.
    """
    store.check_operator()
    store.params.rate_band_bps = types.BPS * types.MAX_PRICE


@external
def recordPaid(id: uint256, amount: int256):
    """
    @notice Count variation margin as paid, and move no token. Either party may call.
    @param amount What side 1 has paid to side 0.
    """
    store.check_live(id)
    side: uint256 = store.side_in(id, msg.sender)
    margin.record_payment(id, amount, 0)
    margin.update_timers(id)


@external
def endOpening(rate_band_bps: uint256):
    """
    @notice Put the band back, and take this facet out of the venue. Only the operator may call.
    """
    store.check_operator()
    store.params.rate_band_bps = rate_band_bps
    for selector: bytes4 in [
        method_id("beginOpening()", output_type=bytes4),
        method_id("recordPaid(uint256,int256)", output_type=bytes4),
        method_id("endOpening(uint256)", output_type=bytes4),
    ]:
        store.router.routes[selector] = empty(address)
