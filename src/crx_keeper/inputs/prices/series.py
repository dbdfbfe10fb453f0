"""A series of prices in columns, so that ten million fit in memory. Each price is kept as its exact text."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from decimal import Context, Decimal
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from crx_keeper.core.units import DAY
from crx_keeper.errors import InputError
from crx_keeper.inputs.prices.fixed_point import MAX_DECIMALS, SIGNIFICANT_DIGITS, inverses
from crx_keeper.inputs.time_column import MICROS, Flags, Integers

DIVISION = Context(prec=SIGNIFICANT_DIGITS)
_MIN_PRICE = Decimal("1e-9")
_MAX_PRICE = Decimal("1e9")
_PART_ROWS = 50_000
_TWO_DIGITS = np.array([f"{number:02}" for number in range(60)], np.bytes_)


class Point(NamedTuple):
    """One price, with its time and its line in the file."""

    time: float
    price: Decimal
    line: int


def price_text(price: Decimal, line: int) -> str:
    """Return a price in plain notation, or raise if the venue could not hold it."""
    if not _MIN_PRICE <= price <= _MAX_PRICE:
        raise InputError(f"line {line}: {str(price)[:40]!r} is not a price between 1e-9 and 1e9")
    text = f"{price:f}"
    return f"{round(price, MAX_DECIMALS):f}" if len(text.partition(".")[2]) > MAX_DECIMALS else text


def _price_texts(prices: list[Decimal], lines: Integers) -> NDArray[np.bytes_]:
    """Return `price_text` of each price. Few need it, because `str` gives the same for a short and ordinary one."""
    texts = list(map(str, prices))
    is_plain = "E" not in "".join(texts) and max(map(len, texts)) <= MAX_DECIMALS + len("0.")
    if not (is_plain and min(prices) >= _MIN_PRICE and max(prices) <= _MAX_PRICE):
        texts = list(map(price_text, prices, lines.tolist()))
    return as_texts(texts)


def as_texts(texts: Iterable[str]) -> NDArray[np.bytes_]:
    return np.array(list(texts), np.bytes_)


@dataclass(frozen=True)
class Series:
    """Times, prices and line numbers. `levels` are the prices as floats, which are only for checks."""

    micros: Integers
    texts: NDArray[np.bytes_]
    levels: NDArray[np.float64]
    lines: Integers

    @staticmethod
    def of(micros: Integers, texts: NDArray[np.bytes_], lines: Integers) -> "Series":
        return Series(micros, texts, texts.astype(np.float64), lines)

    def __len__(self) -> int:
        return len(self.micros)

    def __getitem__(self, rows: slice | Flags | Integers) -> "Series":
        return Series(self.micros[rows], self.texts[rows], self.levels[rows], self.lines[rows])

    @property
    def seconds(self) -> Integers:
        return self.micros // MICROS

    def point(self, index: int) -> Point:
        price = Decimal(self.texts[index].decode())
        return Point(int(self.micros[index]) / MICROS, price, int(self.lines[index]))

    def parts(self) -> Iterator["Series"]:
        for start in range(0, len(self), _PART_ROWS):
            yield self[start : start + _PART_ROWS]

    def decimals(self) -> Iterator[Decimal]:
        texts = (b" ".join(part.texts.tolist()).decode().split() for part in self.parts())
        return map(Decimal, chain.from_iterable(texts))

    def pairs(self) -> list[tuple[int, Decimal]]:
        """Return each price with its Unix second."""
        return list(zip(self.seconds.tolist(), self.decimals(), strict=True))

    def written(self, before: str, between: str, after: str) -> str:
        """Return each time and price as text. It joins whole columns, because a row at a time is far slower."""
        days, seconds = np.divmod(self.seconds, DAY)
        dates, date_of_row = np.unique(days, return_inverse=True)
        hours, minutes, seconds = (
            _TWO_DIGITS[each] for each in (seconds // 3600, seconds // 60 % 60, seconds % 60)
        )
        date = dates.astype("datetime64[D]").astype("S10")[date_of_row]
        columns = [before, date, "T", hours, ":", minutes, ":", seconds, f"Z{between}", self.texts, after]
        rows = np.rec.fromarrays(
            [np.broadcast_to(np.asarray(each, np.bytes_), len(self)) for each in columns]
        )
        # A text that is shorter than its column is padded with zero bytes.
        return rows.tobytes().replace(b"\0", b"").decode()

    def last_of_each(self, keys: Integers) -> "Series":
        """Return the last row of each run of equal keys."""
        is_last = np.append(keys[1:] != keys[:-1], True)[: len(keys)]
        return self if is_last.all() else self[is_last]

    def inverted(self) -> "Series":
        texts = [as_texts([])]
        for part in self.parts():
            quick = inverses(part.texts)
            texts.append(part.worked_out(partial(DIVISION.divide, 1)).texts if quick is None else quick)
        return Series.of(self.micros, np.concatenate(texts), self.lines)

    def worked_out(self, formula: Callable[..., Decimal], *others: "Series") -> "Series":
        """Return a formula of each price, and of the price in the same row of each other series."""
        texts = [as_texts([])]
        for part, *other_parts in zip(self.parts(), *(other.parts() for other in others), strict=True):
            prices = map(formula, part.decimals(), *(other.decimals() for other in other_parts))
            texts.append(_price_texts(list(prices), part.lines))
        return Series.of(self.micros, np.concatenate(texts), self.lines)
