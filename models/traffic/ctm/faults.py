"""Sensors that an earthquake destroys or spoils."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench.errors import SettingError
from filterbench.numerics.arrays import Array
from filterbench.plugins.settings import Configurable, Finite, NonNegative, Range

Sensors = Annotated[int, Range(0)] | list[int]
_KINDS = ("silent", "stuck", "biased")


class Faults(Configurable):
    """Sensors that an earthquake destroys or spoils.

    Each kind is a list of sensors (from 0), or a count of sensors picked at random in each run.
    """

    #: Sensors that then read nothing.
    silent: Sensors = 0
    #: Sensors that then repeat their last reading.
    stuck: Sensors = 0
    #: Sensors that then read too much.
    biased: Sensors = 0
    #: By how much they do, in sds of their own error.
    bias: Finite = 3.0
    #: When the faults begin, in minutes from the start. By default, with the earthquake.
    time_min: NonNegative | None = None

    def __bool__(self) -> bool:
        return any(getattr(self, kind) for kind in _KINDS)

    def _listed(self) -> list[int]:
        given = (getattr(self, kind) for kind in _KINDS)
        return [sensor for each in given if isinstance(each, list) for sensor in each]

    def check(self, sensors: int) -> None:
        listed = self._listed()
        if len(set(listed)) < len(listed) or not all(0 <= sensor < sensors for sensor in listed):
            raise SettingError("", f"must name different sensors, from 0 to {sensors - 1}")
        counts = [each for kind in _KINDS if isinstance(each := getattr(self, kind), int)]
        if (wanted := len(listed) + sum(counts)) > sensors:
            raise SettingError("", f"spoils {wanted} sensors, and there are only {sensors}")

    def spoil(self, readings: Array, first_row: int, sds: Array, rng: Generator) -> None:
        """Change `readings` (steps, sensors) in place, from `first_row` on."""
        spare = iter(rng.permutation(np.setdiff1d(np.arange(len(sds)), self._listed())))
        silent, stuck, biased = (
            each if isinstance(each, list) else [next(spare) for _ in range(each)]
            for each in (self.silent, self.stuck, self.biased)
        )
        readings[first_row:, silent] = np.nan
        readings[first_row:, biased] += self.bias * sds[biased]
        for sensor in stuck:
            before = readings[: max(first_row, 1), sensor]
            readings[first_row:, sensor] = np.append(np.nan, before[np.isfinite(before)])[-1]
