"""A quality check that leaves out spoiled sensors, and still believes a real surprise.

A sensor is *stuck* while it repeats itself exactly. It becomes *suspect* when its innovations have
leant one way for several cycles, and stays so until they stop. A suspect is left out, unless other
sensors bear it out; then it is the forecast that is wrong.
"""

from collections.abc import Mapping

import numpy as np

from filterbench.core.gaussian import GaussianObservation
from filterbench.core.protocols import Corroborating
from filterbench.numerics.arrays import Array

_STUCK_REPEATS = 2
_LEAN_CYCLES, _LEVEL_CYCLES, _SUPPORT_CYCLES = 8, 6, 6
# In innovation sds. A sound sensor's lean has an sd of about 0.26.
_SUSPECT_ABOVE, _CLEARED_BELOW = 1.0, 0.5
_MOST_COUNTED = 4.0  # So that one wild reading makes no suspect.


def screen(
    observation: GaussianObservation,
    predicted: Array,
    reading: Array,
    t: int,
    memory: Mapping[str, Array],
) -> tuple[Array, dict[str, Array]]:
    """The reading with NaN for doubted sensors, and the new memory. `predicted` is (N, sensors)."""
    blank = np.zeros((7, len(reading)))
    blank[:2] = np.nan
    last, level, repeats, lean, suspect, support, _ = memory.get("quality", blank).copy()
    expected, y, noise, present = observation.align(predicted, reading, t)

    repeats[present] = np.where(y == last[present], repeats[present] + 1, 0)
    last[present] = y
    z = (y - expected.mean(axis=0)) / np.sqrt(expected.var(axis=0) + noise.variances)
    lean[present] += (z.clip(-_MOST_COUNTED, _MOST_COUNTED) - lean[present]) / _LEAN_CYCLES
    before = np.where(np.isnan(level[present]), y, level[present])
    level[present] = before + (y - before) / _LEVEL_CYCLES

    stuck = repeats >= _STUCK_REPEATS
    suspect = abs(lean) > np.where(suspect > 0, _CLEARED_BELOW, _SUSPECT_ABOVE)
    if isinstance(observation, Corroborating):
        vouched = observation.corroborated(np.where(stuck | np.isnan(reading), np.nan, level))
        support[present] += (vouched[present] - support[present]) / _SUPPORT_CYCLES
    doubted = (stuck | suspect & (support < 0.5)) & ~np.isnan(reading)
    state = np.array([last, level, repeats, lean, suspect, support, doubted])
    return np.where(doubted, np.nan, reading), {**memory, "quality": state}


def screening_diagnostics(memory: Mapping[str, Array]) -> dict[str, float]:
    return {"doubted_sensors": float(memory["quality"][-1].sum())} if "quality" in memory else {}
