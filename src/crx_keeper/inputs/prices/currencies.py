"""Pairs of currencies, and what a text can say about them."""

import re
from collections.abc import Iterable
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices import vocabulary

_MAX_PAIR_CHARS = 80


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
    """Whether it is a forward, a volatility, a share or the like, and so not a spot rate."""
    is_onshore: bool = False
    """Whether it is CNY, which stands in for CNH only if the file has no CNH."""
    rest: str = ""
    """The text without those names."""
    guesses: frozenset[str] = frozenset()
    """Those of `currencies` that it names only by a word that several countries use, such as peso."""
    homes: frozenset[str] = frozenset()
    """The currencies of any such countries that it mentions."""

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

    def at_home(self, homes: frozenset[str]) -> "Naming":
        """Return it with each guess replaced by its namesake in a country that the file mentions."""
        homes |= self.homes
        meant = {
            guess: min(family & homes)
            for family in vocabulary.NAMESAKES
            for guess in (self.guesses & family) - homes
            if family & homes
        }
        currencies, bases = (
            frozenset(meant.get(code, code) for code in codes) for codes in (self.currencies, self.bases)
        )
        return self._replace(currencies=currencies, bases=bases, homes=homes)

    def __str__(self) -> str:
        return " and ".join(sorted(map(str, self.all_pairs or self.currencies)))


def merged(namings: Iterable[Naming]) -> Naming:
    named = list(namings)
    certain = frozenset().union(*(naming.currencies - naming.guesses for naming in named))
    return Naming(
        pairs=frozenset().union(*(naming.pairs for naming in named)),
        currencies=frozenset().union(*(naming.currencies for naming in named)),
        bases=frozenset().union(*(naming.bases for naming in named)),
        has_slash=any(naming.has_slash for naming in named),
        is_derived=any(naming.is_derived for naming in named),
        is_onshore=any(naming.is_onshore for naming in named),
        guesses=frozenset().union(*(naming.guesses for naming in named)) - certain,
        homes=frozenset().union(*(naming.homes for naming in named)),
    )


def code_of(text: str) -> str:
    code = text.strip().upper()
    return vocabulary.ALIASES.get(code, code)


def parse_pair(text: str) -> Pair:
    """Return the pair in a text such as USD/CHF or usdchf."""
    forms = r"([A-Z0-9._-]+) ?/ ?([A-Z0-9/._-]+)|(USD)[ _-]?([A-Z]{3})|([A-Z0-9._-]+?)[ _-]?([A-Z]{3})"
    match = re.fullmatch(forms, text.strip().upper()) if len(text) <= _MAX_PAIR_CHARS else None
    if match is None:
        raise InputError(f"{text[:40]!r} is not a pair such as USD/CHF")
    return Pair(*map(code_of, filter(None, match.groups())))
