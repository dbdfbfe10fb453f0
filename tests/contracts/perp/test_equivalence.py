"""The order-book contracts and `core` log the same events, or revert with the same name, for any calls."""

import random
from collections import Counter
from typing import ClassVar

import pytest
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, initialize, invariant, rule

from crx_keeper.chain.abi import batch
from crx_keeper.chain.abi.interface import Interface
from crx_keeper.chain.perp import binding
from crx_keeper.core.actions import Call
from crx_keeper.core.perp import events as ev
from crx_keeper.core.perp.apply import apply
from crx_keeper.core.perp.book import Book
from crx_keeper.core.perp.margin import funding, loss, worth
from crx_keeper.core.perp.records import LONG, SCALE, Params, Protections, State, Terms
from crx_keeper.core.perp.rules.adl import is_overdue
from crx_keeper.core.perp.rules.calls import simulate
from crx_keeper.core.perp.rules.simulation import Simulation
from crx_keeper.sandbox.perp.invariants import Invariants
from tests.release.old_venues import deploy_old_perp
from tests.support.embedded_venue import EmbeddedPerpVenue, run_sync
from tests.support.state_machines import run_until_seen
from tests.support.values import OPERATOR, UNIT, usd, wad

seeds = st.integers(0, 2**32).map(random.Random)


class EquivalenceMachine(RuleBasedStateMachine):
    """Sends random calls to the contracts, and compares each outcome with what `core` predicts."""

    seen: ClassVar = Counter()

    def deploy(self, rng, params, terms):
        protections = Protections(
            bankrupt_slack_ppm=rng.choice((10_000, 3331)),
            bankrupt_wait=rng.choice((20, 300)),
            withdrawal_delay=15,
            closed_wait=10,
        )
        return EmbeddedPerpVenue(params, terms, protections)

    @initialize(rng=seeds)
    def open_a_book(self, rng):
        params = Params(
            spread_ppm=rng.choice((100_000, 1_500_000)),
            dust=usd(rng.choice((1000, 15_000))),
            account_cap=usd(rng.choice((16_000, 100_000))),
            insurance_cap=usd(rng.choice((150.000001, 10**6))),
            funding_interval=20,
            settlement_delay=10,
        )
        terms = [Terms(rng.choice((50_000, 73_331)), 600_001, rng.random() < 0.7) for _ in range(2)]
        self.venue = venue = self.deploy(rng, params, terms)
        self.is_protected = venue.book.venue.is_protected
        self.checker = Invariants({})
        run_sync(venue.harness.fill_fund(usd(rng.choice((0, 300.000007, 50_000)))))
        self.maker = venue.add_party("maker", 10**7)
        self.saver = venue.add_party("saver", 5000)
        self.parties = [
            venue.add_party(f"firm-{n}", rng.randrange(8 * 10**9, 14 * 10**9) / 10**6) for n in range(5)
        ]
        for market in (0, 1):
            venue.send_ok(OPERATOR, Call("setFunding", (market, rng.choice((0, 9973, -311)))))
        self.winner = venue.add_party("winner", 0)  # it has gains and no position, so it can always ask
        for size, price in ((10 * UNIT, wad(80)), (-10 * UNIT, wad(100))):
            run_sync(venue.harness.trade(0, self.winner, self.maker, size, price))
        for party in self.parties:
            for market in rng.sample((0, 1), rng.choice((1, 2))):
                size = rng.choice((1, -1)) * rng.choice((700 * UNIT, rng.randrange(1400 * UNIT)))
                price = self.price_near(rng, market, 0.001)
                self.compare(
                    rng.choice((self.maker, self.maker, *self.parties)), Call("place", (market, -size, price))
                )
                self.compare(party, Call("take", (market, size, price)))
        self.parties.append(minnow := venue.add_party("minnow", 67))  # its position is dust
        size = rng.choice((9, -9)) * UNIT
        self.compare(self.maker, Call("place", (1, -size, venue.prices[1])))
        self.compare(minnow, Call("take", (1, size, venue.prices[1])))
        if rng.random() < 0.2:
            self.ruin_a_hedger(rng)

    def ruin_a_hedger(self, rng):
        """Move both markets, so that the top holder loses in one what ADL would take from it in the other."""
        venue = self.venue
        whale, hedger = venue.add_party("whale", 40_000), venue.add_party("hedger", 75_000)
        side = rng.choice((1, -1))
        size = side * rng.randrange(4500 * UNIT, 5000 * UNIT)
        self.compare(OPERATOR, *self.cancellations())
        run_sync(venue.harness.trade(0, whale, hedger, size, wad(100)))
        run_sync(venue.harness.trade(1, hedger, self.maker, size, wad(100)))
        venue.prices = [wad(100 - side * 40), wad(100 - side * 50)]
        venue.push_prices()
        self.compare(OPERATOR, Call("deleverage", (whale, 0)))
        self.parties += [whale, hedger]

    def cancellations(self):
        markets = self.venue.book.markets.values()
        return [Call("cancel", (m.number, order.number)) for m in markets for order in m.bids + m.asks]

    def price_near(self, rng, market, spread):
        return int(self.venue.prices[market] * (1 + rng.gauss(0, spread)))

    def compare(self, sender, *calls):
        """Send the calls in one block, and check that they log what `core` predicts."""
        venue = self.venue
        abi = binding.interface()
        account = run_sync(venue.harness.account(sender))
        simulation = Simulation(venue.book, venue.now, sender, venue.chain.head.number + 1)
        expected = []
        for item, call in enumerate(calls):
            events = simulate(simulation, call)
            if isinstance(events, str):
                self.seen[events] += 1
                expected.append(ev.Skipped(item, events))
                continue
            self.check_events(simulation.book, call, sender, events)
            for event in events:
                simulation.emit(event)
            expected += events
        data = batch.pack([batch.Item(abi.encode(call.function, *call.args)) for call in calls])
        run_sync(account.send(venue.harness.address, data, "the calls"))
        assert venue.sync() == expected, calls

    def check_events(self, before, call, sender, events):
        book = Book(before)
        forced = {event.counterparty for event in events if isinstance(event, ev.Deleveraged)}
        if call.function in ("liquidate", "deleverage", "settle"):
            forced.add(call.args[0])
        for event in events:
            self.seen[type(event).__name__] += 1
            self.seen.update(name for name, happened in self.cases(book, call, event).items() if happened)
            assert list(self.checker.violations(book, event)) == []
            chose = isinstance(event, ev.Traded) and event.party not in forced
            old = book.health(event.party) if chose else None
            apply(book, event)
            if old and old.is_distressed:
                new = book.health(event.party)
                no_riskier = (
                    new.maintenance <= old.maintenance
                    and new.equity * old.maintenance >= old.equity * new.maintenance
                )
                is_flat = not book.account(event.party).position(event.market).size
                assert no_riskier or (not self.is_protected and is_flat and new.equity >= 0)
                self.seen["self-cure"] += 1
        assert call.function != "withdraw" or not before.health(sender).is_distressed

    def cases(self, book, call, event):
        """Return whether the event is each of the cases that have no event of their own."""
        now = self.venue.now
        match event:
            case ev.Funded():
                return {f"funding-in-{call.function}": True}
            case ev.WithdrawalEnded(paid=paid):
                return {"request-paid": paid, "request-cancelled": call.function == "cancelWithdrawal"}
            case ev.DeficitSet(_, recorded, bankrupt_at):
                return {"deficit-at-spot": recorded and not bankrupt_at, "deficit-ended": not recorded}
            case ev.OrderReduced(by=by) if call.function == "place":
                is_crossed = by * call.args[1] < 0
                return {"crossed-dropped": is_crossed, "worst-dropped": not is_crossed}
            case ev.Liquidated(party, market):
                positions = book.account(party).positions
                return {
                    "liquidated-with-lag": book.markets[market].spot not in (0, book.markets[market].price),
                    "liquidated-beside-closed": any(book.is_closed(held.market, now) for held in positions),
                }
            case ev.Deleveraged(party, market, counterparty, change, quote):
                losses = [loss(book.markets[held.market], held) for held in book.account(party).positions]
                taken = quote + worth(change, book.markets[market].price)
                return {
                    "ADL-in-flight": call.function == "liquidate",
                    "ADL-by-loss": len(losses) == 2 and all(losses) and taken > 1,
                    "ADL-up-to-equity": taken > 1 and abs(taken - book.health(counterparty).equity) <= 1,
                    "overdue": is_overdue(book, party, book.markets[market], now),
                    "closed-dust": book.is_closed(market, now),
                }
        return {}

    @invariant()
    def money_is_conserved_and_longs_equal_shorts(self):
        venue = self.venue
        book = self.venue.book
        token = Interface("Token")
        held = token.decode(
            "balanceOf",
            run_sync(venue.node.call(book.venue.token, token.encode("balanceOf", venue.harness.address))),
        )
        cash = sum(account.cash for account in book.accounts.values())
        markets = list(book.markets.values())
        # In the first release, bad debt goes round the escrow.
        escrows = [market.escrow + (market.owed if self.is_protected else 0) for market in markets]
        assert cash + book.venue.fund - book.venue.owed + sum(escrows) == held == book.venue.held
        if self.is_protected:
            assert held >= book.venue.savings >= book.account(self.saver).cash
        for market, escrow in zip(markets, escrows, strict=True):
            positions = [book.account(party).position(market.number) for party in book.holders(market.number)]
            assert market.state == State.SETTLED or sum(position.size for position in positions) == 0
            # With what the fund owes it, the escrow can pay all claims, and has only rounding over.
            claims = sum(
                funding(market, position) + position.size * market.price // SCALE for position in positions
            )
            assert 0 <= escrow - claims < 1000

    @rule(rng=seeds)
    def step(self, rng):
        """Take a random step.

        It is one rule because Hypothesis would leave whole rules out of a run, and with them every crash.
        """
        steps = (self.trade, self.move_money, self.make_keeper_calls) * 2 + (self.move,) * 7
        self.venue.clock.time += rng.choice((0, 0, 3, 16))
        rng.choice((*steps, self.operate, self.operate, self.close_a_market, self.crowd_the_book))(rng)

    def move_prices(self, rng, *markets):
        venue = self.venue
        shock = rng.choice((100,) * 14 + (85, 115))  # in percent, and common to both markets
        for market in markets or (0, 1):
            venue.prices[market] = venue.prices[market] * shock // 100
            spread = rng.choice((0.02, 0.02, 0.08, 0.15))
            venue.prices[market] = self.price_near(rng, market, spread) // 10**6 * 10**6
            venue.spots[market] = self.price_near(rng, market, rng.choice((0, 0.002, 0.05))) // 10**6 * 10**6

    def move(self, rng):
        venue = self.venue
        self.move_prices(rng)
        venue.clock.time += rng.choice((1, 1, 15, 40))
        venue.push_prices(*rng.choice(((), (), (), (), (0,))))
        self.quote(rng)
        if rng.random() < 0.5:
            self.trade(rng)
        venue.clock.time += rng.choice((0, 7))
        self.make_keeper_calls(rng)

    def close_a_market(self, rng):
        """Let market 1 fall silent after a move, while market 0 goes on."""
        venue = self.venue
        self.move_prices(rng)
        venue.push_prices()
        for seconds in (30, 9, 20, rng.choice((1, 300))):
            venue.clock.time += seconds
            self.move_prices(rng, 0)
            venue.push_prices(0)
            self.quote(rng)
            self.compare(OPERATOR, Call("reportSilence", (1,)))
            self.make_keeper_calls(rng)
        self.trade(rng)

    def crowd_the_book(self, rng):
        """Fill a side with small orders from an account that may then take its margin out."""
        market = rng.randrange(2)
        side = rng.choice((1, -1))
        squatter = self.venue.add_party("squatter", 100)

        def small_order():
            price = self.price_near(rng, market, 0.01)
            return Call("place", (market, side * (usd(rng.uniform(9.9, 20)) * SCALE // price), price))

        self.compare(squatter, *(small_order() for _ in range(45)))
        self.compare(squatter, Call("withdraw", (usd(rng.choice((1, 100))),)))
        self.compare(self.maker, small_order(), small_order())
        self.compare(self.maker, Call("place", (market, -side * UNIT, self.venue.prices[market])))

    def quote(self, rng):
        for market in self.venue.book.markets.values():
            stale = [
                Call("cancel", (market.number, o.number))
                for o in market.bids + market.asks
                if rng.random() < 0.8
            ]
            self.compare(rng.choice((OPERATOR,) * 5 + (self.maker,)), *stale)
            for _ in range(rng.choice((0, 3, 6))):
                size = rng.choice((1, -1)) * rng.randrange(1, 300 * UNIT)
                price = self.price_near(rng, market.number, 0.002) - (size > 0) * 2 * 10**17 + 10**17
                self.compare(
                    rng.choice((self.maker, rng.choice(self.parties))),
                    Call("place", (market.number, size, price)),
                )

    def trade(self, rng):
        for party in self.parties:
            held = self.venue.book.account(party).position(market := rng.randrange(2)).size
            size = rng.choice((-held, -held // 3, held // 5, rng.randrange(-200 * UNIT, 200 * UNIT)))
            self.compare(
                party, Call("take", (market, size, self.venue.prices[market] * (11 if size > 0 else 9) // 10))
            )

    def move_money(self, rng):
        venue = self.venue
        venue.push_prices(*rng.choice(((), (), (0,))))
        for party in rng.sample((*self.parties, self.maker, self.saver), 3):
            amount = rng.randrange(usd(4000))
            run_sync(venue.harness.mint(party, 0, amount))
            put_in = venue.book.account(party).net_deposit
            health = venue.book.health(party)
            calls = [
                Call("deposit", (amount,)),
                Call("withdraw", (amount,)),
                Call("withdraw", (put_in + rng.choice((0, 1)),)),
                Call("withdraw", (health.equity - health.initial,)),
                Call("cancelWithdrawal", ()),
            ]
            self.compare(party, *rng.sample(calls, 3))
        venue.clock.time += rng.choice((13, 14))
        venue.push_prices()
        self.compare(self.saver, *(Call("completeWithdrawal", (party,)) for party in venue.book.withdrawals))
        run_sync(venue.harness.fill_fund(rng.choice((0, 0, usd(500)))))

    def operate(self, rng):
        venue = self.venue
        market = rng.randrange(2)
        if rng.random() < 0.25:
            venue.send(OPERATOR, "resolveMarket", market, rng.choice((0, self.price_near(rng, market, 0.1))))
        venue.send(OPERATOR, rng.choice(("setHalt", "setAdl")), market, rng.random() < 0.5)
        if self.is_protected:
            held = venue.book.markets[market].sizes[LONG]
            cap = worth(held, venue.prices[market]) * rng.choice((0, 1, 1))
            venue.send(OPERATOR, "setOpenInterestCap", market, cap)
            self.trade(rng)

    def make_keeper_calls(self, rng):
        """Send several calls in one block, some of them twice, so that the caps are reached."""
        names = ("draw", "accrue", "finalise", "reportSilence")
        calls = [Call(name, (market,)) for name in names for market in (0, 1)]
        if self.winner not in self.venue.book.withdrawals:
            self.compare(self.winner, Call("withdraw", (usd(1),)))
        calls.append(Call("completeWithdrawal", (self.winner,)))
        for party in self.parties:
            calls += [
                Call(name, (party, m))
                for name in ("liquidate", "liquidate", "deleverage", "settle")
                for m in (0, 1)
            ]
            calls += [Call(name, (party,)) for name in ("recover", "recordDeficit", "completeWithdrawal")]
        self.compare(OPERATOR, *rng.sample(calls, rng.choice((10, 45))))

    def teardown(self):
        if hasattr(self, "venue"):
            assert self.venue.differences() == []


class FirstReleaseMachine(EquivalenceMachine):
    seen: ClassVar = Counter()

    def deploy(self, rng, params, terms):
        return EmbeddedPerpVenue(params, terms, deploy=deploy_old_perp)


IN_BOTH_RELEASES = """
    Liquidated Drawn Covered Deleveraged HaltSet Funded Settled PositionSettled Healthy OncePerBlock NotNeeded
    BookCanFill Unsettled Riskier Halted StaleMark WouldCross BookFull NotYours self-cure
"""


def unseen(machine, names, examples):
    wanted = (IN_BOTH_RELEASES + names).split()
    run_until_seen(machine, machine.seen, wanted, examples=examples, steps=20)
    return [name for name in wanted if not machine.seen[name]]


@pytest.mark.long
def test_the_contracts_and_core_agree_to_the_unit():
    names = """
        AccountCap ResolvedFirst TooSmall OpenInterestCap NoRequest NotYet DebtUnmet AccountBelowZero
        SilenceReported WithdrawalRequested request-paid request-cancelled DeficitSet deficit-at-spot deficit-ended
        funding-in-take funding-in-liquidate funding-in-deleverage funding-in-withdraw funding-in-recordDeficit
        worst-dropped crossed-dropped liquidated-with-lag liquidated-beside-closed
        ADL-in-flight ADL-by-loss ADL-up-to-equity overdue closed-dust
    """
    assert unseen(EquivalenceMachine, names, examples=50) == []


def test_core_still_predicts_a_venue_of_the_first_release():
    assert unseen(FirstReleaseMachine, "UnknownCall", examples=25) == []
    seen = FirstReleaseMachine.seen
    assert [
        name for name in ("TooSmall", "DeficitSet", "worst-dropped", "funding-in-take") if seen[name]
    ] == []


def test_of_many_holders_the_first_sixteen_are_taken_in_order():
    rng = random.Random(1)
    venue = EmbeddedPerpVenue()
    taker = venue.add_party("taker", 10_000)
    dealer = venue.add_party("dealer", 10**7)
    run_sync(venue.harness.trade(0, taker, dealer, 1000 * UNIT, venue.prices[0]))
    gains = {}
    for number in range(60):
        size = rng.choice((20, 30)) * UNIT
        price = rng.choice((98, 100, 103)) * 10**18
        run_sync(
            venue.harness.trade(0, dealer, party := venue.add_party(f"short-{number}", 1000), size, price)
        )
        gains[party] = (-worth(size, price - 88 * 10**18), -size, number)
    venue.prices[0] = 88 * 10**18
    venue.push_prices()
    closed = [
        e.counterparty
        for e in venue.send_ok(OPERATOR, Call("deleverage", (taker, 0)))
        if isinstance(e, ev.Deleveraged)
    ]
    assert closed == sorted(gains, key=gains.get)[:16]
