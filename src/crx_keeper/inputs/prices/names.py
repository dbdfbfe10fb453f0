"""Finds the currencies and the pairs that a heading, a title or a label names."""

import re
from collections.abc import Callable
from functools import cache, lru_cache

from crx_keeper.inputs.languages import countries, currency_names, folded
from crx_keeper.inputs.prices import vocabulary
from crx_keeper.inputs.prices.currencies import Naming, Pair, code_of

_MAX_CHARS = 400
_SHORTEST_COUNTRY = 4
# A currency that has been found stands in the text as {usd}.
_FOUND = re.compile(r"\{([^{}]+)\}")
_BASE = re.compile(
    r"\b(?:per|por|par|pro|je|to one|base|base currency)[: ]+(?:one |1 ?|100 ?)?\{([^{}]+)\}"
    r"|(?<![\d.])(?:1|100) ?\{([^{}]+)\}|\{([^{}]+)\} ?1? ?=[ .\u2026x]*\{"
)
_TENOR = re.compile(
    r"(?<!last )(?<!past )(?<![\w.])\d{1,2} ?(?:[wmy]|weeks?|months?|years?)\b(?! (?:history|chart|bars?|data|range))"
)
_SERIES = rf"(?<![a-z\d])(?:{'|'.join(map(re.escape, vocabulary.SERIES))})(?![a-z\d])"
_MINUTE_BARS = re.compile(r"\b(?:1|5|15|30)m\b")
_DERIVED = re.compile(
    r"\b(?:forwards?|fwd|outrights?|points|pts|swaps?|ndf|futures?|volatility|implied|reer|neer)\b"
)
_NOT_A_RATE = re.compile(
    r"\w (?:index|equity|comdty|govt)$|\b(?:effective exchange|interest rate|tasa de interes|percent|porcentajes?)\b"
)
_SPOT = re.compile(r"\b(?:spot|fix|fixings?)\b")
_MAX_WORDS_OF_A_NAME = 4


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
        self.guesses: set[str] = set()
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
        self._take(_SERIES, lambda match: vocabulary.SERIES[match[0].upper()], re.IGNORECASE | re.ASCII)
        # Bloomberg may put its source, such as BGN, between a ticker and the word Curncy.
        self._take(r"(?<=\w) [A-Z\d]{3,4}(?= (?i:Curncy))", _without_source, 0)
        self._take(r"\b(?:(?i:d)|A?)(?i:EX(?:US([A-Z]{2})|([A-Z]{2})US))\b", self._fred_series, 0)
        # An SDMX key, such as EXR.D.CHF.EUR.SP00.A, has the base second.
        self._take(r"\b[ABDHMQ]\.([A-Z]{3})\.CCY\b", lambda match: self._pair(match[2], match[1]), 0)
        # A broker may add a letter or two to a symbol. A tenor after it makes it a forward or a volatility.
        suffix = r"(?:(v?\+?\d+[wmy]|on|tn|sn)|(?-i:[a-z]{1,2}))?"
        self._take(rf"(?<![a-z])(?:fx)?CCY( ?/ ?|[_ .:-]| - )?CCY{suffix}(?![a-z])", self._symbol)
        self._take(r"(?<![A-Za-z])(?:USD[/_-]?([A-Z]{3})|([A-Z]{3})[/_-]?USD)(?![A-Za-z])", self._rare_pair)
        ticker = r"(?<![A-Za-z])([A-Z]{3})(V?\+?\d+[WMY][A-Z]*)?(=X(?![A-Za-z])|=(?!\s*[^\s(])| (?i:Curncy))"
        self._take(ticker, self._ticker, 0)

    def _fred_series(self, match: re.Match[str]) -> str:
        other = vocabulary.FRED.get((match[1] or match[2]).upper())
        if other is None and not match[0].upper().startswith("DEX"):
            return match[0]
        other = other or "???"
        return self._pair(other, "USD") if match[1] else self._pair("USD", other)

    def _symbol(self, match: re.Match[str]) -> str:
        if (
            match[2] == " "
            and not match[0].isupper()
            and match[3].upper() in vocabulary.ALSO_WORDS - set(self._wanted)
        ):
            return match[0]
        self.has_slash |= "/" in (match[2] or "")
        self.is_derived |= bool(match[4])
        return self._pair(match[1], match[3])

    def _rare_pair(self, match: re.Match[str]) -> str:
        other = (match[1] or match[2]).upper()
        is_alone = match[0] == match.string and not other.startswith("FX")  # the RBA's FXRUSD is no pair
        is_known = other in _all_currencies()
        is_pair = (is_alone or is_known) if match[0].isupper() else (is_alone and is_known)
        return self._pair(match[2] or "USD", match[1] or "USD") if is_pair else match[0]

    def _ticker(self, match: re.Match[str]) -> str:
        """Read Yahoo's MXN=X, Refinitiv's MXN= or Bloomberg's MXN Curncy, which leave the dollar out."""
        self.is_derived |= bool(match[2])
        if match[1] in vocabulary.QUOTED_IN_DOLLARS and match[3] != "=X":
            return self._pair(match[1], "USD")
        return self._pair("USD", match[1])

    def currencies_by_code(self) -> None:
        if re.fullmatch("[A-Z]{3}", self.text) and self.text in _all_currencies():
            self.text = self._currency(self.text)
            return
        # Inside a longer code, such as SEKEURPMI, the order is its publisher's own.
        self._take(r"CCYCCY", lambda match: self._currency(match[1]) + self._currency(match[2]), 0)
        self._take(r"(?<![a-z{])CCY(?![a-z])", self._code_alone)
        self._take(r"(?<![\w{])[A-Z]{3}(?= per )", self._rare_code, 0)

    def _rare_code(self, match: re.Match[str]) -> str:
        return self._currency(match[0]) if match[0] in _all_currencies() else match[0]

    def _code_alone(self, match: re.Match[str]) -> str:
        is_word = (
            not match[0].isupper() and match[0] != match.string and match[0].upper() in vocabulary.ALSO_WORDS
        )
        return match[0] if is_word else self._currency(match[0])

    def currencies_by_name(self) -> None:
        spaced = re.sub(r"(?<=[a-z])(?=[A-Z][a-z])", " ", self.text)
        self.text = vocabulary.ECB.sub(" per {eur}", folded(spaced).replace("-", " ").replace("_", " "))
        if " " in self.text.strip() or not self.text.isascii():
            names = currency_names(vocabulary.TRADED)
            self._take(_full_names(), lambda match: self._currency(*names[match[1] or match[2]]), 0)
        for name, by_country in vocabulary.SHARED_NAMES.items():
            for start, code in by_country.items():
                # Any dollar is the US dollar unless a country stands next to it.
                gap = " " if "doll" in name else "[^{}]*?"
                country = rf"(?:{start})\w*"
                named = (
                    rf"{country}{gap}(?<![a-z])(?:{name})(?![a-z])|(?<![a-z])(?:{name}) (?:de |of )?{country}"
                )
                self.text = re.sub(named, self._currency(code), self.text)
        certain = set(_FOUND.findall(self.text))
        choices = list(vocabulary.SHORT_NAMES.values())
        short_names = "|".join(f"({name})" for name in vocabulary.SHORT_NAMES)
        self._take(
            rf"(?<![a-z])(?:{short_names})(?![a-z]| (?:merchant|capital|bank|partners|asset))",
            lambda match: self._currency(*choices[(match.lastindex or 1) - 1].split()),
            0,
        )
        self.guesses = set(_FOUND.findall(self.text)) - certain


def _without_source(match: re.Match[str]) -> str:
    follows_ticker = re.search(
        r"(?<![A-Za-z])[A-Z]{3}([A-Z]{3})?(V?\+?\d+[WMY])?$", match.string[: match.start()]
    )
    return "" if follows_ticker else match[0]


@cache
def _code_pattern(wanted: Pair) -> str:
    known = vocabulary.TRADED | vocabulary.COINS | vocabulary.ALIASES.keys() | set(wanted)
    return "(" + "|".join(map(re.escape, sorted(known, key=lambda code: (-len(code), code)))) + ")"


@cache
def _full_names() -> str:
    names = sorted(currency_names(vocabulary.TRADED), key=lambda name: -len(name))
    # Chinese, Japanese and Korean put no space around a name.
    spaced = "|".join(re.escape(name) for name in names if name[0] < "\u2e80")
    unspaced = "|".join(re.escape(name) for name in names if name[0] >= "\u2e80")
    return rf"(?<![^\W\d])({spaced})s?(?![^\W\d])|({unspaced})"


@lru_cache(maxsize=8192)
def naming_in(text: str, wanted: Pair) -> Naming:
    """Return what a text names. `wanted` adds its own codes, and settles a word such as "peso"."""
    text = text[:_MAX_CHARS]
    scan = _Scan(text if text.islower() else _MINUTE_BARS.sub(" ", text), wanted)
    scan.pairs_by_code()
    scan.currencies_by_code()
    scan.currencies_by_name()
    rest = _FOUND.sub(" ", scan.text)
    currencies = frozenset(map(code_of, _FOUND.findall(scan.text)))
    is_something_else = not scan.pairs and _NOT_A_RATE.search(rest) is not None
    return Naming(
        pairs=frozenset(scan.pairs),
        currencies=currencies,
        bases=frozenset(code_of("".join(groups)) for groups in _BASE.findall(scan.text)),
        has_slash=scan.has_slash,
        is_derived=scan.is_derived or is_something_else or _is_derived(rest),
        is_onshore="CNY" in text.upper() and "CNH" not in text.upper(),
        rest=rest,
        guesses=frozenset(map(code_of, scan.guesses)),
        homes=frozenset(code for code, country in vocabulary.HOMES.items() if country.search(rest)),
    )


def _is_derived(rest: str) -> bool:
    """Return whether a text is the name of a forward or the like. A longer sentence may only mention one."""
    is_short = len(re.findall(r"[^\W\d]{2,}", rest)) <= _MAX_WORDS_OF_A_NAME
    return not _SPOT.search(rest) and bool(_TENOR.search(rest) or (is_short and _DERIVED.search(rest)))


def label_naming(text: str, wanted: Pair) -> Naming:
    """Return what a whole heading or label names. Unlike a title, it may name a currency by its country."""
    naming = naming_in(text, wanted)
    code = None if naming or len(text) < _SHORTEST_COUNTRY else countries().get(folded(text))
    return naming if code is None else Naming(currencies=frozenset([code_of(code)]))
