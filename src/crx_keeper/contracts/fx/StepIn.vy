# pragma version 0.4.3
# pragma evm-version cancun
"""
@title Standing bids to take over a defaulter's side
"""

from lib import cascade
from lib import errors
from lib import events
from lib import ledger
from lib import margin
from lib import prices
from lib import queue
from lib import sessions
from lib import store
from lib import types

initializes: store
initializes: queue[store := store]
initializes: sessions[store := store]
initializes: prices[store := store, sessions := sessions]
initializes: ledger[store := store, prices := prices]
initializes: margin[store := store, ledger := ledger]
initializes: cascade[store := store, ledger := ledger]


@internal
def drop(maker: address):
    kept: DynArray[types.Bid, types.MAX_BIDS] = []
    for bid: types.Bid in store.bids:
        if bid.maker != maker:
            kept.append(bid)
    store.bids = kept


@external
@payable
def bid(maker: address, limit: uint256, premium_bps: uint256):
    """
    @notice Consent to take over up to `limit` of notional. A new bid replaces the old, and is the latest.
    @param limit Zero takes the bid back. The operator may do that for anyone, to free its place.
    """
    assert msg.sender == maker or (limit == 0 and store.has_role(msg.sender, types.OPERATOR)), errors.NOT_A_PARTY
    self.drop(maker)
    if limit != 0:
        assert store.has_role(maker, types.TRADER), errors.NOT_ADMITTED
        assert premium_bps <= types.BPS and limit <= types.MAX_HELD, errors.BAD_TERMS
        assert len(store.bids) < types.MAX_BIDS, errors.TOO_MANY_BIDS
        store.bids.append(types.Bid(maker=maker, limit=limit, premium_bps=premium_bps))
    log events.BidSet(maker=maker, limit=limit, premium_bps=premium_bps, seq=store.seq())


@internal
@view
def winner(id: uint256, side: uint256, party: address) -> uint256:
    """
    @return The place of the highest bid that can pay its premium and post the margin, or MAX_BIDS.
    """
    best: uint256 = types.MAX_BIDS
    survivor: address = store.party_of(id, 1 - side)
    gross: uint256 = store.agreements[id].gross
    for i: uint256 in range(len(store.bids), bound=types.MAX_BIDS):
        offer: types.Bid = store.bids[i]
        if best != types.MAX_BIDS and offer.premium_bps <= store.bids[best].premium_bps:
            continue
        if offer.limit < gross or offer.maker == survivor or store.is_frozen(offer.maker):
            continue
        if store.parties[offer.maker].defaulted or store.parties[offer.maker].debts != 0:
            continue
        needed: uint256 = store.agreements[id].sides[side].required + gross * offer.premium_bps // types.BPS
        if store.has_role(offer.maker, types.TRADER) and ledger.haircut_value_down(offer.maker, types.GENERAL, id, party) >= needed:
            best = i
    return best


@internal
def hand_over(id: uint256, side: uint256, party: address, place: uint256):
    maker: address = store.bids[place].maker
    survivor: address = store.party_of(id, 1 - side)
    gross: uint256 = store.agreements[id].gross
    premium: uint256 = gross * store.bids[place].premium_bps // types.BPS
    recovered: uint256 = min(premium, store.agreements[id].claim)
    ledger.spend(maker, types.GENERAL, survivor, types.GENERAL, recovered, party)
    ledger.spend(maker, types.GENERAL, party, types.GENERAL, premium - recovered, party)
    # The waterfall has dealt with all that was owed, so the winner starts level at the pinned marks.
    margin.record(id, margin.net(id, prices.marks(id, party)), 0)

    store.bids[place].limit -= gross
    store.parties[survivor].unpaid -= recovered
    store.parties[party].agreements -= 1
    store.parties[maker].agreements += 1
    store.parties[maker].turnover[types.USDC] += convert(gross, int256)
    for i: uint256 in range(len(store.agreements[id].legs), bound=types.MAX_LEGS):
        store.legs_of[party][store.agreements[id].legs[i].pair] -= 1
        store.legs_of[maker][store.agreements[id].legs[i].pair] += 1
    required: uint256 = store.agreements[id].sides[side].required
    store.agreements[id].terms.parties[side] = maker
    store.agreements[id].sides[side] = types.Side(required=required, stamped_at=0, dwell_from=0, visit=0)
    store.agreements[id].claim = 0
    log events.SteppedIn(agreement=id, party=party, maker=maker, premium=premium, recovered=recovered, seq=store.seq())
    ledger.fill_up(maker, id, required, party)


@external
@payable
def stepIn(party: address):
    """
    @notice Pass the defaulter's oldest agreement to the best bid, or burn it if there is none.
    """
    assert store.cascades[party].phase == types.STEPPING_IN, errors.WRONG_PHASE
    id: uint256 = queue.pop(cascade.queue_of(party))
    side: uint256 = store.side_of(id, party)
    store.cascades[party].visited += 1
    log events.Offered(agreement=id, party=party, seq=store.seq())
    place: uint256 = types.MAX_BIDS if store.is_frozen(store.party_of(id, 1 - side)) else self.winner(id, side, party)
    if place == types.MAX_BIDS:
        margin.wind_up(id, 0)
    else:
        self.hand_over(id, side, party, place)
    if store.cascades[party].visited == store.cascades[party].total:
        cascade.end_in_default(party)
