"""What a filter knows at one time."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..errors import BrokenContract
from ..numerics.arrays import Array, as_floats, equal_weights, shaped
from ..numerics.wrapping import Wrapping


class Prediction(NamedTuple):
    """What the sensors were expected to read, each (sensors,), their own error included."""

    mean: Array
    variance: Array


@dataclass(frozen=True, eq=False)
class Belief:
    """What a filter knows at one time: its distribution of the state, as a sample or as moments.

    After a cycle it is the analysis (the posterior), and its `forecast` is the prior. `mean` is the
    estimate. An ensemble filter gives `Belief(ensemble)`, a particle filter adds `log_weights`, and
    a filter of moments gives `Belief(mean[None], variance=variance)`.
    """

    #: The members, (members, size). A filter that keeps only moments gives one row, its mean.
    ensemble: Array
    #: The logarithms of the members' normalised weights, (members,); None if they are equal.
    log_weights: Array | None = None
    #: Of a filter of moments: each column's variance, (size,).
    variance: Array | None = None
    #: Whatever else the next cycle needs. Checkpoints store it, so a filter keeps no changing state
    #: on itself, and nothing else reads it.
    memory: Mapping[str, Array] = field(default_factory=dict)
    #: Numbers about this cycle, which are stored as time series.
    diagnostics: Mapping[str, float] = field(default_factory=dict)
    #: The belief about the same time before its reading was assimilated. Where a filter gives none,
    #: scores step its last belief with the model.
    forecast: "Belief | None" = field(default=None, kw_only=True)
    #: Of a filter of moments: the reading's predicted `(mean, variance)`, each (sensors,), which
    #: the state's variances alone do not determine.
    prediction: Prediction | None = field(default=None, kw_only=True)
    #: Of a smoother: beliefs about earlier times, by step. The last one given for a step counts.
    revised: "Mapping[int, Belief]" = field(default_factory=dict, kw_only=True)
    #: What the sensors' `Monitor` has found. The loop sets it.
    findings: Mapping[str, Array] = field(default_factory=dict, kw_only=True, repr=False)
    #: Which values are angles. The loop sets it.
    wrapping: Wrapping | None = field(default=None, kw_only=True, repr=False)

    @property
    def weights(self) -> Array:
        """The members' weights, (members,), which sum to one."""
        return equal_weights(len(self.ensemble)) if self.log_weights is None else self._unequal

    @cached_property
    def _unequal(self) -> Array:
        assert self.log_weights is not None
        weights: Array = np.exp(self.log_weights)
        return weights

    @property
    def mean(self) -> Array:
        """The estimate of every column, (size,). For an angle it is taken round the circle."""
        mean: Array = self.weights @ self.gathered.ensemble
        return mean

    @property
    def gathered(self) -> "Belief":
        """The same distribution with its angles unwrapped, so that plain statistics hold."""
        if self.wrapping is None:
            return self
        ensemble = self.wrapping.gathered(self.ensemble, self.weights)
        return Belief(ensemble, self.log_weights, self.variance)


def sample_belief(ensemble: Array, **others: object) -> Belief:
    """`Belief(ensemble, **others)`, in a third of the time that a frozen dataclass takes."""
    belief = object.__new__(Belief)
    own = vars(belief)
    own["ensemble"], own["memory"], own["diagnostics"] = ensemble, {}, {}
    own["revised"], own["findings"] = {}, {}
    own.update(others)
    return belief


def weighted_belief(ensemble: Array, log_weights: Array, weights: Array) -> Belief:
    """`Belief(ensemble, log_weights)`, for a caller that has their exponentials already."""
    return sample_belief(ensemble, log_weights=log_weights, _unequal=weights)


def in_c_order(belief: Belief) -> Belief:
    """The belief with its ensembles in C order. Those that lie so already are not copied."""
    forecast = belief.forecast and in_c_order(belief.forecast)
    revised = {t: in_c_order(each) for t, each in belief.revised.items()}
    ensemble = np.ascontiguousarray(belief.ensemble)
    return replace(belief, ensemble=ensemble, forecast=forecast, revised=revised)


def write_back(shown: Belief, own: Belief) -> None:
    """Copy back into `own` any changes that were made to `shown`, its copy in C order."""
    if shown.ensemble is not own.ensemble and own.ensemble.flags.writeable:
        own.ensemble[:] = shown.ensemble


def with_wrapping(belief: Belief, wrapping: Wrapping) -> Belief:
    forecast = belief.forecast and with_wrapping(belief.forecast, wrapping)
    revised = {t: with_wrapping(each, wrapping) for t, each in belief.revised.items()}
    return replace(belief, wrapping=wrapping, forecast=forecast, revised=revised)


def checked_belief(belief: object, size: int, t: int, who: str) -> Belief:
    """A checked float64 copy of the belief that `who` gave for time `t`."""
    if not isinstance(belief, Belief):
        raise BrokenContract(f"{who} must return a Belief, not {type(belief).__name__}")
    ensemble = as_floats(belief.ensemble, f"the ensemble of {who}")
    if ensemble.ndim != 2 or ensemble.shape[1] != size or not len(ensemble):
        raise BrokenContract(
            f"{who} must return a Belief whose ensemble has the shape (members, {size}), "
            f"not one of shape {ensemble.shape}"
        )
    logs, variance = belief.log_weights, belief.variance
    if logs is not None:
        logs = _normalised(shaped(logs, (len(ensemble),), f"the log_weights of {who}", "members"))
        # A member of no weight counts for nothing, but 0 × NaN would reach every mean.
        broken = (np.exp(logs) == 0) & ~np.isfinite(ensemble).all(axis=1)
        ensemble[broken] = ensemble[logs.argmax()]
    if variance is not None:
        variance = _checked_variance(variance, ensemble, who)
    if late := [when for when in belief.revised if when not in range(t + 1)]:
        raise BrokenContract(f"{who} can revise steps 0 to {t} at step {t}, and not {late[0]!r}")
    return replace(
        belief,
        ensemble=ensemble,
        log_weights=logs,
        variance=variance,
        prediction=belief.prediction
        and Prediction(
            *(as_floats(each, f"the prediction of {who}").ravel() for each in belief.prediction)
        ),
        diagnostics={
            str(name): shaped(value, (), f"the diagnostic {name!r} of {who}", "one number").item()
            for name, value in belief.diagnostics.items()
        },
        forecast=None if belief.forecast is None else checked_belief(belief.forecast, size, t, who),
        revised={int(k): checked_belief(each, size, t, who) for k, each in belief.revised.items()},
    )


def _normalised(logs: Array) -> Array:
    logs = np.where(np.isnan(logs), -np.inf, logs)
    if not np.isfinite(peak := logs.max()):
        raise FloatingPointError("no member has a weight")
    total = peak + np.log(np.exp(logs - peak).sum())
    return logs if abs(total) < 1e-12 else logs - total


def _checked_variance(given: object, ensemble: Array, who: str) -> Array:
    variance, size = as_floats(given, f"the variance of {who}"), ensemble.shape[1]
    if variance.shape == (size, size):
        variance = np.diag(variance)
    if len(ensemble) > 1:
        raise BrokenContract(f"{who} gives a variance, so its ensemble must be one row: the mean")
    variance = shaped(variance, (size,), f"the variance of {who}", "size")
    if variance.min() < -1e-9 * abs(variance).max():
        raise FloatingPointError("a variance is negative")
    return variance
