"""The life in a sandbox: prices that wander and now and then gap, and firms that come, cure and go."""

import random

import structlog

from crx_keeper.calendar.feeds import PAIRS
from crx_keeper.chain.deployment import Declined
from crx_keeper.clock import Clock
from crx_keeper.core.fx.book import Book
from crx_keeper.core.fx.records import Position, Terms
from crx_keeper.core.units import BPS, DAY, DOLLAR, WAD
from crx_keeper.sandbox.pyth import Print, print_of
from crx_keeper.sandbox.stage import Deal, Stage, address_of

logger = structlog.get_logger()

RATES = {"USD/CHF": 0.88, "USD/JPY": 150.0, "USD/MXN": 18.5, "USD/BRL": 5.6, "USD/INR": 86.0, "USD/TRY": 38.0}
TOWN_PAIRS = [PAIRS[symbol] for symbol in RATES]
MAKERS = ("maker-1", "maker-2")
_STEP = 0.0001
_GAP_EVERY_SECONDS = 45


class Town:
    def __init__(self, stage: Stage, seed: int, agreements: int) -> None:
        self._stage, self._random, self._agreements = stage, random.Random(seed), agreements
        self._rates = dict(RATES)
        self.names = {address_of(name): name for name in MAKERS}

    def prints(self, now: int) -> list[Print]:
        feeds = self._stage.feeds
        return [print_of(feed.feed_id, now, self._price(feed.symbol)) for feed in feeds]

    def _price(self, symbol: str) -> int:
        return round(self._rates.get(symbol, 1.0) * 10**6) * (WAD // 10**6)

    def move_prices(self) -> None:
        for symbol, rate in self._rates.items():
            pull = (RATES[symbol] / rate - 1) / 3000  # so that it can run for weeks
            self._rates[symbol] = rate * (1 + pull + self._random.gauss(0, _STEP))
        if self._random.random() < 1 / _GAP_EVERY_SECONDS:
            symbol, move = self._random.choice(list(RATES)), self._random.gauss(0, 0.015)
            self._rates[symbol] *= 1 + move
            logger.info("gap", pair=symbol, percent=round(100 * move, 2))

    async def open(self, clock: Clock) -> None:
        await self._stage.admit(list(self.names))
        for maker in self.names:
            await self._stage.deposit(maker, (10**10 * DOLLAR, 0, 0, 0))
        for number in range(1, self._agreements + 1):
            await self._newcomer(number, int(clock.now()))

    async def live(self, book: Book, now: int) -> None:
        """One second."""
        live = [agreement for agreement in book.agreements.values() if agreement.live]
        try:
            for agreement in live:
                if agreement.sides[1].stamped_at and self._random.random() < 1 / 120:
                    await self._stage.deposit(
                        agreement.terms.parties[1], (agreement.sides[1].required, 0, 0, 0)
                    )
            if len(live) < self._agreements and self._random.random() < 1 / 10:
                await self._newcomer(book.venue.agreements + 1, now)
        except Declined as error:
            logger.info("too_late", why=str(error))

    async def _newcomer(self, number: int, now: int) -> None:
        choose, stage, name = self._random.choice, self._stage, f"taker-{number}"
        parties = (address_of(choose(MAKERS)), address_of(name))
        self.names[parties[1]] = name
        symbol, notional, bps = (
            choose(list(RATES)),
            choose((250, 500, 1000, 2000)) * 1000 * DOLLAR,
            choose((150, 200, 400)),
        )
        money = notional * bps // BPS * choose((110, 130, 160, 250, 500)) // 100
        await stage.admit([parties[1]])
        await stage.deposit(parties[1], choose(((money, 0, 0, 0), (money // 2, money // 2, 0, 0))))
        await stage.call(parties[0], prints=self.prints(now))
        terms = Terms(parties, (0, choose((0, 120, 600, 3600))))
        fixing = now + 365 * DAY
        position = Position(
            number,
            stage.numbers[symbol],
            choose((0, 1)),
            notional,
            self._price(symbol),
            (bps, bps),
            fixing,
            fixing + 2 * DAY,
        )
        await stage.strike([Deal(parties, terms), Deal(parties, position)])
