"""What a scenario's positions have gained when its book opens, and how much of that is only forward points.

The venue marks a forward at spot, so the gap between a strike and spot is paid at once.
"""

from bisect import bisect_left
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from functools import cached_property

from crx_keeper.calendar.value_dates import trade_date_at
from crx_keeper.core.units import DAY, divide_toward_zero, dollars, money, money_with_unit
from crx_keeper.sandbox.fx.scenario.opening import GainSums, exchanged_at
from crx_keeper.sandbox.fx.scenario.spec import AgreementSpec, PositionSpec, Scenario
from crx_keeper.sandbox.replay.timeline import Table
from crx_keeper.sandbox.replay.totals import whole_parts

_CAUSES = {
    "forward_points": "forward points",
    "market_move": "market's move",
    "points_and_move": "points and move",
}
"""The parts of what is due at the start, and their headings."""
_PARTS = ("exchanged", *_CAUSES)
_RECENT = 7 * DAY


class OpeningGains:
    """Each party's gain from its strikes to the opening marks, in parts. `marks` go by pair."""

    def __init__(self, scenario: Scenario, marks: Mapping[str, int]) -> None:
        self._scenario = scenario
        self._marks = marks

    @cached_property
    def parties(self) -> dict[str, Counter[str]]:
        """The parts of each party's gain, largest due first. A party that has none is left out."""
        gains: dict[str, Counter[str]] = defaultdict(Counter)
        for agreement in self._scenario.agreements:
            if parts := self._parts(agreement):
                first, second = agreement.parties
                gains[first].update(parts)
                gains[second].subtract(parts)
        found = ((party, parts) for party, parts in gains.items() if any(parts.values()))
        return dict(sorted(found, key=lambda item: -abs(_due(item[1]))))

    def total(self, part: str) -> int:
        """Return what the parties who gain by this part gain in all. The others lose as much."""
        return sum(max(parts[part], 0) for parts in self.parties.values())

    @property
    def is_any_due(self) -> bool:
        return any(map(_due, self.parties.values()))

    @property
    def rule(self) -> str:
        """Which variation margin the deposits are taken to include."""
        positions = (position for spec in self._scenario.agreements for position in spec.positions)
        is_marked = any(position.marked_at is not None for position in positions)
        if self._scenario.margin_exchanged:
            but = ", or up to a position's marked_at if it has one" if is_marked else ""
            return f"The deposits include the variation margin exchanged up to the opening marks{but}."
        if is_marked:
            return (
                "The deposits include the variation margin exchanged up to each position's marked_at. "
                "On a position without one, the whole gain since the strike is due at the start."
            )
        return (
            "The deposits include no variation margin, so the whole gain since each strike is due at the start. "
            "If they already include it, set margin_exchanged = true."
        )

    def as_json(self) -> dict[str, object]:
        due = sum(max(_due(parts), 0) for parts in self.parties.values())
        return {
            "margin_exchanged": self._scenario.margin_exchanged,
            "rule": self.rule,
            "total": {"due": dollars(due)} | {part: dollars(self.total(part)) for part in _PARTS},
            "parties": {
                party: {"gain": dollars(parts.total()), "due": dollars(_due(parts))}
                | {part: dollars(parts[part]) for part in _PARTS}
                for party, parts in self.parties.items()
            },
        }

    def headline(self) -> dict[str, str]:
        labels = {"forward_points": "Forward points", "points_and_move": "Forward points or past moves"}
        return {
            label: money_with_unit(total) for part, label in labels.items() if (total := self.total(part))
        }

    def tables(self) -> list[Table]:
        """Return the table of gains under its notes, or nothing if every position opens at its strike."""
        if not self.parties:
            return []
        causes = [cause for cause in _CAUSES if self.total(cause)]
        shown = whole_parts(
            [[parts[part] for part in ("exchanged", *causes)] for parts in self.parties.values()]
        )
        columns = ["Party", ">Gain since the strike", ">Already exchanged", ">Due at the start"]
        rows = [
            (party, *map(money, (exchanged + sum(due), exchanged, sum(due), *due)))
            for party, (exchanged, *due) in zip(self.parties, shown, strict=True)
        ]
        title = "\n".join(("Gains at the start", self.rule, *self._notes()))
        return [Table(title, (*columns, *(f">Of which {_CAUSES[cause]}" for cause in causes)), rows)]

    def _notes(self) -> Iterator[str]:
        points, move, both = map(self.total, _CAUSES)
        if not (points or both):
            yield "None of what is due at the start is forward points."
        if points:
            yield (
                f"The venue marks a forward at spot. So {money_with_unit(points)} of the first day's gains, "
                "and as much of its losses, is only forward points: no price has moved."
            )
        if move:
            yield f"The market's move before the start makes {money_with_unit(move)} of the gains."
        if both:
            yield (
                f"{money_with_unit(both)} of the first day's gains may be only forward points, and no profit: it "
                "is the gap from a strike, or a marked_at, to spot. For a new trade all of it is points. For an "
                "older one it is points and the market's move together. To tell them apart, give the spot at the "
                "trade, or the trade date and that day's price."
            )

    def _parts(self, agreement: AgreementSpec) -> Counter[str]:
        """Return the parts of the gain of an agreement's first party."""
        parts: Counter[str] = Counter()
        gain, exchanged = GainSums(), GainSums()
        for position in agreement.positions:
            mark = self._marks[position.pair]
            since = exchanged_at(self._scenario, position, mark)
            if position.rate == since == mark:
                continue
            sign = 1 if position.long == agreement.parties[0] else -1
            gain.add(position, sign, mark)
            exchanged.add(position, sign, since)
            for cause, start, end in self._stretches(position, since, mark):
                parts[cause] += sign * (_gain_at(position, end) - _gain_at(position, start))
        if parts:
            # The venue rounds once for each pair, so a few millionths of a dollar are left over.
            largest = max(parts, key=lambda cause: abs(parts[cause]))
            parts[largest] += gain.total - exchanged.total - parts.total()
        if exchanged.total:
            parts["exchanged"] = exchanged.total
        return parts

    def _stretches(self, position: PositionSpec, since: int, mark: int) -> list[tuple[str, int, int]]:
        """Split the way from the rate `since` to the mark into causes, each with its first and last rate."""
        if since == mark:
            return []
        if since != position.rate:
            # A desk may mark at a forward rate, which still holds points.
            is_spot = since in self._recent_spots[position.pair]
            return [("market_move" if is_spot else "points_and_move", since, mark)]
        spot = self._spot_at_trade(position, mark)
        if spot is None:
            return [("points_and_move", since, mark)]
        return [("forward_points", since, spot), ("market_move", spot, mark)]

    def _spot_at_trade(self, position: PositionSpec, mark: int) -> int | None:
        """Return the spot rate when a position was traded, if the scenario tells it."""
        traded_at = position.traded_at
        if position.trade_spot is not None or traded_at is None:
            return position.trade_spot
        day = trade_date_at(traded_at)
        if day >= trade_date_at(self._scenario.start):
            return mark
        series = self._scenario.prices[position.pair]
        after = bisect_left(series, (traded_at,))
        neighbours = series[max(after - 1, 0) : after + 1]
        # A close at 17:00 in New York belongs to the day that it ends.
        same_day = [(abs(at - traded_at), price) for at, price in neighbours if trade_date_at(at - 1) == day]
        return min(same_day)[1] if same_day else None

    @cached_property
    def _recent_spots(self) -> dict[str, set[int]]:
        """Each pair's prices in the week before the start."""
        first, last = (self._scenario.start - _RECENT,), (self._scenario.start + 1,)
        return {
            pair: {price for _, price in series[bisect_left(series, first) : bisect_left(series, last)]}
            for pair, series in self._scenario.prices.items()
        }


def _due(parts: Counter[str]) -> int:
    return parts.total() - parts["exchanged"]


def _gain_at(position: PositionSpec, rate: int) -> int:
    return divide_toward_zero(position.notional * (rate - position.rate), rate)
