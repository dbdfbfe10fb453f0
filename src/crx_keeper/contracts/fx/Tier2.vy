# pragma version 0.4.3
# pragma evm-version cancun
"""
@title Tier 2: assert that a party is insolvent, sweep its book, and resolve
"""

from lib import cascade
from lib import errors
from lib import events
from lib import ledger
from lib import margin
from lib import prices
from lib import sessions
from lib import store
from lib import types

initializes: store
initializes: sessions[store := store]
initializes: prices[store := store, sessions := sessions]
initializes: ledger[store := store, prices := prices]
initializes: margin[store := store, ledger := ledger]
initializes: cascade[store := store, ledger := ledger]


struct SeenPrice:
    feed: uint256
    price: uint256


# What the asserter decided on, and how far it may have moved since.
struct Seen:
    turnover: int256[types.TOKENS]
    tolerance: uint256
    # A fraction of each price, with 18 decimals.
    price_tolerance: uint256
    prices: DynArray[SeenPrice, types.MAX_FEEDS]


@internal
@view
def check_standing(accused: address, via: uint256):
    assert msg.sender != accused, errors.NO_STANDING
    if not store.has_role(msg.sender, types.OPERATOR | types.ASSERTER):
        parties: address[2] = store.agreements[via].terms.parties
        assert store.agreements[via].status != types.ENDED, errors.NO_STANDING
        assert msg.sender in parties and accused in parties, errors.NO_STANDING


@internal
@view
def check_unmoved(accused: address, seen: Seen, token_prices: uint256[types.TOKENS]):
    assert seen.price_tolerance <= types.WAD, errors.BAD_PARAMS
    for then: SeenPrice in seen.prices:
        assert then.feed < store.feed_count and then.price <= types.MAX_PRICE, errors.BAD_PARAMS
        now: uint256 = store.feeds[then.feed].mark.price
        move: uint256 = max(now, then.price) - min(now, then.price)
        assert move * types.WAD <= then.price * seen.price_tolerance, errors.PRICES_MOVED
    moved: uint256 = 0
    for token: uint256 in range(types.TOKENS):
        turnover: int256 = store.parties[accused].turnover[token]
        assert seen.turnover[token] > -2**128, errors.BAD_PARAMS
        if turnover > seen.turnover[token]:
            moved += convert(turnover - seen.turnover[token], uint256) * token_prices[token] // types.SCALE[token]
    assert moved <= seen.tolerance, errors.BALANCES_MOVED


@external
@payable
def assertInsolvency(accused: address, via: uint256, seen: Seen):
    """
    @param via An agreement between the caller and the accused. The operator's side needs none.
    """
    self.check_standing(accused, via)
    assert not (store.is_frozen(accused) or store.is_frozen(msg.sender)), errors.FROZEN
    assert not store.parties[accused].defaulted, errors.DEFAULTED
    assert store.parties[accused].agreements != 0, errors.NO_AGREEMENTS
    assert store.purses[msg.sender][types.GENERAL][types.USDC] >= store.params.bond, errors.NO_BOND

    # The sweep may collect any token from any counterparty, so all that the venue holds are pinned.
    token_prices: uint256[types.TOKENS] = empty(uint256[types.TOKENS])
    for token: uint256 in range(types.TOKENS):
        if token == types.USDC or store.held[token] != 0:
            token_prices[token] = prices.token_price(token, types.CURRENT)
    self.check_unmoved(accused, seen, token_prices)

    store.cascade_count += 1
    store.cascades[accused].number = store.cascade_count
    store.cascades[accused].phase = types.SWEEPING
    store.cascades[accused].asserter = msg.sender
    store.cascades[accused].asserted_at = block.timestamp
    store.cascades[accused].prices = token_prices
    log events.InsolvencyAsserted(
        party=accused,
        asserter=msg.sender,
        number=store.cascade_count,
        at=block.timestamp,
        prices=token_prices,
        seq=store.seq(),
    )
    for pair: uint256 in range(types.FIRST_PAIR, store.feed_count, bound=types.MAX_FEEDS):
        if store.legs_of[accused][pair] != 0:
            mark: types.Mark = prices.mark(pair)
            store.pins[accused][pair] = mark
            log events.Pinned(party=accused, pair=pair, price=mark.price, published=mark.published, seq=store.seq())
    ledger.move(msg.sender, types.GENERAL, accused, types.BOND, types.USDC, store.params.bond)


@internal
@view
def is_too_late(party: address) -> bool:
    begun: bool = store.cascades[party].visited != 0
    window: uint256 = store.params.cascade_window if begun else store.params.proof_window
    return block.timestamp > store.cascades[party].asserted_at + window


@internal
def give_bond(party: address, to: address):
    ledger.move_all(party, types.BOND, to, types.GENERAL)


@external
@payable
def sweep(id: uint256, party: address):
    """
    @notice Collect what the accused is owed on one agreement, or measure what it owes.
    """
    side: uint256 = cascade.side_to_visit(id, party, types.SWEEPING)
    assert not self.is_too_late(party), errors.WINDOW_OVER
    other: address = store.party_of(id, 1 - side)
    if store.is_frozen(other) and store.cascades[other].number < store.cascades[party].number:
        self.give_bond(party, store.cascades[party].asserter)
        cascade.finish(party)
        log events.CalledOff(party=party, by=other, seq=store.seq())
        return

    marks: DynArray[types.Mark, types.MAX_LEGS] = prices.marks(id, party)
    owed: uint256 = margin.owed_by(side, margin.net(id, marks))
    shortfall: uint256 = 0
    if owed == 0:
        margin.pay(id, marks, party)
    else:
        shortfall = owed - min(owed, ledger.haircut_value_down(party, id, id, party))
    cascade.count(id, side, party)
    store.cascades[party].shortfall += shortfall
    log events.Swept(agreement=id, party=party, shortfall=shortfall, seq=store.seq())


@external
@payable
def resolve(party: address):
    assert store.cascades[party].phase == types.SWEEPING, errors.WRONG_PHASE
    count: uint256 = store.parties[party].agreements
    swept: bool = store.cascades[party].visited == count
    assert swept or self.is_too_late(party), errors.SWEEP_INCOMPLETE
    general: uint256 = ledger.haircut_value_down(party, types.GENERAL, types.GENERAL, party)
    shortfall: uint256 = store.cascades[party].shortfall
    if swept and general < shortfall:
        self.give_bond(party, store.cascades[party].asserter)
        cascade.enter(party, types.SEIZING)
        store.cascades[party].total = count
        log events.InsolvencyProved(party=party, general=general, shortfall=shortfall, seq=store.seq())
        return

    # It could not cure while it was frozen, so it gets that time back.
    frozen_for: uint256 = block.timestamp - store.cascades[party].asserted_at
    safe_until: uint256 = max(store.parties[party].safe_until, block.timestamp + frozen_for)
    store.parties[party].safe_until = safe_until
    self.give_bond(party, party)
    cascade.finish(party)
    log events.AssertionFailed(party=party, timed_out=not swept, safe_until=safe_until, seq=store.seq())
