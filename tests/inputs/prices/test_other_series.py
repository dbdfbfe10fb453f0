"""A series at the pair's level is not taken for the pair when the file points to something else."""

from decimal import Decimal

import pytest

from crx_keeper.errors import InputError
from tests.inputs.prices.test_evidence import days, history

REAIS = [("2024-03-13", Decimal("4.19"))]


@pytest.mark.parametrize(
    "header",
    [
        "DATE,DGS10",
        "Date,US10YT=RR",
        "observation_date,FEDFUNDS",
        "Price,Close|Ticker,^TNX|Date,",
        ",T10Y2Y|Date,Value",
    ],
)
def test_an_unknown_code_is_refused_until_the_user_confirms_it(tmp_path, header):
    text = f"{header}|2024-03-13,4.19"
    with pytest.raises(InputError, match=r"column 2 is headed .* set quote to USD/BRL"):
        history(tmp_path, text, "USD/BRL")
    for options in ({"quote": "USD/BRL"}, {"column": "2"}):
        result = history(tmp_path, text, "USD/BRL", **options)
        assert (days(result), result.warnings) == (REAIS, [])


@pytest.mark.parametrize(
    "header",
    [
        "Date,Close",
        "date,price",
        "observation_date,VALUE",
        "DATE,COL2",
        "ds,y",
        "DATE,RATE1",
        "DATE,PX1",
        "Account,AB12|Date,Rate",
        "USD/BRL|Date,SGS1",
    ],
)
def test_a_plain_heading_is_read_with_no_warning(tmp_path, header):
    result = history(tmp_path, f"{header}|2024-03-13,4.19", "USD/BRL")
    assert (days(result), result.warnings) == (REAIS, [])


@pytest.mark.parametrize("heading", ["PTAX", "WMR16", "NY5PM", "our number", "Copper price"])
def test_a_heading_with_unknown_words_is_read_with_a_warning(tmp_path, heading):
    result = history(tmp_path, f"Date,{heading}|2024-03-13,4.19", "USD/BRL")
    assert days(result) == REAIS
    assert f"({heading}) may be something other than USD/BRL" in result.warnings[0]


@pytest.mark.parametrize(
    ("text", "pair", "meant"),
    [
        ("Banco Central de la República Argentina|Fecha,Pesos por dólar|2024-03-13,850", "USD/CLP", "ARS"),
        ("BCRA|Pesos por dólar|Fecha,Valor|2024-03-13,850", "USD/CLP", "ARS"),
        ("Fecha,Pesos por dólar (Argentina)|2024-03-13,850", "USD/CLP", "ARS"),
        ("Fecha,Pesos por dólar|2024-03-13,850|Fuente: BCRA", "USD/CLP", "ARS"),
        ("Banco de la Nación Argentina|Fecha,Dólar|2024-03-13,850", "USD/CLP", "ARS"),
        ("Norges Bank|Date,Kroner per USD|2024-03-13,10.5", "USD/SEK", "NOK"),
    ],
)
def test_a_shared_name_is_that_of_the_country_in_the_file(tmp_path, text, pair, meant):
    with pytest.raises(InputError, match=rf"line \d.*{meant}.* set quote to {pair}"):
        history(tmp_path, text, pair)


@pytest.mark.parametrize(
    "header",
    [
        "Banco Central de Chile|Fecha,Pesos por dólar",
        "Chile y Argentina|Fecha,Pesos por dólar",
        "Argentina desk|Fecha,USDCLP",
        "Argentina desk|Fecha,Pesos chilenos por dólar",
        "Norges Bank|Fecha,Pesos por dólar",
        "Prepared by Philip Smith, Colombo|Fecha,Pesos por dólar",
    ],
)
def test_a_country_does_not_change_a_name_that_is_not_in_doubt(tmp_path, header):
    result = history(tmp_path, f"{header}|2024-03-13,945", "USD/CLP")
    assert (days(result), result.warnings) == ([("2024-03-13", 945)], [])


def test_an_unnamed_series_under_another_country_is_flagged(tmp_path):
    [warning] = history(tmp_path, "BCRA|Fecha,Valor|2024-03-13,850", "USD/CLP").warnings
    assert "names the country of ARS" in warning


@pytest.mark.parametrize(
    ("text", "pair", "price"),
    [
        ("Fecha,SF46410,SF43718|2024-03-13,18.3,16.7", "USD/MXN", "16.7"),
        ("Series,Date,Rate|SF60653,2024-03-13,16.7", "USD/MXN", "16.7"),
        ("Fecha,PD04639PD,PD04640PD|2024-03-13,3.67,3.69", "USD/PEN", "3.68"),
        ("Fecha,F073.TCO.PRE.Z.D|2024-03-13,945", "USD/CLP", "945"),
        ("date,IEXE0101|2024-03-13,1.35", "USD/CAD", "1.35"),
    ],
)
def test_a_central_banks_code_is_its_own_pair_and_no_other(tmp_path, text, pair, price):
    result = history(tmp_path, text, pair)
    assert (days(result), result.warnings) == ([("2024-03-13", Decimal(price))], [])
    with pytest.raises(InputError, match="USDZAR"):
        history(tmp_path, text, "USD/ZAR")


def test_a_reference_for_each_row_is_not_the_code_of_a_series(tmp_path):
    result = history(tmp_path, "ID,Date,Rate|A101,2024-03-13,4.19|A102,2024-03-14,4.2", "USD/BRL")
    assert days(result)[:1] == REAIS


@pytest.mark.parametrize(
    ("header", "money"),
    [
        ("Date,Rate,Fee|", "R$5.00"),
        ("Date,PTAX,Value|", "BRL 5.00"),
        ("Date,Close,Price|", "€5.00"),
        ("", "R$5.00"),
    ],
)
def test_money_beside_a_rate_is_not_taken_for_it(tmp_path, header, money):
    assert days(history(tmp_path, f"{header}2024-03-13,4.19,{money}", "USD/BRL")) == REAIS


def ticks(*rows):
    return "|".join(f"2024-03-{13 + day} 16:00:00.000,{row}" for day, row in enumerate(rows))


@pytest.mark.parametrize("second_row", ["10.29,10.53", "10.29,10.28"])
def test_two_series_with_no_header_are_not_a_bid_and_an_ask(tmp_path, second_row):
    text = ticks("10.23,10.25", second_row)
    with pytest.raises(InputError, match="set column to its number"):
        history(tmp_path, text, "USD/SEK")
    assert days(history(tmp_path, text, "USD/SEK", column="2"))[0] == ("2024-03-13", Decimal("10.23"))


@pytest.mark.parametrize(
    ("row", "warnings"),
    [("10.299,10.301", 0), ("10.301,10.299", 0), ("10.26,10.34", 1), ("USDSEK,10.1,10.5", 0)],
)
def test_a_wide_spread_is_flagged_unless_the_row_names_its_pair(tmp_path, row, warnings):
    result = history(tmp_path, ticks(row), "USD/SEK")
    assert (days(result), len(result.warnings)) == ([("2024-03-13", Decimal("10.3"))], warnings)
