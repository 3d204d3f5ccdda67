"""Another program's estimates, scored as a filter's are."""

import copy
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Self

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Belief,
    Filter,
    InputError,
    Model,
    Observation,
    Refusal,
    declares,
    register,
)
from filterbench.core.belief import Prediction

if TYPE_CHECKING:
    from filterbench.io.estimates import Estimates

_PRIOR_MEMBERS = 200


@register("external")
@declares("keeps_arguments", "any_order", "stateless")
class External(Filter):
    """What another program made of the trials that `filterbench trials` wrote, from its `file`."""

    #: Its members, or its means and variances, as CSV or netCDF.
    file: Path | None = None

    tunable = False
    advice = "Check the other program, and that its row for step t has used reading t."

    def prepare(self) -> None:
        self._estimates: Estimates | None = None

    def _all(self) -> "dict[int, Estimates]":
        if self.file is None:
            raise Refusal(
                "it needs filter.file: another program's estimates of `filterbench trials`"
            )
        try:
            state = (path := self.file.expanduser()).stat()
        except OSError as error:
            raise InputError(f"filter.file: {self.file}: {error.strerror}") from None
        return _read(path.resolve(), state.st_mtime_ns, state.st_size)

    def _sizes(self) -> dict[str, int]:
        return {name: v.shape[-1] for name, v in next(iter(self._all().values())).values.items()}

    def check(self, model: Model, observation: Observation) -> None:
        space, sizes = model.space, self._sizes()
        columns = sizes.get("state") or sizes["mean"]
        if (
            columns not in (space.size, space.target.size)
            or sizes.get("variance", columns) != columns
        ):
            first = f", or {space.target.size} of its first field" * (
                space.target.size < space.size
            )
            raise Refusal(f"{self.file} must have the model's {space.size} variables{first}")
        sensors = len(observation.positions)
        if {sizes.get(f"reading_{name}", sensors) for name in ("mean", "variance")} != {sensors}:
            raise Refusal(f"{self.file} must predict all {sensors} sensors, or none")

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        sizes = self._sizes()
        found = [
            "the estimates are another program's: its CPU time is unknown, and nothing shows that "
            "it used no later reading and no truth"
        ]
        if "reading_mean" not in sizes:
            found.append("forecasts are the model's step from its estimates, and not its own")
        if (sizes.get("state") or sizes["mean"]) < model.space.size:
            found.append("all but the first field is the model's prior at time 0")
        return found

    def for_trial(self, readings: Array, run: int) -> Self:
        """A copy that holds this run's estimates. Every run of a recording may share run 0's."""
        from filterbench.io.estimates import trial_number

        trials, own = self._all(), copy.copy(self)
        number = trial_number(readings, run)
        own._estimates = trials.get(number) or trials.get(trial_number(readings, 0))
        if own._estimates is None:
            raise InputError(
                f"{self.file} is of other trials: run {run} is trial {number}, and it has "
                f"{', '.join(map(str, list(trials)[:3]))}{', ...' * (len(trials) > 3)}. Give the "
                "scenario, settings, steps and seed of `filterbench trials`, and at most its runs"
            )
        steps = own._estimates.steps
        if not np.array_equal(steps, np.arange(steps[0] > 0, len(readings) + 1)):
            raise InputError(
                f"{self.file} must have every step from 1 (or 0) to {len(readings)}, and has "
                f"{len(steps)} from {steps[0]:g} to {steps[-1]:g}"
            )
        return own

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        if self._estimates is None:
            raise Refusal("external scores whole trials, so it cannot run live or in assimilate")
        values = self._estimates.values
        given = values["state" if "state" in values else "mean"]
        if self._estimates.steps[0] == 0 and given.shape[-1] == model.space.size:
            self._prior = np.empty((1, 0))
            return self._belief(0)
        self._prior = model.initial(given.shape[1] if "state" in values else _PRIOR_MEMBERS, rng)
        if self._estimates.steps[0] == 0:
            return self._belief(0)
        if "state" in values:
            return Belief(self._prior)
        return Belief(self._prior.mean(axis=0)[None], variance=self._prior.var(axis=0))

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        return self._belief(t)

    def _belief(self, t: int) -> Belief:
        assert self._estimates is not None
        row = t - int(self._estimates.steps[0])
        now = {name: values[row] for name, values in self._estimates.values.items()}
        prediction = None
        if "reading_mean" in now:
            prediction = Prediction(now.pop("reading_mean"), now.pop("reading_variance"))
        if not all(np.isfinite(each).all() for each in now.values()):
            raise FloatingPointError(f"{self.file} has no finite estimate of step {t}")
        if "state" in now:
            others = self._prior[:, now["state"].shape[1] :]
            members = np.hstack([now["state"], others]) if others.size else now["state"]
            logs = np.log(now["weight"]) if np.ptp(now.get("weight", 1)) else None
            return Belief(members, logs, prediction=prediction)
        others = self._prior[:, len(now["mean"]) :]
        mean, variance = (
            np.append(now["mean"], others.mean(0)),
            np.append(now["variance"], others.var(0)),
        )
        return Belief(mean[None], variance=variance, prediction=prediction)


@lru_cache(maxsize=2)
def _read(path: Path, *_version: int) -> "dict[int, Estimates]":
    from filterbench.io.estimates import read_estimates  # It needs pandas, which is slow to load.

    return read_estimates(path)
