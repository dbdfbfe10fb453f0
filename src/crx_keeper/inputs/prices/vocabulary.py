"""The codes, short names and signs by which files name currencies. Patterns match folded text."""

import re

TRADED = frozenset(
    "AED ARS AUD BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HRK HUF IDR ILS INR ISK JPY KES "  # noqa: SIM905
    "KRW KWD KZT LKR MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD "
    "UYU VND XAG XAU XDR ZAR".split()
)
COINS = frozenset(["BTC", "ETH", "SOL", "USDT", "USDC"])
ALIASES = {"CNY": "CNH", "RMB": "CNH", "NTD": "TWD", "TRL": "TRY", "YTL": "TRY", "SDR": "XDR", "XBT": "BTC"}
ALIASES |= {"NIS": "ILS", "EURC": "EUR"}
# In lower case these are words, or parts of a web address.
ALSO_WORDS = frozenset(["TRY", "PEN", "COP", "RUB", "RON", "PHP", "SOL", "SEK", "SAR", "ARS"])
QUOTED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD", "XAU", "XAG")
# The currency for each country code in the name of a FRED series, such as DEXSZUS.
FRED = {"BZ": "BRL", "CA": "CAD", "CH": "CNH", "HK": "HKD", "IN": "INR", "JP": "JPY", "KO": "KRW"}
FRED |= {"MX": "MXN", "NO": "NOK", "SD": "SEK", "SF": "ZAR", "SI": "SGD", "SZ": "CHF", "TA": "TWD"}
FRED |= {"EU": "EUR", "UK": "GBP", "AL": "AUD", "NZ": "NZD", "DN": "DKK", "MA": "MYR", "TH": "THB"}
# What the series of the central banks of Mexico, Peru, Chile and Canada hold.
SERIES = {"SF43718": "USDMXN", "SF60653": "USDMXN", "SF46410": "EURMXN", "SF46407": "GBPMXN"}
SERIES |= {"SF46406": "JPYMXN", "SF60632": "CADMXN", "PD04648PD": "EURPEN ask"}
SERIES |= dict.fromkeys(["PD04637PD", "PD04639PD"], "USDPEN bid")
SERIES |= dict.fromkeys(["PD04638PD", "PD04640PD"], "USDPEN ask")
SERIES |= {"F073.TCO.PRE.Z.D": "USDCLP", "F072.CLP.EUR.N.O.D": "EURCLP", "IEXE0101": "USDCAD"}
# Short names and signs, and the currencies that each can be.
SHORT_NAMES = {
    r"a\$|au\$|aussie": "AUD",
    r"c\$|ca\$|can\$": "CAD",
    r"r\$|reais": "BRL",
    r"hk\$": "HKD",
    r"nt\$": "TWD",
    r"sg?\$": "SGD",
    r"nz\$": "NZD",
    r"us ?\$|(?:u\.? ?s\.? ?)?doll?ar(?:s|es|o|i)?|달러|доллар\w*": "USD",
    r"€|euros?": "EUR",
    r"£|pounds?|sterling|pfund": "GBP",
    r"¥|円|엔|yen": "JPY",
    r"yuan|renminbi": "CNH",
    r"francs?|franken": "CHF",
    r"pesos?": "MXN CLP COP PHP",
    r"kron(?:a|e|er|or|en)": "SEK NOK DKK",
    r"₹|rupees?": "INR",
    r"rupiah": "IDR",
    r"₩|(?<!\w)원(?!\w)|won": "KRW",
    r"₺|lira": "TRY",
    r"rand": "ZAR",
    r"s/\.?(?= )|soles": "PEN",
    r"zloty": "PLN",
}
ECB = re.compile(r"\b(ecb|ezb|bce|eurofxref|european central bank)\b")
# A name that several countries use, and the start of each one's name, adjective or central bank's short name.
SHARED_NAMES = {
    r"doll?ar\w*|\$": {
        "canad|kanad": "CAD",
        "austral": "AUD",
        "singap": "SGD",
        "hong ?kong": "HKD",
        "zeland|zealand": "NZD",
        "taiwan": "TWD",
    },
    r"pesos?": {
        "mexi|banxico": "MXN",
        "chil[ei]|bcch": "CLP",
        "colombi|banrep": "COP",
        "philipp?in|filipin|pilipin": "PHP",
        "argentin|bcra": "ARS",
        "dominican": "DOP",
        "urugu": "UYU",
    },
    r"kron\w+|coronas?": {
        "swed|svensk|sverige|riksbank|schwed|suec": "SEK",
        "norw[ae]|norsk|norge|norueg": "NOK",
        "dan[ie]s|dansk(?!e bank)|denm|danmark": "DKK",
        "iceland": "ISK",
    },
    r"rupees?": {"india(?!na)": "INR", "pakistan": "PKR", "lanka": "LKR", "nepal": "NPR", "mauriti": "MUR"},
}
# A dollar is the US dollar in any country's file.
_BY_COUNTRY = [by_country for name, by_country in SHARED_NAMES.items() if "doll" not in name]
NAMESAKES = [frozenset(by_country.values()) for by_country in _BY_COUNTRY]
HOMES = {code: re.compile(rf"\b(?:{start})") for each in _BY_COUNTRY for start, code in each.items()}
