"""Returns whose variance follows a hidden autoregression."""

import math
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Field,
    GaussianObservation,
    Model,
    Range,
    SettingError,
    StateSpace,
    register,
    well_behaved,
)
from filterbench.numerics import portable
from filterbench.numerics.compiled import kernel
from filterbench.numerics.normals import with_noise
from filterbench.plugins.settings import Finite, Positive

_LOG_2_PI = math.log(2 * math.pi)


@register("stochastic_volatility")
@well_behaved
class StochasticVolatility(Model):
    """Pitt and Shephard (1999): the logarithm of a return's variance, as an autoregression.

    x(t) = μ + ρ (x(t - 1) - μ) + N(0, σ²), from its stationary distribution.
    """

    #: μ, the mean of the log variance.
    mu: Finite = -1.02
    #: ρ, its correlation from one step to the next.
    rho: Annotated[float, Range(-0.99999, 0.99999)] = 0.9702
    #: σ, the sd of each step's noise.
    sigma: Positive = 0.178

    def prepare(self) -> None:
        self.space = StateSpace(Field("log_variance", 1))
        self._stationary_variance = self.sigma * self.sigma / (1 - self.rho * self.rho)

    def initial_moments(self) -> tuple[Array, Array]:
        return np.array([self.mu]), np.array([[self._stationary_variance]])

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.normal(self.mu, math.sqrt(self._stationary_variance), (members, 1))

    def drift(self, ensemble: Array, t: int) -> Array:
        return self.rho * ensemble + (1 - self.rho) * self.mu

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        return with_noise(self.drift(ensemble, t), self.sigma, rng)

    def additive_noise_covariance(self) -> Array:
        return np.array([self.sigma * self.sigma])


@register("returns")
@well_behaved
class Returns(GaussianObservation):
    """Reads N(0, exp x) of the first variable x. It is that of `stochastic_volatility`.

    Every state expects a reading of 0, so a Kalman filter learns nothing from it.
    """

    def prepare(self) -> None:
        if self.error != "normal":
            raise SettingError("error", "must be normal for returns")
        self.positions = self.model.space.positions[:1]
        moments = getattr(self.model, "initial_moments", lambda: None)()
        self._usual_variance = np.exp(moments[0][:1] + moments[1][0, :1] / 2 if moments else [0.0])

    def predict(self, ensemble: Array, t: int) -> Array:
        return np.zeros((len(ensemble), 1))

    def error_covariance(self, expected: Array, t: int) -> Array:
        """The mean of exp x at time 0, which is all that a Kalman filter can use."""
        return np.asarray(self._usual_variance)

    def log_likelihood(self, ensemble: Array, reading: Array, t: int) -> Array:
        x, square = ensemble[:, 0], float(reading[0]) ** 2
        if math.isnan(square):
            return np.zeros(len(x))
        return _log_densities(x, np.exp(-x), square)

    def log_likelihood_terms(self, ensemble: Array, reading: Array, t: int) -> Array:
        return self.log_likelihood(ensemble, reading, t)[:, None][:, ~np.isnan(reading)]

    def sample(self, state: Array, t: int, rng: Generator) -> Array:
        reading = portable.exp(state[:1] / 2) * rng.standard_normal(1)
        self.thin(reading[None], np.array([t]), rng)
        return reading


@kernel
def _log_densities(log_variances: Array, precisions: Array, square: float) -> Array:
    """One pass in place of four. NumPy's `exp`, which gives the precisions, beats Numba's."""
    found = np.empty(len(precisions))
    for m in range(len(found)):
        found[m] = -(square * precisions[m] + log_variances[m] + _LOG_2_PI) / 2
    return found
