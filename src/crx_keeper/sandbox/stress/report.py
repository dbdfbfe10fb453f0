"""A whole stress test, and its JSON."""

from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from decimal import Decimal
from typing import NamedTuple

from crx_keeper.core.units import decimal_text, dollars, price_text
from crx_keeper.errors import InputError
from crx_keeper.sandbox.stress.reverse import BreakingPoint, breaking_points
from crx_keeper.sandbox.stress.shocks import prices_after
from crx_keeper.sandbox.stress.subject import Exposure, Level, Progress, Rate, Result, Subject
from crx_keeper.sandbox.stress.top_ups import TopUp, top_ups


class Move(NamedTuple):
    """A price that a shock changes."""

    rate: Rate
    after: int
    is_held: bool

    @property
    def percent(self) -> Decimal | None:
        return Decimal(100 * (self.after - self.rate.price)) / self.rate.price if self.rate.price else None

    @property
    def meaning(self) -> str:
        """Say which way the move goes, since a pair rises when its currency falls."""
        rate = self.rate
        if not rate.price:
            return "it had no price"
        rises = self.after > rate.price
        if rate.kind == "pair":
            worth = abs(Decimal(100 * (rate.price - self.after)) / self.after)
            change = (
                f"weaker: it buys {worth:.2f}% fewer" if rises else f"stronger: it buys {worth:.2f}% more"
            )
            return f"{rate.name.removeprefix('USD/')} is {change} dollars"
        if rate.kind == "token":
            return f"this collateral is worth {'more' if rises else 'less'}"
        return "shorts lose" if rises else "longs lose"


@dataclass(frozen=True)
class StressReport:
    """All that `stress` shows."""

    seconds: int
    named: Collection[str]
    """The parties that were asked for by name."""
    rates: Mapping[int, Rate]
    levels: Sequence[Level]
    assumptions: Sequence[str]
    moves: Sequence[Move]
    exposures: Mapping[str, Sequence[Exposure]]
    """By party, the largest loss first."""
    result: Result
    top_ups: Sequence[TopUp]
    breaking_points: Sequence[BreakingPoint] | None
    """None if they were not searched for."""

    def as_json(self) -> dict[str, object]:
        points = self.breaking_points
        everyone = [exposure for own in self.exposures.values() for exposure in own]
        return {
            **self.result.fields,
            "wait_seconds": self.seconds,
            "assumptions": list(self.assumptions),
            "rates": {move.rate.name: _move_json(move) for move in self.moves},
            "exposure": {party: self._exposure_json(own) for party, own in self.exposures.items()},
            "exposure_total": self._exposure_json(everyone),
            "top_ups": {each.party: self._top_up_json(each) for each in self.top_ups},
            "reverse": None if points is None else [_point_json(point) for point in points],
        }

    def _exposure_json(self, exposures: Sequence[Exposure]) -> dict[str, object]:
        groups: dict[str, dict[str, object]] = {"positions": {}, "collateral": {}}
        for feed in sorted({exposure.feed for exposure in exposures}):
            rate = self.rates[feed]
            net, gross, gain = map(dollars, sums(each for each in exposures if each.feed == feed))
            if rate.kind == "token":
                groups["collateral"][rate.name] = {"value": net, "gain": gain}
            else:
                groups["positions"][rate.name] = {"net": net, "gross": gross, "gain": gain}
        net, gross, _ = map(
            dollars, sums(each for each in exposures if self.rates[each.feed].kind != "token")
        )
        return {"net": net, "gross": gross, "gain": dollars(sums(exposures)[-1]), **groups}

    def _top_up_json(self, top_up: TopUp) -> dict[str, object]:
        amounts = {
            level.key: None if amount is None else dollars(amount)
            for level, amount in zip(self.levels, top_up.amounts, strict=True)
        }
        return {"fate": top_up.fate, **amounts, "least": top_up.is_least}


def sums(exposures: Iterable[Exposure]) -> tuple[int, int, int]:
    """Return the total net, gross and gain."""
    net = gross = gain = 0
    for exposure in exposures:
        net += exposure.net
        gross += exposure.gross
        gain += exposure.gain
    return net, gross, gain


def stress_test(
    subject: Subject,
    shocks: Sequence[str],
    seconds: int,
    *,
    reverse: bool = False,
    parties: Collection[str] = (),
    progress: Progress = lambda _, __: None,
) -> StressReport:
    """Shock a book. The top-ups of `parties` are searched for however long that takes."""
    rates = subject.rates
    prices = prices_after(rates, shocks)
    named = _parties_named(subject, parties)
    exposures = subject.exposures(prices)
    held = {exposure.feed for exposure in exposures}
    by_party: dict[str, list[Exposure]] = {}
    for exposure in sorted(
        exposures, key=lambda each: (rates[each.feed].kind == "token", each.gain, each.feed)
    ):
        by_party.setdefault(exposure.party, []).append(exposure)

    def worst_first(party: str) -> tuple[int, int, str]:
        _, gross, gain = sums(by_party[party])
        return gain, -gross, party

    progress("running the stress", 0)
    result = subject.run(prices, seconds)
    return StressReport(
        seconds=seconds,
        named=named,
        rates=rates,
        levels=subject.levels,
        assumptions=subject.assumptions,
        moves=[
            Move(rates[feed], price, feed in held)
            for feed, price in sorted(prices.items())
            if price != rates[feed].price
        ],
        exposures={party: by_party[party] for party in sorted(by_party, key=worst_first)},
        result=result,
        top_ups=top_ups(subject, prices, seconds, result.outcome, progress, named),
        breaking_points=breaking_points(subject, prices, seconds, progress) if reverse else None,
    )


def _parties_named(subject: Subject, names: Collection[str]) -> set[str]:
    """Return the parties that `--party` means. An address may be in any case."""
    known = subject.equities() if names else {}
    for name in names:
        if name not in known and name.lower() not in known:
            raise InputError(f"--party: {name!r} is not the name of a party in this book")
    return {name if name in known else name.lower() for name in names}


def _move_json(move: Move) -> dict[str, object]:
    return {
        "before": price_text(move.rate.price),
        "after": price_text(move.after),
        "percent": None if move.percent is None else decimal_text(round(move.percent * 10**6), 6),
        "meaning": move.meaning,
        "held": move.is_held,
    }


def _point_json(point: BreakingPoint) -> dict[str, object]:
    outcome = point.outcome
    if outcome is None:
        return {"direction": point.direction.label, "bps": None, "searched_to_bps": point.bps}
    return {
        "direction": point.direction.label,
        "bps": point.bps,
        "shocks": point.direction.shocks(point.bps),
        "fails": list(outcome.insolvent),
        "fund_draw": dollars(outcome.fund_draw),
        "losers": {party: dollars(amount) for party, amount in outcome.losers.items()},
        "bad_debt": dollars(outcome.unmet),
    }
