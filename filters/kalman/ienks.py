"""The iterative ensemble Kalman smoother."""

from typing import cast

import numpy as np
from numpy.random import Generator

from filterbench import Array, Model, Observation, register, well_behaved
from filterbench.filters.parts import Prior
from filterbench.filters.parts.drift import require_drift
from filterbench.filters.parts.ensemble_kalman import Forecast
from filterbench.filters.parts.ensemble_smoother import EnsembleSmoother
from filterbench.filters.parts.transforms import Transform, solved
from filterbench.numerics.memory_order import is_members_last
from filterbench.plugins.boundary import mended, prefers_fortran_order
from filterbench.plugins.settings import Count, NonNegative
from filterbench.protocols import Drifting

# The iterations have diverged if their members' misfit is this many times both what a posterior's
# should be, and what the analysis with no iterations achieves.
_DIVERGED = 4.0


@register("ienks")
@well_behaved
class IEnKS(EnsembleSmoother):
    """Iterative smoother (Sakov, Oliver and Bertino 2012; Bocquet and Sakov 2014).

    Gauss-Newton in ensemble space, on the state `lag` readings back: each iteration runs the model
    through the window again, and is an ETKF on the problem as linearised there. The noise that the
    members drew on the way is analysed beside that state (after Sakov, Haussaire and Bocquet 2018).
    Lag 1 is the iterative EnKF. It stops once the mean moves by under `tolerance` prior sds.

    The slopes are T⁻¹ S, for the anomalies S of members that the last transform T has drawn
    together. Where the window is too nonlinear, S does not shrink with T, so the slopes grow in
    every iteration and the steps diverge. Such a reading gets one damped analysis, as in `enks`.
    """

    #: The most Gauss-Newton steps for one reading. Each runs the model through the window.
    iterations: Count = 10
    #: The iterations stop once the mean moves by less than this many prior sds.
    tolerance: NonNegative = 0.01

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses a model that has no `drift`."""
        super().check(model, observation)
        require_drift(model, observation, "it runs the members again with the same noise, which")

    def smooth(self, states: Array, forecast: Forecast, t: int, rng: Generator) -> Array:
        """The iterated ensembles (steps, N, size), or if they diverge a damped `enks` step."""
        assert forecast.prior
        try:
            iterated = self._iterated(states, forecast, t, rng)
            misfit = self._misfit(iterated[-1], forecast.reading, t)
        except FloatingPointError:
            iterated, misfit = None, np.inf
        if iterated is not None and misfit <= _DIVERGED:
            return iterated
        linear = self._all_mixed(states, _damped(*self.by_domain(forecast.prior)), forecast, rng)
        is_sound = misfit <= _DIVERGED * self._misfit(linear[-1], forecast.reading, t)
        return iterated if iterated is not None and is_sound else linear

    def _iterated(self, states: Array, forecast: Forecast, t: int, rng: Generator) -> Array:
        """The ensembles (steps, N, size) that the model makes of the analysed first one."""
        assert forecast.prior
        if prefers_fortran_order(self.model) or is_members_last(states[0]):
            states = np.ascontiguousarray(states.mT).mT
        causes = self._causes(states, t)
        values, sd = self._movable(causes), (len(forecast.ensemble) - 1) ** -0.5
        transform = self.transform(*self.by_domain(forecast.prior))
        for _ in range(self.iterations - 1):
            guess = self._restored(self._mixed(values, transform), causes)
            present = self._run(guess, states, t)[-1]
            S, d = self.by_domain(self._beside(present, forecast.reading, t))
            S, w = transform.undone(S), transform.w
            transform = self.transform(S, d + (w @ S)[:, 0])
            change = transform.w - w
            if np.vecdot(change, change).max() < (self.tolerance * sd) ** 2:
                break
        analysis = self._mixed(values, transform)
        analysis = self._adjust_first_spread(analysis, values[0], forecast.inflation, rng)
        return self._run(self._restored(analysis, causes), states, t)

    def _beside(self, ensemble: Array, reading: Array, t: int) -> Prior:
        """These members beside a reading that has some sensor present."""
        if not np.isfinite(ensemble).all():
            raise FloatingPointError("the ensemble is not finite")
        prior = self._prior(ensemble, self.observation.predict(ensemble, t), reading, t)
        assert prior
        return prior

    def _misfit(self, ensemble: Array, reading: Array, t: int) -> float:
        """The mean of (y - h(x))² / R over members and sensors. A posterior's is about 1."""
        S, d = self._beside(ensemble, reading, t).whitened()
        return float(d @ d + np.vdot(S, S) / len(S)) / len(d)

    def _causes(self, states: Array, t: int) -> Array:
        """The first ensemble, and what each step added to the drift, unless that is nothing."""
        space, added = self.model.space, np.empty_like(states)
        for k in range(1, len(states)):
            drifted = self.model.constrain(self._drift(states[k - 1], t + k + 1 - len(states)))
            np.subtract(space.wrapping.near(states[k], drifted), drifted, out=added[k])
        added[0] = states[0]
        is_noisy = np.count_nonzero(added[1:, :, space.updated] != 0)
        return added if is_noisy else added[:1]

    def _run(self, causes: Array, before: Array, t: int) -> Array:
        """The ensembles that follow from the causes. What no analysis moves stays as `before`."""
        states, columns = np.empty_like(before), self.model.space.updated
        states[0] = self.model.constrain(causes[0])
        for k in range(1, len(states)):
            drifted = mended(self.model, self._drift(states[k - 1], t + k + 1 - len(states)))[0]
            if k < len(causes):
                drifted = self.model.constrain(drifted) + causes[k]
            states[k] = self._whole(before[k], drifted[:, columns])
        return states

    def _drift(self, ensemble: Array, t: int) -> Array:
        return cast(Drifting, self.model).drift(ensemble, t)


def _damped(S: Array, d: Array) -> Transform:
    """The ETKF, with the innovation cut to the length that the ensemble and R lead one to expect.

    A lost ensemble would otherwise be extrapolated to states at which the model is unstable.
    """
    expected = d.shape[1] + (S**2).sum(axis=(1, 2)) / (S.shape[1] - 1)
    share = np.sqrt(expected / np.maximum(np.vecdot(d, d), expected))
    return solved(S, share[:, None] * d, None)
