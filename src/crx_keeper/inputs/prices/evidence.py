"""Weighs what a file names against the pair that is wanted, and words the refusals."""

from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices.currencies import Naming, Pair, merged

_MAX_LISTED = 40


class Match(IntEnum):
    """How a name matches the wanted pair, the best first."""

    PAIR = 0
    INVERSE = 1
    INVERSE_OR_PER = 2
    """The inverse with a slash, as in INR/USD. Some central banks mean rupees per dollar by it."""
    BOTH = 3
    """Both currencies, in no known order."""
    CURRENCY = 4
    """Only the currency that is not the dollar."""
    DOLLAR = 5
    UNNAMED = 6
    OTHER = 7


class Request(NamedTuple):
    """The series to find in a file."""

    pair: Pair
    column: str | None = None
    dollar: str = "USD"
    """The currency that a table may leave unsaid. For a leg of a cross, it is the cross currency."""
    is_stated: bool = False
    """Whether the user has said what the prices are, so that the file's names only help to find them."""

    @property
    def currency(self) -> str:
        return self.pair.base if self.pair.quote == self.dollar else self.pair.quote


class Title(NamedTuple):
    """What is said of a whole table, and where."""

    naming: Naming = Naming()
    place: str = ""


class Evidence(NamedTuple):
    """What a series is named, where, and how that matches the wanted pair."""

    match: Match
    naming: Naming
    place: str


def weigh(own: Naming, place: str, title: Title, request: Request) -> Evidence:
    """Match a column's or a row's own name. The title completes a name that is not whole."""
    naming = own
    if not own.is_complete and title.naming:
        # Of the pairs in a title, only those that the column could be of.
        pairs = frozenset(pair for pair in title.naming.pairs if own.currencies <= set(pair))
        if pairs or title.naming.currencies:
            naming = merged([own, title.naming._replace(pairs=pairs)])
            place = f"{place}, with {title.place}," if own else title.place
    elif title.naming.is_derived and not title.naming.pairs and not own.is_derived:
        naming, place = own._replace(is_derived=True), title.place
    naming = naming.at_home(title.naming.homes)
    return Evidence(_match(naming, request), naming, place)


def _match(naming: Naming, request: Request) -> Match:
    pair, pairs = request.pair, naming.all_pairs
    if naming.is_derived or not pairs <= {pair, pair.inverse}:
        return Match.OTHER
    if pairs == {pair}:
        return Match.PAIR
    if pairs == {pair.inverse}:
        return Match.INVERSE_OR_PER if naming.has_slash else Match.INVERSE
    if pairs or naming.currencies == set(pair):
        return Match.BOTH
    if naming.currencies == {request.currency}:
        return Match.CURRENCY
    if naming.currencies == {request.dollar}:
        return Match.DOLLAR
    return Match.OTHER if naming else Match.UNNAMED


def listed(names: Iterable[str]) -> str:
    """Join names for a message. Each is whole, because the user may have to type it back."""
    distinct = list(dict.fromkeys(names))
    more = f" and {len(distinct) - _MAX_LISTED:,} more" if len(distinct) > _MAX_LISTED else ""
    return ", ".join(distinct[:_MAX_LISTED]) + more


class NotThere(InputError):
    """A table has other series than the one that is wanted. Another table of the file may have it."""


def other_series(line: int, names: Iterable[str], namings: Iterable[Naming], request: Request) -> NotThere:
    """Return the refusal of a table that names only other series, with the options that could settle it."""
    place = f"line {line}: " if line else ""
    message = f"{place}it has {listed(names)}, not {request.pair.base}{request.pair.quote}"
    return NotThere(f"{message}. {way_out(namings, request)}")


def way_out(
    namings: Iterable[Naming], request: Request, column: str = "its column if there are several"
) -> str:
    currency, dollar = request.currency, request.dollar
    advice = f"If the name is wrong, set quote to {request.pair}, and column to {column}"
    for naming in namings:
        if naming.is_derived:
            return f"It is named as a forward or something else that is not a spot rate. {advice}"
        named = {code for pair in naming.pairs for code in pair} or naming.currencies
        if dollar == "USD" and len(named) == 2 and currency in named and dollar not in named:
            [other] = named - {currency}
            return (
                f"For a cross from {naming}, set cross to {other}, and cross-file to a file of "
                f"{other}/{dollar} unless this one has both. {advice}"
            )
    return advice


def unknown_base(line: int, dollar: str, currency: str, request: Request) -> InputError:
    """Return the refusal of a table of currencies that does not say what they are priced against."""
    top, bottom = (currency, dollar) if request.pair.base == request.dollar else (dollar, currency)
    return InputError(
        f"line {line}: it has both {dollar} and {currency}, so its rates are against a third currency, and "
        f"could be either way up. If they are units for one of that currency, set column to {top!r} and "
        f"divide-by to {bottom!r}. If each is the price of one unit in that currency, swap the two"
    )
