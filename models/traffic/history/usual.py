"""The usual value of each column, by weekday and time of day."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array

from .habits import SLOT_MINUTES, WEEK_MINUTES, at_week_minutes

# These were chosen on days held out from the histories of SR-57 and I-210.
_SMOOTHING_MINUTES = 12.5  # The sd of a normal kernel.
# How much a day tells of another weekday: among working days, within a weekend, and across.
_ALIKE_AT_WORK, _ALIKE_AT_REST, _UNLIKE = 0.6, 0.3, 0.01
_FALLBACK_WEIGHT = 1e-3  # As a share of one reading at the very time.
_DAY_MINUTES, _THURSDAY, _SATURDAY = 1440, 3, 5  # 1 January 1970 was a Thursday.


class Usual(NamedTuple):
    #: (slots of the week, columns).
    table: Array
    #: For each row, what the other days alone make usual. Departures from it are as large as a new
    #: day's will be.
    from_other_days: Array


def usual_week(minutes: Array, values: Array, fallback: Array) -> Usual:
    """From `values` (rows, columns) at these local minutes. `fallback` serves unseen times."""
    days, day_of = np.unique(minutes // _DAY_MINUTES, return_inverse=True)
    slots = np.arange(0, _DAY_MINUTES, SLOT_MINUTES)
    sums = np.zeros((2, len(days), len(slots), values.shape[1]))
    for day in range(len(days)):
        own = values[day_of == day]
        apart = slots[:, None] - minutes[day_of == day] % _DAY_MINUTES
        apart = (apart + _DAY_MINUTES / 2) % _DAY_MINUTES - _DAY_MINUTES / 2
        kernel = np.exp(-((apart / _SMOOTHING_MINUTES) ** 2) / 2)
        sums[:, day] = kernel @ np.nan_to_num(own), kernel @ np.isfinite(own)

    def mean(weights: Array) -> Array:
        total, count = (np.tensordot(weights, each, 1) for each in sums)
        return np.asarray((total + _FALLBACK_WEIGHT * fallback) / (count + _FALLBACK_WEIGHT))

    weekdays, others = (days + _THURSDAY) % 7, np.empty(values.shape)
    for day, weights in enumerate(_likeness(weekdays, weekdays) * (1 - np.eye(len(days)))):
        others[day_of == day] = at_week_minutes(
            mean(weights), minutes[day_of == day] % _DAY_MINUTES
        )
    table = mean(_likeness(np.arange(7), weekdays))
    return Usual(table.reshape(WEEK_MINUTES // SLOT_MINUTES, -1), others)


def _likeness(wanted: Array, known: Array) -> Array:
    rests, rested = wanted[:, None] >= _SATURDAY, known >= _SATURDAY
    alike = np.where(rests == rested, np.where(rests, _ALIKE_AT_REST, _ALIKE_AT_WORK), _UNLIKE)
    return np.where(wanted[:, None] == known, 1.0, alike)
