"""The names of months, weekdays and currencies in the languages of common exports, from Unicode's CLDR."""

import unicodedata
from collections import defaultdict
from functools import cache
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from babel import Locale

_LANGUAGES = "en de es fr it pt nl sv nb da fi tr pl ru id ms ja ko zh zh_Hant"
_ENGLISH_MONTHS = "january february march april may june july august september october november december"
_ENGLISH_DAYS = "monday tuesday wednesday thursday friday saturday sunday"
_SHORTEST_NAME = 3
# Windows abbreviates these months in its own way.
_OTHER_MONTHS = {"mrz": 3}


def folded(text: str) -> str:
    """Return the text in lower case, without accents, and with ASCII for full-width characters."""
    if text.isascii():
        return text.lower()
    parts = unicodedata.normalize("NFKD", text.lower().replace("\u0131", "i"))
    return unicodedata.normalize("NFC", "".join(part for part in parts if not "\u0300" <= part <= "\u036f"))


@cache
def _locales() -> list["Locale"]:
    from babel import Locale  # the locales take 0.2 s to load, and most files need none

    return [Locale.parse(language) for language in _LANGUAGES.split()]


@cache
def _months() -> list[tuple[str, int]]:
    return [
        (folded(name).rstrip("."), number)
        for locale in _locales()
        for context in ("format", "stand-alone")
        for width in ("abbreviated", "wide")
        for number, name in locale.months[context][width].items()
    ] + list(_OTHER_MONTHS.items())


def month_number(word: str) -> int | None:
    """Return the month whose name is or starts with a folded word, or None unless there is exactly one."""
    if len(word) < _SHORTEST_NAME:
        return None
    for number, name in enumerate(_ENGLISH_MONTHS.split(), 1):
        if name.startswith(word):
            return number
    exact = {number for name, number in _months() if name == word}
    numbers = exact or {number for name, number in _months() if name.startswith(word)}
    return numbers.pop() if len(numbers) == 1 else None


@cache
def _weekdays() -> frozenset[str]:
    return frozenset(
        folded(name).rstrip(".")
        for locale in _locales()
        for width in ("short", "abbreviated", "wide")
        for name in locale.days["format"][width].values()
    )


def is_weekday(word: str) -> bool:
    return any(name.startswith(word) for name in _ENGLISH_DAYS.split()) or word in _weekdays()


@cache
def currency_names(codes: frozenset[str]) -> dict[str, frozenset[str]]:
    """Return the codes that each full name stands for. A name is folded, and has spaces for hyphens.

    It has these codes in every language, and the currency of every country in English.
    """
    names: dict[str, set[str]] = defaultdict(set)
    for locale in _locales():
        wanted = codes | set(countries().values()) if locale.language == "en" else codes
        for code in wanted & locale.currencies.keys():
            name = folded(locale.currencies[code]).replace("-", " ")
            if not code.startswith("X"):  # gold is "or" in French
                names[name].add(code)
                names[name if name.isascii() else name.replace(" ", "")].add(code)
    return {name: frozenset(found) for name, found in names.items()}


@cache
def countries() -> dict[str, str]:
    """Return the newest currency of each country, by its folded English name."""
    from babel import Locale
    from babel.core import get_global

    names = Locale.parse("en").territories
    return {
        folded(names[country]): code
        for country, currencies in get_global("territory_currencies").items()
        for code, _, ended, is_tender in currencies
        if is_tender and ended is None and country in names
    }
