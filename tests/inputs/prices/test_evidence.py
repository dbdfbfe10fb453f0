"""A price file is read on what it says, or refused with the option that settles it."""

from decimal import Decimal

import pytest

from crx_keeper.clock import iso
from crx_keeper.errors import InputError
from crx_keeper.inputs.price_file import ReadOptions, read_history
from crx_keeper.inputs.price_layouts import find_layout
from crx_keeper.inputs.sheet import read_sheet
from tests.support.workbooks import write_workbook

PESOS = [("2024-03-13", Decimal("16")), ("2024-03-14", Decimal("20"))]
FRANCS = [("2024-03-13", Decimal("0.88")), ("2024-03-14", Decimal("0.9"))]

# Each holds USD/MXN at 16 on 13 March 2024, and at 20 a day later. A bar starts a new line.
READ = {
    "blocks with their own dates": "USDZAR Curncy,,,USDMXN Curncy,|Date,PX_LAST,,Date,PX_LAST|"
    "3/11/2024,18.6,,3/13/2024,16|3/12/2024,18.7,,3/14/2024,20|3/13/2024,18.8,,,",
    "a shorter first block": "USDZAR Curncy,,USDMXN Curncy,|3/15/2024,18.6,3/13/2024,16|,,3/14/2024,20",
    "blocks with serial dates": "USDZAR Curncy,,USDMXN Curncy,|45360,18.6,45364,16|45361,18.7,45365,20",
    "a block that ends in errors": "Date,USDMXN,Date,USDZAR|3/13/2024,16,3/11/2024,18|3/14/2024,20,3/12/2024,18|"
    "#N/A N/A,#N/A N/A,3/13/2024,18",
    "prices left of their dates": "USDZAR,Date,USDMXN,Date|18.6,2024-03-11,16,2024-03-13|18.7,2024-03-12,20,2024-03-14",
    "labels in each block": "pair,date,px,pair,date,px|USDZAR,2024-03-11,18,USDMXN,2024-03-13,16|"
    "USDZAR,2024-03-12,18,USDMXN,2024-03-14,20",
    "a merged ticker": ",USDZAR Curncy,,USDMXN Curncy,|Dates,PX_BID,PX_ASK,PX_BID,PX_ASK|"
    "3/13/2024,18,19,15.9,16.1|3/14/2024,18,19,19.9,20.1",
    "a centred ticker": ",,USDZAR,,,USDMXN,|Date,Close,High,Low,Close,High,Low|"
    "2024-03-13,18,19,17,16,17,15|2024-03-14,18,19,17,20,21,19",
    "a ticker under the fields": "Price,Close,Close,Open,Open|Ticker,ZAR=X,MXN=X,ZAR=X,MXN=X|Date,,,,|"
    "2024-03-13,18,16,18,17|2024-03-14,18,20,18,17",
    "merged fields": "Price,Open,,Close,|Ticker,ZAR=X,MXN=X,ZAR=X,MXN=X|2024-03-13,18,17,18,16|2024-03-14,18,17,18,20",
    "sides over bars": ",Bid,,Ask,|Date,Open,Close,Open,Close|2024-03-13,17,15.9,17,16.1|2024-03-14,17,19.9,17,20.1",
    "Refinitiv": "Timestamp,ZAR=,MXN=,MXN1M=|13-Mar-2024,18,16,16.1|14-Mar-2024,18,20,20.1",
    "a forward beside the spot": "Date,USDMXN 1M,USDMXN,USDMXN vol|2024-03-13,16.1,16,11|2024-03-14,20.1,20,12",
    "a preamble": "Security,MXN BGN Curncy|Start Date,3/13/2024|Period,D|Currency,USD||Date,PX_OPEN,PX_LAST|"
    "3/13/2024,17,16|3/14/2024,17,20",
    "a dated title": "Printed,2024-03-20,page,1|Date,Close|2024-03-13,16|2024-03-14,20",
    "tables one under another": "USD/ZAR|Date,Close|2024-03-11,18|2024-03-12,18||USD/MXN|Date,Close|2024-03-13,16|"
    "2024-03-14,20||EUR/MXN|Date,Close|2024-03-15,21",
    "groups under one header": "Date,Close|USD/ZAR,|2024-03-11,18|USD/MXN,|2024-03-13,16|2024-03-14,20",
    "a header in a comment": "# date,USDZAR,USDMXN|2024-03-13,18,16|2024-03-14,18,20",
    "the inverse": "Date,MXNUSD|2024-03-13,0.0625|2024-03-14,0.05",
    "dollars per peso": "Date,US dollars per Mexican peso|2024-03-13,0.0625|2024-03-14,0.05",
    "an inverse in the title": "MXN/USD history|Date,Close|2024-03-13,0.0625|2024-03-14,0.05",
    "a slash that means per": "Date,MXN/USD|2024-03-13,16|2024-03-14,20",
    "the euro beside the dollar": "Título,Cotización del Euro,Pesos por dólar E.U.A.,Dólar Canadiense|"
    "Fecha,SF46410,SF43718,SF60632|13/03/2024,18.3,16,12|14/03/2024,18.2,20,12",
    "base and quote columns": "from,to,date,rate|EUR,MXN,2024-03-13,18|USD,MXN,2024-03-13,16|USD,MXN,2024-03-14,20",
    "a tenor column": "date,pair,tenor,rate|2024-03-13,USDMXN,SPOT,16|2024-03-13,USDMXN,1M,17|2024-03-14,USDMXN,SPOT,20",
    "a value date first": "Value date,Trade date,Rate|2024-03-15,2024-03-13,16|2024-03-18,2024-03-14,20",
    "the date last": "cotacaoCompra;cotacaoVenda;dataHoraCotacao|15,9;16,1;2024-03-13 13:05:00|"
    "19,9;20,1;2024-03-14 13:05:00",
    "a remark that names the euro": "Date,Close,Note|2024-03-13,16,|2024-03-14,20,after the euro fell",
    "ticks of one side": "<DATE>\t<TIME>\t<BID>\t<ASK>\t<LAST>|2024.03.13\t16:00:00.100\t15.9\t16.1\t0.0|"
    "2024.03.14\t16:00:00.100\t\t24.1\t0.0",
    "French": "Date;Dernier;Ouv.;Plus Haut;Variation %|13 mars 2024;16,0;17;18;1%|14 mars 2024;20,0;17;21;1%",
    "Portuguese": "Data;Abertura;Fechamento|13 de março de 2024;17;16,0|14 de março de 2024;17;20,0",
    "Korean": "날짜,종가,시가|2024- 03- 13,16,17|2024년 03월 14일,20,17",
    "Russian": "Дата;Цена;Откр.|13 марта 2024;16,0;17|14 мар. 2024;20,0;17",
    "Greek Investing.com": "Ημερομηνία;Τιμή;Άνοιγμα;Υψηλό;Χαμηλό;Όγκος;Μεταβολή|13.03.2024;16,0;17;18;15;;1%|"
    "14.03.2024;20,0;19;21;18;;1%",
    "day first with no marks": "13032024;16,0|14032024;20,0",
    "a time with no colons": "<TICKER>,<DTYYYYMMDD>,<TIME>,<OPEN>,<CLOSE>|USDMXN,20240313,160000,17,16|"
    "USDMXN,20240314,160000,17,20",
    "bars with no header": "3/13/2024,17,18,15,16,5|3/14/2024,19,21,18,20,5",
    "a price of something else": "Date,Pair,Prior Close,Contract price,Last Year,Spot|2024-03-13,USDMXN,17,18,19,16|"
    "2024-03-14,USDMXN,17,18,19,20",
    "an average beside the pair": "Date,USDMXN 20d average price,USDMXN|2024-03-13,17,16|2024-03-14,17,20",
    "a count called a rate": "Exchange Date,Bid,Ask,Refresh Rate|2024-03-13,15.9,16.1,17|2024-03-14,19.9,20.1,18",
    "a row of tenors": ",USDMXN,,|,Spot,,3M|Date,Bid,Ask,Mid|2024-03-13,15.9,16.1,17|2024-03-14,19.9,20.1,17",
    "a forward's table under the spot's": "Spot|Date,USDMXN|2024-03-13,16|2024-03-14,20|"
    "3M Forward|Date,USDMXN|2024-03-15,17",
    "a column of kinds": "Date,Pair,Type,Rate|2024-03-13,USDMXN,Spot,16|2024-03-14,USDMXN,Spot,20|"
    "2024-03-15,USDMXN,Forward 6M,17",
    "a column of fields": "date,ticker,field,value|2024-03-13,MXN=,PX_OPEN,17|2024-03-13,MXN=,PX_LAST,16|"
    "2024-03-14,MXN=,PX_LAST,20",
    "countries": "Date,Country,Rate|2024-03-13,South Africa,18|2024-03-13,Mexico,16|2024-03-14,Mexico,20",
    "serial dates in the second block": ",USDZAR,,USDMXN|3/18/2024,18.6,45364,16|3/19/2024,18.7,45365,20",
    "a spot date after an amount": "Trade date,Amount,Spot date,USDMXN|2024-03-13,5,2024-03-15,16|"
    "2024-03-14,5,2024-03-19,20",
    "a base column": "date,base,MXN,JPY|2024-03-13,USD,16,148|2024-03-14,USD,20,149",
    "a dollar that is always 1": "Date,USD,EUR,MXN|2024-03-13,1,0.9,16|2024-03-14,1,0.9,20",
    "a firm named like a currency": "Rand Merchant Bank|Date,Close|2024-03-13,16|2024-03-14,20",
    "a title that mentions forwards": "USD/MXN fixings for the forward book|Date,Rate|2024-03-13,16|2024-03-14,20",
    "ticks that a spreadsheet saved": "3/13/2024 16:00,15.99,16.01,1,2|3/14/2024 16:00,19.99,20.01,1,2",
    "a column with no heading": "Date,Close,|2024-03-13,16.0,17.5|2024-03-14,20.0,17.5",
    "letters for a bar": "time,o,h,l,c|2024-03-13,17,18,15,16|2024-03-14,17,21,15,20",
    "a date in three columns": "Year,Month,Day,USDMXN|2024,3,13,16|2024,3,14,20",
    "a date in three columns, day first": "Día;Mes;Año;Cierre|13;marzo;24;16,0|14;marzo;24;20,0",
    "a year and a month given once": "Rates (Daily)|End of Period,,,USDZAR,USDMXN|2024,Mar,13,18,16|,,14,18,20",
    "three columns in another order below": "Year,Month,Day,USDMXN|2024,3,13,16|Day,Month,Year,USDMXN|14,3,2024,20",
    "a date beside its parts": "Year,Month,Day,Date,USDMXN|2024,3,1,2024-03-13,16|2024,3,2,2024-03-14,20",
    "a sign before each price": "Fecha;Cierre|13/03/2024;MX$16,00|14/03/2024;MX$ 20,00",
    "a code after each price": "Bid,Ask,Date|15.9 MXN,16.1 MXN,2024-03-13|19.9 MXN,20.1 MXN,2024-03-14",
    "signs that tell columns apart": "Date,Rate,Rate|2024-03-13,R 18.6,MX$16|2024-03-14,R 18.7,MX$20",
    "both ways up for each currency": "Date,Currency,USD per Unit,Units per USD|2024-03-13,MXN,0.06,16|"
    "2024-03-13,ZAR,0.05,18|2024-03-14,MXN,0.05,20",
    "a pivot table": "Pair,Tenor,Date,Rate|USDZAR,Spot,2024-03-11,18|,,2024-03-12,18|USDMXN,Spot,2024-03-13,16|"
    ",,2024-03-14,20|,1M,2024-03-15,17|,,2024-03-18,17",
    "a fee and a reference": "Date,Ref,Fee,Close|2024-03-13,R12,€1.50,16|2024-03-14,R13,€1.50,20",
    "numbered rows with no header": "0,2024-03-13,16|1,2024-03-14,20",
    "the ECB's table": "Date,USD,MXN|2024-03-13,1.1,17.6|2024-03-14,1.1,22",
}

# Each is refused as USD/CHF with a message, and is 0.88 and then 0.9 with the options.
SETTLED = {
    "a home currency": (
        "Date,USD,EUR,CHF|2024-03-13,1.32,1.47,1.5|2024-03-14,1.35,1.47,1.5",
        "set column to 'CHF' and divide-by to 'USD'.* swap",
        {"column": "USD", "divide_by": "CHF"},
    ),
    "a home currency, by its name": (
        "Date,USD,JPY,CHF|2024-03-13,1.32,0.009,1.5|2024-03-14,1.35,0.009,1.5",
        "third currency",
        {"cross": "CAD"},
    ),
    "the euro's rates, with nothing to tell the way up": (
        "Date,USD,CHF|2024-03-13,1.1,0.968|2024-03-14,1.1,0.99",
        "either way up",
        {"column": "CHF", "divide_by": "USD"},
    ),
    "a currency in each row": (
        "date,currency,rate|2024-03-13,USD,1.1|2024-03-13,CHF,0.968|2024-03-14,USD,1.1|2024-03-14,CHF,0.99",
        "line 2: it has both USD and CHF",
        {"column": "CHF", "divide_by": "USD"},
    ),
    "two series of the ECB": (
        "DATE,Swiss franc/Euro (EXR.D.CHF.EUR.SP00.A),US dollar/Euro (EXR.D.USD.EUR.SP00.A)|"
        "2024-03-13,0.968,1.1|2024-03-14,0.99,1.1",
        r"Swiss franc/Euro \(EXR.D.CHF.EUR.SP00.A\).* set cross to EUR",
        {"cross": "EUR"},
    ),
    "SDMX rows": (
        "CURRENCY,CURRENCY_DENOM,TIME_PERIOD,OBS_VALUE|CHF,EUR,2024-03-13,0.968|CHF,EUR,2024-03-14,0.99|"
        "USD,EUR,2024-03-13,1.1|USD,EUR,2024-03-14,1.1",
        "only of CHF EUR, USD EUR.* set cross to EUR",
        {"cross": "EUR"},
    ),
    "the Bank of Canada": (
        "date,FXCHFCAD,FXUSDCAD|2024-03-13,1.5,1.32|2024-03-14,1.5,1.35",
        "set cross to CAD",
        {"cross": "cad"},
    ),
    "the PTAX bulletin": (
        "13032024;220;A;USD;4,4;4,4;1,0;1,0|13032024;425;A;CHF;5,0;5,0;0,88;0,88|"
        "14032024;220;A;USD;4,5;4,5;1,0;1,0|14032024;425;A;CHF;5,0;5,0;0,9;0,9",
        "set cross to BRL",
        {"cross": "BRL"},
    ),
    "a wrong name": (
        "Date,EURCHF|2024-03-13,0.88|2024-03-14,0.9",
        "it has EURCHF, not USDCHF.* set quote to USD/CHF",
        {"quote": "USD/CHF"},
    ),
    "a hundred units": (
        "Date,Rate|2024-03-13,88|2024-03-14,90",
        "line 2: 88 is far from what USD/CHF traded at.* set per to 100",
        {"per": 100},
    ),
    "a slash that may mean per": (
        "Date,CHF/USD|2024-03-13,0.88|2024-03-14,0.9",
        "is not what CHF/USD traded at.* Set quote to USD/CHF",
        {"quote": "usdchf"},
    ),
    "the dollar in an unnamed currency": (
        "Date,USD,GBP|2024-03-13,0.88,1.1|2024-03-14,0.9,1.1",
        "set column to 'USD' and quote to USD/CHF",
        {"column": "USD", "quote": "USD/CHF"},
    ),
    "two sources": (
        ",USDCHF BGN Curncy,USDCHF CMPN Curncy|Date,PX_LAST,PX_LAST|2024-03-13,0.87,0.88|2024-03-14,0.91,0.9",
        r"column 3 \(USDCHF CMPN Curncy / PX_LAST\).* Set column",
        {"column": "USDCHF CMPN Curncy"},
    ),
    "a long name": (
        f"Date,{'Zurich desk ' * 30}one,{'Zurich desk ' * 30}two|2024-03-13,1,0.88|2024-03-14,1,0.9",
        f"{'Zurich desk ' * 30}two",
        {"column": f"{'Zurich desk ' * 30}two"},
    ),
    "unknown codes in the rows": (
        "date,symbol,px|2024-03-13,S1,0.88|2024-03-13,S2,0.96|2024-03-14,S1,0.9",
        "only of S1, S2",
        {"column": "S1"},
    ),
    "series that only a column of text tells apart": (
        "Date,Desk,Rate|2024-03-13,Geneva,0.96|2024-03-13,Zurich,0.88|2024-03-14,Geneva,0.96|2024-03-14,Zurich,0.9",
        "column 2 shows that it has several series: set column to one of Geneva, Zurich",
        {"column": "Zurich"},
    ),
    "a central bank's price of one dollar": (
        "Date;D0;Value|2024-03-13;EUR1;0.96|2024-03-13;USD1;0.88|2024-03-14;USD1;0.9",
        "in which currency USD1 is priced.* set quote to USD/CHF",
        {"quote": "USD/CHF"},
    ),
    "the Reserve Bank of Australia": (
        "Title,A$1=USD,A$1=CHF|Series ID,FXRUSD,FXRSF|13-Mar-2024,0.65,0.572|14-Mar-2024,0.65,0.585",
        "set cross to AUD",
        {"cross": "AUD"},
    ),
    "a source that may mean euros": (
        "Date,Close,Source|2024-03-13,0.88,ECB|2024-03-14,0.9,ECB",
        "only of ECB.* set quote to USD/CHF",
        {"quote": "USD/CHF"},
    ),
    "four currencies with no header": (
        "2024-03-13,0.92,0.88,0.78,0.96|2024-03-14,0.92,0.9,0.78,0.96",
        "set column to its number",
        {"column": "3"},
    ),
    "a code in each row": (
        "date,value,series_id|2024-03-13,0.88,DGS1|2024-03-14,0.9,DGS1",
        "line 2: column 3 has DGS1, the code of a series.* set column to that code",
        {"column": "DGS1"},
    ),
    "the year first": (
        "Date,Close|24/03/13,0.88|24/03/14,0.9",
        "set date-order to ymd",
        {"date_order": "ymd"},
    ),
    "a redenomination": (
        "Date,Close|2023-12-27,870|2023-12-28,880|2024-03-13,0.88|2024-03-14,0.9",
        "lines 3 and 4: .* redenominated.* Set since to 2024",
        {"since": 2024},
    ),
}

REFUSED = {
    "a title": ("EUR/CHF daily|Date,Close|2024-03-13,0.96", "EUR/CHF"),
    "a title in words": ("Euro in Schweizer Franken|Datum;Kurs|13.03.2024;0,96", "CHF and EUR"),
    "a title over a currency": ("Rates per euro|Date,CHF,JPY|2024-03-13,0.96,161", "EUR/CHF"),
    "a title in Japanese": ("ユーロ スイス フラン|日付,終値|2024/3/13,0.96", "CHF and EUR"),
    "a comment": ("# GBPCHF|Date,Close|2024-03-13,1.12", "GBP/CHF"),
    "a footer": ("Date,CHF|2024-03-13,0.96|Source: ECB", "line 3: its footer names EUR"),
    "a ticker row": ("Price,Close,Open|Ticker,EURCHF=X,EURCHF=X|2024-03-13,0.96,0.96", "EURCHF=X"),
    "a symbol column": ("EURCHF.m,2024-03-13,0.96", "only of EURCHF.m"),
    "a code of its own": ("Date,SEKCHFPMI|2024-03-13,0.96", "SEKCHFPMI"),
    "a unit row": (",Series 1|unit,GBP|2024-03-13,0.78", "GBP"),
    "another currency": ("Date,Canadian dollar|2024-03-13,1.3", "Canadian dollar"),
    "a forward": ("Date,USDCHF3M Curncy|2024-03-13,0.87", "not a spot rate"),
    "a forward's title": ("3M outrights|Date,USDCHF|2024-03-13,0.87", "not a spot rate"),
    "a share": (",UBSG SW Equity|Dates,PX_LAST|2024-03-13,0.9", "no column of prices"),
    "a euro that is always 1": ("Date,EUR,CHF|2024-03-13,1,0.96", "the rates are against EUR"),
    "two spellings": (
        "d,pair,rate|2024-03-13,USDCHF,0.88|2024-03-14,CHFUSD,1.1|2024-03-15,USDCHF,0.9",
        "two ways",
    ),
    "dates in an unknown form": (
        "Date,USDCAD,Date,USDCHF|3/18/2024,1.3,13.III.2024,0.88",
        "'13.III.2024' is not a date",
    ),
    "two zones": (
        "Time (UTC),USDCHF|2024-03-13 16:00,0.88|Time (CET),USDCHF|2024-03-14 16:00,0.9",
        "another zone",
    ),
    "a base over the first of several tables": (
        "Rates per euro|JPY|Date,Close|2024-03-13,161|CHF|Date,Close|2024-03-13,0.96",
        "not USDCHF",
    ),
    "the dollar's own table": (
        "USD|Date,Close|2024-03-13,1.09|CHF|Date,Close|2024-03-13,0.96",
        "third currency",
    ),
    "a price that its comma split": (
        "Date,Close|2024-03-13,1,02|2024-03-14,1,01",
        "more cells than headings",
    ),
    "only a volume": ("Date,Volume|2024-03-13,1", "no column of prices"),
    "an unnamed column beside a named one": ("Date,Close,EURUSD|2024-03-13,0.96,1.09", "Set column"),
    "a second table with no name": (
        "USD/CHF|Date,Close|2024-03-13,0.88||Other desk|Date,Close|2024-03-14,0.96",
        "line 7: the rows from here name no pair",
    ),
    "a label that is missing": (
        "pair,date,rate|USDCHF,2024-03-12,0.88|USDCHF,2024-03-13,0.88|,2024-03-14,0.96",
        "line 4: the rows from here name no pair",
    ),
    "another currency's sign": ("Date,Close|2024-03-13,€0.91", "it has Close in €, not USDCHF"),
    "a sign against the heading": ("Date,USDCHF|2024-03-13,€0.91", "line 2: the prices .* are in €"),
    "a sign that changes": (
        "Date,Close|2024-03-12,Fr. 0.88|2024-03-13,Fr. 0.88|2024-03-14,€0.91",
        "line 4: '€0.91' is not a number",
    ),
    "split dates side by side": (
        "Year,Month,Day,USDCAD,Year,Month,Day,USDCHF|2024,3,11,1.3,2024,3,13,0.88",
        "no row has both a date",
    ),
    "a bad last day": ("Year,Month,Day,Close|2024,3,13,0.88|2024,3,x,0.88", "line 3: .* is not a date"),
    "a new year with no month": (
        "Year,Month,Day,Close|2023,12,29,0.88|2024,,2,0.88",
        "line 3: .* is not a date",
    ),
    "a currency in a home table": ("Date,EUR,CHF|2024-03-13,1.47,1.53", "1.53 is not what USD/CHF traded at"),
    "an unnamed inverse": (
        "Date,Close|2024-03-13,1.13|2024-03-14,1.14|2024-03-15,1.13",
        "CHF/USD for the inverse",
    ),
    "a column of ones": (
        "Date,Rate|2024-03-13,1.0000|2024-03-14,1.0000|2024-03-15,1.0000",
        "never moves from 1.0000",
    ),
    "half of the dates swapped": (
        "Date,Close|2024-11-03,0.88|2024-12-03,0.89|13/03/2024,0.9|14/03/2024,0.91",
        "line 2: a spreadsheet seems to have swapped",
    ),
    "a bad first date": ("Date,Close|2024-O3-13,0.88|2024-03-14,0.9", "line 2: '2024-O3-13' is not a date"),
    "a price with no date": ("Date,Close|2024-03-13,0.88|,0.89|2024-03-15,0.9", "line 3: '' is not a date"),
    "dates across the top": ("Series,2024-03-13,2024-03-14|USDCHF,0.88,0.9", "down one column"),
}


def history(folder, text, pair="USD/CHF", name="prices.csv", **options):
    (folder / name).write_text(text.replace("|", "\n"), encoding="utf-8")
    return read_history(folder / name, pair, ReadOptions(**options))


def days(result):
    return [(iso(time)[:10], price) for time, price in result.series.pairs()]


@pytest.mark.parametrize("name", READ)
def test_a_layout_gives_the_pair_that_was_asked_for(tmp_path, name):
    assert days(history(tmp_path, READ[name], "USD/MXN")) == PESOS


@pytest.mark.parametrize("name", SETTLED)
def test_a_refusal_names_the_options_that_settle_it(tmp_path, name):
    text, message, options = SETTLED[name]
    with pytest.raises(InputError, match=message):
        history(tmp_path, text)
    assert days(history(tmp_path, text, **options)) == FRANCS


@pytest.mark.parametrize("name", REFUSED)
def test_a_file_of_something_else_is_refused(tmp_path, name):
    text, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        history(tmp_path, text)


def test_a_files_name_counts_only_if_nothing_in_it_names_a_pair(tmp_path):
    with pytest.raises(InputError, match=r"EUR/CHF \(by the file's name 'EUR_CHF Historical Data.csv'\)"):
        history(tmp_path, "Date,Price|2024-03-13,0.96", name="EUR_CHF Historical Data.csv")
    assert days(history(tmp_path, "Date,USDCHF|2024-03-13,0.88", name="eurchf.csv")) == FRANCS[:1]


@pytest.mark.parametrize(
    ("heading", "pair", "price"),
    [
        ("Swedish kronor per US dollar", "USD/NOK", 10.2),
        ("Pesos argentinos por dólar", "USD/CLP", 850),
        ("S$ per US$", "USD/CAD", 1.33),
        ("MDL per USD", "USD/MXN", 17.6),
        ("Moldovan leu per US dollar", "USD/MXN", 17.6),
    ],
)
def test_a_currency_at_the_same_level_is_told_by_its_name(tmp_path, heading, pair, price):
    with pytest.raises(InputError, match=f"not {pair.replace('/', '')}"):
        history(tmp_path, f"Date,{heading}|2024-03-13,{price}", pair)


@pytest.mark.parametrize(
    "text",
    [
        "Date,USDCNY close,USDCNH|2024-03-13,7.1,7.2",
        "Date,Pair,Rate|2024-03-12,USDCNY,7.1|2024-03-13,USDCNH,7.2",
    ],
)
def test_the_onshore_yuan_is_used_only_if_there_is_no_other(tmp_path, text):
    assert days(history(tmp_path, text, "USD/CNH")) == [("2024-03-13", Decimal("7.2"))]
    [warning] = history(tmp_path, "Date,USDCNY|2024-03-13,7.1", "USD/CNH").warnings
    assert warning.endswith("the onshore CNY is used")


@pytest.mark.parametrize(
    "text",
    [
        "<DATE>,<TIME>,<CLOSE>|20240313,90000,0.88",
        "<DATE>,<TIME>,<CLOSE>|20240313,900,0.88",
        "Date,Hour,Close|2024-03-13,9,0.88",
        "Year,Month,Day,Time,Close|2024,3,13,0900,0.88",
        "Year,Month,Day,Hour,Close|2024,3,13,9,0.88",
        "Year,Month,Day,Hour,Min,Close|2024,3,13,9,0,0.88",
        "Time (UTC \u2212 5),Close|2024-03-13 04:00,0.88",
        "Date,Time,Close|2024-03-13 00:00:00,9:00 a.m.,0.88",
    ],
)
def test_a_time_of_day_is_not_lost(tmp_path, text):
    assert iso(history(tmp_path, text).series.pairs()[0][0]) == "2024-03-13T09:00:00Z"


@pytest.mark.parametrize("heading", ["Close_CHF=X", "CHF= (Mid)"])
def test_a_ticker_inside_a_heading_names_the_whole_pair(tmp_path, heading):
    result = history(tmp_path, f"Date,{heading}|2024-03-13,0.88")
    assert (result.notes[0].endswith("line 1 names USD/CHF"), result.warnings) == (True, [])


@pytest.mark.parametrize(
    ("text", "pair", "options", "price"),
    [
        ("Tanggal;Kurs|13 Maret 2024;Rp15.576,00", "USD/IDR", {}, "15576"),
        (
            "Tarih,TP DK USD A YTL,TP DK USD S YTL,TP DK EUR A YTL|13-03-2024,32.0,32.2,35",
            "USD/TRY",
            {},
            "32.1",
        ),
        ("Date,USD,EURO,YEN|13/03/2024,84,90,56", "USD/JPY", {"cross": "INR", "per": 100}, "150"),
    ],
)
def test_a_central_banks_own_form_is_read(tmp_path, text, pair, options, price):
    assert days(history(tmp_path, text, pair, **options)) == [("2024-03-13", Decimal(price))]


def test_a_point_that_may_mark_thousands_is_refused_with_the_decimal_option(tmp_path):
    text = "Tanggal,Kurs|2024-03-13,Rp 15.576"
    with pytest.raises(InputError, match="set decimal to comma"):
        history(tmp_path, text, "USD/IDR")
    assert days(history(tmp_path, text, "USD/IDR", decimal="comma")) == [("2024-03-13", 15576)]


def test_naming_a_column_does_not_make_it_another_pair(tmp_path):
    with pytest.raises(InputError, match="it has EURCHF, not USDCHF"):
        history(tmp_path, "Date,EURCHF,USDCHF|2024-03-13,0.96,0.88", column="EURCHF")


def test_a_stated_inverse_is_inverted(tmp_path):
    result = history(tmp_path, "Date,Rate|2024-03-13,6.25|2024-03-14,5", "USD/MXN", quote="MXN/USD", per=100)
    assert days(result) == PESOS
    assert "as MXN/USD for 100 units, and inverted it" in result.notes[0]


def test_a_cross_takes_its_second_leg_from_another_file(tmp_path):
    (tmp_path / "euro.csv").write_text(
        "observation_date,DEXUSEU\n2024-03-12,1\n2024-03-13,1.1\n2024-03-14,1.1\n"
    )
    text = "Date,EUR/CHF|2024-03-13,0.968|2024-03-14,0.99"
    result = history(tmp_path, text, cross="EUR", cross_file=str(tmp_path / "euro.csv"))
    assert days(result) == FRANCS
    assert result.notes[-1].endswith("USD/CHF is EUR/CHF divided by EUR/USD")
    assert result.warnings[0].endswith("the other series lacks are left out: 1")


def test_the_note_says_which_column_was_read_as_what_and_why(tmp_path):
    [note] = history(tmp_path, READ["blocks with their own dates"], "USD/MXN").notes
    assert note.endswith(
        "read column 5 (USDMXN Curncy / PX_LAST), with the dates of column 4, as USD/MXN: "
        "its heading is that of a price, and line 1 names USD/MXN"
    )


@pytest.mark.parametrize(
    ("text", "options", "warning"),
    [
        ("Date,Close|2024-03-13,0.9|2024-03-14,0.9|2024-03-15,0.9", {}, "never moves from 0.9"),
        (
            "Date,Close|2024-01-31,0.8|"
            + "|".join(f"2024-{m:02}-{d},0.9" for m in (2, 3) for d in range(10, 20)),
            {},
            "may have stopped",
        ),
        ("Date,Close|2024-03-13,1.5|2024-03-14,1.6", {}, "1.5 is outside what USD/CHF traded at"),
        ("Date,Close|2024-03-13,88|2024-03-14,90", {"any_level": True}, "88 is far from"),
        (
            "Date,Close|2024-03-12,0.9|2024-03-13,0.8|2024-03-14,2|2024-03-15,2.1",
            {},
            "lines 3 and 4: the price goes",
        ),
        ("Date,CHF,JPY|2024-03-13,0.88,148", {}, "the dollar is assumed"),
    ],
)
def test_a_doubtful_series_is_flagged(tmp_path, text, options, warning):
    assert any(warning in each for each in history(tmp_path, text, **options).warnings)


def test_a_redenomination_outside_the_span_that_is_used_does_not_matter(tmp_path):
    (tmp_path / "rates.csv").write_text(SETTLED["a redenomination"][0].replace("|", "\n"))
    result = read_history(
        tmp_path / "rates.csv", "USD/CHF", ReadOptions(), used=(1_710_400_000, 1_710_500_000)
    )
    assert (days(result)[2:], result.warnings) == (FRANCS, [])


@pytest.mark.parametrize(
    ("pair", "text", "price"),
    [
        ("BTC/USD", "Date,Close (USD),Volume|2024-03-13,45364.5,45365", "45364.5"),
        ("BTC/USD", "open_time,ETHUSDT,BTCUSDT|1710345600000,4000,73000", "73000"),
        ("sUSDS/USD", "Date,USDT,sUSDS|2024-03-13,1,1.04", "1.04"),
        ("EUR/USD", "Date,USD,JPY|2024-03-13,1.09,161", "1.09"),
    ],
)
def test_a_coin_or_a_token_is_read_in_dollars(tmp_path, pair, text, price):
    assert days(history(tmp_path, text, pair)) == [("2024-03-13", Decimal(price))]


def test_a_workbook_is_read_from_the_tab_that_names_the_pair(tmp_path):
    def rows(*prices):
        return [["Date", "Close"], *([f"2024-03-{13 + day}", price] for day, price in enumerate(prices))]

    tabs = {"Notes": [["Ask Zurich"]], "EURCHF": rows(0.96), "USDCHF": rows(0.88, 0.9), "Old": rows(0.7)}
    path = write_workbook(tmp_path / "rates.xlsx", tabs)
    assert days(read_history(path, "USD/CHF", ReadOptions())) == FRANCS
    with pytest.raises(InputError, match=r"tab 'EURCHF'.* not USDCHF"):
        read_history(path, "USD/CHF", ReadOptions(sheet="eurchf"))
    with pytest.raises(InputError, match=r"(?s)no tab has USD/EUR.*tab 'EURCHF'.* set cross to CHF"):
        read_history(write_workbook(path, {"Notes": [["x"]], "EURCHF": rows(0.96)}), "USD/EUR", ReadOptions())
    path = write_workbook(tmp_path / "years.xlsx", {"2023": rows(0.9), "2024": rows(0.88)})
    with pytest.raises(InputError, match="set sheet to one of '2023', '2024'"):
        read_history(path, "USD/CHF", ReadOptions())


def test_an_hour_that_repeats_is_read_in_either_order(tmp_path):
    rows = [f"2024-10-27 {clock},0.8{n}" for n, clock in enumerate(["01:30", "02:30", "02:30", "03:30"])]
    for lines in (rows, rows[::-1]):
        result = history(tmp_path, "|".join(["Time (Europe/Zurich),Close", *lines]))
        assert [(iso(time)[11:16], str(price)) for time, price in result.series.pairs()] == [
            ("23:30", "0.80"),
            ("00:30", "0.81"),
            ("01:30", "0.82"),
            ("02:30", "0.83"),
        ]


def test_too_many_rows_are_refused_before_the_end(tmp_path, monkeypatch):
    monkeypatch.setattr("crx_keeper.inputs.prices.source.MAX_ROWS", 1000)
    with pytest.raises(InputError, match="more than the limit of 1,000 rows"):
        history(tmp_path, "|".join(f"{1_710_000_000 + n},0.88" for n in range(100_000)) + "|x,y|1,2")


def test_find_layout_gives_the_pairs_own_columns(tmp_path):
    history(tmp_path, READ["blocks with their own dates"], "USD/MXN")
    layout = find_layout(read_sheet(tmp_path / "prices.csv").rows, "USDMXN", None)
    assert (layout.time, layout.prices, layout.how, layout.time_of(layout.rows[0])) == (
        [3],
        [4],
        "plain",
        "3/13/2024",
    )
