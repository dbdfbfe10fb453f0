"""Seeded books of both kinds in which parties fail in many ways, for the tests of `stress`."""

import random
from collections import Counter
from decimal import Decimal

from crx_keeper.core.units import DAY, HOUR
from crx_keeper.keepers.policy import Policy
from crx_keeper.sandbox.fx.replay import timeline_of
from crx_keeper.sandbox.fx.scenario.spec import AgreementSpec, BidSpec, PartySpec, PositionSpec, Scenario
from crx_keeper.sandbox.fx.stress import opening_book
from crx_keeper.sandbox.fx.stress_book import StressInput
from crx_keeper.sandbox.fx.stress_subject import FxSubject
from tests.support.values import TUESDAY, usd, wad

START = TUESDAY + 2 * HOUR
"""An hour before the daily re-true."""
RATES = {"USD/MXN": Decimal(20), "USD/CHF": Decimal("0.9")}


def fx_input(scenario):
    return StressInput(opening_book(scenario), timeline_of(scenario), Policy(), scenario.start + 1)


def fx_subject(scenario):
    return FxSubject(fx_input(scenario))


def fx_case(seed):
    """Return a scenario, shocks and a wait.

    Clients face two dealers, which may be thin, or each other. There may be mirrors, USDT, cure windows, manual
    close-outs, an expiry within the wait and a bid.
    """
    rng = random.Random(seed)
    clients = [f"c{number}" for number in range(4)]
    has_mirrors, has_usdt, has_peers, has_expiry = (rng.random() < 0.45 for _ in range(4))
    agreements = []
    margin = Counter()

    def agree(parties, positions, window=0, manual=False):
        name = f"a{len(agreements)}"
        agreements.append(AgreementSpec(name, parties, (window, 0), (False, manual), tuple(positions)))
        margin.update(dict.fromkeys(parties, sum(each.notional for each in positions) * 3 // 100))

    for client in clients:
        others = ["dealer", "bank", *(name for name in clients if has_peers and name != client)]
        for other in rng.sample(others, rng.choice([1, 1, 2])):
            legs, hedges = [], []
            for pair in rng.sample(list(RATES), rng.choice([1, 2])):
                fixing = START + 1800 if has_expiry and rng.random() < 0.5 else 2**31
                terms = (usd(rng.randint(2, 20) * 100_000), wad(RATES[pair]), 300, 300, fixing, fixing + 600)
                is_long, name = rng.random() < 0.7, f"{len(agreements)}.{pair}"
                legs.append(PositionSpec(pair, client if is_long else other, *terms, name=name))
                hedges.append(
                    PositionSpec(pair, other if is_long else "maker", *terms, mirror=name, dealer=other)
                )
            agree((client, other), legs, rng.choice([0, 0, HOUR // 2, 3 * HOUR]), rng.random() < 0.1)
            if has_mirrors and other == "dealer":
                agree((other, "maker"), hedges)
    parties = []
    for name in (*clients, "dealer", "bank", "maker"):
        percent = rng.randint(104, 260) if name in clients or rng.random() < 0.4 else 5000
        amount = max(margin[name], usd(10_000)) * percent // 100
        usdt = amount * rng.choice([0, 50, 100]) // 100 if has_usdt else 0
        parties.append(PartySpec(name, (amount - usdt, usdt, 0, 0)))
    held = sorted({each.pair for agreement in agreements for each in agreement.positions})
    percents = {pair: rng.choice([-12, -9, -6, -4, -3, 6, 11]) for pair in held}
    scenario = Scenario(
        start=START,
        end=START + 2 * HOUR,
        fund=usd(rng.choice([0, 20_000, 10**7])),
        parties=tuple(parties),
        agreements=tuple(agreements),
        bids=(BidSpec("maker", usd(10**7), rng.choice([0, 50])),) if rng.random() < 0.25 else (),
        prices={
            pair: ((START, wad(RATES[pair])), (START + 1, wad(RATES[pair] * (100 + percent) / 100)))
            for pair, percent in percents.items()
        },
    )
    shocks = [f"{pair}={percent:+}%" for pair, percent in percents.items()]
    if any(party.deposit[1] for party in parties) and rng.random() < 0.6:
        shocks.append("USDT=0.85")
    return scenario, shocks, rng.choice([0, 0, 2 * HOUR, DAY])


def perp_case(seed, folder):
    """Write an order-book scenario whose prices jump a second after its start. Return its path and its shocks."""
    rng = random.Random(seed)
    prices = {"BTC/USD": 60_000, "ETH/USD": 3000}
    percents = {market: rng.choice([-30, -14, -8, -6, 0, 7, 15]) for market in prices}
    lines = [
        "start = 2026-03-03T12:00:00Z\nend = 2026-03-03T12:06:01Z",
        f'[venue]\nkind = "perp"\nfund = {rng.choice([0, 5000, 10**6])}\ninsurance_cap = {rng.choice([4000, 10**6])}',
        "[prices]",
        *(
            f'"{market}" = [[2026-03-03T12:00:00Z, {price}], '
            f"[2026-03-03T12:00:01Z, {price * (100 + percents[market]) // 100}]]"
            for market, price in prices.items()
        ),
    ]
    for market in prices:
        adl = "true" if rng.random() < 0.8 else "false"
        lines.append(
            f'[[market]]\nname = "{market}"\nadl = {adl}\nfunding_ppm_per_hour = {rng.choice([0, 0, 50])}'
        )
    traders = [f"t{number}" for number in range(5)]
    notionals = Counter()
    for trader in traders:
        for market in rng.sample(list(prices), rng.choice([1, 1, 2])):
            other = rng.choice([name for name in (*traders, "house", "house") if name != trader])
            long, short = (trader, other) if rng.random() < 0.7 else (other, trader)
            notional = rng.randint(1, 6) * 30_000
            notionals.update({trader: notional, other: notional})
            size = notional / prices[market]
            lines.append(f'[[trade]]\nmarket = "{market}"\nlong = "{long}"\nshort = "{short}"\nsize = {size}')
    for market, price in prices.items():
        for percent in rng.sample([-31, -15, -9, -6, -1, 1, 8, 16], rng.choice([0, 2, 4])):
            party = rng.choice(["maker", "maker", *traders[:2]])
            lines.append(
                f'[[order]]\nparty = "{party}"\nmarket = "{market}"\nside = "{"buy" if percent < 0 else "sell"}"\n'
                f"size = {rng.choice([6000, 60_000]) / price}\nprice = {price * (100 + percent) // 100}"
            )
    deposits = {name: notionals[name] * rng.randint(101, 160) // 1000 for name in traders}
    for name, deposit in (deposits | {"house": 10**6, "maker": 10**6}).items():
        lines.append(f'[[party]]\nname = "{name}"\ndeposit = {deposit}')
    path = folder / f"perp-{seed}.toml"
    path.write_text("\n".join(lines) + "\n")
    return path, [f"{market}={percent:+}%" for market, percent in percents.items()]
