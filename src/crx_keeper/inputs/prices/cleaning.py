"""Puts a series in order, and takes out repeated times and bad prints."""

from typing import Literal

import numpy as np

from crx_keeper.errors import InputError
from crx_keeper.inputs.prices.series import Series
from crx_keeper.inputs.time_column import Flags

OUTLIER_FACTOR = 2


def without_repeats(series: Series, repeated: Literal["first", "last"] | None, advice: str) -> Series:
    """Return one price for each time, oldest first. `advice` is for two prices of one time, if the cause is known."""
    if (np.diff(series.micros) > 0).all():
        return series
    series = series[np.argsort(series.micros, kind="stable")]
    is_repeat = np.append(False, series.micros[1:] == series.micros[:-1])
    if repeated is None:
        for index in np.flatnonzero(is_repeat[1:] & (series.texts[1:] != series.texts[:-1])).tolist():
            earlier, later = series.point(index), series.point(index + 1)
            if earlier.price != later.price:
                raise InputError(
                    f"lines {earlier.line} and {later.line} give one time two prices, {earlier.price} and "
                    f"{later.price}: {advice or 'set repeated to first or last'}"
                )
    return series.last_of_each(series.micros) if repeated == "last" else series[~is_repeat]


def outliers(series: Series, keep: bool, warnings: list[str]) -> tuple[Flags, Flags]:
    """Return which prices are beyond a factor of 2 from both neighbours, and which of those to leave out.

    One at either end may be a real move, so it is reported and kept.
    """
    levels = series.levels
    is_outlier, is_left_out = np.zeros((2, len(levels)), np.bool_)
    if len(levels) < 2:
        return is_outlier, is_left_out
    jumps = (levels[:-1] > OUTLIER_FACTOR * levels[1:]) | (OUTLIER_FACTOR * levels[:-1] < levels[1:])
    before = -1
    for index in [*np.flatnonzero(jumps).tolist(), len(levels) - 1]:
        if index and not is_left_out[index - 1]:
            before = index - 1
        neighbours = [levels[other] for other in (before, index + 1) if 0 <= other < len(levels)]
        level = levels[index]
        if level > OUTLIER_FACTOR * max(neighbours) or OUTLIER_FACTOR * level < min(neighbours):
            is_outlier[index] = True
            is_left_out[index] = not keep and len(neighbours) == 2
            outcome = "is left out: set keep-outliers to use it" if is_left_out[index] else "is kept"
            _, price, line = series.point(index)
            warnings.append(
                f"line {line}: {price:f} is beyond a factor of {OUTLIER_FACTOR} from its neighbours, and {outcome}"
            )
    return is_outlier, is_left_out
