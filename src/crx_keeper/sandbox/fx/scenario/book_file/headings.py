"""What a column holds, going by its heading."""

import re
from typing import NamedTuple

from crx_keeper.sandbox.fx.scenario.book_file.words import (
    ANY_NAME,
    CURRENCIES,
    DOLLAR,
    LOCAL,
    NAMES,
    SCALES,
    plain,
)

# A field's own name is a heading too. Headings after a ">" give way to those before it.
_HEADINGS = {
    "agreement": "agreementid nettingset csa",
    "party": "client customer > account > partyname clientname customername entity legalentity company requester cliente",
    "counterparty": "cpty > dealer maker > counterpartyname counterpart cptyname ctpy bank provider contraparte",
    "side": """direction buysell > bs buyorsell clientside clientdirection
        partyside longshort ls compraventa compravenda kaufverkauf achatvente sens""",
    "long": "buyer",
    "short": "seller",
    "pair": "ccypair > symbol > instrument > currencies ccys ccycouple cross underlying ticker",
    "notional": """amount > amt notionalamount notionalamt nominal nominalamount principal dealtamount dealtamt
        dealamount tradeamount nocional monto betrag montant > quantity qty size volume""",
    "notional_ccy": "amountccy nominalccy principalccy > amtccy faceccy ccyofnotional notionalin denominatedin",
    "currency": "dealtccy dealccy tradeccy tradedccy > ccy curr cur moneda divisa moeda wahrung devise",
    "contra_amount": "contraamt counteramount counteramt contranotional countervalue oppositeamount otheramount",
    "contra_ccy": "counterccy oppositeccy otherccy againstccy",
    "buy_amount": "buyamt buynotional boughtamount amountbought receiveamount purchaseamount > buy bought",
    "buy_ccy": "boughtccy ccybought receiveccy purchaseccy",
    "sell_amount": "sellamt sellnotional soldamount amountsold payamount saleamount > sell sold",
    "sell_ccy": "soldccy ccysold payccy saleccy",
    "base_amount": "basenotional amount1 notional1 nominal1 ccy1amount ccy1notional",
    "base_ccy": "ccy1",
    "quote_amount": "quotenotional termamount termsamount amount2 notional2 nominal2 ccy2amount ccy2notional",
    "quote_ccy": "termccy termsccy ccy2",
    "usd_equivalent": "usdequiv usdeq usdeqv notionalusdequivalent notionalusdequiv usdequivalentnotional",
    "rate": """allin allinrate allinprice outrightrate > rate strike forwardrate fwdrate dealrate price >
        outright strikerate strikeprice contractrate traderate tradeprice dealtrate agreedrate lockedrate ndfrate
        forwardprice executedrate > fxrate exchangerate tipodecambio kurs""",
    "spot_rate": "tradespot dealspot tradespotrate dealspotrate > spotrate spot spotprice spotref spotreference",
    "points": "forwardpoints fwdpoints fwdpts forwardpts swappoints swappts pips fwdpips",
    "marked_at": "lastmark lastmarkrate marginedat vmrate",
    "im_bps": "marginbps im margin > initialmargin initialmarginbps impct marginpct imrate marginrate",
    "im_long_bps": "imlong",
    "im_short_bps": "imshort",
    "fixing": "fixingdate > fixdate fixingdt ndffixingdate ndffixing",
    "expiry": "expirydate expiration expirationdate expdate",
    "settlement": """settlementdate valuedate > settledate settle settledt valuedt valdate deliverydate delivery
        fechavalor valuta valutadatum > paymentdate paydate settldate settles""",
    "maturity": """maturitydate matdate maturitydt > matdt matures enddate duedate vencimiento vencimento
        falligkeit echeance scadenza""",
    "tenor": "> term plazo",
    "trade_date": "dealdate tradedt tradedon transactiondate executiondate > tradetime tradedatetime bookingdate",
    "status": "tradestatus dealstatus > state tradestate dealstate lifecyclestatus estado estatus statut situacao",
    "cancelled": """canceled iscancelled iscanceled cancelledflag cancelflag deleted isdeleted deletedflag
        deleteflag void voided isvoid""",
    "active": "isactive activeflag live islive",
    "product": "producttype > instrumenttype typology > tradetype dealtype contracttype",
    "trade_id": """dealid tradeno tradenumber dealno dealnumber traderef tradereference dealref > ticket ticketid
        ticketno transactionid contractid contractno uti > id ref reference""",
    "version": "tradeversion dealversion versionno versionnumber ver revision rev",
    "cure_window": "",
}
FIELDS = tuple(_HEADINGS)
PARTIES = ("party", "counterparty", "long", "short")
DATES = ("fixing", "expiry", "settlement", "maturity")
MARGINS = ("im_bps", "im_long_bps", "im_short_bps")
AMOUNTS = {
    "notional": "notional_ccy",
    "contra_amount": "contra_ccy",
    "buy_amount": "buy_ccy",
    "sell_amount": "sell_ccy",
    "base_amount": "base_ccy",
    "quote_amount": "quote_ccy",
}
"""The field that gives each amount's currency."""
_LAST_RANK = 9


class Meaning(NamedTuple):
    """What a heading says. Of two columns for one field, that with the lower rank is read."""

    field: str
    rank: int = 0
    currency: str | None = None
    scale: int | None = None


def _table() -> dict[str, Meaning]:
    table = {plain(field): Meaning(field) for field in FIELDS}
    for field, ranks in _HEADINGS.items():
        for rank, headings in enumerate(ranks.split(">")):
            table |= dict.fromkeys(headings.split(), Meaning(field, rank))
    return table


_MEANINGS = _table()
_UNIT = "|".join(sorted([*map(str.lower, CURRENCIES), "localccy", "local", *SCALES], key=len, reverse=True))
_WITH_UNITS = [name for name, meaning in _MEANINGS.items() if meaning.field in (*AMOUNTS, "side")]
_QUALIFIED = re.compile(rf"((?:{_UNIT}){{0,2}})({'|'.join(_WITH_UNITS)}|)((?:(?:in|of)?(?:{_UNIT})){{0,2}})")
_DOLLAR_SIGN = re.compile(r"(?<![a-z])(?:us)?\$", re.IGNORECASE)
_WORD = re.compile(r"[^\W_]+\$?|[€£¥₹₩₺₱]")
_FORMAT_HINT = re.compile(r"[(\[][dmy]{1,4}[-./ ]?[dmy]{1,4}[-./ ]?[dmy]{1,4}[)\]]|\(y/n\)", re.IGNORECASE)


def meaning_of(heading: str) -> Meaning | None:
    """Return what a heading such as `Value Date`, `Notional (MXN m)` or `Buy/Sell USD` says, if it is known."""
    name = plain(_FORMAT_HINT.sub("", _DOLLAR_SIGN.sub("usd", heading))).replace("currency", "ccy")
    if name in _MEANINGS:
        return _MEANINGS[name]
    match = _QUALIFIED.fullmatch(name)
    if match is None:
        return None
    units = re.findall(_UNIT, f"{match[1]} {match[3]}")
    scales = [SCALES[unit] for unit in units if unit in SCALES]
    currencies = [LOCAL if "local" in unit else unit.upper() for unit in units if unit not in SCALES]
    if len(scales) > 1 or len(currencies) > 1 or not (match[2] or set(currencies) & CURRENCIES):
        return None
    meaning = _MEANINGS[match[2]] if match[2] else Meaning("notional", _LAST_RANK)
    return meaning._replace(currency=next(iter(currencies), None), scale=next(iter(scales), None))


def units_in(heading: str) -> tuple[str | None, int | None]:
    """Return the currency and the scale among the words of a heading that is not known, such as `Face (pesos)`."""
    found = _WORD.findall(heading.upper())
    # Two letters, such as FR or TL, may be short for anything.
    names = {word for word in found if word in ANY_NAME and (len(word) > 2 or not word.isalpha())}
    currencies = {DOLLAR if name in NAMES[DOLLAR] else name for name in names}
    currencies |= {LOCAL for word in found if word in (LOCAL, "LCY")}
    scales = {SCALES[word.lower()] for word in found if word.lower() in SCALES}
    return currencies.pop() if len(currencies) == 1 else None, scales.pop() if len(scales) == 1 else None


def has_bare_sign(heading: str) -> bool:
    return "$" in heading and not re.search(r"us[d$]", heading, re.IGNORECASE)


def is_only_a_currency(meaning: Meaning) -> bool:
    """Return whether the heading was such as `USD` or `MXN m`, which may be over any sum of money."""
    return meaning.rank == _LAST_RANK
