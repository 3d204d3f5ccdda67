"""A user's own filterpy filter, as a filter of ours."""

import copy
import warnings
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from dataclasses import field
from typing import Any

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Filter, Model, Observation, Refusal, SettingError
from filterbench.core.belief import Prediction
from filterbench.filters.parts.prior import normal_innovations

_SILENT_VARIANCE = 1e40  # An error variance with which a reading counts for nothing.


class FilterPy(Filter):
    """A filter that you have set up with filterpy, so that it can join a comparison.

    Each cycle calls its `predict` and then its `update`. It uses its own matrices, functions and
    start, and not the scenario's. Every run begins from a copy of it.

    >>> import filterbench as fb
    >>> from filterbench.filters import FilterPy
    >>> from filterpy.kalman import KalmanFilter
    >>> kalman = KalmanFilter(dim_x=1, dim_z=1)
    >>> kalman.H[:], kalman.Q[:] = 1, 0
    >>> level = fb.FunctionModel(lambda x: x, initial=([0.0], 1.0))
    >>> gauge = fb.FunctionObservation(level, lambda x: x, noise=1.0)
    >>> found = fb.estimate(fb.Recorded(level, gauge, [3.0, 3.0]), FilterPy(kalman=kalman))
    >>> found.estimate.values.round(2).tolist()
    [[0.0], [1.5], [2.0]]
    """

    #: An object with `x`, `P`, `R`, `predict()` and `update(z)`, such as filterpy's
    #: `KalmanFilter`, `ExtendedKalmanFilter` or `UnscentedKalmanFilter`.
    kalman: Any
    #: Keyword arguments of its `predict`.
    predict_arguments: dict[str, Any] = field(default_factory=dict)
    #: Keyword arguments of its `update`, such as the extended filter's `HJacobian` and `Hx`.
    update_arguments: dict[str, Any] = field(default_factory=dict)

    advice = "Check that its matrices are the scenario's, or try a larger Q."

    def prepare(self) -> None:
        if lacking := [
            n for n in ("x", "P", "R", "predict", "update") if not hasattr(self.kalman, n)
        ]:
            raise SettingError("kalman", f"must be a filterpy filter, and has no {lacking[0]}")
        if "R" in self.update_arguments:
            raise SettingError("update_arguments", "cannot hold R; set it on the filter itself")

    def plain_settings(self) -> dict[str, Any]:
        return {"kalman": type(self.kalman).__name__}

    def check(self, model: Model, observation: Observation) -> None:
        if (size := np.size(self.kalman.x)) != model.space.size:
            raise Refusal(f"its x has {size} variables, and the model {model.space.size}")
        R, sensors = np.atleast_2d(self.kalman.R), len(observation.positions)
        if R.size > 1 and R.shape != (sensors, sensors):
            raise Refusal(f"its R has the shape {R.shape}, and there are {sensors} sensors")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self._working = copy.deepcopy(self.kalman)
        return self._belief()

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        kalman, seen = self._working, ~np.isnan(reading)
        vars(kalman).update({k: v.copy() for k, v in belief.memory.items() if k in vars(kalman)})
        kalman.predict(**self.predict_arguments)
        forecast = self._belief()
        if not seen.any():
            return forecast
        z = np.where(seen, reading, 0.0).reshape((-1, 1) if np.ndim(kalman.x) == 2 else -1)
        with nullcontext() if seen.all() else _silenced(kalman, seen):
            kalman.update(z, **self.update_arguments)
        return self._belief(forecast=forecast, **self._innovations(reading, seen))

    def belief_covariance(self, belief: Belief) -> Array | None:
        """Its `P`, (size, size)."""
        return belief.memory.get("P")

    def _belief(self, **others: Any) -> Belief:
        """Its memory is every array that the filter holds, so that a checkpoint can restore it."""
        kalman = self._working
        x, P = np.array(kalman.x, float).reshape(1, -1), np.array(kalman.P, float)
        P = P * np.eye(x.size) if P.size == 1 else P
        arrays = {k: v for k, v in vars(kalman).items() if isinstance(v, np.ndarray)}
        memory = {k: v.copy() for k, v in arrays.items() if not v.dtype.hasobject} | {"P": P}
        return Belief(x, variance=P.diagonal(), memory=memory, **others)

    def _innovations(self, reading: Array, seen: Array) -> dict[str, Any]:
        """The prediction and the evidence, if the filter keeps its innovation `y` and its `S`."""
        y, S = (np.asarray(getattr(self._working, name, np.nan), float) for name in "yS")
        if y.size != len(seen) or S.size != len(seen) ** 2 or not (S > 0).any():
            return {}
        y, S = y.ravel(), S.reshape(len(seen), -1)
        mean, variance = np.where(seen, [reading - y, S.diagonal()], np.nan)
        diagnostics = normal_innovations(y[seen], S[np.ix_(seen, seen)], np.ones(seen.sum()))
        return {"prediction": Prediction(mean, variance), "diagnostics": diagnostics}


@contextmanager
def _silenced(kalman: Any, seen: Array) -> Iterator[None]:
    """Give the silent sensors a vast error. SciPy then takes S for ill-conditioned, wrongly."""
    from scipy.linalg import LinAlgWarning

    own = kalman.R
    R = own * np.eye(len(seen)) if np.size(own) == 1 else own
    kalman.R = np.where(np.outer(seen, seen), R, _SILENT_VARIANCE * np.diag(~seen))
    with warnings.catch_warnings(action="ignore", category=LinAlgWarning):
        yield
    kalman.R = own
