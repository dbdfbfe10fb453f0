# The arithmetic. Vyper's `//` truncates toward zero, so whatever must round down says so.

from . import types


@internal
@pure
def down(amount: int256, divisor: int256) -> int256:
    return amount // divisor if amount >= 0 else -((divisor - 1 - amount) // divisor)


@internal
@pure
def up(amount: int256, divisor: int256) -> int256:
    return -self.down(-amount, divisor)


@internal
@pure
def signed(amount: int256, like: int256) -> int256:
    return amount if like > 0 else -amount


@internal
@pure
def side(size: int256) -> uint256:
    return 0 if size > 0 else 1


@internal
@pure
def worth(size: int256, price: int256) -> int256:
    return size * price // types.SCALE


@internal
@pure
def initial(size: int256, price: int256, terms: types.Terms) -> int256:
    return self.up(self.worth(abs(size), price) * terms.initial_ppm, types.PPM)


@internal
@pure
def maintenance(size: int256, price: int256, terms: types.Terms) -> int256:
    return self.up(self.initial(size, price, terms) * terms.maintenance_ppm, types.PPM)


@internal
@pure
def bankruptcy(size: int256, change: int256, price: int256, terms: types.Terms, h: types.Health) -> int256:
    """
    @return What the account must receive for `change` to cost exactly its share of equity.
    """
    gone: int256 = self.worth(size, price) - self.worth(size + change, price)
    if h.maintenance == 0:
        return gone - self.down(h.equity * abs(change), abs(size))
    freed: int256 = self.maintenance(size, price, terms) - self.maintenance(size + change, price, terms)
    return gone - self.down(h.equity * freed, h.maintenance)


@internal
@pure
def limit(size: int256, price: int256, terms: types.Terms, h: types.Health, params: types.Params) -> int256:
    """
    @return The fillable price, and while equity is not negative no worse than the bankruptcy price.
    """
    own: int256 = self.maintenance(size, price, terms)
    distress: int256 = min(params.adjustment_ppm * (h.maintenance - h.equity), types.PPM * h.maintenance)
    given: int256 = distress * params.spread_ppm * own * (types.SCALE // types.PPM**2) // h.maintenance
    if h.equity >= 0:
        given = min(given, h.equity * own * types.SCALE // h.maintenance)
    return self.signed(self.up(self.worth(size, price) * types.SCALE - given, abs(size)), size)


@internal
@pure
def close_size(size: int256, price: int256, params: types.Params, left: int256) -> int256:
    """
    @return How much of a position one close order is for. Zero if `left` is too little.
    """
    whole: int256 = self.worth(abs(size), price)
    least: int256 = min(params.dust, whole)
    most: int256 = min(max(least, whole * params.share_ppm // types.PPM), left)
    if most < least:
        return 0
    return abs(size) if most == whole else max(1, most * types.SCALE // price)
