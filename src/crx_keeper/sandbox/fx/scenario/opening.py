"""Works out, before any chain runs, what a scenario's book needs in order to open."""

from collections import Counter
from collections.abc import Iterator, Mapping
from typing import NamedTuple

from crx_keeper.calendar.fx_feeds import COLLATERAL_FEEDS, PAIRS
from crx_keeper.clock import iso
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Feed, Mark, Params
from crx_keeper.core.fx.rules.prices import LastPrices
from crx_keeper.core.fx.rules.valuation import haircut_value_down, owed_by
from crx_keeper.core.units import BPS, divide_toward_zero, divide_up, price_text
from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.spec import AgreementSpec, PositionSpec, Scenario
from crx_keeper.sandbox.prices.price_series import PriceSeries

_MOST_NAMED = 5
_CENT = 10**4
_OPENINGS_TRIED = 50


class Standing(NamedTuple):
    """An agreement at the opening marks, with its positions up to one. Gains are those of side 0."""

    gain: int
    exchanged: int
    """The part of the gain that the deposits already include."""
    required: tuple[int, int]


class GainSums:
    """Adds up gains at given rates. Like the venue, it rounds once for each pair and rate."""

    def __init__(self) -> None:
        self.total = 0
        self._legs: dict[tuple[str, int], int] = {}

    def add(self, position: PositionSpec, sign: int, rate: int) -> None:
        if rate == position.rate:
            return
        before = self._legs.get((position.pair, rate), 0)
        after = self._legs[position.pair, rate] = before + sign * position.notional * (rate - position.rate)
        self.total += divide_toward_zero(after, rate) - divide_toward_zero(before, rate)


def exchanged_at(scenario: Scenario, position: PositionSpec, mark: int) -> int:
    """Return the rate up to which a position's margin has been exchanged. That is its strike if none has."""
    if position.marked_at is not None:
        return position.marked_at
    return mark if scenario.margin_exchanged else position.rate


def label_of(agreement: AgreementSpec, ordinal: int) -> str:
    """Return the words that lead a user to an agreement's position. `ordinal` counts from 1."""
    origin = agreement.positions[ordinal - 1].origin
    where = f"position {ordinal} of agreement {agreement.name!r}"
    return f"{where} ({origin})" if origin else where


def _cents(amount: int) -> str:
    whole, cents = divmod(amount // _CENT, 100)
    return f"${whole:,}.{cents:02}" if cents else f"${whole:,}"


def _cents_up(amount: int) -> str:
    return _cents(divide_up(amount, _CENT) * _CENT)


class Opening:
    """A scenario's book at its opening marks. It raises InputError if the venue could not open it."""

    def __init__(self, scenario: Scenario, prices: PriceSeries) -> None:
        self.scenario = scenario
        by_id = {
            update.feed_id: update.ema_price * 10 ** (18 + update.expo)
            for update in prices.prints(scenario.start)
        }
        self.marks: Mapping[str, int] = {
            feed.symbol: by_id[feed.feed_id] for feed in prices.feeds if feed.feed_id in by_id
        }
        """The marks as the venue takes them, by symbol. A closed market has none."""
        self._check_sessions()
        self.collateral = self._collateral()
        """Each party's deposit after haircuts."""
        self.margin: Counter[str] = Counter()
        """Each party's initial margin."""
        to_bind: Counter[str] = Counter()
        for agreement in scenario.agreements:
            most = [0, 0]
            required = (0, 0)
            for gain, exchanged, required in self.standings(agreement):
                for side in (0, 1):
                    most[side] = max(most[side], required[side] + owed_by(side, gain - exchanged))
            for side, party in enumerate(agreement.parties):
                self.margin[party] += required[side]
                to_bind[party] += most[side]
        self._check_margin()
        self.stretched = frozenset(party for party, need in to_bind.items() if need > self.collateral[party])
        """The parties whose deposits cover their initial margin, but not their losses as well."""

    def standings(self, agreement: AgreementSpec) -> Iterator[Standing]:
        """Yield the agreement's standing after each of its positions is bound."""
        gain, exchanged = GainSums(), GainSums()
        margins: dict[tuple[str, int], int] = {}
        required = [0, 0]
        for position in agreement.positions:
            mark = self.marks[position.pair]
            sign = 1 if position.long == agreement.parties[0] else -1
            gain.add(position, sign, mark)
            exchanged.add(position, sign, exchanged_at(self.scenario, position, mark))
            for side, bps in enumerate(position.margin_bps(agreement.parties)):
                before = margins.get((position.pair, side), 0)
                after = margins[position.pair, side] = before + bps * position.notional * position.rate
                required[side] += divide_up(after, mark * BPS) - divide_up(before, mark * BPS)
            yield Standing(gain.total, exchanged.total, (required[0], required[1]))

    @property
    def is_running(self) -> bool:
        """Whether the book may have anything that a venue would not take as a new trade."""
        band = Params().rate_band_bps
        return bool(self.stretched) or any(
            exchanged_at(self.scenario, position, self.marks[position.pair]) != position.rate
            or abs(position.rate - self.marks[position.pair]) * BPS > self.marks[position.pair] * band
            for agreement in self.scenario.agreements
            for position in agreement.positions
        )

    def _collateral(self) -> dict[str, int]:
        book = Book()
        for number, feed in enumerate(COLLATERAL_FEEDS):
            mark = Mark(self.marks.get(feed.symbol, 0))
            book.feeds.put(number, Feed(number, feed.feed_id, feed.symbol, 0, mark))
        prices, haircuts = LastPrices(book), Params().haircuts
        return {
            party.name: haircut_value_down(party.deposit, haircuts, prices) for party in self.scenario.parties
        }

    def _check_sessions(self) -> None:
        for agreement in self.scenario.agreements:
            for ordinal, position in enumerate(agreement.positions, 1):
                if position.pair not in self.marks:
                    raise InputError(
                        f"{label_of(agreement, ordinal)} cannot be opened: the session of {position.pair} is "
                        f"closed at the start, {iso(self.scenario.start)} (MarketClosed). {self._better_start()}"
                    )

    def _better_start(self) -> str:
        pairs = {position.pair for spec in self.scenario.agreements for position in spec.positions}
        schedules = [PAIRS[pair].schedule for pair in pairs]
        time = self.scenario.start
        for _ in range(_OPENINGS_TRIED):
            closed = [schedule for schedule in schedules if not schedule.is_open(time)]
            if not closed:
                return f"Every pair in the book is open at {iso(time)}: set `start` to that"
            time = max(schedule.next_open(time) or time for schedule in closed)
        return "Set `start` to a time when every pair in the book is open"

    def _check_margin(self) -> None:
        short = [party for party, margin in self.margin.items() if margin > self.collateral[party]]
        if not short:
            return
        party, *others = short
        margin, held = self.margin[party], self.collateral[party]
        message = (
            f"{self._first_uncovered(party)} cannot be opened: the deposit of {party!r} does not cover its "
            f"required margin (InsufficientMargin). All its positions need {_cents_up(margin)}, and its "
            f"deposit counts for {_cents(held)} after haircuts. Add {_cents_up(margin - held)} to its `deposit`"
        )
        if others:
            named = (
                f"{name!r} by {_cents_up(self.margin[name] - self.collateral[name])}"
                for name in others[:_MOST_NAMED]
            )
            more = f", and {len(others) - _MOST_NAMED:,} more" if len(others) > _MOST_NAMED else ""
            message += f". Also short: {', '.join(named)}{more}"
        raise InputError(message)

    def _first_uncovered(self, party: str) -> str:
        """Return the position at which a party's deposit runs out, with its figures."""
        left = self.collateral[party]
        for agreement in self.scenario.agreements:
            if party in agreement.parties and agreement.positions:
                side = agreement.parties.index(party)
                margins = [standing.required[side] for standing in self.standings(agreement)]
                for ordinal, (position, margin) in enumerate(
                    zip(agreement.positions, margins, strict=True), 1
                ):
                    if margin > left:
                        return (
                            f"{label_of(agreement, ordinal)}, {_cents(position.notional)} of {position.pair} at "
                            f"{price_text(position.rate)} with the mark at "
                            f"{price_text(self.marks[position.pair])},"
                        )
                left -= margins[-1]
        raise AssertionError(f"the deposit of {party!r} covers its margin")
