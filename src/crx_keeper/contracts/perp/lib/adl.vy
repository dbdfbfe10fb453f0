# Auto-deleveraging. The contract ranks every holder itself, so a caller has no say in who is closed.

from . import events
from . import ledger
from . import store
from . import sums
from . import types

uses: store
uses: ledger

NO_LOSS: constant(int256) = 2**114


@internal
@view
def ranked(market: uint256, side: uint256) -> DynArray[uint256, types.MAX_RANKED]:
    """
    @return The first by P&L, then size, then age, each as P&L + NO_LOSS << 140 | size and age << 12 | place.
    """
    price: int256 = store.markets[market].price
    book: uint256 = market * 2 + side
    best: uint256[types.MAX_RANKED + 1] = empty(uint256[types.MAX_RANKED + 1])
    for place: uint256 in range(store.markets[market].holders[side], bound=types.MAX_HOLDERS):
        rank: uint256 = store.ranks[book][place]
        gain: int256 = convert(rank % 2**128 >> 48, int256) * price // types.SCALE - convert(rank >> 128, int256)
        key: uint256 = convert(NO_LOSS + (gain if side == 0 else -gain), uint256) << 140 | rank % 2**128 << 12 | place
        at: uint256 = types.MAX_RANKED
        for _: uint256 in range(types.MAX_RANKED):
            above: uint256 = best[unsafe_sub(at, 1)]
            if above > key:
                break
            best[at] = above
            at = unsafe_sub(at, 1)
        best[at] = key
    found: DynArray[uint256, types.MAX_RANKED] = []
    for at: uint256 in range(types.MAX_RANKED):
        if best[at] != 0:
            found.append(best[at])
    return found


@internal
def touch(party: address, market: uint256, notional: int256):
    a: types.Account = store.accounts[party]
    if a.last_block != block.number:
        store.accounts[party].last_block = block.number
        a.notional = 0
        a.touched = 0
    store.accounts[party].notional = a.notional + notional
    store.accounts[party].touched = a.touched | 1 << market


@internal
@view
def loss(party: address, market: uint256) -> int256:
    """
    @return What a position in a resolved market has lost, and not had made up.
    """
    p: types.Position = store.positions[party][market]
    return max(sums.signed(p.cost, p.size) - sums.worth(p.size, store.markets[market].price) - p.covered, 0)


@internal
def run(party: address, market: uint256, wanted: int256) -> bool:
    """
    @notice If the fund cannot pay for closing `wanted`, it gives what it can and the other side bears the
            rest. Where that would empty the fund, the whole position goes.
    @return Whether anything was done.
    """
    h: types.Health = ledger.health(party)
    m: types.Market = store.markets[market]
    size: int256 = store.positions[party][market].size
    if h.equity >= 0 or size == 0:
        return False
    available: int256 = ledger.unclaimed()
    most: int256 = abs(size)
    if m.state == types.RESOLVED:
        # It bears its own loss, so that no other market's holders do. Its draws can wait out the cap.
        if len(store.markets_of[party]) > 1:
            h.equity = max(h.equity, -self.loss(party, market))
        h.maintenance = 0
    elif ledger.cap_left() < available:
        available = ledger.cap_left()
        most = min(wanted, most)
    whole: int256 = sums.signed(most, -size)
    at_mark: int256 = sums.worth(size, m.price) - sums.worth(size + whole, m.price)
    deficit: int256 = sums.bankruptcy(size, whole, m.price, m.terms, h) - at_mark
    if m.state == types.RESOLVED and deficit > 0 and (available >= deficit or not m.terms.adl):
        ledger.cover(party, market, deficit)
        return True
    if available >= deficit or (m.halted and not m.terms.adl):
        return False
    if not m.terms.adl:
        ledger.halt(market)
        return True
    if available > 0:
        ledger.cover(party, market, available)
    self.touch(party, market, 0)
    log events.DeleveragingBegan(
        party=party, market=market, size=most, equity=h.equity, maintenance=h.maintenance, at_block=block.number, seq=store.seq()
    )
    keys: DynArray[uint256, types.MAX_RANKED] = self.ranked(market, sums.side(-size))
    # Places change as positions close.
    others: DynArray[address, types.MAX_RANKED] = []
    for key: uint256 in keys:
        others.append(store.holder_at[market * 2 + sums.side(-size)][key % 2**12])
    done: int256 = 0
    paid: int256 = 0
    for i: uint256 in range(len(keys), bound=types.MAX_RANKED):
        theirs: types.Position = store.positions[others[i]][market]
        change: int256 = sums.signed(min(most - abs(done), abs(theirs.size)), -size)
        if change == 0:
            break
        done += change
        quote: int256 = sums.bankruptcy(size, done, m.price, m.terms, h) - available * abs(done) // most - paid
        paid += quote
        log events.Deleveraged(
            party=party,
            market=market,
            counterparty=others[i],
            change=change,
            quote=quote,
            pnl=convert(keys[i] >> 140, int256) - NO_LOSS,
            size=theirs.size,
            opened=theirs.opened,
            seq=store.seq(),
        )
        ledger.trade(others[i], market, -change, -quote)
    ledger.trade(party, market, done, paid)
    return True
