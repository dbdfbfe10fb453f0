"""Reads shocks such as USD/TRY=+20%."""

import re
from collections.abc import Iterable, Mapping
from decimal import Decimal

from crx_keeper.core.units import MAX_PRICE, MIN_PRICE, WAD
from crx_keeper.errors import InputError
from crx_keeper.sandbox.stress.subject import Rate

_SHOCK = re.compile(
    r"(?P<name>.+?) ?= ?"
    r"(?:(?P<percent>[+-][0-9]{1,6}(?:\.[0-9]{1,9})?)%|(?P<price>[0-9]{1,9}(?:\.[0-9]{1,18})?))"
)
_ALL = "ALL"


def prices_after(rates: Mapping[int, Rate], shocks: Iterable[str]) -> dict[int, int]:
    """Return the new price of each shocked feed, by its number.

    `all` is every pair or market that has a price. A feed's own shock overrides it.
    """
    is_order_book = any(rate.kind == "market" for rate in rates.values())
    example = "BTC=-30% or ETH/USD=2000" if is_order_book else "USD/TRY=+20%, USD/CHF=-15% or USDT=0.9"
    own: dict[int, int] = {}
    general: dict[int, int] = {}
    for shock in shocks:
        parsed = _SHOCK.fullmatch(shock.strip())
        if parsed is None:
            raise InputError(f"{shock[:60]!r} is not a shock such as {example}")
        if _key(parsed["name"]) == _ALL:
            prices = general
            traded = (number for number, rate in rates.items() if rate.kind != "token")
            numbers = [number for number in traded if rates[number].price and not rates[number].is_final]
        else:
            prices = own
            numbers = [_feed_named(rates, parsed["name"], "market" if is_order_book else "pair")]
        for number in numbers:
            before = rates[number].price
            if rates[number].is_final:
                raise InputError(f"{shock}: this market is resolved, so its price can no longer move")
            if parsed["price"]:
                prices[number] = int(Decimal(parsed["price"]) * WAD)
            else:
                prices[number] = int(before * (100 + Decimal(parsed["percent"])) / 100)
            if not MIN_PRICE <= prices[number] <= MAX_PRICE:
                reason = "the price would be out of range" if before else "it has never had a price"
                raise InputError(f"{shock}: {reason}")
    return general | own


def _key(name: str) -> str:
    return re.sub(r"\W", "", name).upper()


def _feed_named(rates: Mapping[int, Rate], name: str, noun: str) -> int:
    """Return the feed of this name. Case and punctuation count only to tell two apart, and BTC is BTC/USD."""
    exact = (number for number, rate in rates.items() if rate.name == name)
    keys = (_key(name), _key(name) + "USD")
    loose = (number for key in keys for number, rate in rates.items() if _key(rate.name) == key)
    for number in (*exact, *loose):
        return number
    known = ", ".join(rate.name for rate in rates.values())
    raise InputError(f"{name[:60]} is not a {noun} of this venue: name one of {known}, or all")
