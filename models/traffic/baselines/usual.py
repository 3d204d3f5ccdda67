"""The mean of past days, by time of day."""

from datetime import datetime

import numpy as np

from filterbench.numerics.arrays import Array

_SLOT_MINUTES = 5
_SLOTS = 24 * 60 // _SLOT_MINUTES
_NEAR_SLOTS = np.array([1.0, 2, 3, 2, 1])
_SATURDAY = 5


class UsualDay:
    """Weekdays and weekends are apart, unless history has only the other kind at that time."""

    def __init__(self, moments: list[datetime], values: Array) -> None:
        """`values` (rows, quantities, stations) were read at these local times."""
        from scipy.ndimage import convolve1d

        days = np.unique([each.toordinal() for each in moments], return_inverse=True)[1]
        kinds, slots = np.array([_key(each) for each in moments]).T
        terms = np.stack([np.nan_to_num(values), np.isfinite(values)], axis=1)
        by_day = np.zeros((days.max() + 1, _SLOTS, *terms.shape[1:]))
        np.add.at(by_day, (days, slots), terms)
        by_day = convolve1d(by_day, _NEAR_SLOTS, axis=1, mode="wrap")
        by_kind = np.array([by_day[np.unique(days[kinds == k])].sum(axis=0) for k in (0, 1)])
        either, whole = by_kind.sum(axis=0), terms.sum(axis=0)
        overall = whole[0] / whole[1].clip(1)
        self._table = np.array([_mean(own, _mean(either, overall)) for own in by_kind])
        own = by_day[days, slots]
        #: For each row, what is usual on the other days. With its own day in it, a regression
        #: would trust the usual day far more than a new day bears out.
        self.of_others = _mean(by_kind[kinds, slots] - own, _mean(either[slots] - own, overall))

    def at(self, moment: datetime) -> Array:
        """(quantities, stations)"""
        return np.asarray(self._table[_key(moment)])


def _key(moment: datetime) -> tuple[int, int]:
    return int(moment.weekday() >= _SATURDAY), (moment.hour * 60 + moment.minute) // _SLOT_MINUTES


def _mean(terms: Array, otherwise: Array) -> Array:
    """From sums and counts, (rows, 2, ...)."""
    return np.where(terms[:, 1] > 0, terms[:, 0] / terms[:, 1].clip(1), otherwise)
