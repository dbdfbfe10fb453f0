"""Says what kind of figure a heading stands for: a close, a bid, a volume, a date and so on."""

import re
from functools import lru_cache
from typing import NamedTuple

from crx_keeper.inputs.languages import folded

_MAX_WORDS = 5
"""A longer text is a description, in which a word such as "change" says nothing about the figure."""
_WORDS = {
    "close": "close closing last zuletzt schluss schlusskurs ultimo ultima cierre dernier cloture fechamento "
    "chiusura laatste slot senaste stangning siste viimeisin ostatnio zamkniecie simdi son kapanis terakhir "
    "закрытие 終値 收盘 收盤 收市 收盘价 收盤價 종가",
    "open": "open opening eroffnung eroffn apertura abertura ouv ouverture oppen avaus otwarcie acilis "
    "pembukaan откр 始値 开盘 開盤 開市 시가",
    "high": "high hoch maximo maxima massimo max haut hoog hogst hogsta yuksek tertinggi макс 高値 高 最高 고가",
    "low": "low tief minimo minima min bas laag lagst lagsta dusuk terendah мин 安値 低 最低 저가",
    "bid": "bid buy buying geld geldkurs compra achat acquisto alis beli ttb",
    "ask": "ask offer sell selling brief briefkurs venda venta vente vendita satis jual tts",
    "mid": "mid middle midpoint mittel mittelkurs medio ttm 仲値 中间价",
    "price": "price kurs precio preco prix prezzo fiyat harga цена 価格",
    "spot": "spot",
    "rate": "rate fix fixing fxrate wechselkurs cotacao cotizacion cambio cours taux tasa taxa курс 汇率 환율",
    "value": "value obsvalue wert varde valor valeur",
    "adjusted": "adj adjusted",
    "other": "volume vol tickvol tickvolume volumen volym umsatz hacim hac объем 出来高 交易量 成交量 거래량 change chg "
    "var variacion variacao variation fark perubahan изм 変化率 涨跌幅 변동 % pct return returns spread flags flag count "
    "refresh "
    "id no nr amount quantity qty mult decimals prev previous prior points pts fwd forward swap "
    "volatility inverse parity paridade notional size interest yield",
    "period": "index year month week",
    "filler": "px fx exchange obs observation daily reference ref market official interbank end of the de da tipo x",
    "time": "hour date dates datetime time timestamp day period utc gmt datum zeit fecha hora data dia heure tarih tanggal "
    "дата 日付 日時 年月日 日期 时间 날짜 일자",
    "other date": "settlement settle maturity expiry delivery updated update published loaded created report valuta",
    "label": "pair symbol ticker instrument currency ccy ccypair currencypair security ric waehrung wahrung moneda "
    "moeda devise",
    "base": "base from source denom denominator",
    "quote": "quote to target counter terms",
    "tenor": "tenor term",
}
_KINDS = {folded(word): kind for kind, words in _WORDS.items() for word in words.split()}
_LETTERS = {"o": "open", "h": "high", "l": "low", "c": "close"}
# Headings that run their words together, such as PXLAST and bidclose.
_JOINED = re.compile(
    r"(px|adj|bid|ask|mid|clos(?:e|ing)|last|open|high|low|spot|exchange|value|trade|observation)"
    r"(last|close|open|high|low|bid|ask|price|rate|date|time|volume)"
)
# The codes of Turkey's central bank, such as TP.DK.USD.A.YTL, end in the side's initial.
_TURKISH_SERIES = re.compile(r"^tp\W+dk\W+([as])\W*$")
_PRICE_KINDS = ("close", "price", "mid", "spot", "rate", "value")
WHEN = frozenset(["time", "other date", "period"])
_BAR_KINDS = frozenset(["open", "high", "low"])
_SIDES = frozenset(["bid", "ask"])


class Heading(NamedTuple):
    """The kinds of the known words in a heading."""

    kinds: frozenset[str] = frozenset()
    is_qualified: bool = False
    """Whether it has other words too. `Budget rate` and `Gold price` may well not be the pair's price."""

    def __bool__(self) -> bool:
        return bool(self.kinds)

    @property
    def is_figure(self) -> bool:
        """Whether it heads numbers, be they prices or not."""
        return "time" not in self.kinds and bool(self.kinds & {*_PRICE_KINDS, *_BAR_KINDS, *_SIDES, "other"})

    @property
    def is_other_date(self) -> bool:
        """Whether it heads a date that is not when the price was seen, such as a value date."""
        return "other date" in self.kinds or (
            "time" in self.kinds and bool(self.kinds & {"value", "spot", "other"})
        )

    @property
    def is_no_price(self) -> bool:
        return "other" in self.kinds or (bool(self.kinds) and self.kinds <= WHEN)

    @property
    def is_part_of_bar(self) -> bool:
        return bool(self.kinds & _BAR_KINDS)

    @property
    def side(self) -> str | None:
        sides = self.kinds & _SIDES
        return min(sides) if len(sides) == 1 else None

    @property
    def rank(self) -> tuple[bool, int] | None:
        """Where it stands among the headings of a whole price, the best lowest. None if it is not one."""
        if self.is_no_price or self.is_part_of_bar or self.side:
            return None
        places = [place for place, kind in enumerate(_PRICE_KINDS) if kind in self.kinds]
        return ("adjusted" in self.kinds, places[0]) if places else None


@lru_cache(maxsize=8192)
def heading_in(text: str) -> Heading:
    spaced = folded(re.sub(r"(?<=[a-z])(?=[A-Z])", " ", text[:200])).replace("de change", "")
    spaced = _TURKISH_SERIES.sub(lambda match: "alis" if match[1] == "a" else "satis", spaced)
    words = re.findall(r"[^\W\d_]+|%", _JOINED.sub(r"\1 \2", spaced))
    if len(words) > _MAX_WORDS:
        ends = frozenset(_KINDS.get(word, "") for word in (words[0], words[-1]))
        return Heading(ends & {*_SIDES, "close", "adjusted"}, is_qualified=True)
    kinds = [_KINDS.get(word) or _LETTERS.get(word) for word in words]
    if None in kinds:
        kinds = [_KINDS.get(word) for word in words]
    return Heading(
        frozenset(filter(None, kinds)) - {"filler"}, is_qualified=None in kinds or "period" in kinds
    )
