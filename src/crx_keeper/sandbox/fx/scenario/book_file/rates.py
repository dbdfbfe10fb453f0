"""Reads a trade's rate as units for one dollar, and checks it against the price at the start."""

from decimal import Decimal
from math import log
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.book_file.figures import Figures, quotient, rounded
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout
from crx_keeper.sandbox.fx.scenario.book_file.notes import Notes, quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile, Market
from crx_keeper.sandbox.fx.scenario.book_file.words import plain

RATE_DECIMALS = 18
_POINTS_PER_UNIT = dict.fromkeys(
    ("BRL", "CAD", "CHF", "CNH", "HKD", "MXN", "NOK", "SEK", "SGD", "TRY", "ZAR"), 10_000
) | {"JPY": 100}
"""Desks do not agree on the points of the other currencies."""
_SURELY_POINTS = Decimal("0.5")
"""Points above this share of the spot rate cannot be a difference of two rates."""
_MAY_BE_SPOT = ("rate", "price", "fxrate", "exchangerate")
# Distances between two rates, as logarithms of their ratio.
_NEAR = log(1.1)
_FAR = log(1.25)
_OTHER_WAY_UP = log(1.6)
_OTHER_UNIT = log(7)


class Doubt(NamedTuple):
    """What is odd about a rate. A plain mistake is one that no old trade or long forward explains."""

    text: str
    is_plain: bool


def doubt_about(rate: Decimal, spot: Decimal) -> Doubt | None:
    distance = abs(log(rate / spot))
    if distance <= _NEAR:
        return None
    if abs(log(rate * spot)) <= min(distance / 3, _FAR):
        return Doubt("looks inverted", distance > _OTHER_WAY_UP)
    if distance > _OTHER_UNIT:
        return Doubt("is off by a factor of 7 or more", True)
    return Doubt("is off by a factor of more than 1.25", False) if distance > _FAR else None


class Rates:
    """Reads the rates of one book, row by row."""

    def __init__(
        self, layout: Layout, figures: Figures, how: BookFile, market: Market | None, notes: Notes
    ) -> None:
        self._layout = layout
        self._figures = figures
        self._how = how
        self._spots = market.spots if market and not how.any_rate else {}
        self._notes = notes
        self._has_points: set[str] = set()
        self._small_points: dict[str, int] = {}

    def given(self, key: str, fields: dict[str, str], is_inverted: bool) -> Decimal | None:
        """Return the rate in one column, if the row has it."""
        if key not in fields:
            return None
        return self._per_dollar(self._figures.number(key, fields[key]), key, is_inverted)

    def all_in(self, line: int, fields: dict[str, str], local: str, is_inverted: bool) -> Decimal | None:
        """Return the trade's rate, or None if only its two amounts can give it."""
        points = self._figures.number("points", fields["points"]) if "points" in fields else None
        if points is None or ("rate" in fields and not points):
            return self.given("rate", fields, is_inverted)
        spot = self._figures.number("spot_rate", fields["spot_rate"]) if "spot_rate" in fields else None
        if "rate" in fields:
            self._check_all_in(line, self._figures.number("rate", fields["rate"]), spot, points, local)
            return self.given("rate", fields, is_inverted)
        if spot is None:
            return None
        per_unit = self._points_per_unit(line, points, spot, local, is_inverted) if points else 1
        return self._per_dollar(spot + points / per_unit, "spot_rate", is_inverted)

    def _check_all_in(
        self, line: int, rate: Decimal, spot: Decimal | None, points: Decimal, local: str
    ) -> None:
        """Flag a rate that may still lack the row's forward points, and refuse one that looks like spot."""
        heading = self._layout.heading("rate")
        if rate != spot and (spot is not None or plain(heading) not in _MAY_BE_SPOT):
            return
        name, of_points = quoted(heading), quoted(self._layout.heading("points"))
        settle = f'set ignore = [{of_points}] if it does, or columns = {{ {name} = "spot_rate" }}'
        spot = spot or self._spots.get(f"USD/{local}")
        gap = abs(points) / (self._how.points_per_unit or _POINTS_PER_UNIT.get(local, 100))
        if spot is not None and abs(rate - spot) < gap / 2:
            raise InputError(f"{name} may or may not include {of_points}: {settle}")
        self._notes.flag(line, f"{name} is taken to include {of_points}: {settle}")

    def _points_per_unit(
        self, line: int, points: Decimal, spot: Decimal, local: str, is_inverted: bool
    ) -> int:
        if self._how.points_per_unit:
            return self._how.points_per_unit
        if local not in _POINTS_PER_UNIT or self._is_in_dollars(is_inverted):
            raise InputError(
                f"these points of {local} have no standard size: set points_per_unit, such as 100"
            )
        if abs(points) > spot * _SURELY_POINTS:
            self._has_points.add(local)
        else:
            self._small_points.setdefault(local, line)
        per_unit = _POINTS_PER_UNIT[local]
        self._notes.flag(
            line, f"the rate is spot plus points / {per_unit:,}: set points_per_unit if it is not"
        )
        return per_unit

    def check_points(self) -> None:
        """Refuse a pair's points if no row has shown that they are points, and not a difference of rates."""
        for local, line in self._small_points.items():
            if local not in self._has_points:
                raise InputError(
                    f"line {line}: {quoted(self._layout.heading('points'))} may be in points or in {local}: "
                    f"set points_per_unit to {_POINTS_PER_UNIT[local]} or 1"
                )

    def _is_in_dollars(self, is_inverted: bool) -> bool:
        return is_inverted if self._how.rate_in is None else self._how.rate_in == "dollars"

    def _per_dollar(self, rate: Decimal, key: str, is_inverted: bool) -> Decimal:
        if not Decimal("1e-9") <= rate <= 10**9:
            raise InputError(
                f"{quoted(self._layout.heading(key))} must be between 0.000000001 and 1,000,000,000"
            )
        if self._is_in_dollars(is_inverted):
            return quotient(Decimal(1), rate, RATE_DECIMALS)
        return rounded(rate, RATE_DECIMALS)

    def check(self, line: int, what: str, rate: Decimal, pair: str) -> None:
        """Refuse a rate that is plainly wrong, and flag one that is far from the price at the start."""
        spot = self._spots.get(pair)
        doubt = None if spot is None else doubt_about(rate, spot)
        if doubt is None:
            return
        text = f"{doubt.text}, against {pair} at {spot:f} at the start"
        if doubt.is_plain:
            raise InputError(
                f'its {what}, read as {rounded(rate, 9):f} for a dollar, {text}. Set rate_in to "local" (units for '
                'a dollar) or "dollars" (dollars for a unit), or any_rate = true if the rate is right'
            )
        self._notes.flag(line, f"the {what} {text}: set any_rate = true if it is right")
