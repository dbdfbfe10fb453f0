"""Finds the time zone that a table states: in a heading, in a title or in a column of its own."""

import re
from collections.abc import Iterable, Iterator, Sequence
from functools import cache, lru_cache

from crx_keeper.inputs.cells import is_missing
from crx_keeper.inputs.languages import folded
from crx_keeper.inputs.prices.currencies import Pair
from crx_keeper.inputs.prices.headings import heading_in
from crx_keeper.inputs.prices.names import naming_in
from crx_keeper.inputs.sheet import Row
from crx_keeper.inputs.zone_names import ABBREVIATIONS, Zone, places, zone_at, zone_called

_MAX_CHARS = 400
_ZONE_WORDS = (
    r"time[ _-]?zone|\btz\b|zeitzone|zona horaria|fuso hor[aá]rio|fuseau horaire|(?:utc|gmt|tz)[ _]?offset"
)
_ZONE_IS = re.compile(rf"(?:{_ZONE_WORDS})(?: is)?\s*([:=,]?)[\s:=,]*(.*)", re.IGNORECASE)
_TIMES_ARE = re.compile(r"\b(?:all times|times? (?:are|is|in)\b|times?:|timestamps\b)(.*)", re.IGNORECASE)
_CLOCK = re.compile(r"(?<![+\-\d])(?<![+-] )\d\d?(?:[:h]\d\d| ?[ap]\.?m\b)|\bnoon\b", re.IGNORECASE)
# When a file was made, by whom, and whom to ask.
_OF_THE_FILE = re.compile(
    r"\b(?:printed|generated|created|prepared|exported|downloaded|retrieved|updated|run)\b"
    r"(?: by:? \w+$|.*(?<![+-])\b(?:19|20)\d\d)|\b(?:contact|support|cut|desk:|region:)(?!\w)",
    re.IGNORECASE,
)
# Any other word with a capital makes a name of what stands before it, as in BST Capital.
_OF_DATA = re.compile(r"time|zone|hour|minute|intraday|bar|candle|tick|quote|data|histor|rate|price|close")
# Brokers write their time as EST+7 or NY+7, and both seasons as GMT+2/+3.
_SHIFTED = re.compile(r"\b(?:E[SD]?T|CES?T|NY|New York) ?\+ ?\d\d?\b")
_TWO_OFFSETS = re.compile(r"((?:utc|gmt) ?[+-])(\d\d?) ?/ ?[+-]?(\d\d?)\b", re.IGNORECASE)
_REGION = re.compile(r"[A-Za-z]+(?:/[A-Za-z_]+(?:-[A-Za-z]+)*)+(?:[+-]\d\d?)?")
_UTC = re.compile(
    r"(?:(?<![a-z])|(?<=time)|(?<=date)|(?<=stamp))(?:utc|gmt)(?: ?([+-] ?\d[\d:]*(?:\.\d+)?)|(?=time)|(?![a-z]))",
    re.IGNORECASE,
)
# In a title these may be anything.
_ALSO_WORDS = frozenset(["ET", "CT", "MT", "PT", "WET", "WEST", "COT", "PET"])
_ALSO_UNITS = ("MT", "PT")
"""Even in brackets these may be tonnes, points or countries."""
# Refinitiv's Time[G] is GMT, although a column beside it gives the exchange's offset.
_REFINITIV_GMT = "[G]"


def is_zone_column(heading: str, values: Sequence[str], follows_time: bool) -> bool:
    if re.fullmatch(
        rf"\W*(?:{_ZONE_WORDS})(?:[ _]?(?:name|id|offset))?(?: ?\(.*\))?\W*", heading, re.IGNORECASE
    ):
        return True
    if follows_time and heading.lower() == "offset":
        return True
    # Under another heading, JST may be a trader's initials.
    may_be_zones = bool(re.match(r"zon[ae]?\b|fus", heading.lower())) if heading else follows_time
    return may_be_zones and all(
        value.upper() not in _ALSO_WORDS and (zone_called(value) or (value[0].isalpha() and zone_at(value)))
        for value in values
    )


@lru_cache(maxsize=1024)
def zone_in_cell(text: str) -> Zone:
    """Return the zone of a text that is meant as one, even if it is not known."""
    if text in ("Z", "tzutc()"):
        return ABBREVIATIONS["UTC"]
    return zone_called(text) or zone_at(text) or _zone_in(text, is_of_time=True) or Zone(repr(text[:40]))


def zone_in_heading(text: str) -> Zone | None:
    """Return the zone that a heading such as `Time (UTC+2)`, `Gmt time` or `London time` states."""
    if text.endswith(_REFINITIV_GMT):
        return ABBREVIATIONS["GMT"]
    unknown = re.search(r"\(([A-Z]{2,3}T)\)", text)
    return _zone_in(text, is_of_time=True) or (
        Zone(unknown[1]) if unknown and not heading_in(unknown[1]) else None
    )


@lru_cache(maxsize=1024)
def zone_of_row(text: str, of_title: Zone | None) -> Zone | None:
    """Return the zone in a column of zones. If a title states another, the column may only describe the market."""
    if not text:
        return None
    return _together([of_title, zone_in_cell(text)]) if of_title and of_title.readings else zone_in_cell(text)


def zone_in_titles(rows: Iterable[Row], wanted: Pair | None) -> Zone | None:
    """Return the zone that some rows state, other than for a pair that is not `wanted`."""
    zones: list[Zone | None] = []
    for row in rows:
        text = ", ".join(_cells_about(row, wanted))[:_MAX_CHARS]
        if (said := _ZONE_IS.search(text)) and not is_missing(said[2]):
            zone = zone_in_cell(said[2])
            # "No timezone conversion" names none, and "Time zone: server" names one that is not known.
            zones.append(zone if zone.readings or said[1] else None)
        elif (said := _TIMES_ARE.search(text)) and not _CLOCK.search(said[1]):
            zones.append(_zone_in(said[1], is_of_time=True) or _zone_in(text, is_of_time=False))
        elif not _CLOCK.search(text) and not _OF_THE_FILE.search(text):
            zones.append(_zone_in(text, is_of_time=False))
    return _together(list(filter(None, zones)))


def _cells_about(row: Row, wanted: Pair | None) -> Iterator[str]:
    """Yield a row's cells, but for those from another pair's name up to the wanted one's."""
    is_wanted = True
    for cell in filter(None, row.cells):
        if wanted and (pairs := naming_in(cell, wanted).pairs):
            is_wanted = bool(pairs & {wanted, wanted.inverse})
        if is_wanted:
            yield cell


def _zone_in(text: str, is_of_time: bool) -> Zone | None:
    """Return the zone in some text. A city or a short word counts only if the text is known to be about time."""
    zones: list[Zone] = []

    def take(zone: Zone | None, match: re.Match[str]) -> str:
        zones.extend(filter(None, [zone]))
        return " " if zone else match[0]

    text = text[:_MAX_CHARS].replace("\u2212", "-").replace("\u2013", "-")
    if shifted := _SHIFTED.search(text):
        return Zone(shifted[0])
    text = _TWO_OFFSETS.sub(r"\1\2 \1\3", text)
    text = _REGION.sub(lambda match: take(zone_called(match[0]), match), text).replace("_", " ")
    text = _UTC.sub(lambda match: take(zone_in_cell(match[1] or "UTC"), match), text)
    capitals = text.upper() if is_of_time and text.islower() else text
    for word, next_word in re.findall(r"([A-Z]{2,})(?![A-Za-z]|\. ?\d|\d(?![A-Z]{3}))(?=( \w+)?)", capitals):
        # "Date et heure" is French.
        ends_phrase = is_of_time and next_word.lower() in ("", " time")
        is_sure = ends_phrase or word not in _ALSO_WORDS or (f"({word})" in text and word not in _ALSO_UNITS)
        is_name = not is_of_time and next_word.istitle() and not _OF_DATA.match(next_word[1:].lower())
        if is_sure and not is_name and word in ABBREVIATIONS:
            zones.append(ABBREVIATIONS[word])
    words = folded(text)
    # Most headings are plain, and the list of places is slow to make.
    if heading_in(text).is_qualified and (is_of_time or " time" in words):
        named = (match for match in _places().finditer(words) if is_of_time or match[2])
        zones += [places()[match[1]] for match in named]
    return _together(zones)


@cache
def _places() -> re.Pattern[str]:
    names = "|".join(map(re.escape, sorted(places(), key=lambda name: -len(name))))
    return re.compile(rf"\b({names})\b(?:((?: standard| local)? time\b(?![ -](?:series|deposit)))|(?! \w))")


def _together(zones: Sequence[Zone]) -> Zone | None:
    """Return what several names mean together: the readings that they share, or else all that any has."""
    zones = list(dict.fromkeys(zones))
    if len(zones) < 2:
        return next(iter(zones), None)
    readings = tuple(dict.fromkeys(reading for zone in zones for reading in zone.readings))
    shared = tuple(reading for reading in readings if all(reading in zone.readings for zone in zones))
    is_known = all(zone.readings for zone in zones)
    return Zone(" and ".join(zone.name for zone in zones), shared or (readings if is_known else ()))
