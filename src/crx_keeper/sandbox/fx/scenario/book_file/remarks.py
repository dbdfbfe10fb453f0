"""Refuses a title, a comment or a footer that gives the amounts a scale or a currency."""

import re
from collections.abc import Iterable

from crx_keeper.errors import InputError
from crx_keeper.inputs.delimited import looks_like_data
from crx_keeper.inputs.sheet import Row
from crx_keeper.sandbox.fx.scenario.book_file.layout import Layout
from crx_keeper.sandbox.fx.scenario.book_file.notes import quoted
from crx_keeper.sandbox.fx.scenario.book_file.options import BookFile
from crx_keeper.sandbox.fx.scenario.book_file.words import ANY_NAME, DOLLAR, LOCAL, NAMES

_AMOUNTS = (
    r"amounts?|notionals?|nominals?|figures|values|sizes?|montos?|importes?|cifras|valores|beträge|montants?"
)
_IN = r"(?:in|en|em)"
_SCALED = re.compile(
    r"\b(?:thousands(?! sep)|millions|billions|millones|milhares|milhões|milliers|tausend|millionen|en miles)\b"
    r"|(?:\bin |\busd ?|\$ ?|\()(?:\w{3} |\$ ?)?(?:mm?|mn|mio|k|bn|tsd|thousand|million)\b(?![/-])"
    r"|(?<![\d,.])(?:'?000'?s\b|['\u2019(]000\b)|\b(?:x ?|units of |scale\W+)1[,.]?000\b"
)
_OTHER_FIGURES = re.compile(
    r"\b(?:mtm|p&l|pnl|n?pv|limits?|fees?|deposits?|collateral|margins?|rates?|prices?)(?: is| are)?(?: in | ?[:(])"
)
# The group has up to two words, as in "Mexican pesos" or "local currency".
_IN_CURRENCY = re.compile(
    rf"(?:\b(?:{_AMOUNTS})\b(?:(?: \w+){{0,3}}? {_IN} | ?[:=(] ?| (?:are|is) )"
    rf"|(?:^|\b(?:{_AMOUNTS}) )(?:currency|ccy|units?|moneda)(?: ?[:=] ?| is )|(?:^|\(|\ball ){_IN} )"
    r"([^\s/]+(?: [^\s/]+)?)(?!\S)"
)
_FOREIGN = ANY_NAME - NAMES[DOLLAR] | {LOCAL}


def check_remarks(remarks: Iterable[Row], layout: Layout, how: BookFile) -> None:
    """Refuse a remark such as "Amounts in thousands", unless a heading or a key says it too."""
    has_scale = how.scale or any(meaning.scale for meaning in layout.amounts.values())
    for row in remarks:
        if looks_like_data(row.cells) and len(row.cells) >= len(layout.read):
            continue  # a trade that is commented out
        text = " ".join(filter(None, row.cells))
        for clause in re.split(r";|\. ", text.lower()):
            if _OTHER_FIGURES.search(clause) and not re.search(_AMOUNTS, clause):
                continue
            if not has_scale and _SCALED.search(clause):
                raise InputError(
                    f"line {row.line}: {quoted(text)} may scale the amounts: set scale to 1, 1000 or 1000000"
                )
            if not layout.states_currency and _names_other_currency(clause.strip()):
                raise InputError(
                    f"line {row.line}: {quoted(text)} may give the notional's currency: "
                    'set defaults = { notional_ccy = "local" }, or "USD"'
                )


def _names_other_currency(clause: str) -> bool:
    """Return whether a clause puts the amounts in a currency other than the dollar."""
    # "Thousands of pesos" is still in pesos once its scale is settled.
    clause = re.sub(r"\b(?:thousands|millions|miles|millones) (?:of|de) ", "", clause)
    for found in _IN_CURRENCY.findall(clause):
        names = [word.strip("().,").upper() for word in found.split()]
        if names[0] not in NAMES[DOLLAR] and not _FOREIGN.isdisjoint(names):
            return True
    return False
