"""Finds the currencies and the pairs that a heading, a title or a label names."""

import re
from collections.abc import Callable, Iterable
from functools import cache, lru_cache
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.languages import currency_names, folded

_MAX_CHARS = 400
_TRADED = frozenset(
    "AED ARS AUD BGN BHD BRL CAD CHF CLP CNH CNY COP CZK DKK EGP EUR GBP HKD HRK HUF IDR ILS INR ISK JPY KES "  # noqa: SIM905
    "KRW KWD KZT LKR MXN MYR NGN NOK NZD OMR PEN PHP PKR PLN QAR RON RSD RUB SAR SEK SGD THB TRY TWD UAH USD "
    "UYU VND XAG XAU XDR ZAR".split()
)
_COINS = frozenset(["BTC", "ETH", "SOL", "USDT", "USDC"])
_ALIASES = {"CNY": "CNH", "RMB": "CNH", "NTD": "TWD", "TRL": "TRY", "YTL": "TRY", "SDR": "XDR", "XBT": "BTC"}
# In lower case these are words, or parts of a web address.
_ALSO_WORDS = frozenset(["TRY", "PEN", "COP", "RUB", "RON", "PHP", "SOL", "SEK", "SAR", "ARS"])
_QUOTED_IN_DOLLARS = ("EUR", "GBP", "AUD", "NZD", "XAU", "XAG")
# The currency for each country code in the name of a FRED series, such as DEXSZUS.
_FRED = {"BZ": "BRL", "CA": "CAD", "CH": "CNH", "HK": "HKD", "IN": "INR", "JP": "JPY", "KO": "KRW"}
_FRED |= {"MX": "MXN", "NO": "NOK", "SD": "SEK", "SF": "ZAR", "SI": "SGD", "SZ": "CHF", "TA": "TWD"}
_FRED |= {"EU": "EUR", "UK": "GBP", "AL": "AUD", "NZ": "NZD", "DN": "DKK", "MA": "MYR", "TH": "THB"}
# Short names and signs, and the currencies that each can be.
_SHORT_NAMES = {
    r"a\$|au\$|aussie": "AUD",
    r"c\$|ca\$|can\$": "CAD",
    r"r\$|reais": "BRL",
    r"hk\$": "HKD",
    r"nt\$": "TWD",
    r"(?:singapore|sing|sg) ?\$": "SGD",
    r"nz\$": "NZD",
    r"us ?\$|(?:u\.? ?s\.? ?)?doll?ar(?:s|es|o|i)?|달러|доллар\w*": "USD",
    r"€|euros?": "EUR",
    r"£|pounds?|sterling|pfund": "GBP",
    r"¥|yen": "JPY",
    r"yuan|renminbi": "CNH",
    r"francs?|franken": "CHF",
    r"pesos?": "MXN CLP COP PHP",
    r"kron(?:a|e|er|or|en)": "SEK NOK DKK",
    r"₹|rupees?": "INR",
    r"rupiah": "IDR",
    r"₩|won": "KRW",
    r"₺|lira": "TRY",
    r"rand": "ZAR",
    r"soles": "PEN",
    r"zloty": "PLN",
}
_ECB = re.compile(r"\b(ecb|ezb|bce|eurofxref|european central bank)\b")
# A currency that has been found stands in the text as {usd}.
_FOUND = re.compile(r"\{([^{}]+)\}")
_BASE = re.compile(
    r"\b(?:per|por|par|pro|je|to one|base|base currency)[: ]+(?:one |1 ?|100 ?)?\{([^{}]+)\}"
    r"|(?<![\d.])(?:1|100) ?\{([^{}]+)\}|\{([^{}]+)\} ?1? ?=[ .\u2026x]*\{"
)
_DERIVED = re.compile(
    r"\b(forwards?|fwd|points|pts|swaps?|ndf|futures?|volatility|implied|reer|neer|effective exchange)\b"
)


class Pair(NamedTuple):
    """A price of `base` in units of `quote`."""

    base: str
    quote: str

    def __str__(self) -> str:
        return f"{self.base}/{self.quote}"

    @property
    def inverse(self) -> "Pair":
        return Pair(self.quote, self.base)


class Naming(NamedTuple):
    """What some text says that a series is."""

    pairs: frozenset[Pair] = frozenset()
    currencies: frozenset[str] = frozenset()
    """Those that it names outside a pair, or in a form that does not show which is the base."""
    bases: frozenset[str] = frozenset()
    """Those of `currencies` that it gives as the unit, as in "per euro"."""
    has_slash: bool = False
    """Whether a pair is written with a slash, which some central banks use for "per"."""
    is_derived: bool = False
    """Whether it is a forward, a volatility or the like, and so not a spot rate."""
    rest: str = ""
    """The text without those names."""

    def __bool__(self) -> bool:
        return bool(self.pairs or self.currencies)

    @property
    def is_complete(self) -> bool:
        return bool(self.pairs) or len(self.currencies) > 1

    @property
    def all_pairs(self) -> frozenset[Pair]:
        """Its pairs, or else the one that two currencies make if one of them is the unit."""
        if self.pairs or len(self.currencies) != 2 or len(self.bases) != 1:
            return self.pairs
        return frozenset([Pair(*self.bases, *self.currencies - self.bases)])

    def __str__(self) -> str:
        return " and ".join(sorted(map(str, self.all_pairs or self.currencies)))


def merged(namings: Iterable[Naming]) -> Naming:
    named = [naming for naming in namings if naming]
    return Naming(
        pairs=frozenset().union(*(naming.pairs for naming in named)),
        currencies=frozenset().union(*(naming.currencies for naming in named)),
        bases=frozenset().union(*(naming.bases for naming in named)),
        has_slash=any(naming.has_slash for naming in named),
        is_derived=any(naming.is_derived for naming in named),
    )


def code_of(text: str) -> str:
    code = text.strip().upper()
    return _ALIASES.get(code, code)


def parse_pair(text: str) -> Pair:
    """Return the pair in a text such as USD/CHF or usdchf."""
    forms = r"([A-Z0-9._-]+) ?/ ?([A-Z0-9/._-]+)|(USD)[ _-]?([A-Z]{3})|([A-Z0-9._-]+?)[ _-]?([A-Z]{3})"
    match = re.fullmatch(forms, text.strip().upper()) if len(text) <= _MAX_CHARS else None
    if match is None:
        raise InputError(f"{text[:40]!r} is not a pair such as USD/CHF")
    return Pair(*map(code_of, filter(None, match.groups())))


@cache
def _all_currencies() -> frozenset[str]:
    from babel.core import get_global

    return frozenset(get_global("all_currencies"))


class _Scan:
    """Takes names out of a text one form at a time, the most exact forms first."""

    def __init__(self, text: str, wanted: Pair) -> None:
        self.text = text.replace("{", "(").replace("}", ")")
        self.pairs: set[Pair] = set()
        self.has_slash = False
        self.is_derived = False
        self._wanted = wanted
        self._code = _code_pattern(wanted)

    def _take(self, pattern: str, read: Callable[[re.Match[str]], str], flags: int = re.IGNORECASE) -> None:
        """Put what `read` returns in the place of each match. CCY in the pattern is any currency's code."""
        self.text = re.sub(pattern.replace("CCY", self._code), read, self.text, flags=flags)

    def _pair(self, base: str, quote: str) -> str:
        pair = Pair(code_of(base), code_of(quote))
        if pair.quote in ("USDT", "USDC") and self._wanted.quote == "USD" and pair.base != "USD":
            pair = Pair(pair.base, "USD")  # an exchange lists a coin against a dollar token
        self.pairs.add(pair)
        return " "

    def _currency(self, *choices: str) -> str:
        codes = sorted(map(code_of, choices))
        return "{" + next((code for code in codes if code in self._wanted), codes[0]) + "}"

    def pairs_by_code(self) -> None:
        # Bloomberg may put its source, such as BGN, between a ticker and the word Curncy.
        self._take(r"(?<=\w) [A-Z\d]{3,4}(?= (?i:Curncy))", _without_source, 0)
        self._take(r"\b(?:(?i:d)|A?)(?i:EX(?:US([A-Z]{2})|([A-Z]{2})US))\b", self._fred_series, 0)
        # An SDMX key, such as EXR.D.CHF.EUR.SP00.A, has the base second.
        self._take(r"\b[ABDHMQ]\.([A-Z]{3})\.CCY\b", lambda match: self._pair(match[2], match[1]), 0)
        # A broker may add a letter or two to a symbol. A tenor after it makes it a forward or a volatility.
        suffix = r"(?:(v?\+?\d+[wmy]|on|tn|sn)|(?-i:[a-z]{1,2}))?"
        self._take(rf"(?<![a-z])(?:fx)?CCY( ?/ ?|[_ .:-]| - )?CCY{suffix}(?![a-z])", self._symbol)
        self._take(
            r"(?<![A-Za-z])(?:USD[/_-]?([A-Z]{3})|([A-Z]{3})[/_-]?USD)(?![A-Za-z])", self._rare_pair, 0
        )
        self._take(r"\b([A-Z]{3})(V?\+?\d+[WMY])?(=X\b|=(?!\s*\S)| (?i:Curncy))", self._ticker, 0)

    def _fred_series(self, match: re.Match[str]) -> str:
        other = _FRED.get((match[1] or match[2]).upper())
        if other is None and not match[0].upper().startswith("DEX"):
            return match[0]
        other = other or "???"
        return self._pair(other, "USD") if match[1] else self._pair("USD", other)

    def _symbol(self, match: re.Match[str]) -> str:
        if match[2] == " " and not match[0].isupper() and match[3].upper() in _ALSO_WORDS - set(self._wanted):
            return match[0]
        self.has_slash |= "/" in (match[2] or "")
        self.is_derived |= bool(match[4])
        return self._pair(match[1], match[3])

    def _rare_pair(self, match: re.Match[str]) -> str:
        is_pair = match[0] == match.string or (match[1] or match[2]) in _all_currencies()
        return self._pair(match[2] or "USD", match[1] or "USD") if is_pair else match[0]

    def _ticker(self, match: re.Match[str]) -> str:
        """Read Yahoo's MXN=X, Refinitiv's MXN= or Bloomberg's MXN Curncy, which leave the dollar out."""
        self.is_derived |= bool(match[2])
        if match[1] in _QUOTED_IN_DOLLARS and match[3] != "=X":
            return self._pair(match[1], "USD")
        return self._pair("USD", match[1])

    def currencies_by_code(self) -> None:
        if re.fullmatch("[A-Z]{3}", self.text) and self.text in _all_currencies():
            self.text = self._currency(self.text)
            return
        # Inside a longer code, such as SEKEURPMI, the order is its publisher's own.
        self._take(r"CCYCCY", lambda match: self._currency(match[1]) + self._currency(match[2]), 0)
        self._take(r"(?<![a-z{])CCY(?![a-z])", self._code_alone)

    def _code_alone(self, match: re.Match[str]) -> str:
        is_word = not match[0].isupper() and match[0] != match.string and match[0].upper() in _ALSO_WORDS
        return match[0] if is_word else self._currency(match[0])

    def currencies_by_name(self) -> None:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", self.text)
        self.text = _ECB.sub(" per {eur}", folded(spaced).replace("-", " ").replace("_", " "))
        if " " in self.text.strip() or not self.text.isascii():
            names = currency_names(_TRADED)
            self._take(_full_names(), lambda match: self._currency(*names[match[1] or match[2]]), 0)
        choices = list(_SHORT_NAMES.values())
        short_names = "|".join(f"({name})" for name in _SHORT_NAMES)
        self._take(
            rf"(?<![a-z])(?:{short_names})(?![a-z])",
            lambda match: self._currency(*choices[(match.lastindex or 1) - 1].split()),
            0,
        )


def _without_source(match: re.Match[str]) -> str:
    follows_ticker = re.search(
        r"(?<![A-Za-z])[A-Z]{3}([A-Z]{3})?(V?\+?\d+[WMY])?$", match.string[: match.start()]
    )
    return "" if follows_ticker else match[0]


@cache
def _code_pattern(wanted: Pair) -> str:
    known = _TRADED | _COINS | _ALIASES.keys() | set(wanted)
    return "(" + "|".join(map(re.escape, sorted(known, key=lambda code: (-len(code), code)))) + ")"


@cache
def _full_names() -> str:
    names = sorted(currency_names(_TRADED), key=lambda name: -len(name))
    # Chinese, Japanese and Korean put no space around a name.
    spaced = "|".join(re.escape(name) for name in names if name[0] < "\u2e80")
    unspaced = "|".join(re.escape(name) for name in names if name[0] >= "\u2e80")
    return rf"(?<![^\W\d])({spaced})s?(?![^\W\d])|({unspaced})"


@lru_cache(maxsize=8192)
def naming_in(text: str, wanted: Pair) -> Naming:
    """Return what a text names. `wanted` adds its own codes, and settles a word such as "peso"."""
    scan = _Scan(text[:_MAX_CHARS], wanted)
    scan.pairs_by_code()
    scan.currencies_by_code()
    scan.currencies_by_name()
    rest = _FOUND.sub(" ", scan.text)
    return Naming(
        pairs=frozenset(scan.pairs),
        currencies=frozenset(map(code_of, _FOUND.findall(scan.text))),
        bases=frozenset(code_of("".join(groups)) for groups in _BASE.findall(scan.text)),
        has_slash=scan.has_slash,
        is_derived=scan.is_derived or (bool(_DERIVED.search(rest)) and "spot" not in rest),
        rest=rest,
    )
