# pragma version 0.4.3
# pragma evm-version cancun
"""
@title The order of defence: the book, the insurance fund, and then auto-deleveraging or a halt
@notice Anyone may make these calls.
"""

from lib import adl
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
initializes: adl[store := store, ledger := ledger]


@internal
@view
def examined(party: address, market: uint256) -> types.Health:
    assert store.positions[party][market].size != 0, errors.NO_POSITION
    a: types.Account = store.accounts[party]
    assert a.last_block != block.number or a.touched & 1 << market == 0, errors.ONCE_PER_BLOCK
    h: types.Health = ledger.health(party)
    assert h.fresh, errors.STALE_MARK
    if h.equity < 0 and store.markets[market].state == types.OPEN:
        for other: uint256 in store.markets_of[party]:
            assert store.markets[other].state != types.RESOLVED or adl.loss(party, other) == 0, errors.RESOLVED_FIRST
    return h


@external
@payable
def liquidate(party: address, market: uint256):
    """
    @notice One close order. With ADL on, it fills only as far as the fund can pay, and the rest of it is
            deleveraged. With ADL off, what the fund cannot pay now is deferred, and the market halts.
    """
    store.check_state(market, types.OPEN)
    h: types.Health = self.examined(party, market)
    assert ledger.is_distressed(h), errors.HEALTHY
    size: int256 = store.positions[party][market].size
    price: int256 = store.markets[market].price
    terms: types.Terms = store.markets[market].terms
    params: types.Params = store.params
    used: int256 = store.accounts[party].notional if store.accounts[party].last_block == block.number else 0
    wanted: int256 = sums.close_size(size, price, params, params.account_cap - used)
    assert wanted != 0, errors.ACCOUNT_CAP
    logs: uint256 = store.router.logs
    ledger.set_status(party, market, True)

    limit: int256 = sums.limit(size, price, terms, h, params)
    previous: uint256 = 0
    done: int256 = 0
    quote: int256 = 0
    gap: int256 = 0
    starved: bool = False
    read: uint256 = 0
    for _: uint256 in range(types.MAX_ORDERS):
        order: types.Order = store.orders[store.after[market * 2 + sums.side(size)][previous]]
        if order.number == 0 or abs(done) == wanted or starved or sums.signed(limit - order.price, size) > 0:
            break
        read += 1
        amount: int256 = min(wanted - abs(done), abs(order.size))
        change: int256 = sums.signed(amount, -size)
        would_be: int256 = sums.bankruptcy(size, done + change, price, terms, h) - quote + sums.worth(change, order.price)
        short: bool = terms.adl and h.equity < 0 and would_be > max(ledger.available(), gap)
        if short:
            change = sums.signed(amount * max(ledger.available() - gap, 0) // (would_be - gap), -size)
        found: uint256 = orders.ACCEPTED if change == 0 else orders.fill(market, previous, order, -change, party)
        if found == orders.STALE:
            previous = order.number
        elif found == orders.ACCEPTED:
            done += change
            quote -= sums.worth(change, order.price)
            gap = sums.bankruptcy(size, done, price, terms, h) - quote
            starved = short

    if done != 0:
        insurance: int256 = min(-gap, abs(quote) * params.fee_ppm // types.PPM)
        if h.equity >= 0 or terms.adl:
            insurance = max(insurance, 0 if h.equity >= 0 else -ledger.available())
        notional: int256 = sums.worth(abs(done), price)
        unclaimed: int256 = ledger.unclaimed()
        adl.touch(party, market, notional)
        store.accounts[party].cash -= insurance
        store.fund += max(insurance, 0)
        ledger.owe(market, max(-insurance, 0))
        log events.Liquidated(
            party=party,
            market=market,
            change=done,
            quote=quote,
            notional=notional,
            insurance=insurance,
            equity=h.equity,
            maintenance=h.maintenance,
            at_block=block.number,
            seq=store.seq(),
        )
        ledger.trade(party, market, done, quote)
        if insurance < 0:
            ledger.draw(market, unclaimed)
            if not terms.adl and store.markets[market].owed > 0 and not store.markets[market].halted:
                ledger.halt(market)
    if starved and read <= types.MOST_READ_IN_FLIGHT:
        adl.run(party, market, wanted - abs(done))
    ledger.reopen(party)
    assert store.router.logs != logs, errors.NO_FILL


@internal
@view
def can_fill(market: uint256, size: int256, wanted: int256, m: types.Market, h: types.Health) -> bool:
    """
    @return Whether a liquidation would fill the best order whose owner can be valued.
    """
    limit: int256 = sums.limit(size, m.price, m.terms, h, store.params)
    order: types.Order = empty(types.Order)
    for _: uint256 in range(types.MAX_ORDERS):
        order = store.orders[store.after[market * 2 + sums.side(size)][order.number]]
        if order.number == 0 or sums.signed(limit - order.price, size) > 0:
            break
        can_value: bool = True
        for each: uint256 in store.markets_of[order.party]:
            can_value = can_value and store.is_fresh(each)
        if can_value:
            change: int256 = sums.signed(min(wanted, abs(order.size)), -size)
            return ledger.available() > 0 or -sums.worth(change, order.price) >= sums.bankruptcy(size, change, m.price, m.terms, h)
    return False


@external
@payable
def deleverage(party: address, market: uint256):
    """
    @notice For an account below zero that neither the book nor the fund can help.
    """
    assert market < store.market_count, errors.UNKNOWN_MARKET
    m: types.Market = store.markets[market]
    assert m.state != types.SETTLED, errors.WRONG_STATE
    h: types.Health = self.examined(party, market)
    assert h.equity < 0, errors.NOT_BANKRUPT
    size: int256 = store.positions[party][market].size
    wanted: int256 = abs(size)
    if m.state == types.OPEN:
        wanted = sums.close_size(size, m.price, store.params, store.params.account_cap)
        if m.terms.adl and h.maintenance != 0:
            assert not self.can_fill(market, size, wanted, m, h), errors.BOOK_CAN_FILL
    is_done: bool = adl.run(party, market, wanted)
    assert is_done, errors.NOT_NEEDED


@external
@payable
def draw(market: uint256):
    """
    @notice Take up a draw that was deferred.
    """
    assert market < store.market_count, errors.UNKNOWN_MARKET
    amount: int256 = ledger.draw(market, store.fund)
    assert amount > 0, errors.NOTHING_TO_DRAW


@external
@payable
def recover(party: address):
    reopened: bool = ledger.reopen(party)
    assert reopened, errors.NOT_RECOVERED
