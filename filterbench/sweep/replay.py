"""A job's first cycles as a few numbers, which show inputs that no fingerprint can see.

They are recorded when the job runs, and replayed before any of its work is reused.
"""

import copy
import warnings
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..scenarios.base import Scenario
from ..scores.run import first_cycles
from .job import Job

#: By name, an array's norm, a weighted sum of its values, and how many of them are not finite.
Record = dict[str, list[float]]

_READINGS = 3
_REFERENCE_MEMBERS = 8
# Of an array's norm. It leaves room for single precision on another processor.
_ROUNDING = 1e-5
# Of the estimate's norm. A result below this, such as the spread of equal members, is only noise.
_NOISE = 1e-12
_TRIAL = "the trial's "


class Replay:
    """Run 0 of a scenario, up to its third reading, with a small blind forecast."""

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self._scenario, self._seed = copy.copy(scenario), seed
        self._arrays: dict[str, Array] = {}
        self._cycles = 0
        # A fault here is the run's to meet and to report.
        with suppress(Exception), warnings.catch_warnings(action="ignore"):
            vars(self._scenario).update(reference_members=_REFERENCE_MEMBERS, burn_in=0)
            self._arrays = self._scenario.trial(seed, 0).arrays()
            self._cycles = cycles_to_replay(self._arrays["readings"], self._arrays["truth"])
        self._first = {
            name: values[: self._cycles + (name != "readings")]
            for name, values in self._arrays.items()
        }
        self.of_trial = _record(
            {_TRIAL + name: values for name, values in self._first.items()}
            | {f"{_TRIAL}length": self._cycles}
        )

    def of_job(self, job: Job) -> Record:
        """Of the trial, and of the filter's estimates and scores on it."""
        short = copy.copy(self._scenario)
        vars(short)["steps"] = self._cycles
        # Some scores speak only at a run's end. Others need the scenario at its whole length.
        for scenario, arrays in ((short, self._first), (self._scenario, self._arrays)):
            with suppress(Exception), warnings.catch_warnings(action="ignore"):
                trial = scenario.completed(arrays, self._seed, 0)
                found = first_cycles(
                    scenario, job.method(), trial, self._seed, self._cycles, job.extras
                )
                return self.of_trial | _record({name: v.values for name, v in found.items()})
        return self.of_trial | _record({"an error": 1})


def cycles_to_replay(readings: Array, truth: Array) -> int:
    """Enough for the filter to meet a few readings, and for the scores to meet a truth."""
    read = np.flatnonzero(np.isfinite(readings).any(axis=1))[:_READINGS] + 1
    known = np.flatnonzero(np.isfinite(truth[1:]).any(axis=1))[:1] + 1
    return int(min(max([_READINGS, *read, *known]), len(readings)))


def _record(arrays: Mapping[str, Any]) -> Record:
    record = {}
    for name, given in arrays.items():
        if (values := np.ravel(given)).dtype.kind in "biuf":
            is_finite = np.isfinite(values)
            values = np.where(is_finite, values, 0).astype(float)
            with np.errstate(over="ignore", invalid="ignore"):
                sums = np.linalg.norm(values), values @ np.cos(np.arange(len(values)))
            record[name] = [*np.nan_to_num(sums).tolist(), int((~is_finite).sum())]
    return record


def differing(old: Record, new: Record) -> list[str]:
    """The names whose numbers differ by more than rounding. Those of the trial come first."""
    noise = _NOISE * old.get("estimate", [0.0])[0]

    def agree(name: str) -> bool:
        if name not in old or name not in new:
            return False
        (norm, total, gaps), now = old[name], new[name]
        change = max(abs(now[0] - norm), abs(now[1] - total))
        return gaps == now[2] and change <= _ROUNDING * norm + noise

    return [name for name in new | old if not agree(name)]


def is_of_trial(reason: str) -> bool:
    """Whether a failed check names a part of the trial, which other jobs share."""
    return _TRIAL in reason
