# pragma version 0.4.3
# pragma evm-version cancun
"""
@title Money in and out, and orders
"""

from ethereum.ercs import IERC20

from common import oracle
from lib import errors
from lib import events
from lib import ledger
from lib import orders
from lib import store
from lib import sums
from lib import types

initializes: store
initializes: ledger[store := store]
initializes: orders[store := store, ledger := ledger]


@internal
def take_in(amount: int256):
    assert amount > 0 and amount <= types.MAX_MONEY, errors.BAD_AMOUNT
    store.held += amount
    sent: bool = extcall IERC20(store.token).transferFrom(msg.sender, self, convert(amount, uint256), default_return_value=True)
    assert sent, errors.TRANSFER_FAILED


@external
@payable
def deposit(amount: int256):
    assert store.has_role(types.TRADER), errors.NOT_ADMITTED
    self.take_in(amount)
    store.accounts[msg.sender].cash += amount
    log events.Transferred(party=msg.sender, amount=amount, seq=store.seq())
    ledger.reopen(msg.sender)


@external
@payable
def depositFund(amount: int256):
    self.take_in(amount)
    store.fund += amount
    log events.FundFilled(amount=amount, seq=store.seq())


@external
@payable
def withdraw(amount: int256):
    assert amount > 0 and amount <= types.MAX_MONEY, errors.BAD_AMOUNT
    h: types.Health = ledger.health(msg.sender)
    assert h.fresh, errors.STALE_MARK
    assert h.equity - amount >= h.initial, errors.RISKIER
    for market: uint256 in store.markets_of[msg.sender]:  # ADL may yet take from its gain
        assert store.markets[market].state != types.RESOLVED, errors.UNSETTLED
    assert amount <= store.held, errors.VENUE_SHORT
    store.held -= amount
    store.accounts[msg.sender].cash -= amount
    log events.Transferred(party=msg.sender, amount=-amount, seq=store.seq())
    sent: bool = extcall IERC20(store.token).transfer(msg.sender, convert(amount, uint256), default_return_value=True)
    assert sent, errors.TRANSFER_FAILED


@internal
@view
def check_order(market: uint256, size: int256, price: int256):
    assert store.has_role(types.TRADER), errors.NOT_ADMITTED
    store.check_state(market, types.OPEN)
    assert size != 0 and abs(size) <= types.MAX_SIZE, errors.BAD_ORDER
    assert price > 0 and price <= convert(oracle.MAX_PRICE, int256), errors.BAD_ORDER
    assert not store.markets[market].halted or orders.reduces(store.positions[msg.sender][market].size, size), errors.HALTED


@external
@payable
def place(market: uint256, size: int256, price: int256):
    """
    @notice Rest an order behind those at its price. Its owner's margin is checked when it fills.
    """
    self.check_order(market, size, price)
    facing: uint256 = store.after[market * 2 + sums.side(-size)][0]
    assert facing == 0 or sums.signed(store.orders[facing].price - price, size) > 0, errors.WOULD_CROSS
    book: uint256 = market * 2 + sums.side(size)
    assert store.order_count[book] < types.MAX_ORDERS, errors.BOOK_FULL
    previous: uint256 = 0
    for _: uint256 in range(types.MAX_ORDERS):
        number: uint256 = store.after[book][previous]
        if number == 0 or sums.signed(price - store.orders[number].price, size) > 0:
            break
        previous = number
    store.serial += 1
    order: types.Order = types.Order(number=store.serial, party=msg.sender, size=size, price=price)
    store.orders[order.number] = order
    store.after[book][order.number] = store.after[book][previous]
    store.after[book][previous] = order.number
    store.order_count[book] += 1
    log events.OrderPlaced(market=market, order=order, seq=store.seq())


@external
@payable
def cancel(market: uint256, number: uint256):
    """
    @notice The operator may cancel anyone's, to free its place.
    """
    store.check_state(market, types.OPEN)
    order: types.Order = store.orders[number]
    previous: uint256 = 0
    for _: uint256 in range(types.MAX_ORDERS):
        following: uint256 = store.after[market * 2 + sums.side(order.size)][previous]
        if following == 0:
            break
        if following == number:
            assert msg.sender == order.party or store.has_role(types.OPERATOR), errors.NOT_YOURS
            orders.reduce(market, previous, order, order.size)
            return
        previous = following
    raise errors.UNKNOWN_ORDER


@external
@payable
def take(market: uint256, size: int256, limit: int256):
    """
    @notice Fill against resting orders, best first, as far as `limit`. The rest lapses.
    """
    self.check_order(market, size, limit)
    book: uint256 = market * 2 + sums.side(-size)
    previous: uint256 = 0
    done: int256 = 0
    quote: int256 = 0
    for _: uint256 in range(types.MAX_ORDERS):
        order: types.Order = store.orders[store.after[book][previous]]
        if order.number == 0 or done == size or sums.signed(order.price - limit, size) > 0:
            break
        change: int256 = sums.signed(min(abs(size - done), abs(order.size)), size)
        found: uint256 = orders.STALE
        if not store.markets[market].halted or orders.reduces(store.positions[order.party][market].size, -change):
            found = orders.fill(market, previous, order, -change, msg.sender)
        if found == orders.STALE:
            previous = order.number
        elif found == orders.ACCEPTED:
            done += change
            quote -= sums.worth(change, order.price)
    assert done != 0, errors.NO_FILL
    found: uint256 = orders.verdict(msg.sender, market, done, quote)
    assert found != orders.STALE, errors.STALE_MARK
    assert found != orders.NO_ROOM, errors.NO_ROOM
    assert found == orders.ACCEPTED, errors.RISKIER
    ledger.trade(msg.sender, market, done, quote)
    ledger.reopen(msg.sender)
