"""A forecast ensemble beside a reading: all that an analysis step works from."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from filterbench.arrays import Array, Indices, equal_weights
from filterbench.gaussian import Noise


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
        self.weights = weights = equal_weights(self.members)
        self.ensemble, self.predicted, self.reading = ensemble, predicted, reading
        self.noise, self.sensors = noise, sensors
        self.mean: Array = weights @ ensemble
        self.anomalies: Array = ensemble - self.mean
        expected = weights @ predicted
        self.predicted_anomalies: Array = predicted - expected
        self.innovation: Array = reading - expected

    def perturbed_innovations(self, rng: Generator) -> Array:
        """y + e - h(x) for each member, (N, p). The errors e are centred, to spare the mean."""
        errors = self.noise.colour(rng.standard_normal(self.predicted.shape))
        errors -= self.weights @ errors
        innovations: Array = self.innovation + errors - self.predicted_anomalies
        return innovations

    def whitened(self) -> tuple[Array, Array]:
        """The predicted anomalies (N, p) and the innovation (p,), in units where R = I."""
        return self.noise.whiten(self.predicted_anomalies), self.noise.whiten(self.innovation)

    def gain(self) -> Callable[[Array], Array]:
        """The Kalman gain, as a function from innovations (..., p) to increments (..., n).

        It inverts a p × p or an N × N matrix, whichever is smaller, and forms no covariance of
        the state.
        """
        whiten = self.noise.whiten
        S = whiten(self.predicted_anomalies)
        if S.shape[1] <= self.members:
            K = solve_shifted(S.T @ S, self.members - 1, S.T @ self.anomalies)
            return lambda innovations: whiten(innovations) @ K
        W = solve_shifted(S @ S.T, self.members - 1, self.anomalies)
        return lambda innovations: whiten(innovations) @ S.T @ W

    def spectrum(self) -> tuple[Array, Array, Array]:
        """The analysis in ensemble space. With S and d whitened, S Sᵀ = U diag(λ) Uᵀ.

        Gives U (N, r), λ (r,) and Uᵀ S d (r,), where r is the smaller of N and p.
        """
        S, d = self.whitened()
        if S.shape[1] < self.members:
            U, singular, _ = np.linalg.svd(S, full_matrices=False)
            return U, singular**2, S @ d @ U
        eigenvalues, U = np.linalg.eigh(S @ S.T)
        return U, np.maximum(eigenvalues, 0), S @ d @ U


def solve_shifted(gram: Array, shift: float, right: Array) -> Array:
    """(gram + shift I)⁻¹ right, for a positive semi-definite `gram`, which is overwritten."""
    gram.flat[:: len(gram) + 1] += shift
    solution: Array = np.linalg.inv(gram) @ right
    return solution
