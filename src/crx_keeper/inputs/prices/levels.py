"""The levels at which currencies have traded, against which a series is checked.

They are rounded lows and highs, and only ever tell a rate from its inverse or from another currency's.
"""

import math
from datetime import UTC, datetime
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crx_keeper.inputs.prices.currencies import Pair

LAST_YEAR = 2026
FUTURE = 3
"""The era after the table ends."""
_ERA_STARTS = [datetime(year, 1, 1, tzinfo=UTC).timestamp() for year in (2005, 2020, LAST_YEAR + 1)]
# Units for one dollar: the low and the high of 1971 to 2004 (in old units too), of 2005 to 2019, and since 2020.
_PER_DOLLAR = {
    "USD": (1, 1, 1, 1, 1, 1),
    "AUD": (0.67, 2.1, 0.9, 1.67, 1.24, 1.82),
    "BRL": (0.5, 4000, 1.53, 4.28, 4, 6.3),
    "CAD": (0.95, 1.62, 0.9, 1.47, 1.2, 1.48),
    "CHF": (1.1, 4.4, 0.7, 1.33, 0.75, 1.02),
    "CLP": (0.01, 760, 430, 840, 690, 1060),
    "CNH": (1.4, 8.8, 6, 8.3, 6.3, 7.45),
    "COP": (19, 3000, 1650, 3550, 3200, 5130),
    "EUR": (0.6, 1.6, 0.62, 0.97, 0.8, 1.05),
    "GBP": (0.37, 0.96, 0.47, 0.85, 0.7, 0.97),
    "HKD": (4.6, 9.6, 7.7, 7.85, 7.75, 7.85),
    "IDR": (370, 16800, 8450, 15300, 13500, 18000),
    "INR": (7.2, 49.1, 39, 74.5, 70, 96),
    "JPY": (79, 360, 75, 126, 101, 163),
    "KRW": (310, 2000, 900, 1600, 1080, 1540),
    "MXN": (0.012, 3200, 9.8, 22.1, 16.2, 25.8),
    "NOK": (4.6, 9.9, 4.9, 9.3, 8.1, 12.1),
    "PEN": (0.4, 3.7, 2.5, 3.55, 3.3, 4.15),
    "PHP": (6.4, 56.5, 40, 56.5, 47.6, 62),
    "SEK": (3.8, 11.1, 5.8, 10, 8.1, 11.5),
    "SGD": (1.38, 3.1, 1.2, 1.71, 1.25, 1.47),
    "TRY": (0.00001, 1_800_000, 1.14, 7.3, 5.8, 55),
    "TWD": (24.5, 40.6, 28.4, 35.3, 27.5, 33.3),
    "ZAR": (0.66, 13.9, 5.6, 17.9, 13.4, 20),
}
_TOLERANCE = 1.05
_FAR = 2
_FAR_IN_THE_FUTURE = 10


class Span(NamedTuple):
    """A lowest and a highest price."""

    low: float
    high: float

    def widened(self, factor: float) -> "Span":
        return Span(self.low / factor, self.high * factor)

    def holds(self, price: float) -> bool:
        return self.low <= price <= self.high

    def __str__(self) -> str:
        low, high = (np.format_float_positional(end, 3, fractional=False, trim="-") for end in self)
        return f"{low} to {high}"


def is_known(pair: Pair) -> bool:
    return all(currency in _PER_DOLLAR for currency in pair)


def eras_of(seconds: NDArray[np.int64]) -> NDArray[np.intp]:
    """Return each time's era: 0, 1 or 2 for those in the table, and 3 for any later time."""
    return np.searchsorted(_ERA_STARTS, seconds, side="right")


def traded(pair: Pair, era: int) -> Span:
    """Return the range in which a pair traded in an era. It holds any price if the pair is not known."""
    if not is_known(pair):
        return Span(0, math.inf)
    start = 2 * min(era, 2)
    base, quote = (Span(*_PER_DOLLAR[currency][start : start + 2]) for currency in pair)
    return Span(quote.low / base.high, quote.high / base.low)


def usual(pair: Pair, era: int) -> Span:
    return traded(pair, era).widened(_TOLERANCE)


def possible(pair: Pair, era: int) -> Span:
    """Return the range outside which a price is far from anything that the pair has traded at."""
    spans = [traded(pair, each) for each in {era, 1, 2}]
    whole = Span(min(span.low for span in spans), max(span.high for span in spans))
    return whole.widened(_FAR_IN_THE_FUTURE if era == FUTURE else _FAR)
