"""A book's amounts, sides and rates, as desks write them."""

import random
from contextlib import suppress
from decimal import Decimal

import pytest

from crx_keeper.errors import InputError
from crx_keeper.sandbox.fx.scenario.reader import load_scenario
from tests.support.blotters import ROW, csv_of, listed, warned
from tests.support.values import wad

PESOS = {"notional": "18550000", "notional ccy": "MXN"}
FLOWS = {"side": None, "pair": None, "notional": None}
BOUGHT = FLOWS | {"Buy Ccy": "USD", "Buy Amount": "1000000", "Sell Ccy": "MXN", "Sell Amount": "18550000"}
SOLD = FLOWS | {"Buy Ccy": "MXN", "Buy Amount": "18550000", "Sell Ccy": "USD", "Sell Amount": "-1000000"}
INVERTED = {"pair": "MXN/USD", "rate": "0.053908355795148248"}
POINTS = {"rate": None, "Spot Rate": "18.5", "Fwd Points": "500"}


def amount(heading, text="18550000"):
    return {"notional": None, heading: text}


# Each is a million dollars at 18.55: the change to a plain row, the keys of `book`, and who buys the dollars.
SAME_TRADE = {
    "a currency column": (PESOS, {}, "acme"),
    "a currency's name": (PESOS | {"notional ccy": "Pesos"}, {}, "acme"),
    "a currency in Italian": (amount("Amount") | {"Valuta": "MXN"}, {}, "acme"),
    "a currency's sign": ({"notional": "MX$18,550,000"}, {}, "acme"),
    "units in a heading that is mapped": (
        amount("Face (pesos, 000s)", "18550"),
        {"columns": {"Face (pesos, 000s)": "notional"}},
        "acme",
    ),
    "a dealt currency": (amount("Dealt Amount") | {"Dealt Currency": "mxn"}, {}, "acme"),
    "a currency and no pair": (amount("Amount") | {"pair": None, "Currency": "MXN"}, {}, "acme"),
    "a currency that only names the pair": (
        amount("USD Notional", "1m") | {"pair": None, "Ccy": "MXN"},
        {},
        "acme",
    ),
    "a currency after the heading": (amount("notional (MXN)"), {}, "acme"),
    "a currency before the heading": (amount("MXN amount"), {}, "acme"),
    "a local amount": (amount("Notional in local currency"), {}, "acme"),
    "a currency in the cell": ({"notional": "MXN 18,550,000"}, {}, "acme"),
    "a currency after the figure": ({"notional": "18.55m MXN"}, {}, "acme"),
    "the other currency's column": ({"notional": "18550000", "Contra Ccy": "USD"}, {}, "acme"),
    "a default currency": ({"notional": "18550000"}, {"defaults": {"notional_ccy": "local"}}, "acme"),
    "a side of the notional": (PESOS, {"side_of": "notional"}, "dealer"),
    "a side of the local currency": ({}, {"side_of": "local"}, "dealer"),
    "a side that names its currency": (PESOS | {"side": "Buy MXN"}, {}, "dealer"),
    "a side that names both": ({"side": "Sell MXN / Buy USD"}, {}, "acme"),
    "a side's heading": ({"side": None, "Buy/Sell (MXN)": "S"}, {}, "acme"),
    "a sale with a minus": ({"side": "sell", "notional": "1,000,000-"}, {}, "dealer"),
    "dollars sold, in pesos": (
        PESOS | {"side": "sell", "notional": "-18550000"},
        {"side_of": "dollar"},
        "dealer",
    ),
    "pesos paid": (PESOS | {"side": None, "notional": "(18,550,000)"}, {}, "acme"),
    "two flows": (amount("MXN amount") | {"side": None, "USD amount": "-1000000"}, {}, "dealer"),
    "dollars bought": (BOUGHT, {}, "acme"),
    "dollars sold": (SOLD, {}, "dealer"),
    "two amounts and no rate": (SOLD | {"rate": None}, {}, "dealer"),
    "a side beside the flows": (SOLD | {"Dealt Ccy": "MXN", "side": "buy"}, {}, "dealer"),
    "first and second amounts": (amount("Amount 2") | {"Amount 1": "1000000"}, {}, "acme"),
    "a contra amount": ({"Contra Amount": "18550001"}, {}, "acme"),
    "a contra amount in dollars": ({"notional": "18550000", "Contra Amount": "1000000"}, {}, "acme"),
    "a notional beside its dollars": ({"notional": "18550000", "USD amount": "1000000"}, {}, "acme"),
    "a dollar equivalent at spot": (PESOS | {"USD Equivalent": "1002703"}, {}, "acme"),
    "millions": (amount("USD m", "1"), {}, "acme"),
    "millions by a sign": (amount("Notional ($mm)", "1.0"), {}, "acme"),
    "thousands": (amount("Amount (MXN '000s)", "18550"), {}, "acme"),
    "thousands in the cell": ({"notional": "US$1000k"}, {}, "acme"),
    "a stated scale": ({"notional": "1000"}, {"scale": 1000}, "acme"),
    "a mapped heading": (
        amount("Betrag 7", "18.55"),
        {"columns": {"betrag 7": "notional MXN millions"}},
        "acme",
    ),
    "an inverted pair": (INVERTED | PESOS, {}, "dealer"),
    "an inverted pair in dollars": (INVERTED | {"notional ccy": "USD"}, {"side_of": "dollar"}, "acme"),
    "an inverted rate": ({"rate": INVERTED["rate"]}, {"rate_in": "dollars"}, "acme"),
    "a pair under Currency": ({"pair": None, "Currency": "USD/MXN"}, {}, "acme"),
    "a bought and a sold column": (FLOWS | {"Bought": "MXN 18.55m", "Sold": "USD 1m"}, {}, "dealer"),
    "a name in capitals": ({"party": "MU\u0308LLER  AG"}, {}, "Müller AG"),
    "a peso sign": (amount("Amount $") | {"Ccy": "MXN"}, {"columns": {"Amount $": "notional"}}, "acme"),
    "a ticker": ({"pair": "USDMXN Curncy"}, {}, "acme"),
    "spot and points": (POINTS, {}, "acme"),
    "points as a difference": (POINTS | {"Fwd Points": "0.05"}, {"points_per_unit": 1}, "acme"),
    "an all-in rate": (POINTS | {"All-in Rate": "18.55"}, {}, "acme"),
    "a rate and today's spot": ({"Spot": "18.5"}, {}, "acme"),
    "a desk's own blotter": (
        {"party": None, "im_bps": None},
        {"defaults": {"party": "acme", "im_bps": 500}},
        "acme",
    ),
    "a margin in percent": ({"im_bps": None, "IM %": "5"}, {}, "acme"),
    "a margin in points": ({"im_bps": "500 bps"}, {}, "acme"),
}


@pytest.mark.parametrize(("change", "options", "long"), SAME_TRADE.values(), ids=SAME_TRADE)
def test_one_trade_in_many_forms(tmp_path, change, options, long):
    [position] = listed(tmp_path, csv_of(change), **options).positions
    assert (position["pair"], position["long"], position["notional"]) == ("USD/MXN", long, "1000000")
    assert (round(Decimal(position["rate"]), 12), position["im_long_bps"]) == (Decimal("18.55"), 500)


REFUSED = {
    "a third currency": ({"notional ccy": "EUR"}, "\"notional ccy\" gives 'EUR'"),
    "a third currency in the heading": (amount("Notional (EUR)"), "not a currency of USD/MXN"),
    "a third currency's sign": ({"notional": "€1,000,000"}, "not a currency of USD/MXN"),
    "a cross": ({"pair": "EUR/MXN"}, "'EUR/MXN' is not a pair.*leave_out"),
    "euros for dollars": ({"pair": "EUR/USD"}, "'EUR/USD' is not a pair"),
    "a cell against its heading": (amount("USD amount", "MXN 5"), "not in the currency of its heading"),
    "a cell against its column": (PESOS | {"notional": "USD 5"}, '"notional" is in USD'),
    "a heading against its column": (amount("USD amount") | {"notional ccy": "MXN"}, '"notional ccy" is MXN'),
    "amounts that disagree": (BOUGHT | {"Sell Amount": "18500000"}, "makes it MXN 18,550,000.00"),
    "pesos taken for dollars": ({"notional": "18550000", "USD equiv": "1000000"}, "notional_ccy"),
    "a sign that the peso has too": (amount("Amount $") | {"Ccy": "MXN"}, "may be in dollars or in MXN"),
    "two scales": (amount("USD m", "250k"), "a scale of its own"),
    "an unknown unit": ({"notional": "5 lakh"}, "is not an amount"),
    "no amount": ({"notional": "0"}, "empty or zero"),
    "a vast amount": ({"notional": "9e99"}, "it must be between"),
    "no rate": ({"rate": "0"}, '"rate" must be between'),
    "a side against the flows": (SOLD | {"side": "buy"}, 'by "side" the party buys'),
    "one currency on both sides": (
        BOUGHT | {"pair": "USDMXN", "Sell Ccy": "USD", "Sell Amount": "1m"},
        "it sells",
    ),
    "a purchase with a minus": ({"notional": "-1000000"}, "a minus is a sale"),
    "pesos sold, as the side says": (PESOS | {"side": "sell", "notional": "-18550000"}, "side_of"),
    "a long side that is no party": ({"long": "Total"}, "neither its party nor its counterparty"),
    "an inverted pair's amount": (INVERTED, "may be in dollars or in MXN"),
    "an inverted pair's side": (INVERTED | {"notional ccy": "USD"}, "side_of"),
    "an inverted rate": ({"rate": "0.0539"}, "looks inverted, against USD/MXN at 18.5.*rate_in"),
    "only the pair inverted": (PESOS | {"pair": "MXN/USD"}, "looks inverted"),
    "a slipped decimal": ({"rate": "185.5"}, "off by a factor.*any_rate"),
    "a slipped mark": ({"Last Mark": "1.85"}, "its last mark"),
    "a rate beside points": ({"rate": "18.5", "Points": "500"}, '"rate" may or may not include "Points"'),
    "points that may be pesos": (POINTS | {"Fwd Points": "0.05"}, "points_per_unit to 10000 or 1"),
    "points of no standard size": (POINTS | {"pair": "USD/KRW", "Spot Rate": "1400"}, "points_per_unit"),
}


@pytest.mark.parametrize(("change", "message"), REFUSED.values(), ids=REFUSED)
def test_a_doubtful_trade_is_refused_with_its_line(tmp_path, change, message):
    with pytest.raises(InputError, match=rf"book\.csv: line 2: .*{message}"):
        listed(tmp_path, csv_of(change))


@pytest.mark.parametrize(
    ("change", "options", "warning"),
    [
        (PESOS, {}, '"buy" is taken to buy dollars'),
        (amount("USD amount", "1m") | {"Dealt Ccy": "MXN"}, {}, '"buy" is taken to buy dollars'),
        (amount("Amount USD") | {"Ccy": "MXN"}, {}, 'that it states, and not in that of "Ccy"'),
        (PESOS | {"side": None}, {}, "taken to buy its own currency"),
        ({"side": ""}, {}, "taken from the notional's sign"),
        ({"rate": "30"}, {}, "line 2: the rate is off by a factor of more than 1.25"),
        ({"pair": "USD/CHF", "rate": "1.13"}, {}, "line 2: the rate looks inverted"),
        (POINTS | {"pair": "USD/JPY", "Spot Rate": "150", "Fwd Points": "-450"}, {}, "points / 100:"),
        ({"Points": "500"}, {}, '"rate" is taken to include "Points"'),
        ({"notional": "5"}, {}, "set scale"),
        (PESOS, {"side_of": "dollar"}, None),
        (BOUGHT, {}, None),
        ({"rate": "185"}, {"any_rate": True}, None),
    ],
)
def test_an_assumption_is_stated_with_the_key_that_settles_it(tmp_path, change, options, warning):
    text = warned(listed(tmp_path, csv_of(change), **options))
    assert warning in text if warning else "set " not in text


def test_a_running_trade_brings_its_mark_and_its_history(tmp_path):
    listed(tmp_path, csv_of(POINTS | {"Marked At": "18.4", "Trade Date": "2026-06-01 09:15"}))
    [position] = load_scenario(tmp_path / "scenario.toml").agreements[0].positions
    assert (position.marked_at, position.trade_spot) == (wad("18.4"), wad("18.5"))
    assert position.traded_at == 1_780_329_600


def test_any_mix_of_columns_gives_a_book_or_a_clear_error(tmp_path):
    rng = random.Random(16)
    changes = [change for change, *_ in (*SAME_TRADE.values(), *REFUSED.values())]
    texts = ("", "0", "-1", "1e-99", "9e99", "USD", "MXN", "5m", "2%", "Total", "2027-02-30", "999Y", "\x1b")
    loaded = 0
    for _ in range(200):
        row = ROW | rng.choice(changes) | rng.choice(changes) | {"maturity": "3M"}
        if rng.random() < 0.5:
            row[rng.choice(list(row))] = rng.choice(texts)
        with suppress(InputError):
            loaded += len(listed(tmp_path, csv_of(row)).positions)
    assert loaded
