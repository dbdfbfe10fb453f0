"""Time `crx-keeper prices --json` and `margin` on a file of minute bars, each in a process of its own."""

import os
import random
import subprocess
import sys
import tempfile
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path

from common import arguments, report

START = datetime(2005, 1, 3, tzinfo=UTC)
LAYOUTS = {
    "metatrader": ("", "{day:%Y.%m.%d},{{}},", ",", "."),
    "iso": ("time,open,high,low,close,volume\n", "{day:%Y-%m-%d} {{}}:00+00:00,", ",", "."),
    "inverse": ("JPYUSD\ntime,open,high,low,close,volume\n", "{day:%Y-%m-%d} {{}}:00+00:00,", ",", "."),
    "mid": ("time,open,ask,bid,volume,count\n", "{day:%Y-%m-%d} {{}}:00+00:00,", ",", "."),
    "german": ("Datum;Eröffnung;Hoch;Tief;Schluss;Umsatz\n", "{day:%d.%m.%Y} {{}};", ";", ","),
}


def write_bars(path: Path, layout: str, count: int) -> None:
    header, start_of_row, delimiter, mark = LAYOUTS[layout]
    rng = random.Random(1)
    price = 110.0
    with path.open("w", encoding="utf-8") as file:
        file.write(header)
        for number in range(count):
            days, minute = divmod(number, 1440)
            if not minute:
                form = start_of_row.format(day=START + timedelta(days))
            opening, price = price, price + rng.gauss(0, 0.01) + (110 - price) / 10**5
            bar = (opening, max(opening, price) + 0.01, min(opening, price) - 0.01, price)
            texts = (f"{1 / each:.9f}" if layout == "inverse" else f"{each:.5f}" for each in bar)
            figures = delimiter.join(texts).replace(".", mark)
            file.write(f"{form.format(f'{minute // 60:02}:{minute % 60:02}')}{figures}{delimiter}{minute}\n")


def measure(*words: object) -> tuple[float, float]:
    """Return the seconds and the peak megabytes of a command."""
    began = time.perf_counter()
    command = [sys.executable, "-m", "crx_keeper", *map(str, words), "--zone", "Europe/Athens", "--json"]
    with subprocess.Popen([*command, "--repeated", "last"], stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
    if status:
        sys.exit(f"{words[0]} failed")
    return time.perf_counter() - began, usage.ru_maxrss / (2**20 if sys.platform == "darwin" else 2**10)


if __name__ == "__main__":
    args = arguments(__doc__, bars=1_000_000)
    figures = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "bars.csv"
        for layout in LAYOUTS:
            write_bars(path, layout, args.bars)
            figures[f"{layout}_s"], figures[f"{layout}_mb"] = measure("prices", path, "--pair", "USD/JPY")
        figures["margin_s"], figures["margin_mb"] = measure("margin", "USD/JPY", "--prices", path)
    report(figures, args.json)
