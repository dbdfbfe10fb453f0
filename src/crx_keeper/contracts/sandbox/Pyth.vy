# pragma version 0.4.3
# pragma evm-version cancun
"""
@title A stand-in for Pyth's contract
@notice It reads the real update format and checks each Merkle proof, but no signature: anyone can
        set any price. It belongs on no real venue.
@dev The functions that take `bytes[]` read the calldata in place, so they have no limit of size.
"""

UPDATE: constant(bytes4) = method_id("updatePriceFeeds(bytes[])", output_type=bytes4)
FEE: constant(bytes4) = method_id("getUpdateFee(bytes[])", output_type=bytes4)
UNIQUE: constant(bytes4) = method_id("parsePriceFeedUpdatesUnique(bytes[],bytes32[],uint64,uint64)", output_type=bytes4)
MESSAGE_BYTES: constant(uint256) = 85
MOST: constant(uint256) = 255


struct Price:
    price: int64
    conf: uint64
    expo: int32
    publishTime: uint256


struct PriceFeed:
    id: bytes32
    price: Price
    emaPrice: Price


# A message from its price on: price, conf, expo, publish time; then the previous time, EMA and its conf.
struct Stored:
    spot: bytes28
    rest: bytes24


fee_per_message: immutable(uint256)
stored: HashMap[bytes32, Stored]


@deploy
def __init__(fee: uint256):
    fee_per_message = fee


@internal
@view
def byte(at: uint256) -> uint256:
    return convert(slice(msg.data, at, 1), uint256)


@internal
@view
def short(at: uint256) -> uint256:
    return convert(slice(msg.data, at, 2), uint256)


@internal
@view
def word(at: uint256) -> uint256:
    return convert(slice(msg.data, at, 32), uint256)


@internal
@pure
def valid(condition: bool):
    if not condition:
        raw_revert(method_id("InvalidUpdateData()"))


@internal
@view
def messages() -> DynArray[uint256, MOST]:
    """
    @return Where in the calldata each proved price message starts.
    """
    found: DynArray[uint256, MOST] = []
    blobs: uint256 = 4 + self.word(4)
    for i: uint256 in range(self.word(blobs), bound=MOST):
        at: uint256 = blobs + 64 + self.word(blobs + 32 + 32 * i)
        end: uint256 = at + self.word(at - 32)
        self.valid(at + 10 <= end and slice(msg.data, at, 5) == b"PNAU\x01")
        at += 7 + self.byte(at + 6)
        self.valid(self.byte(at) == 0)
        payload: uint256 = at + 3 + 6 + 66 * self.byte(at + 8) + 51
        at += 3 + self.short(at + 1)
        self.valid(payload + 37 <= at and slice(msg.data, payload, 5) == b"AUWV\x00")
        root: uint256 = convert(slice(msg.data, payload + 17, 20), uint256)
        count: uint256 = self.byte(at)
        at += 1
        for _: uint256 in range(count, bound=MOST):
            self.valid(self.short(at) == MESSAGE_BYTES and self.byte(at + 2) == 0)
            found.append(at + 2)
            node: uint256 = convert(keccak256(concat(b"\x00", slice(msg.data, at + 2, MESSAGE_BYTES))), uint256) >> 96
            depth: uint256 = self.byte(at + 2 + MESSAGE_BYTES)
            at += 3 + MESSAGE_BYTES
            for level: uint256 in range(depth, bound=MOST):
                other: uint256 = convert(slice(msg.data, at, 20), uint256)
                low: bytes20 = convert(convert(min(node, other), uint160), bytes20)
                high: bytes20 = convert(convert(max(node, other), uint160), bytes20)
                node = convert(keccak256(concat(b"\x01", low, high)), uint256) >> 96
                at += 20
            self.valid(node == root)
        self.valid(at == end)
    return found


@internal
@view
def message(at: uint256) -> Stored:
    return Stored(spot=convert(slice(msg.data, at + 33, 28), bytes28), rest=convert(slice(msg.data, at + 61, 24), bytes24))


@internal
@pure
def published(s: Stored) -> uint256:
    return convert(s.spot, uint256) & (2**64 - 1)


@internal
@pure
def feed(id: bytes32, s: Stored) -> PriceFeed:
    both: Bytes[52] = concat(s.spot, s.rest)
    expo: int32 = convert(slice(both, 16, 4), int32)
    time: uint256 = self.published(s)
    return PriceFeed(
        id=id,
        price=Price(price=convert(slice(both, 0, 8), int64), conf=convert(slice(both, 8, 8), uint64), expo=expo, publishTime=time),
        emaPrice=Price(price=convert(slice(both, 36, 8), int64), conf=convert(slice(both, 44, 8), uint64), expo=expo, publishTime=time),
    )


@internal
@view
def first_of(id: bytes32, found: DynArray[uint256, MOST], earliest: uint256, latest: uint256) -> PriceFeed:
    for at: uint256 in found:
        s: Stored = self.message(at)
        time: uint256 = self.published(s)
        if convert(self.word(at + 1), bytes32) == id and convert(s.rest, uint256) >> 128 < earliest:
            if earliest <= time and time <= latest:
                return self.feed(id, s)
    raw_revert(method_id("PriceFeedNotFoundWithinRange()"))


@external
@payable
@raw_return
def __default__() -> Bytes[2400]:
    selector: bytes4 = convert(slice(msg.data, 0, 4), bytes4)
    assert selector in [UPDATE, FEE, UNIQUE], "UnknownCall"
    found: DynArray[uint256, MOST] = self.messages()
    if selector == FEE:
        return abi_encode(len(found) * fee_per_message)
    if msg.value < len(found) * fee_per_message:
        raw_revert(method_id("InsufficientFee()"))
    if selector == UNIQUE:
        feeds: DynArray[PriceFeed, 8] = []
        ids: uint256 = 4 + self.word(36)
        for i: uint256 in range(self.word(ids), bound=8):
            feeds.append(self.first_of(convert(self.word(ids + 32 + 32 * i), bytes32), found, self.word(68), self.word(100)))
        return abi_encode(feeds)
    for at: uint256 in found:
        id: bytes32 = convert(self.word(at + 1), bytes32)
        s: Stored = self.message(at)
        if self.published(s) > self.published(self.stored[id]):
            self.stored[id] = s
    return b""


@internal
@view
def known(id: bytes32) -> PriceFeed:
    s: Stored = self.stored[id]
    if self.published(s) == 0:
        raw_revert(method_id("PriceFeedNotFound()"))
    return self.feed(id, s)


@external
@view
def getPriceUnsafe(id: bytes32) -> Price:
    return self.known(id).price


@external
@view
def getEmaPriceUnsafe(id: bytes32) -> Price:
    return self.known(id).emaPrice
