# The resting orders, and which trades an account may make.

from . import events
from . import ledger
from . import store
from . import sums
from . import types

uses: store
uses: ledger

ACCEPTED: constant(uint256) = 0
STALE: constant(uint256) = 1
NO_ROOM: constant(uint256) = 2
RISKIER: constant(uint256) = 3


@internal
@pure
def reduces(size: int256, change: int256) -> bool:
    return size * change < 0 and abs(change) <= abs(size)


@internal
@view
def verdict(party: address, market: uint256, change: int256, quote: int256) -> uint256:
    old: int256 = store.positions[party][market].size
    new: int256 = old + change
    before: types.Health = ledger.health(party)
    h: types.Health = ledger.changed(before, market, old, new)
    h.equity += quote
    if not h.fresh:
        return STALE
    if not self.reduces(old, change):
        if abs(new) > types.MAX_SIZE or sums.worth(abs(new), store.markets[market].price) > types.MAX_MONEY:
            return NO_ROOM
        if old * new <= 0 and store.markets[market].holders[sums.side(new)] == types.MAX_HOLDERS:
            return NO_ROOM
        if old == 0 and len(store.markets_of[party]) == types.MAX_POSITIONS:
            return NO_ROOM
    if (new == 0 and h.equity >= 0) if ledger.is_distressed(before) else h.equity >= h.initial:
        return ACCEPTED
    safer: bool = h.maintenance <= before.maintenance and h.equity * before.maintenance >= before.equity * h.maintenance
    return ACCEPTED if safer and before.maintenance > 0 else RISKIER


@internal
def reduce(market: uint256, previous: uint256, order: types.Order, by: int256):
    """
    @param previous The number of the order before it.
    """
    if by == order.size:
        book: uint256 = market * 2 + sums.side(by)
        store.after[book][previous] = store.after[book][order.number]
        store.order_count[book] -= 1
    else:
        store.orders[order.number].size -= by
    log events.OrderReduced(market=market, number=order.number, by=by, seq=store.seq())


@internal
def fill(market: uint256, previous: uint256, order: types.Order, change: int256, taker: address) -> uint256:
    """
    @notice The maker's side of a fill. An order that its owner cannot honour is dropped, and one whose
            owner cannot be valued now stays.
    """
    quote: int256 = -sums.worth(change, order.price)
    found: uint256 = RISKIER if order.party == taker else self.verdict(order.party, market, change, quote)
    if found != STALE:
        self.reduce(market, previous, order, change if found == ACCEPTED else order.size)
    if found == ACCEPTED:
        ledger.trade(order.party, market, change, quote)
    return found
