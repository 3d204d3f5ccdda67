"""A forecast ensemble beside a reading: all that an analysis step works from."""

from collections.abc import Callable
from functools import cache
from importlib import import_module
from typing import Any

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.gaussian import Noise
from filterbench.core.normals import standard_normal

from .kernels.centring import centre, centred


class Prior:
    """Members are rows. With N members, n state variables and p sensors present:

    `ensemble`, `anomalies` (N, n) and `mean` (n,) describe the forecast;
    `predicted`, `predicted_anomalies` (N, p) what it expects the sensors to read;
    `reading`, `innovation` (p,) what they did read, and that less the expected mean;
    `noise` their error, and `sensors` (p,) their indices among all the sensors.
    """

    def __init__(
        self, ensemble: Array, predicted: Array, reading: Array, noise: Noise, sensors: Indices
    ) -> None:
        self.members = len(ensemble)
        self.ensemble, self.predicted, self.reading = ensemble, predicted, reading
        self.noise, self.sensors = noise, sensors
        self.mean, self.anomalies = centred(ensemble)
        expected, self.predicted_anomalies = centred(predicted)
        self.innovation: Array = reading - expected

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

    def perturbed_innovations(self, rng: Generator, scale: float = 1.0) -> Array:
        """y + scale e - h(x) for each member, (N, p). The e are centred, to spare the mean."""
        errors = self.noise.colour(standard_normal(self.predicted.shape, rng))
        if scale != 1:
            errors *= scale
        _, innovations = centre(errors - self.predicted_anomalies)
        innovations += self.innovation
        return innovations

    def whitened(self) -> tuple[Array, Array]:
        """The predicted anomalies (N, p) and the innovation (p,), in units where R = I."""
        return self.noise.whiten(self.predicted_anomalies), self.noise.whiten(self.innovation)

    def gain(self) -> Callable[[Array], Array]:
        """The Kalman gain, as a function from innovations (..., p) to increments (..., n).

        It inverts a p × p or an N × N matrix, whichever is smaller, and forms no covariance of
        the state.
        """
        Y, scale = self.predicted_anomalies, self.members - 1
        if Y.shape[1] <= self.members:
            K = _solve(Y.T @ Y + scale * self.noise.matrix, Y.T @ self.anomalies)
            return lambda innovations: innovations @ K
        S = self.noise.whiten(Y)
        W = _solve(S @ S.T + scale * np.eye(self.members), self.anomalies)
        return lambda innovations: self.noise.whiten(innovations) @ S.T @ W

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


def _solve(matrix: Array, right: Array) -> Array:
    """matrix⁻¹ right, for a positive definite one. LAPACK's own calls cost a third of NumPy's."""
    lapack = _lapack()
    root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
    if failed:
        raise np.linalg.LinAlgError("the innovations' covariance is not positive definite")
    inverse = lapack.dtrtri(root, lower=True, overwrite_c=True)[0]
    solution: Array = (inverse.T @ inverse) @ right
    return solution


@cache
def _lapack() -> Any:
    return import_module("scipy.linalg.lapack")
