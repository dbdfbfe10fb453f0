# Positions, what they are worth, and the insurance behind them.

from . import events
from . import store
from . import sums
from . import types

uses: store


@internal
@view
def funding(party: address, market: uint256) -> int256:
    owed: int256 = store.markets[market].funding_index - store.positions[party][market].funding_index
    return sums.down(-store.positions[party][market].size * owed, types.SCALE)


@internal
@view
def health(party: address) -> types.Health:
    h: types.Health = types.Health(equity=store.accounts[party].cash, maintenance=0, initial=0, fresh=True)
    for market: uint256 in store.markets_of[party]:
        h.equity += self.funding(party, market)
        h = self.changed(h, market, 0, store.positions[party][market].size)
    return h


@internal
@view
def changed(before: types.Health, market: uint256, old: int256, new: int256) -> types.Health:
    price: int256 = store.markets[market].price
    terms: types.Terms = store.markets[market].terms
    if store.markets[market].state != types.OPEN:  # its value can move no more
        terms.initial_ppm = 0
    h: types.Health = before
    h.equity += sums.worth(new, price)
    h.maintenance += sums.maintenance(new, price, terms)
    h.initial += sums.initial(new, price, terms)
    h.fresh = h.fresh and store.is_fresh(market)
    if old != 0:
        h.equity -= sums.worth(old, price)
        h.maintenance -= sums.maintenance(old, price, terms)
        h.initial -= sums.initial(old, price, terms)
    return h


@internal
@pure
def is_distressed(h: types.Health) -> bool:
    return h.maintenance > 0 and h.equity <= h.maintenance


@internal
def leave(party: address, market: uint256, side: uint256):
    book: uint256 = market * 2 + side
    last: uint256 = store.markets[market].holders[side] - 1
    place: uint256 = store.place_of[book][party]
    store.markets[market].holders[side] = last
    store.holder_at[book][place] = store.holder_at[book][last]
    store.ranks[book][place] = store.ranks[book][last]
    store.place_of[book][store.holder_at[book][last]] = place
    kept: DynArray[uint256, types.MAX_POSITIONS] = []
    for each: uint256 in store.markets_of[party]:
        if each != market:
            kept.append(each)
    store.markets_of[party] = kept


@internal
def join(party: address, market: uint256, side: uint256):
    place: uint256 = store.markets[market].holders[side]
    store.markets[market].holders[side] = place + 1
    store.holder_at[market * 2 + side][place] = party
    store.place_of[market * 2 + side][party] = place
    store.markets_of[party].append(market)


@internal
def trade(party: address, market: uint256, change: int256, quote: int256):
    """
    @notice A party that is left with no position and a deficit has it covered.
    """
    p: types.Position = store.positions[party][market]
    due: int256 = self.funding(party, market)
    size: int256 = p.size + change
    store.markets[market].sizes[sums.side(p.size)] -= abs(p.size)
    store.markets[market].sizes[sums.side(size)] += abs(size)
    if size * p.size > 0:
        p.cost = p.cost + abs(quote) if abs(size) > abs(p.size) else p.cost * size // p.size
    else:
        if p.size != 0:
            self.leave(party, market, sums.side(p.size))
        p = empty(types.Position)
        if size != 0:
            self.join(party, market, sums.side(size))
            store.serial += 1
            p.opened = store.serial
            p.cost = abs(quote * size // change)
    if size != 0:
        p.size = size
        p.funding_index = store.markets[market].funding_index
        book: uint256 = market * 2 + sums.side(size)
        rank: uint256 = convert(p.cost, uint256) << 128 | convert(abs(size), uint256) << 48 | (2**48 - 1 - p.opened)
        store.ranks[book][store.place_of[book][party]] = rank
    store.positions[party][market] = p
    store.accounts[party].cash += quote + due
    store.markets[market].escrow -= quote + due
    log events.Traded(
        party=party, market=market, change=change, quote=quote, funding=due, cost=p.cost, opened=p.opened, seq=store.seq()
    )
    if len(store.markets_of[party]) == 0 and store.accounts[party].cash < 0:
        self.cover(party, market, -store.accounts[party].cash)


@internal
@view
def cap_left() -> int256:
    return store.params.insurance_cap - (store.drawn if store.drawn_in == block.number else 0)


@internal
@view
def unclaimed() -> int256:
    """
    @notice Draws that were deferred come first.
    """
    return max(store.fund - store.owed, 0)


@internal
@view
def available() -> int256:
    return min(self.unclaimed(), self.cap_left())


@internal
def draw(market: uint256, most: int256) -> int256:
    left: int256 = self.cap_left()
    amount: int256 = min(store.markets[market].owed, min(most, left))
    if amount > 0:
        store.drawn = store.params.insurance_cap - left + amount
        store.drawn_in = block.number
        store.fund -= amount
        self.owe(market, -amount)
        log events.Drawn(market=market, amount=amount, at_block=block.number, seq=store.seq())
    return amount


@internal
def owe(market: uint256, amount: int256):
    store.markets[market].owed += amount
    store.owed += amount


@internal
def cover(party: address, market: uint256, amount: int256):
    most: int256 = self.unclaimed()
    if store.markets[market].state == types.RESOLVED and store.positions[party][market].size != 0:
        store.positions[party][market].covered += amount
    store.accounts[party].cash += amount
    self.owe(market, amount)
    log events.Covered(party=party, market=market, amount=amount, seq=store.seq())
    self.draw(market, most)


@internal
def set_status(party: address, market: uint256, liquidating: bool) -> bool:
    if store.positions[party][market].liquidating == liquidating:
        return False
    store.positions[party][market].liquidating = liquidating
    log events.StatusSet(party=party, market=market, liquidating=liquidating, seq=store.seq())
    return True


@internal
def reopen(party: address) -> bool:
    """
    @notice If the account has recovered, its positions are OPEN again.
    """
    h: types.Health = self.health(party)
    any_was: bool = False
    if h.fresh and not self.is_distressed(h):
        markets: DynArray[uint256, types.MAX_POSITIONS] = store.markets_of[party]
        for market: uint256 in markets:
            any_was = self.set_status(party, market, False) or any_was
    return any_was


@internal
def halt(market: uint256):
    store.markets[market].halted = True
    log events.HaltSet(market=market, halted=True, seq=store.seq())
