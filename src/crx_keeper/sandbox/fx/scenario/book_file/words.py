"""The words that desks write in a book's cells, each as `plain` gives it."""

import re
import unicodedata
from functools import lru_cache

from crx_keeper.calendar.fx_feeds import PAIRS
from crx_keeper.inputs.sheet import plain_name


def _words(text: str) -> frozenset[str]:
    return frozenset(text.split())


DOLLAR = "USD"
LOCAL = "LOCAL"
"""Stands for whichever currency of a row's pair is not the dollar."""
# The others are known so that an amount in one of them is refused, and is not taken for dollars.
CURRENCIES = frozenset(pair.removeprefix("USD/") for pair in PAIRS) | _words(
    "USD EUR GBP AUD NZD CNY DKK PLN CZK HUF RON ILS THB MYR RUB ARS AED SAR"
)
_OTHER_NAMES = {
    "BRL": "R$ REAL REAIS",
    "CAD": "C$ CA$ CAN$",
    "CHF": "FR FR. SFR SFR. FRANC FRANCS FRANKEN",
    "CLP": "CLP$ PESO PESOS",
    "CNH": "CNY RMB ¥ \uffe5 CN¥ YUAN RENMINBI",  # systems that take only ISO codes book offshore yuan as CNY
    "COP": "COL$ PESO PESOS",
    "HKD": "HK$",
    "IDR": "RP RUPIAH",
    "INR": "₹ RS RS. RUPEE RUPEES",
    "JPY": "¥ \uffe5 JP¥ 円 YEN",
    "KRW": "₩ \uffe6 원 WON",
    "MXN": "MX$ MEX$ MXP PESO PESOS",
    "NOK": "KR KR. KRONER",
    "PEN": "S/ S/. SOLES",
    "PHP": "₱ PESO PESOS",
    "SEK": "KR KR. KRONOR",
    "SGD": "S$",
    "TRY": "₺ TL LIRA",
    "TWD": "NT$ NTD",
    "ZAR": "R RAND",
    DOLLAR: "US$",
}
NAMES = {code: _words(f"{code} {_OTHER_NAMES.get(code, '')}") for code in CURRENCIES}
"""Each currency's code, signs and names, in upper case. A row's pair tells which peso or crown is meant."""
ANY_NAME = _words("€ £ EURO EUROS").union(*NAMES.values())
SCALES = (
    dict.fromkeys(_words("k 000 000s thousand thousands tsd"), 10**3)
    | dict.fromkeys(_words("m mm mn mio mln million millions"), 10**6)
    | dict.fromkeys(_words("bn billion billions"), 10**9)
)
BUYS = dict.fromkeys(
    _words("buy buys b long l bought purchase clientbuy clientbuys compra kauf achat"), True
) | dict.fromkeys(
    _words("sell sells s short sold sale clientsell clientsells venta venda verkauf vente"), False
)
FLAGS = dict.fromkeys(_words("y yes true 1 x si sim ja oui wahr vrai verdadero"), True) | dict.fromkeys(
    _words("n no false 0 nao nein non falsch faux falso"), False
)

LIVE = _words(
    """live active open new booked done dealt traded executed filled confirmed unconfirmed verified validated
    valid matched unmatched affirmed approved accepted outstanding unsettled running current ok
    pendingconfirmation pendingsettlement vigente activa activo ativa ativo aktiv actif attivo"""
)
DOUBTFUL = _words("pending amended modified corrected")
"""Statuses of a trade that most desks count as live."""
SUPERSEDED = _words("superseded replaced")
DEAD = SUPERSEDED | _words(
    """cancelled canceled cancel canc cxl cxld void voided rejected deleted reversed matured expired settled
    terminated novated closed closedout unwound tornup compressed dead inactive draft
    cancelada cancelado anulada anulado vencida vencido storniert storno annule annulee annullato annullata
    geannuleerd busted 取消 已取消"""
)
FORWARD = re.compile(r"(?:fx|forex|currency|(?:non)?deliverable|outright|forwards?|fwd|ndf)+(?:contract)?")
OTHER_PRODUCT = re.compile(
    r"(?:\b|fx)(?:options?|swaps?|futures|ndo|tarf|collar)\b|^(?:fx ?)?(?:spot|call|put)$", re.IGNORECASE
)


@lru_cache(maxsize=4096)
def plain(text: str) -> str:
    """Reduce a text to its letters and digits, in lower case and with no accents."""
    return plain_name(unicodedata.normalize("NFKD", text))
