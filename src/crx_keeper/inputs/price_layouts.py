"""Where the times and one pair's prices are, in the layouts that people have."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Literal

from crx_keeper.errors import InputError
from crx_keeper.inputs.cells import is_counted_time, is_instant, is_missing, is_number
from crx_keeper.inputs.sheet import Row, plain_name

_TIMES = [
    "datetime",
    "timestamp",
    "date",
    "observationdate",
    "timeperiod",
    "gmttime",
    "localtime",
    "tradedate",
    "day",
    "datum",
    "time",
    "utc",
]
_PAIRS = ["pair", "symbol", "ticker", "instrument", "currency", "ccy", "ccypair", "currencypair"]
_PRICES = [
    "close",
    "price",
    "last",
    "mid",
    "rate",
    "value",
    "obsvalue",
    "pxlast",
    "closingprice",
    "spot",
    "fxrate",
    "adjclose",
    "zuletzt",
    "kurs",
]
_FRED = {"BZ": "BRL", "CA": "CAD", "CH": "CNH", "HK": "HKD", "IN": "INR", "JP": "JPY", "KO": "KRW"}
_FRED |= {"MX": "MXN", "NO": "NOK", "SD": "SEK", "SF": "ZAR", "SI": "SGD", "SZ": "CHF", "TA": "TWD"}
_CLOCK = re.compile(r"\d\d?:\d\d(:\d\d([.,]\d+)?)?( ?[AaPp][Mm])?")
_HISTDATA = re.compile(r"\d{8} \d{6,9}")


@dataclass
class Layout:
    rows: Sequence[Row]
    time: list[int]
    prices: list[int] = field(default_factory=list)
    how: Literal["plain", "mid", "ratio", "inverse"] = "plain"
    zone: str | None = None
    warnings: list[str] = field(default_factory=list)

    def time_of(self, row: Row) -> str:
        return " ".join(row.cell(column) for column in self.time).strip()


def _pair_in(text: str) -> str | None:
    """Such as USDCHF, from a heading or a cell."""
    if (fred := re.fullmatch(r"DEX(\w\w)US", text.upper())) is not None:
        return "USD" + _FRED.get(fred[1], "???")
    if (fred := re.fullmatch(r"DEXUS(\w\w)", text.upper())) is not None:
        return ("EUR" if fred[1] == "EU" else "???") + "USD"
    found = re.search(r"(?<![A-Z])(?:(USD)[/_ .-]?([A-Z]{3})|([A-Z]{3})[/_.-]?(USD))(?![A-Z])", text.upper())
    if found is None and (yahoo := re.fullmatch(r"([A-Z]{3})=X", text.upper())):
        return "USD" + yahoo[1]
    return "".join(filter(None, found.groups())) if found else None


def find_layout(rows: list[Row], pair: str, column: str | None) -> Layout:
    """`pair` is such as USDCHF, or EURUSD for a token."""
    start = next((place for place, row in enumerate(rows) if _is_data(row)), None)
    if start is None:
        raise InputError("no row has both a date and a number")
    layout = _times(rows[start:])
    while start and is_instant(rows[start - 1].cell(layout.time[0])):  # a bad first price is no heading
        start -= 1
        layout.rows = rows[start:]
    headings = [[plain_name(cell) for cell in row.cells] for row in rows[:start]]
    known = [
        sum(name in (*_TIMES, *_PAIRS, *_PRICES, "open", "high", "low", "bid", "ask") for name in names)
        for names in headings
    ]
    above = [place for place in range(start) if sum(map(bool, headings[place])) >= 2 or known[place]]
    if not above:
        return _headless(layout, pair, column)
    header = rows[max(above, key=lambda place: (known[place], place))]
    for row in rows[:start]:  # yfinance names the pair on a row of its own
        if (
            plain_name(row.cells[0]) == "ticker"
            and row is not header
            and _pair_in(row.cell(1)) not in (None, pair)
        ):
            raise InputError(f"line {row.line}: it has {row.cell(1)}, not {pair}")
    layout.rows = [row for row in layout.rows if row.cells != header.cells]
    return _headed(layout, header, pair, column)


def _is_data(row: Row) -> bool:
    times = [place for place, cell in enumerate(row.cells) if is_instant(cell) or is_counted_time(cell)]
    others = [cell for place, cell in enumerate(row.cells) if times and place != times[0]]
    return any(is_number(cell) or (cell and is_missing(cell)) for cell in others) or (
        times == [0] and others == [""]
    )


def _times(rows: Sequence[Row]) -> Layout:
    cells = rows[0].cells
    first = next(
        (place for test in (is_instant, is_counted_time) for place, cell in enumerate(cells) if test(cell))
    )
    clocks = [place for place, cell in enumerate(cells) if _CLOCK.fullmatch(cell)]
    return Layout(rows, [first, *clocks[:1]], zone="UTC-5" if _HISTDATA.fullmatch(cells[first]) else None)


def _only(layout: Layout, column: int, pair: str) -> None:
    def is_ours(text: str) -> bool:
        return (
            _pair_in(text) == pair
            or text.upper() == pair.replace("USD", "", 1)
            or plain_name(text) == pair.lower()
        )

    ours = {text for text in {row.cell(column) for row in layout.rows} if is_ours(text)}
    if not ours:
        found = sorted({row.cell(column)[:12] for row in layout.rows})[:12]
        raise InputError(f"it has no row of {pair}, only of {', '.join(found)}")
    layout.rows = [row for row in layout.rows if row.cell(column) in ours]


def _headless(layout: Layout, pair: str, column: str | None) -> Layout:
    first = layout.rows[0]
    for place in (place for place, cell in enumerate(first.cells) if _pair_in(cell)):
        _only(layout, place, pair)
    numbers = [
        place for place, cell in enumerate(first.cells) if place not in layout.time and is_number(cell)
    ]
    if (
        column is not None
        and column.isascii()
        and column.isdigit()
        and 0 < int(column[:6]) <= len(first.cells)
    ):
        layout.prices = [int(column[:6]) - 1]
    elif len(numbers) <= 1:
        layout.prices = numbers or [layout.time[-1] + 1]
    elif len(numbers) <= 4 and re.search(r"(:\d\d[.,]\d+| \d{9})$", layout.time_of(first)):
        layout.prices, layout.how, layout.zone = numbers[:2], "mid", layout.zone or "UTC"
    elif len(numbers) >= 4 and column is None:
        layout.prices = [numbers[3]]  # open, high, low, close
    else:
        raise InputError(
            f"line {first.line}: with no header, the price's column is unknown: set column to its number"
        )
    return layout


def _headed(layout: Layout, header: Row, pair: str, column: str | None) -> Layout:
    names = {
        plain_name(cell): place
        for place, cell in reversed(list(enumerate(header.cells)))
        if place not in layout.time
    }
    pairs = {found: place for place, cell in enumerate(header.cells) if (found := _pair_in(cell))}
    currency = pair.replace("USD", "", 1).lower()
    for name in (name for name in _PAIRS if name in names):
        _only(layout, names[name], pair)
        break
    if any(
        plain_name(header.cell(place)) in ("gmttime", "utc", "timeutc", "datetimeutc")
        for place in layout.time
    ):
        layout.zone = "UTC"
    bare = {re.sub(r"^(in)?usd|(in)?usd$", "", name): place for name, place in names.items()} | names

    if column is not None:
        if plain_name(column) not in names:
            raise InputError(f"line {header.line}: there is no column {column!r}")
        layout.prices = [names[plain_name(column)]]
    elif pair in pairs and sum(_pair_in(cell) == pair for cell in header.cells) == 1:
        layout.prices = [pairs[pair]]
    elif pair[3:] + pair[:3] in pairs:
        layout.prices, layout.how = [pairs[pair[3:] + pair[:3]]], "inverse"
    elif pairs and pair not in pairs:
        raise InputError(
            f"line {header.line}: it has {', '.join(header.cells[place] for place in pairs.values())}, not {pair}"
        )
    elif "usd" in names and (currency in names or "jpy" in names or pair == "EURUSD"):
        _per_euro(layout, names, currency)
    elif usual := [bare[name] for name in (currency, *_PRICES) if name in bare]:
        layout.prices = usual[:1]
    elif sides := [
        names[name + end] for end in ("", "price") for name in ("bid", "ask") if name + end in names
    ][:2]:
        layout.prices, layout.how = sides, "mid"
    else:
        numbers = [
            place for place in names.values() if any(is_number(row.cell(place)) for row in layout.rows[:50])
        ]
        if len(numbers) != 1 or re.fullmatch("[A-Z]{3}", header.cells[numbers[0]]):
            shown = ", ".join(cell[:20] for cell in header.cells if cell)[:300]
            raise InputError(
                f"line {header.line}: which of {shown} is the price of {pair}? Set column to its name"
            )
        layout.prices = numbers
    return layout


def _per_euro(layout: Layout, names: dict[str, int], currency: str) -> None:
    """As the European Central Bank has them."""
    if currency == "cnh" and currency not in names and "cny" in names:
        currency = "cny"
        layout.warnings.append("it has no CNH, so the onshore CNY is used")
    if currency == "eur":
        layout.prices = [names["usd"]]
    elif currency in names:
        layout.prices, layout.how = [names[currency], names["usd"]], "ratio"
    else:
        raise InputError(f"it has no column {currency.upper()}")
