"""What the methods with a fixed background covariance B share: B, and the search for a minimum."""

from collections.abc import Callable
from dataclasses import field
from functools import cached_property, reduce
from typing import Annotated, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.gaussian import (
    NEEDS_ADDITIVE_ERRORS,
    GaussianObservation,
    normal_error_caveats,
)
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.protocols import LinearGaussian, LinearSensors, NormalStart
from filterbench.errors import Refusal, SettingError
from filterbench.filters.parts.drift import is_operator_vouched_for
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.covariance import Noise
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import Count, Finite, Positive
from filterbench.plugins.tunable import Tuning

from .climate import ClimateFilter
from .ensemble import Members
from .moments import MOST_VARIABLES, covariance_root
from .transforms import spectrum

_START_SAMPLE = 200
_TOLERANCE = 1e-3  # The search ends with a step of under this many background sds.
_SAME_SLOPE = 1e-7  # Of the sd that B gives a sensor. It allows for rounding in the differences.


class Linearised(NamedTuple):
    """The whitened innovation `d` (p,) at some control v, and the slopes `S` (k, p) of -d."""

    S: Array
    d: Array


class Minimum(NamedTuple):
    """The control `v` (k,) of least cost, and the `spectrum` U (k, r), λ (r,) of S Sᵀ there."""

    v: Array
    S: Array
    U: Array
    eigenvalues: Array

    def variance(self, Z: Array) -> Array:
        """Of v Z after the analysis, for Z (..., k, n): the diagonal of Zᵀ (I + S Sᵀ)⁻¹ Z."""
        explained = (self.eigenvalues / (1 + self.eigenvalues)) @ (self.U.T @ Z) ** 2
        variance: Array = np.maximum((Z**2).sum(axis=-2) - explained, 0)
        return variance

    def increments(self, innovations: Array, Z: Array) -> Array:
        """The Kalman gain times whitened innovations (..., p), for the root Z (k, n)."""
        moves: Array = innovations @ (self.S.T @ self.U / (1 + self.eigenvalues)) @ (self.U.T @ Z)
        return moves


class _Gain(NamedTuple):
    """The Kalman gain and the analysis variance (size,) that R and the sensors present lead to.

    A whitened innovation (p,) times each of the `factors` in turn is the increment (size,).
    """

    noise: Noise
    sensors: bytes
    factors: tuple[Array, ...]
    variance: Array

    def is_for(self, noise: Noise, present: Indices) -> bool:
        is_same = self.noise is noise or np.array_equal(self.noise.covariance, noise.covariance)
        return is_same and self.sensors == present.tobytes()


class _Probe(NamedTuple):
    """Tests whether the sensors' slopes along all rows of Z still hold, by one mixture of the rows.

    `direction` (size,) is that mixture. `slopes` along it, and their `tolerance`, are (sensors,).
    """

    direction: Array
    slopes: Array
    tolerance: Array


def minimise(linearised: Callable[[Array], Linearised], size: int, iterations: int) -> Minimum:
    """Gauss-Newton on |v|² + |d(v)|², from v = 0. A step that raises the cost is halved."""
    v = best = np.zeros(size)
    least = np.inf
    for _ in range(iterations):
        S, d = linearised(v)
        if least < np.inf and not v @ v + d @ d <= least:
            v = (v + best) / 2
            continue
        U, eigenvalues, projected = spectrum(S, d + v @ S)
        best, least, found = v, v @ v + d @ d, (S, U, eigenvalues)
        v = U @ (projected / (1 + eigenvalues))
        if np.linalg.norm(v - best) < _TOLERANCE:
            break
    return Minimum(v, *found)


@well_behaved
class VariationalFilter(ClimateFilter):
    """The state is the background plus v Z, where Zᵀ Z = B and the control v is standard normal.

    B is `xB` times the climate's covariance, or times `background`: a matrix, or one variance for
    every variable. Derivatives are differences over `difference` background sds.
    """

    #: How many free runs of the model make the climate.
    members: Members = 20
    #: The steps after `spin_up` over which the climate's mean and covariance are taken.
    horizon: Count = 500
    #: The factor on the background covariance B, and the setting to tune: the larger it is, the
    #: more the readings count.
    xB: Annotated[Positive, Tuning((0.01, 0.1, 1.0))] = 1.0
    #: What `xB` multiplies in place of the climate's covariance: a matrix with a row for each
    #: variable, or one variance for them all.
    background: Positive | list[list[Finite]] | None = None
    #: The most Gauss-Newton steps for one reading.
    iterations: Count = 10
    #: The step of the finite differences that stand for derivatives, in background sds.
    difference: Positive = 1e-3

    observation: GaussianObservation = field(init=False, repr=False)
    root: Array = field(init=False, repr=False)
    climate_mean: Array = field(init=False, repr=False)
    #: The sensors' slopes along the rows of Z at the climate's mean, (k, sensors), and the latest
    #: gain that came of them. They only save time.
    _slopes: Array | None = field(default=None, init=False, repr=False)
    _gain: _Gain | None = field(default=None, init=False, repr=False)
    #: None if the sensors are declared to be linear.
    _probe: _Probe | None = field(default=None, init=False, repr=False)

    carries_covariance = False
    advice = "Try a larger xB, or an ensemble filter."

    def check(self, model: Model, observation: Observation) -> None:
        """Refuses errors of unknown variance, and a `background` that is no covariance."""
        super().check(model, observation)
        if not isinstance(observation, GaussianObservation):
            raise Refusal(NEEDS_ADDITIVE_ERRORS)
        if self.background is not None:
            self._given_root(model.estimating(self.estimate))

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        """Says so if the reading errors are not normal."""
        return normal_error_caveats(observation)

    def _given_root(self, model: Model) -> Array:
        n = len(model.space.positions[model.space.updated])
        if not isinstance(self.background, list):
            if n > MOST_VARIABLES:
                raise SettingError("background", f"needs at most {MOST_VARIABLES} variables")
            return np.diag(np.sqrt(np.full(n, self.background)))
        if [len(row) for row in self.background] != [n] * n:
            raise SettingError("background", f"must be {n} × {n}, one row a variable")
        B = np.array(self.background)
        root = covariance_root(B)
        if not np.allclose(root.T @ root, B, atol=1e-9 * abs(B).max()):
            raise SettingError("background", "must be symmetric, with no negative eigenvalue")
        return root

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """Runs the model for its climate and sets B. It starts from the initial mean."""
        ensemble, space = super().start(model, observation, rng).ensemble, self.model.space
        self.climate_mean, Z = self.climate(ensemble, rng)
        Z = Z if self.background is None else self._given_root(self.model)
        self.root = np.zeros((len(Z), space.size))
        self.root[:, space.updated] = np.sqrt(self.xB) * Z
        self._linearise_sensors()
        return self.belief(self._first_mean(rng), self.background_variance)

    def _linearise_sensors(self) -> None:
        Z, self._slopes, self._gain, self._probe = self.root, None, None, None
        if (H := self._linear_operator()) is not None:
            self._slopes = Z @ H.T
        elif not self.observation.reading_wrapping:
            states = np.vstack([self.climate_mean, self.climate_mean + self.difference * Z])
            predicted = self.observation.predict(states, 1)
            self._slopes = (predicted[1:] - predicted[0]) / self.difference
            # A generator of its own, so that the run's random numbers do not depend on it.
            mixture = np.random.default_rng(0).standard_normal(len(Z))
            tolerance = _SAME_SLOPE * np.linalg.norm(self._slopes, axis=0)
            self._probe = _Probe(mixture @ Z, mixture @ self._slopes, tolerance)

    def _linear_operator(self) -> Array | None:
        """H, where it is sure to be all that the sensors do."""
        sensors = self.observation
        if sensors.reading_wrapping or self.model.space.size > MOST_VARIABLES:
            return None
        if not isinstance(sensors, LinearSensors):
            return None
        return sensors.linear_operator() if is_operator_vouched_for(sensors) else None

    def _first_mean(self, rng: Generator) -> Array:
        model = self.model
        if isinstance(model, LinearGaussian):
            return np.asarray(model.linear_form().mean, float)
        if isinstance(model, NormalStart) and (moments := model.initial_moments()):
            return moments[0]
        mean: Array = model.space.wrapping.gathered(model.initial(_START_SAMPLE, rng)).mean(axis=0)
        return mean

    @cached_property
    def background_variance(self) -> Array:
        """The diagonal of B, (size,)."""
        variance: Array = (self.root**2).sum(axis=0)
        return variance

    def belief(self, state: Array, variance: Array) -> Belief:
        """The nearest valid state to this one (size,), with these variances (size,)."""
        return Belief(self.model.constrain(state[None]), variance=variance)

    def seen(self, state: Array, Z: Array, reading: Array, t: int, noise: Noise) -> Linearised:
        """The reading against a state (size,), and the sensors' slopes along the rows of Z."""
        predicted = self.observation.predict(np.vstack([state, state + self.difference * Z]), t)
        wrapping = self.observation.reading_wrapping
        predicted = wrapping.near(predicted, wrapping.near(predicted[0], reading))
        present = ~np.isnan(reading)
        slopes = (predicted[1:] - predicted[0])[:, present] / self.difference
        return Linearised(noise.whiten(slopes), noise.whiten((reading - predicted[0])[present]))

    def error(self, state: Array, reading: Array, t: int) -> Noise:
        """R at the background. It stays fixed during the search, so that the cost function does."""
        if self.observation.has_normal_errors:
            return self.observation.noise(reading, t)[1]
        sd = np.sqrt(self.background_variance)
        predicted = self.observation.predict(self.model.constrain(state + [[-1], [1]] * sd), t)
        return self.observation.align(predicted, reading, t).noise

    def updated(self, state: Array, reading: Array, t: int) -> tuple[Array, Array]:
        """The analysis of a background (size,) whose covariance is B, and its variance.

        For linear sensors the minimum is Kalman's analysis, whose gain changes only if R does.
        """
        if self._slopes is not None and (expected := self._if_linear(state, t)) is not None:
            present = (reading == reading).nonzero()[0]
            noise = self.error(state, reading, t)
            if self._gain is None or not self._gain.is_for(noise, present):
                self._gain = self._gain_for(self._slopes[:, present], present, noise)
            innovation = noise.whiten((reading - expected)[present])
            analysis = state + reduce(np.matmul, self._gain.factors, innovation)
            if self._probe is None or self._if_linear(analysis, t) is not None:
                return analysis, self._gain.variance
        found, _ = self.analysed(state, self.root, reading, t)
        return state + found.v @ self.root, found.variance(self.root)

    def _if_linear(self, state: Array, t: int) -> Array | None:
        """What the sensors read of a state (size,), if their slopes there are those kept."""
        if self._probe is None:
            return np.asarray(self.observation.predict(state[None], t)[0])
        direction, slopes, tolerance = self._probe
        states = np.array([state, state + self.difference * direction])
        expected, beside = self.observation.predict(states, t)
        miss = abs((beside - expected) / self.difference - slopes)
        return expected if (miss <= tolerance).all() else None

    def _gain_for(self, slopes: Array, present: Indices, noise: Noise) -> _Gain:
        S, Z = noise.whiten(slopes), self.root
        U, eigenvalues, _ = spectrum(S, np.zeros(len(noise)))
        left, right = S.T @ U / (1 + eigenvalues), U.T @ Z
        is_low_rank = left.size + right.size < len(left) * Z.shape[1]
        variance = Minimum(np.zeros(len(Z)), S, U, eigenvalues).variance(Z)
        factors = (left, right) if is_low_rank else (left @ right,)
        return _Gain(noise, present.tobytes(), factors, variance)

    def analysed(self, state: Array, Z: Array, reading: Array, t: int) -> tuple[Minimum, Noise]:
        """The control of the analysis, from a background (size,) and its root Z (k, size)."""
        noise = self.error(state, reading, t)

        def linearised(v: Array) -> Linearised:
            return self.seen(state + v @ Z, Z, reading, t, noise)

        return minimise(linearised, len(Z), self.iterations), noise
