"""Time `crx-keeper prices --json` on a workbook of minute bars."""

import resource
import tempfile
from datetime import datetime
from pathlib import Path

import xlsxwriter
from common import arguments, report
from price_files import measure, write_bars


def save_as_workbook(bars: Path, path: Path) -> None:
    options = {"constant_memory": True, "remove_timezone": True, "default_date_format": "yyyy-mm-dd hh:mm"}
    with bars.open(encoding="utf-8") as lines, xlsxwriter.Workbook(path, options) as book:
        tab = book.add_worksheet()
        tab.write_row(0, 0, next(lines).strip().split(","))
        for number, line in enumerate(lines, 1):
            time, *figures = line.split(",")
            tab.write_row(number, 0, [datetime.fromisoformat(time), *map(float, figures)])


if __name__ == "__main__":
    args = arguments(__doc__, bars=200_000)
    with tempfile.TemporaryDirectory() as folder:
        bars, path = Path(folder) / "bars.csv", Path(folder) / "bars.xlsx"
        write_bars(bars, "iso", args.bars)
        save_as_workbook(bars, path)
        seconds, megabytes = measure("prices", path, "--pair", "USD/JPY")
    usage = resource.getrusage(resource.RUSAGE_CHILDREN)
    report({"seconds": seconds, "cpu_s": usage.ru_utime + usage.ru_stime, "mb": megabytes}, args.json)
