"""A forecast ensemble beside a reading: all that an analysis step works from."""

import copy
import math
from collections.abc import Callable
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.errors import InputError
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.covariance import Noise
from filterbench.numerics.memory_order import by_column, is_members_last
from filterbench.numerics.normals import standard_normal
from filterbench.plugins.stopwatch import uncounted

from .kernels.anomalies import centred, compare, perturb
from .kernels.small_matrices import factor_gram, is_small, times, times_inverse

# The factor of an innovation's covariance, which the gain and the evidence share.

_LAPACK_FROM = 64  # Rows. Below this, its calls cost more than the arithmetic.


class Factored(NamedTuple):
    """A positive definite matrix C = L Lᵀ, as L⁻¹; with log det C, and vᵀ C⁻¹ v for one vector."""

    inverse_root: Array
    log_det: float
    form: float

    def right_of(self, left: Array, right: Array, scale: float) -> Array:
        """scale left right C⁻¹"""
        root = self.inverse_root
        if len(root) >= _LAPACK_FROM or not is_small(len(left), len(right), len(root)):
            return np.asarray(left @ right @ (scale * (root.T @ root)))
        out = np.empty((len(left), len(root)))
        times_inverse(left, np.ascontiguousarray(right, float), root, scale, out)
        return out


def factored(anomalies: Array, scale: float, added: Noise, vector: Array) -> Factored:
    """C = scale AᵀA + added, for the `anomalies` A."""
    size = anomalies.shape[1]
    if size >= _LAPACK_FROM or not is_small(size, len(anomalies), size):
        from scipy.linalg import lapack

        matrix = scale * (anomalies.T @ anomalies) + added.matrix
        root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:  # Otherwise rounding has swamped `added`, which the kernel survives.
            log_det = 2 * float(np.log(root.diagonal()).sum())
            root = np.ascontiguousarray(lapack.dtrtri(root, lower=True, overwrite_c=True)[0])
            return Factored(root, log_det, float(np.square(root @ vector).sum()))
    root, rows = np.empty((size, size)), np.ascontiguousarray(anomalies, float)
    return Factored(root, *factor_gram(rows, scale, added.matrix, added.pivots, vector, root))


# A forecast ensemble beside a reading: all that an analysis step works from.

_LOG_TWO_PI = math.log(2 * math.pi)


class Prior:
    """The forecast (background) ensemble beside a reading: all that `analyse` works from.

    Members are rows. There are N of them, n state variables, and p sensors that are present.

    Attributes:
        members: N.
        ensemble: The forecast, (N, n).
        mean: Its mean, (n,).
        anomalies: The members less that mean, (N, n).
        predicted: What each member expects the sensors to read, h(x): (N, p).
        predicted_anomalies: Those less their mean, (N, p).
        reading: What the sensors did read, y: (p,).
        innovation: The reading less the mean of `predicted`, (p,).
        noise: The readings' error: `noise.matrix` is R (p, p), and `noise.variances` its diagonal.
        sensors: The present sensors' indices among all the sensors, (p,).
    """

    _may_be_changed = True
    _was_factored = False

    def __init__(
        self, ensemble: Array, predicted: Array, reading: Array, noise: Noise, sensors: Indices
    ) -> None:
        self.members = len(ensemble)
        self.ensemble, self.predicted, self.reading = ensemble, predicted, reading
        self.noise, self.sensors = noise, sensors
        self.predicted_anomalies: Array = np.empty(predicted.shape)
        self.innovation: Array = np.empty(predicted.shape[1])
        if np.shape(reading) != self.innovation.shape or len(noise) != len(self.innovation):
            raise InputError("a Prior needs one reading and one error for each predicted reading")
        #: The mean and the mean square of the innovations, each over its predicted sd.
        self._standardised = compare(
            by_column(predicted),
            np.asarray(reading, float),
            noise.variances,
            self.predicted_anomalies,
            self.innovation,
        )
        self._centre()

    def _centre(self) -> None:
        self.mean, self.anomalies = centred(self.ensemble)

    def copy(self) -> "Prior":
        """One with arrays of its own."""
        noise = Noise(self.noise.covariance.copy())
        return Prior(
            self.ensemble.copy(),
            self.predicted.copy(),
            self.reading.copy(),
            noise,
            self.sensors.copy(),
        )

    def for_analysis(self) -> "Prior":
        """A `copy` for an analysis that may change it, once the filter has found the evidence."""
        own = self.copy()
        own._was_factored = True
        return own

    def perturbed_innovations(self, rng: Generator, scale: float = 1.0) -> Array:
        """y + scale e - h(x) for each member, (N, p). The e are centred, to spare the mean."""
        if self._may_be_changed:
            self._require_fit(self.predicted.shape, self.innovation.shape)
        errors, sd = standard_normal(self.predicted.shape, rng), self.noise.sds
        if not self.noise.independent:
            errors, sd = self.noise.colour(errors), np.ones(len(sd))
        columns = np.empty(errors.shape[::-1])
        perturb(errors, scale, sd, self.predicted_anomalies, self.innovation, columns)
        return self._laid_out(columns)

    def _laid_out(self, columns: Array) -> Array:
        return np.ascontiguousarray(columns.T)

    def whitened(self) -> tuple[Array, Array]:
        """The predicted anomalies (N, p) and the innovation (p,), in units where R = I."""
        return self.noise.whiten(self.predicted_anomalies), self.noise.whiten(self.innovation)

    def gain(self) -> Callable[[Array], Array]:
        """The Kalman gain, as a function from innovations (..., p) to increments (..., n).

        It inverts a p × p or an N × N matrix, whichever is smaller, and forms no covariance of
        the state.
        """
        X, Y, N = self._gain_factor(), self.predicted_anomalies, self.members
        if self._was_factored:  # This factor was timed once already, for the evidence.
            factor, self._was_factored = uncounted(self._factored_anew), False
        else:
            factor = self._factored_anew() if self._may_be_changed else self._factored()
        if Y.shape[1] <= N:
            K = factor.right_of(X.T, Y, 1 / (N - 1))  # (n, p)
            return lambda innovations: _applied(K, innovations, X)
        root, S = factor.inverse_root, self.noise.whiten(Y)
        W = times(self.anomalies.T, root.T @ root / (N - 1))  # (n, N)
        return lambda innovations: _applied(W, self.noise.whiten(innovations) @ S.T, X)

    def _require_fit(self, predicted: tuple[int, ...], sensors: tuple[int, ...]) -> None:
        """An analysis may have replaced the arrays, and the kernels do not check their indices."""
        shape = self.predicted_anomalies.shape
        if shape != predicted or shape[1:] != sensors or shape[1] != len(self.noise):
            raise InputError("the arrays of this Prior disagree on the members or the sensors")

    def _gain_factor(self) -> Array:
        """The X in the gain's Xᵀ Y.

        Since Y is centred, the members serve as well as their anomalies.
        """
        return self.anomalies

    def _factored_anew(self) -> Factored:
        """Factor the present arrays for the gain.

        A zero innovation is used, as the gain needs none.
        """
        own = copy.copy(self)
        own.innovation = np.zeros(len(self.noise))
        self._require_fit((len(self.anomalies), len(self.noise)), own.innovation.shape)
        return own._factored()

    def _factored(self) -> Factored:
        """YᵀY / (N - 1) + R, for the predicted anomalies Y; or S Sᵀ / (N - 1) + I, if smaller."""
        Y, N = self.predicted_anomalies, self.members
        if Y.shape[1] <= N:
            return factored(Y, 1 / (N - 1), self.noise, self.innovation)
        S, d = self.whitened()
        return factored(S.T, 1 / (N - 1), _unit_noise(N), S @ d)

    def _log_evidence(self) -> float:
        """The log density of the innovation under N(0, H P Hᵀ + R), with the ensemble's own P."""
        (_, log_det, form), sensors = self._factored(), len(self.innovation)
        if sensors <= self.members:
            return -(log_det + form + sensors * _LOG_TWO_PI) / 2
        # The same in ensemble space, by the lemmas of Sylvester and of Woodbury.
        d = self.whitened()[1]
        return self.noise.log_peak - (log_det + float(d.dot(d)) - form / (self.members - 1)) / 2

    def spectrum(self) -> tuple[Array, Array, Array]:
        """The analysis in ensemble space. With S and d whitened, S Sᵀ = U diag(λ) Uᵀ.

        Gives U (N, r), λ (r,) and Uᵀ S d (r,), where r is the smaller of N and p.
        """
        S, d = self.whitened()
        if S.shape[1] < self.members:
            if not np.isfinite(S).all():  # LAPACK's SVD would never return.
                raise FloatingPointError("the ensemble is not finite")
            U, singular, _ = np.linalg.svd(S, full_matrices=False)
            return U, singular**2, S @ d @ U
        eigenvalues, U = np.linalg.eigh(S @ S.T)
        return U, np.maximum(eigenvalues, 0), S @ d @ U


class SharedPrior(Prior):
    """For a filter that declares that it changes nothing here. It computes on demand, and once."""

    _may_be_changed = False
    _known: Factored | None = None
    _whitened: tuple[Array, Array] | None = None

    def _centre(self) -> None:
        """Do nothing yet. The mean and the anomalies are computed when they are first used."""

    @cached_property
    def _centred(self) -> tuple[Array, Array]:
        return centred(self.ensemble)

    @property
    def mean(self) -> Array:  # type: ignore[override]
        return self._centred[0]

    @property
    def anomalies(self) -> Array:  # type: ignore[override]
        return self._centred[1]

    def _gain_factor(self) -> Array:
        return self.ensemble

    def _laid_out(self, columns: Array) -> Array:
        return columns.T

    def whitened(self) -> tuple[Array, Array]:
        self._whitened = self._whitened or super().whitened()
        return self._whitened

    def _factored(self) -> Factored:
        self._known = self._known or super()._factored()
        return self._known


def _applied(matrix: Array, rows: Array, like: Array) -> Array:
    """rows (..., k) times the transpose of `matrix` (n, k), in the order of the ensemble `like`."""
    rows = np.asarray(rows, float)
    if rows.ndim != 2:
        return np.asarray(rows @ matrix.T)
    return times(matrix, rows.T).T if is_members_last(like) else times(rows, matrix.T)


@lru_cache(maxsize=4)
def _unit_noise(size: int) -> Noise:
    return Noise(np.ones(size))


# How well a Kalman filter predicted a reading, which is all that can be known with no truth.


def ensemble_innovations(prior: Prior) -> dict[str, float]:
    """The statistics of the innovation d against N(0, H P Hᵀ + R), with the ensemble's own P."""
    mean, square = prior._standardised
    if not math.isfinite(square):
        raise FloatingPointError("what the forecast expects the sensors to read is not finite")
    return _named(prior._log_evidence(), mean, square)


def normal_innovations(innovation: Array, covariance: Array, sd: Array) -> dict[str, float]:
    """The same from the innovation (p,) and its covariance, both in units of `sd` (p,)."""
    z = innovation / np.sqrt(np.diag(covariance))
    evidence = Noise(covariance).log_terms(innovation).sum() - np.log(sd).sum()
    return _named(float(evidence), float(z.mean()), float(z @ z) / len(z))


def _named(evidence: float, mean: float, square: float) -> dict[str, float]:
    return {"log_evidence": evidence, "innovation_mean": mean, "innovation_variance_ratio": square}
