"""The names by which files state a time zone, and what each can mean."""

import re
from functools import cache
from typing import NamedTuple
from zoneinfo import available_timezones

_MAX_OFFSET_HOURS = 14
_OFFSET = re.compile(
    r"(?:utc|gmt)? ?([+-]?) ?(?:(\d\d?)(?:[.,](0+|50?|75))?|(\d\d?):([0-5]\d)(?::00)?|(\d\d)([0-5]\d))"
)


class Zone(NamedTuple):
    """A time zone as a file states it."""

    name: str
    readings: tuple[str, ...] = ()
    """The zones that it can mean, each as the zone option takes it. It has none if it is not known."""
    fixed: str | None = None
    """The offset that a season's name has beside the other season's, as EST has beside EDT."""


# A region, its offset in winter, and its names in winter, in summer and all year.
_SEASONS = [
    ("America/New_York", -5, "EST", "EDT", "ET"),
    ("America/Chicago", -6, "CST", "CDT", "CT"),
    ("America/Denver", -7, "MST", "MDT", "MT"),
    ("America/Los_Angeles", -8, "PST", "PDT", "PT"),
    ("WET", 0, "WET", "WEST", "WET"),
    ("CET", 1, "CET", "CEST", "CET"),
    ("CET", 1, "MEZ", "MESZ", "MEZ"),
    ("EET", 2, "EET", "EEST", "EET"),
    ("Australia/Sydney", 10, "AEST", "AEDT", "AET"),
    ("Pacific/Auckland", 12, "NZST", "NZDT", "NZT"),
]
# What a name can mean besides.
_OTHERS = {
    "UTC": "UTC",
    "GMT": "UTC",
    "BST": "Europe/London Asia/Dhaka",
    "IST": "Asia/Kolkata Europe/Dublin Asia/Jerusalem",
    "CST": "Asia/Shanghai",
    "MST": "Asia/Kuala_Lumpur",
    "PST": "Asia/Manila",
    "MT": "EET",  # MetaTrader's time, on most servers
    "BRT": "America/Sao_Paulo",
    "COT": "America/Bogota",
    "HKT": "Asia/Hong_Kong",
    "JST": "Asia/Tokyo",
    "KST": "Asia/Seoul",
    "MSK": "Europe/Moscow",
    "PET": "America/Lima",
    "PHT": "Asia/Manila",
    "SAST": "Africa/Johannesburg",
    "SGT": "Asia/Singapore",
    "TRT": "Europe/Istanbul",
    "WIB": "Asia/Jakarta",
}
_IN_WORDS = {
    "eastern": "ET",
    "eastern standard": "EST",
    "eastern daylight": "EDT",
    "central": "CT",
    "central standard": "CST",
    "central daylight": "CDT",
    "pacific": "PT",
    "pacific standard": "PST",
    "pacific daylight": "PDT",
    "central european": "CET",
    "central european summer": "CEST",
    "eastern european": "EET",
    "australian eastern": "AET",
    "australian eastern standard": "AEST",
    "australian eastern daylight": "AEDT",
    "greenwich mean": "GMT",
    "coordinated universal": "UTC",
    "zulu": "UTC",
    "british summer": "Europe/London",
    "uk": "Europe/London",
    "ny": "America/New_York",
    "frankfurt": "Europe/Berlin",
    "india": "Asia/Kolkata",
    "mumbai": "Asia/Kolkata",
    "beijing": "Asia/Shanghai",
    "china": "Asia/Shanghai",
    "japan": "Asia/Tokyo",
    "korea": "Asia/Seoul",
}


def _abbreviations() -> dict[str, Zone]:
    zones = {}
    for region, hours, winter, summer, all_year in _SEASONS:
        # People write EST for New York's time in summer too, and some sources do stay on it all year.
        for name, offset in ((winter, f"UTC{hours:+}"), (summer, f"UTC{hours + 1:+}")):
            zones[name] = Zone(name, (region,) if name == all_year else (region, offset), offset)
        zones.setdefault(all_year, Zone(all_year, (region,)))
    for name, readings in _OTHERS.items():
        zone = zones.get(name, Zone(name))
        zones[name] = zone._replace(readings=(*zone.readings, *readings.split()))
    return zones


ABBREVIATIONS = _abbreviations()


@cache
def known_zones() -> set[str]:
    """Return the name of every zone in the database, which takes a walk of its files."""
    return available_timezones()


@cache
def _regions() -> dict[str, str]:
    return {name.lower(): name for name in known_zones() if "/" in name}


@cache
def places() -> dict[str, Zone]:
    """Return the zone of each city or other place, such as "new york" or "central european"."""
    continents = ("Africa", "America", "Asia", "Australia", "Europe")
    names = {
        name.partition("/")[2].replace("_", " ").lower(): name
        for name in sorted(_regions().values())
        if name.startswith(continents)
        and name.count("/") == 1
        and not name.endswith(("North", "South", "West"))
    }
    return {
        place: ABBREVIATIONS.get(name) or Zone(name, (name,)) for place, name in (names | _IN_WORDS).items()
    }


def zone_called(text: str) -> Zone | None:
    """Return the zone of an abbreviation such as EST, or of a name such as US/Eastern, in any case."""
    if "/" in text and (name := _regions().get(text.lower())):
        return Zone(name, (name,))
    return ABBREVIATIONS.get(text.upper())


def zone_at(text: str) -> Zone | None:
    """Return the zone of an offset such as -6, 5.5, +05:30 or UTC+0200."""
    match = _OFFSET.fullmatch(text.lower().replace("\u2212", "-"))
    if match is None:
        return None
    hours = int(match[2] or match[4] or match[6])
    minutes = int(match[5] or match[7] or int((match[3] or "")[:2].ljust(2, "0")) * 60 // 100)
    # With no sign, 1000 may as well be minutes or seconds.
    if hours > _MAX_OFFSET_HOURS or (match[6] and not match[1]):
        return None
    name = f"UTC{match[1] or '+'}{hours}" + (f":{minutes:02}" if minutes else "")
    return Zone(name, (name,))
