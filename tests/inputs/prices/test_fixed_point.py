"""Mids and inverses in integers are the same texts as those of `Decimal`."""

import random
from decimal import Decimal

import numpy as np
import pytest

from crx_keeper.inputs.prices.fixed_point import inverses, mids
from crx_keeper.inputs.prices.series import DIVISION, Series, as_texts, price_text

# Exact results, ties, results that round up to a power of ten, and the ends of the range.
EDGES = (
    "1 1.0 0.10 0.05 2 1.25 0.0625 32768 1.31072 6.5536 1.00000000001 0.9999999999999 1000000000 0.000000001"
)


def some_prices(seed, most_digits=8):
    rng = random.Random(seed)
    numbers = (Decimal(rng.randrange(1, 10 ** rng.randint(1, most_digits))) for _ in range(3000))
    return [
        f"{number.scaleb(-rng.randint(max(0, number.adjusted() - 7), most_digits)):f}" for number in numbers
    ]


def inverse_of(text):
    return price_text(DIVISION.divide(1, Decimal(text)), 1)


@pytest.mark.parametrize("most_digits", [8, 17])
def test_inverses_are_those_of_decimal(most_digits):
    prices = [
        each for each in EDGES.split() + some_prices(1, most_digits) if Decimal(each) >= Decimal("1e-9")
    ]
    assert inverses(as_texts(prices)).astype(str).tolist() == list(map(inverse_of, prices))


def test_mids_are_those_of_decimal():
    bids, asks = some_prices(2), some_prices(3)
    expected = [f"{(Decimal(bid) + Decimal(ask)) / 2:f}" for bid, ask in zip(bids, asks, strict=True)]
    found = mids(as_texts([*bids, "", "1.5"]), as_texts([*asks, "1.5", ""]))
    assert found.astype(str).tolist() == [*expected, "", ""]


def test_prices_with_too_many_digits_are_left_to_decimal():
    assert mids(as_texts(["123456789"]), as_texts(["0.123456789"])) is None
    prices = ["123456.123456789012345678", "0.05"]
    series = Series.of(np.arange(2), as_texts(prices), np.arange(2))
    assert series.inverted().texts.astype(str).tolist() == list(map(inverse_of, prices))
