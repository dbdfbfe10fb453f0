"""Time a replay of daily rates over 100 agreements, at one length and at ten times that.

--prices takes the ECB's history. Without it, the rates are a random walk.
"""

import argparse
import random
import tempfile
from datetime import date, timedelta
from pathlib import Path

from common import milliseconds, report

from crx_keeper.inputs.price_file import ReadOptions, read_prices
from crx_keeper.sandbox.registry import script_of
from crx_keeper.sandbox.replay.runner import run_replay

CURRENCIES = ("CHF", "JPY", "MXN", "TRY", "ZAR")
START = date(2015, 1, 5)


def random_rates(path: Path) -> Path:
    rng = random.Random(1)
    rates = [1.0, 120.0, 15.0, 2.4, 11.6]
    lines = ["Date," + ",".join(f"USD/{currency}" for currency in CURRENCIES)]
    for day in (START + timedelta(count) for count in range(3700) if count % 7 < 5):
        rates = [rate * (1 + rng.gauss(0, 0.007)) for rate in rates]
        lines.append(f"{day}," + ",".join(f"{rate:.5f}" for rate in rates))
    path.write_text("\n".join(lines))
    return path


def scenario(folder: Path, prices: Path, days: int) -> Path:
    """Write a scenario in which one client in five is thinly funded, and the rest last to the end."""
    lines = [
        f"start = {START}T18:00:00Z\nend = {START + timedelta(days)}T18:00:00Z\nbook = 'book.csv'\n[prices]"
    ]
    lines += [f"'USD/{currency}' = '{prices}'" for currency in CURRENCIES]
    lines.append("[[party]]\nname = 'bank'\ndeposit = { USDC = 10000000000 }")
    rows = ["party,counterparty,side,pair,notional,rate,im_bps,cure_window"]
    for pair_index, pair in enumerate(f"USD/{currency}" for currency in CURRENCIES):
        rate = next(
            price for time, price in read_prices(prices, pair, ReadOptions()).series if time >= 1_420_416_000
        )
        for n in range(20):
            money = 120_000 if n < 4 else 10**8
            lines.append(f"[[party]]\nname = 'c{pair_index}-{n}'\ndeposit = {{ USDC = {money} }}")
            rows.append(f"c{pair_index}-{n},bank,{('buy', 'sell')[n % 2]},{pair},1000000,{rate},500,1d")
    (folder / "book.csv").write_text("\n".join(rows))
    (folder / "scenario.toml").write_text("\n".join(lines))
    return folder / "scenario.toml"


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--prices", type=Path)
    parser.add_argument("--days", type=int, nargs="+", default=[365, 3650])
    parser.add_argument("--json", action="store_true")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as name:
        rates = args.prices.resolve() if args.prices else random_rates(Path(name) / "rates.csv")
        for days in args.days:
            path = scenario(Path(name), rates, days)
            report(
                {f"replay_{days}_days_s": milliseconds(lambda p=path: run_replay(script_of(p))) / 1000},
                args.json,
            )
