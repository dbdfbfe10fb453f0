"""Converts whole columns of local times, in Unix microseconds, to UTC."""

from collections.abc import Sequence
from datetime import UTC, datetime, timedelta, tzinfo

import numpy as np
from numpy.typing import NDArray

from crx_keeper.core.units import DAY
from crx_keeper.inputs.time_formats import zone_named
from crx_keeper.inputs.zone_names import Zone

_DAY = DAY * 10**6
_EPOCH = datetime.fromtimestamp(0, UTC).replace(tzinfo=None)


def from_stated_zone(
    local: NDArray[np.int64], zone: Zone, others: Sequence[Zone]
) -> tuple[NDArray[np.int64], NDArray[np.bool_]]:
    """Return the times, and which of them the zone's name leaves in doubt. `others` are the file's other zones."""
    readings = zone.readings
    seasons = {each.fixed for each in others if each.fixed and each.readings[:1] == readings[:1]}
    if zone.fixed and len(seasons) > 1:
        readings = (zone.fixed,)
    if not readings:
        return local, np.ones(len(local), np.bool_)
    first, *rest = (to_utc(local, zone_named(name)) for name in readings)
    in_doubt = np.zeros(len(local), np.bool_)
    for other in rest:
        in_doubt |= other != first
    return first, in_doubt


def _offset(local: int, zone: tzinfo, fold: int = 0) -> int:
    offset = zone.utcoffset((_EPOCH + timedelta(microseconds=local)).replace(fold=fold))
    return (offset or timedelta()) // timedelta(microseconds=1)


def to_utc(local: NDArray[np.int64], zone: tzinfo) -> NDArray[np.int64]:
    """Convert local times. Only on a day when the clocks change is each time converted by itself."""
    if len(local) and local[0] > local[-1]:
        return to_utc(local[::-1], zone)[::-1]
    days, day_of_row = np.unique(local // _DAY, return_inverse=True)
    starts = np.array([_offset(day * _DAY, zone) for day in days.tolist()], np.int64)
    ends = np.array([_offset((day + 1) * _DAY, zone) for day in days.tolist()], np.int64)
    utc = local - starts[day_of_row]
    for index in np.flatnonzero((starts != ends)[day_of_row]).tolist():
        time = int(local[index])
        first, second = (time - _offset(time, zone, fold) for fold in (0, 1))
        # An hour repeats when the clocks go back.
        utc[index] = second if index and first <= utc[index - 1] < second else first
    return utc
