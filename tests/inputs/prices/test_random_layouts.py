"""A known series, written in random layouts, is read right or refused. It is never misread."""

import csv
import io
import random
from collections import Counter
from datetime import date, timedelta
from decimal import Decimal

import pytest

from crx_keeper.clock import iso
from crx_keeper.errors import InputError
from crx_keeper.inputs.price_file import ReadOptions, read_history
from tests.support.workbooks import write_workbook

# Several pairs trade near one another, so that a level cannot hide a wrong choice of column.
LEVELS = {
    "USDMXN": 17,
    "USDZAR": 18.6,
    "EURMXN": 18.4,
    "USDCHF": 0.88,
    "EURCHF": 0.96,
    "USDJPY": 148,
    "USDKRW": 1330,
}
NAMES = {
    "USD": ("US dollar", "dólar estadounidense"),
    "EUR": ("euro", "euro"),
    "MXN": ("Mexican peso", "peso mexicano"),
    "ZAR": ("South African rand", "rand sudafricano"),
    "CHF": ("Swiss franc", "franco suizo"),
    "JPY": ("Japanese yen", "yen japonés"),
    "KRW": ("South Korean won", "won surcoreano"),
}
NAMINGS = [
    "{0}{1}".format,
    "{0}/{1}".format,
    "{0}{1} Curncy".format,
    "{0}{1} BGN Curncy".format,
    "{0}{1}=X".format,
    "EXR.D.{1}.{0}.SP00.A".format,
    "{0} 1 = {1} ...".format,
    "{1} per {0}".format,
    lambda base, quote: f"{base}_{quote}".lower(),
    lambda base, quote: f"{NAMES[quote][0]}s per {NAMES[base][0]}",
    lambda base, quote: f"{NAMES[quote][1]} por {NAMES[base][1]}",
]
# The words for the date, then for the close, open, high, bid, ask and volume.
LANGUAGES = [
    "Date Close Open High Bid Ask Volume",
    "Dates PX_LAST PX_OPEN PX_HIGH PX_BID PX_ASK PX_VOLUME",
    "Datum Schluss Eröffnung Hoch Geld Brief Umsatz",
    "Fecha Último Apertura Máximo Compra Venta Vol.",
    "Date Dernier Ouverture Haut Achat Vente Volume",
    "日付 終値 始値 高値 TTB TTS 出来高",
]
FIELDS = [
    ["close"],
    ["open", "high", "close"],
    ["close", "open", "volume"],
    ["bid", "ask"],
    ["volume", "ask", "bid"],
]
SPANISH = "ene feb mar abr may jun jul ago sept oct nov dic".split()  # noqa: SIM905
DATE_FORMS = [
    date.isoformat,
    lambda day: f"{day.month}/{day.day}/{day.year}",
    lambda day: f"{day:%d.%m.%Y}",
    lambda day: f"{day:%d/%m/%y}",
    lambda day: f"{day:%d-%b-%Y}",
    lambda day: f"{day:%b %d, %Y}",
    lambda day: f"{day.day} {SPANISH[day.month - 1]} {day.year}",
    lambda day: f"{day.year}年{day.month}月{day.day}日",
    lambda day: f"{day} 00:00:00",
    lambda day: str((day - date(1899, 12, 30)).days),
]
TICK = Decimal("0.0001")


class Market:
    """Random prices of a few pairs, and a random way to write them as rows."""

    def __init__(self, rng):
        self.rng = rng
        self.pairs = rng.sample(list(LEVELS), rng.randint(1, 4))
        self.shape = rng.choice([self.wide, self.blocks, self.stacked, self.long])
        has_own_days = self.shape != self.wide
        start = date(2024, rng.randint(1, 11), rng.randint(1, 28))
        self.prices = {}
        for pair in self.pairs:
            first = start + timedelta(rng.randint(0, 5) if has_own_days else 0)
            days = [first + timedelta(n) for n in range(rng.randint(14, 20) if has_own_days else 16)]
            self.prices[pair] = {
                day: Decimal(LEVELS[pair] * rng.uniform(0.98, 1.02)).quantize(TICK) for day in days
            }
        self.name = lambda pair, naming=rng.choice(NAMINGS): naming(pair[:3], pair[3:])  # noqa: B008
        self.date_word, *words = rng.choice(LANGUAGES).split()
        self.words = dict(zip(["close", "open", "high", "bid", "ask", "volume"], words, strict=True))
        self.fields = rng.choice(FIELDS)
        self.newest_first = rng.random() < 0.3

    def days(self, pair):
        return sorted(self.prices[pair], reverse=self.newest_first)

    def headings(self):
        return [self.words[field] for field in self.fields]

    def figures(self, pair, day):
        close = self.prices[pair][day]
        offsets = {"close": 0, "open": 7, "high": 30, "bid": -2, "ask": 2}
        return [
            self.rng.randint(1, 900) if field == "volume" else close + offsets[field] * TICK
            for field in self.fields
        ]

    def over_group(self, pair, width, place):
        """Return a pair's name for a group of columns: over each, or over one as a merged cell leaves it."""
        return [self.name(pair) if place in (None, index) else "" for index in range(width)]

    def wide(self):
        style = self.rng.choice(["one row", "names first", "fields first"])
        place = self.rng.choice([None, 0, len(self.fields) // 2])
        names = [
            "",
            *(cell for pair in self.pairs for cell in self.over_group(pair, len(self.fields), place)),
        ]
        fields = [self.date_word, *self.headings() * len(self.pairs)]
        joined = [
            self.date_word,
            *(f"{self.name(pair)} {word}" for pair in self.pairs for word in self.headings()),
        ]
        head = {"one row": [joined], "names first": [names, fields], "fields first": [fields, names]}[style]
        days = self.days(self.pairs[0])
        return head + [
            [day, *(cell for pair in self.pairs for cell in self.figures(pair, day))] for day in days
        ]

    def table(self, pair, place, has_headings=True):
        rows = [self.over_group(pair, 1 + len(self.fields), place)]
        if has_headings or len(self.fields) > 1:
            rows.append([self.date_word, *self.headings()])
        return rows + [[day, *self.figures(pair, day)] for day in self.days(pair)]

    def blocks(self):
        place, has_headings, gap = (
            self.rng.randint(0, 1),
            self.rng.random() < 0.7,
            [""] * self.rng.randint(0, 2),
        )
        tables = [self.table(pair, place, has_headings) for pair in self.pairs]
        blank = [""] * (1 + len(self.fields))
        return [
            [cell for table in tables for cell in (table[line] if line < len(table) else blank) + gap]
            for line in range(max(map(len, tables)))
        ]

    def stacked(self):
        place, has_headings = self.rng.randint(0, 1), self.rng.random() < 0.7
        return [row for pair in self.pairs for row in [*self.table(pair, place, has_headings), []]]

    def long(self):
        rows = [
            [day, self.name(pair), *self.figures(pair, day)] for pair in self.pairs for day in self.days(pair)
        ]
        if self.rng.random() < 0.5:
            self.rng.shuffle(rows)
        rows.insert(0, [self.date_word, self.rng.choice(["Symbol", "Serie"]), *self.headings()])
        return [[row[1], row[0], *row[2:]] for row in rows] if self.rng.random() < 0.5 else rows

    def rows(self):
        titles = self.rng.sample(
            [["Treasury report"], ["Printed", date(2024, 12, 20)], [], ["Desk", "FX"]], 2
        )
        footers = [["Source: our own books"]] if self.rng.random() < 0.2 else []
        return titles[: self.rng.randint(0, 2)] + self.shape() + footers


def save_as_csv(rng, rows, path):
    delimiter, mark, thousands = rng.choice(
        [(",", ".", ""), (",", ".", ","), (";", ",", "."), ("\t", ",", " "), ("|", ".", "")]
    )
    write_date = rng.choice(DATE_FORMS)

    def text(cell):
        if isinstance(cell, Decimal):
            return f"{cell:,}".translate({ord(","): thousands, ord("."): mark})
        return write_date(cell) if isinstance(cell, date) else cell

    width = max(map(len, rows)) if rng.random() < 0.5 else 0
    out = io.StringIO()
    quoting = rng.choice([csv.QUOTE_MINIMAL, csv.QUOTE_ALL])
    writer = csv.writer(out, delimiter=delimiter, quoting=quoting, lineterminator=rng.choice(["\n", "\r\n"]))
    writer.writerows([*map(text, row), *[""] * (width - len(row))] for row in rows)
    path.write_bytes(out.getvalue().encode(rng.choice(["utf-8", "utf-8-sig", "utf-16"])))
    return path


def outcome(path, pair):
    try:
        series = read_history(path, f"{pair[:3]}/{pair[3:]}", ReadOptions()).series
    except InputError as error:
        return str(error)
    return {date.fromisoformat(iso(time)[:10]): price for time, price in series.pairs()}


def tally(folder, seeds):
    counts = Counter()
    for seed in seeds:
        rng = random.Random(seed)
        market = Market(rng)
        path = save_as_csv(rng, market.rows(), folder / "prices.csv")
        pair = rng.choice([pair for pair in market.pairs * 3 + list(LEVELS) if pair.startswith("USD")])
        result = outcome(path, pair)
        is_refused = isinstance(result, str)
        assert is_refused or result == market.prices.get(pair), f"seed {seed} misread {pair}"
        counts["absent" if pair not in market.prices else "refused" if is_refused else "read"] += 1
    return counts


def test_a_random_layout_is_read_right_or_refused(tmp_path):
    counts = tally(tmp_path, range(400))
    # A reader that refused everything would never misread.
    assert counts["read"] > 20 * counts["refused"]
    assert counts["absent"] > 50


@pytest.mark.parametrize("seed", range(12))
def test_a_table_reads_the_same_however_it_is_saved(tmp_path, seed):
    rng = random.Random(seed)
    market = Market(rng)
    while not market.pairs[0].startswith("USD"):
        market = Market(rng)
    rows = market.rows()
    stored = [[float(cell) if isinstance(cell, Decimal) else cell or None for cell in row] for row in rows]
    paths = [write_workbook(tmp_path / "prices.xlsx", stored)]
    paths += [save_as_csv(rng, rows, tmp_path / f"prices-{n}.csv") for n in range(4)]
    assert [outcome(path, market.pairs[0]) for path in paths] == [market.prices[market.pairs[0]]] * len(paths)
