"""Collectors that keep what a filter believed, rather than how good it was."""

from collections.abc import Mapping, Sequence
from itertools import chain

import numpy as np

from ..core.interfaces import Belief, Filter
from ..core.protocols import (
    EvidenceSampling,
    ModeWeighing,
    Summarising,
    Summary,
    Switching,
    own_mode_posterior,
)
from ..numerics.arrays import Array
from ..plugins.declarations import is_guarded
from ..scenarios.base import Scenario, Trial
from .base import Collector, ReadingTarget, Run, Variable
from .marginals import mean_and_sd
from .sample_kernel import add_state_shares

#: Weights have collapsed when their effective sample size is under this.
COLLAPSED_BELOW = 2.0
_SUMMED = {
    "log_evidence": "log density of all the readings",
    "failed_members": "how often the model's step gave no finite state",
}


class Fields(Collector):
    """The time-space pictures of one run."""

    def __init__(self, scenario: Scenario, trial: Trial) -> None:
        self._scenario, self._trial = scenario, trial
        self._size = scenario.model.space.target.size
        self._mean, self._sd = np.full((2, scenario.steps + 1, self._size), np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        self._mean[t], self._sd[t] = mean_and_sd(belief, slice(0, self._size))
        if t == 0 and self._scenario.initial_estimate is not None:
            self._mean[t] = self._scenario.initial_estimate

    def results(self) -> dict[str, Variable]:
        target = self._scenario.model.space.target
        truth = np.full_like(self._mean, np.nan)
        truth[:, self._scenario.scored] = self._trial.truth
        pictures = {
            "estimate": (self._mean, f"estimated {target.name}"),
            "estimate_sd": (self._sd, f"sd of the estimated {target.name}"),
            "truth": (truth, f"true {target.name}"),
            "reference": (self._trial.reference, f"{target.name} of the blind forecast"),
        }
        return {
            name: Variable(("step", "cell"), values.astype(np.float32), target.units, text, True)
            for name, (values, text) in pictures.items()
        }


class Ensembles(Collector):
    """Every member at every time."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._members: Array = np.empty(0)
        self._weights: Array = np.empty(0)

    def __call__(self, t: int, belief: Belief) -> None:
        if t == 0:
            self._members = np.full((self._steps + 1, *belief.ensemble.shape), np.nan, np.float32)
            self._weights = np.full(self._members.shape[:2], np.nan)
        if (more := len(belief.ensemble) - self._members.shape[1]) > 0:  # An ensemble may grow.
            self._members = np.pad(
                self._members, ((0, 0), (0, more), (0, 0)), constant_values=np.nan
            )
            self._weights = np.pad(self._weights, ((0, 0), (0, more)), constant_values=np.nan)
        rows = t, slice(len(belief.ensemble))
        self._members[rows], self._weights[rows] = belief.ensemble, belief.weights

    def results(self) -> dict[str, Variable]:
        dims = ("step", "member", "column")
        return {
            "ensemble": Variable(dims, self._members, "by field", "every member's state", True),
            "weight": Variable(dims[:2], self._weights, "1", "every member's weight", True),
        }


class Diagnostics(Collector):
    """The numbers that a filter gives about its own cycles, as time series."""

    def __init__(self, steps: int) -> None:
        self._steps = steps
        self._given: list[Mapping[str, float]] = []

    def __call__(self, t: int, belief: Belief) -> None:
        self._given.append(belief.diagnostics)

    def results(self) -> dict[str, Variable]:
        results = {}
        for name in dict.fromkeys(chain.from_iterable(self._given)):
            series = np.full(self._steps + 1, np.nan)
            series[: len(self._given)] = [each.get(name, np.nan) for each in self._given]
            if not len(known := series[~np.isnan(series)]):
                continue
            results[f"{name}_series"] = Variable(("step",), series, "1", f"{name} in each cycle")
            if name in _SUMMED:
                results[name] = Variable((), known.sum(), "1", _SUMMED[name])
            else:
                results[name] = Variable((), known.mean(), "1", f"time mean of {name}")
            if name == "ess":
                share = np.mean(known < COLLAPSED_BELOW)
                results["collapsed"] = Variable((), share, "1", "share of cycles that collapsed")
        return results


class EvidenceError(Collector):
    """The Monte Carlo error of a filter's log evidence."""

    def __init__(self, method: EvidenceSampling) -> None:
        self._method = method

    def __call__(self, t: int, belief: Belief) -> None:
        self._last = belief

    def results(self) -> dict[str, Variable]:
        if np.isnan(variance := self._method.log_evidence_variance(self._last)):
            return {}
        about = "Monte Carlo sd of this run's log evidence"
        return {"log_evidence_error": Variable((), np.sqrt(variance), "1", about)}


class Parameters(Collector):
    """The parameters that a filter estimates, beside their true values."""

    def __init__(self, scenario: Scenario, trial: Trial, names: Sequence[str], kept: bool) -> None:
        self._space, self._states, self._kept = trial.model.space, trial.states, kept
        self._moments = {
            name: np.full((2, scenario.steps + 1, self._space.fields[name].size), np.nan)
            for name in names
        }

    def __call__(self, t: int, belief: Belief) -> None:
        for name, moments in self._moments.items():
            if self._kept or t == moments.shape[1] - 1:
                moments[:, t] = mean_and_sd(belief, self._space[name])

    def results(self) -> dict[str, Variable]:
        results = {}
        for name, (mean, sd) in self._moments.items():
            units, dims = self._space.fields[name].units, ("step", f"{name}_index")
            results[f"{name}_final"] = Variable(
                dims[1:], mean[-1], units, f"last estimate of {name}"
            )
            series = {"estimate": mean, "sd": sd, "truth": self._states[:, self._space[name]]}
            for part, values in series.items():
                if self._kept and (part != "truth" or np.isfinite(values).any()):
                    results[f"{name}_{part}"] = Variable(
                        dims, values, units, f"{name}: {part}", True
                    )
        return results


class Predictions(Collector):
    """With no truth: the readings, beside what the filter expected of each."""

    def __init__(self, run: Run, target: ReadingTarget) -> None:
        self._run, self._target = run, target
        self._expected = np.full(target.truth.shape, np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        self._expected[t] = self._target.view(t, belief).mean

    def results(self) -> dict[str, Variable]:
        found, readings = {}, self._target.truth.astype(np.float32)
        if self._target.lacked_correlations and not self._run.method.baseline:
            found["lacked_correlations"] = Variable(
                (), 1, "1", "its spread is from variances alone"
            )
        if self._run.kept:
            expected, dims = (
                np.where(np.isnan(readings), np.nan, self._expected),
                ("step", "sensor"),
            )
            found["reading"] = Variable(dims, readings, "", "what was read", True)
            found["predicted_reading"] = Variable(dims, expected, "", "its forecast", True)
        return found


# What a filter believes of a switching model's modes.

SURE = 0.9


class ModeReader:
    """Reads the probabilities of a model's modes from one filter's beliefs."""

    def __init__(self, model: Switching, method: Filter) -> None:
        self.field = model.space.fields[model.mode_field]
        self._shape = (self.field.size, len(self.field.states))
        self._columns = model.space[model.mode_field]
        self._posterior = own_mode_posterior(model)
        self._weighing = method if isinstance(method, ModeWeighing) else None

    def __call__(self, belief: Belief, t: int) -> Array:
        """(sites, modes): the filter's own if it keeps them, and else its members' shares."""
        if self._posterior:
            return self._posterior(belief, t)
        if self._weighing and (own := self._weighing.mode_probabilities(belief)) is not None:
            return own
        if belief.variance is not None:  # Moments say nothing of a discrete state.
            return np.full(self._shape, np.nan)
        modes, shares = belief.ensemble[:, self._columns], np.zeros(self._shape)
        add_state_shares(modes, belief.weights, shares)
        return shares


class Modes(Collector):
    """The modes' probabilities over time, beside the true modes if those are known."""

    def __init__(self, run: Run, model: Switching) -> None:
        self._model, self._kept, self._prior = run.model, run.kept, model.mode_prior
        self._read = ModeReader(model, run.method)
        self._field = field = self._read.field
        truth = run.trial.states[:, run.model.space[field.name]]
        self._truth = np.rint(truth if np.isfinite(truth).all() else truth[:0]).astype(int)
        shape = (run.scenario.steps + 1, field.size, len(field.states))
        self._probability = np.full(shape, np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        self._probability[t] = self._read(belief, t)

    def results(self) -> dict[str, Variable]:
        field, probability, model = self._field, self._probability, self._model
        name, dims = field.name, ("step", "site", "state")
        sites = field.labels or tuple(map(str, range(field.size)))
        labels = (("site", sites), ("state", field.states))
        # Sure from the first step after which the last state's probability stays high.
        final = np.take_along_axis(probability, probability[-1:].argmax(axis=2)[..., None], 2)
        sure = np.logical_and.accumulate(final[::-1, :, 0] >= SURE)[::-1]
        since = np.where(sure[-1], model.time(sure.argmax(axis=0)), np.nan)
        results = {
            f"{name}_probability": Variable(dims, probability, "1", "posterior", labels=labels),
            f"{name}_sure_at": Variable(
                dims[1:2], since, model.time_units, f"P stays above {SURE}"
            ),
        }
        if self._kept:
            prior = np.array([self._prior(t) for t in range(len(probability))], np.float32)
            results[f"{name}_prior"] = Variable(dims, prior, "1", "with no readings", True)
        if len(self._truth):
            last = probability[-1, np.arange(field.size), self._truth[-1]].astype(float).mean()
            results[f"true_{name}"] = Variable(dims[:2], self._truth.astype(np.int8), "1", "state")
            results[f"p_true_{name}"] = Variable((), last, "1", "at the last step; mean over sites")
        return results


# A model's derived quantities, with intervals.

LEVELS = {"low": 0.05, "median": 0.5, "high": 0.95}


def quantiles(values: Array, belief: Belief) -> Array:
    """The `LEVELS` of the members' values (members, parts): (3, parts). Infinities are kept."""
    order = values.argsort(axis=0)
    below = belief.weights[order].cumsum(axis=0)
    rows = (below < np.array(list(LEVELS.values()))[:, None, None] - 1e-12).sum(axis=1)
    found = np.take_along_axis(values, np.take_along_axis(order, rows, 0), 0)
    if belief.variance is not None:  # A mean alone gives a value, but no interval.
        found[[0, 2]] = np.nan
    return found


def first_read(readings: Array) -> int:
    """The first step that has any of the readings (steps, sensors)."""
    return 1 + int(np.argmax(np.isfinite(readings).any(axis=1)))


class Summaries(Collector):
    """Quantiles of the model's derived quantities. They are NaN before the step `first`."""

    def __init__(self, model: Summarising, steps: int, states: Array, first: int = 0) -> None:
        self._model, self._steps, self._states, self._first = model, steps, states, first
        self._copies = is_guarded(model)
        self._series: dict[str, tuple[Summary, Array]] = {}

    def __call__(self, t: int, belief: Belief) -> None:
        for name, summary in self._model.summaries(
            belief.ensemble.copy() if self._copies else belief.ensemble
        ).items():
            if name not in self._series:
                shape = (self._steps + 1, len(LEVELS), len(summary.labels))
                self._series[name] = summary, np.full(shape, np.nan)
            if t >= self._first:
                # Step 1 covers the interval from time 0, so its value fills time 0 too.
                since = 0 if t == self._first == 1 else t
                self._series[name][1][since : t + 1] = quantiles(summary.values, belief)

    def results(self) -> dict[str, Variable]:
        results = {}
        truths = self._model.summaries(self._states.copy()) if len(self._states) else {}
        for name, (summary, series) in self._series.items():
            part, units = f"{name}_of", summary.units
            labels = (("level", tuple(LEVELS)), (part, summary.labels))
            about = "5%, 50% and 95% quantiles"
            results[name] = Variable(("step", "level", part), series, units, about, True, labels)
            if truths:
                true = truths[name].values
                results[f"true_{name}"] = Variable(("step", part), true, units, "truth", True)
        return results
