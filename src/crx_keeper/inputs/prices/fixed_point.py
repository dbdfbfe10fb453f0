"""Works out whole columns of mids and inverses in integers. Each is the text that `Decimal` gives, far sooner."""

import numpy as np
from numpy.typing import NDArray

from crx_keeper.inputs.time_column import Integers

Texts = NDArray[np.bytes_]

SIGNIFICANT_DIGITS = 10
MAX_DECIMALS = 18
_MAX_DIGITS = 17
"""Ten times a number of this many digits fits in 64 bits."""
_POWERS = 10 ** np.arange(MAX_DECIMALS + 1, dtype=np.int64)


def mids(bids: Texts, asks: Texts) -> Texts | None:
    """Return each mid, or a blank where a side is blank. None if the prices have too many digits."""
    first, second = _parsed(bids), _parsed(asks)
    if first is None or second is None:
        return None
    decimals = np.maximum(first[1], second[1])
    if max((_digits(units) + decimals - own).max() for units, own in (first, second)) > _MAX_DIGITS:
        return None
    total = first[0] * _POWERS[decimals - first[1]] + second[0] * _POWERS[decimals - second[1]]
    is_odd = total % 2
    texts = _written(np.where(is_odd, total * 5, total // 2), decimals + is_odd)
    if texts is not None:
        texts[(bids == b"") | (asks == b"")] = b""
    return texts


def inverses(prices: Texts) -> Texts | None:
    """Return one over each price, rounded half to even. None if the prices have too many digits."""
    parsed = _parsed(prices)
    if parsed is None:
        return None
    units, own_decimals = parsed
    digits = _digits(units)
    decimals = digits - 1 + SIGNIFICANT_DIGITS - own_decimals
    result, remainder = np.zeros_like(units), _POWERS[digits - 1]
    for _ in range(SIGNIFICANT_DIGITS):  # long division
        digit, remainder = np.divmod(remainder * 10, units)
        result = result * 10 + digit
    result += 2 * remainder + result % 2 > units
    # An exact result has no zeros at its end, and one that was rounded up to a power of ten has one too many.
    is_long = result == _POWERS[SIGNIFICANT_DIGITS]
    while (drops := is_long | ((remainder == 0) & (result % 10 == 0) & (decimals > 0))).any():
        result[drops] //= 10
        decimals -= drops
        is_long[:] = False
    return _written(result, decimals)


def _digits(units: Integers) -> Integers:
    return np.searchsorted(_POWERS, units, side="right")


def _parsed(texts: Texts) -> tuple[Integers, Integers] | None:
    """Return the digits of each plain number as an integer, and how many of them are decimals."""
    units, decimals = np.zeros((2, len(texts)), np.int64)
    is_after_point = np.zeros(len(texts), np.bool_)
    for characters in np.ascontiguousarray(texts).view(np.uint8).reshape(len(texts), -1).T:
        is_digit = characters >= ord("0")
        units = np.where(is_digit, units * 10 + characters - ord("0"), units)
        if units.max() >= _POWERS[_MAX_DIGITS]:
            return None
        decimals += is_digit & is_after_point
        is_after_point |= characters == ord(".")
    return units, decimals


def _written(units: Integers, decimals: Integers) -> Texts | None:
    if decimals.min() < 0 or decimals.max() > MAX_DECIMALS:
        return None
    digits = np.maximum(_digits(units), decimals + 1)
    point = digits - decimals
    width = int((digits + (decimals > 0)).max())
    characters = np.zeros((len(units), width), np.uint8)
    for place in range(width):
        power = digits - 1 - place + (place > point)
        digit = np.where(place == point, ord("."), units // _POWERS[np.maximum(power, 0)] % 10 + ord("0"))
        characters[:, place] = np.where(power >= 0, digit, 0)
    return characters.view(f"S{width}").ravel()
