"""The venue's units and numbering. Dollars have 6 decimals, and prices 18."""

from decimal import Decimal
from enum import IntEnum, IntFlag
from typing import Final

BPS: Final = 10_000
WAD: Final = 10**18
DOLLAR: Final = 10**6
HOUR: Final = 3600
DAY: Final = 86_400
YEAR: Final = 365 * DAY

Balances = tuple[int, ...]
"""An amount of each token, in spending order."""

TOKENS: Final = ("USDC", "USDT", "EURC", "sUSDS")
DECIMALS: Final = (6, 6, 6, 18)
USDC: Final = 0
EMPTY: Final[Balances] = (0, 0, 0, 0)
SCALE: Final = (10**18, 10**18, 10**18, 10**30)
"""amount * price / SCALE is dollars."""
TOKEN_FEEDS: Final = ((), (0,), (1,), (2, 3))
"""The feeds whose product is each token's price."""

FIRST_PAIR: Final = 4
MAX_LEGS: Final = 8
MAX_BIDS: Final = 16
MAX_NOTIONAL: Final = 10**18
MAX_HELD: Final = 10**33
MIN_PRICE: Final = 10**9
MAX_PRICE: Final = 10**27
MAX_TIME: Final = 2**40

ZERO_ADDRESS: Final = "0x" + "00" * 20

# Balances are held by owner and account. Accounts from 1 up are SCAs, numbered as their agreements.
GENERAL: Final = 0
OUTSIDE: Final = 2**48
FUND: Final = 2**48 + 1
BOND: Final = 2**48 + 2
ESTATE: Final = 2**48 + 3
DRAW: Final = 2**48 + 4
POOL: Final = 2**48 + 5


class Role(IntFlag):
    """The rights that the operator grants to an account, as bits."""

    TRADER = 1
    MARGIN = 2
    CALENDAR = 4
    ASSERTER = 8
    OPERATOR = 16


class Phase(IntEnum):
    """The phases of a cascade, in order."""

    SWEEPING = 1
    SEIZING = 2
    DISTRIBUTING = 3
    STEPPING_IN = 4


def divide_up(amount: int, divisor: int) -> int:
    return -(-amount // divisor)


def divide_toward_zero(amount: int, divisor: int) -> int:
    return amount // divisor if amount >= 0 else -(-amount // divisor)


def plus(purse: Balances, token: int, amount: int) -> Balances:
    """Return the balances with `amount` added to one token."""
    amounts = list(purse)
    amounts[token] += amount
    return tuple(amounts)


def decimal_text(amount: int, decimals: int) -> str:
    """Format a fixed-point amount exactly, with no exponent and no trailing zeros."""
    integer, fraction = divmod(abs(amount), 10**decimals)
    digits = f"{integer}.{fraction:0{decimals}d}".rstrip("0").rstrip(".")
    return f"-{digits}" if amount < 0 else digits


def dollars(amount: int) -> str:
    if amount < 0:
        return decimal_text(amount, 6)
    digits = str(amount).zfill(7)  # every action has several, and this is twice as fast
    return f"{digits[:-6]}.{digits[-6:]}".rstrip("0").rstrip(".")


def price_text(price: int) -> str:
    return decimal_text(price, 18)


def nearest_dollar(amount: int) -> int:
    """Round an amount to whole dollars. A half goes away from zero."""
    rounded = (abs(amount) + DOLLAR // 2) // DOLLAR * DOLLAR
    return -rounded if amount < 0 else rounded


def money(amount: int) -> str:
    """Format an amount to the nearest dollar, with thousands separators."""
    return f"{nearest_dollar(amount) // DOLLAR:,}"


def money_with_unit(amount: int) -> str:
    """Format an amount to the nearest dollar: $1,250 or -$1,250."""
    return f"{'-' if nearest_dollar(amount) < 0 else ''}${money(abs(amount))}"


def number_text(value: Decimal | float, decimals: int = 0, *, signed: bool = False) -> str:
    """Round a number for display, with thousands separators. What rounds to zero has no sign."""
    digits = f"{abs(value):,.{decimals}f}"
    if not digits.strip("0."):
        return digits
    return f"-{digits}" if value < 0 else f"{'+' if signed else ''}{digits}"
