# Pyth's EMA, as a price with 18 decimals.

BAD_PRICE: constant(String[8]) = "BadPrice"
WIDE_BAND: constant(String[8]) = "WideBand"
MIN_PRICE: constant(uint256) = 10**9
MAX_PRICE: constant(uint256) = 10**27


struct PythPrice:
    price: int64
    conf: uint64
    expo: int32
    publishTime: uint256


interface IPyth:
    def getEmaPriceUnsafe(id: bytes32) -> PythPrice: view


@internal
@view
def ema(pyth: address, id: bytes32) -> PythPrice:
    return staticcall IPyth(pyth).getEmaPriceUnsafe(id)


@internal
@view
def age(found: PythPrice) -> uint256:
    return max(found.publishTime, block.timestamp) - min(found.publishTime, block.timestamp)


@internal
@pure
def scaled(found: PythPrice) -> uint256:
    assert found.price > 0 and found.expo >= -30 and found.expo <= 12, BAD_PRICE
    price: uint256 = convert(found.price, uint256) * 10**convert(found.expo + 30, uint256) // 10**12
    assert price >= MIN_PRICE and price <= MAX_PRICE, BAD_PRICE
    return price


@internal
@pure
def check_band(found: PythPrice, bps: uint256):
    assert convert(found.conf, uint256) * 10_000 <= convert(found.price, uint256) * bps, WIDE_BAND
