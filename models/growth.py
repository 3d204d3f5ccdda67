"""The nonlinear growth model, whose posterior often has two modes."""

import numpy as np
from numpy.random import Generator

from filterbench import Array, Field, GaussianObservation, Model, StateSpace, register, well_behaved
from filterbench.numerics.portable import cos_pi
from filterbench.plugins.settings import Positive


@register("growth")
@well_behaved
class Growth(Model):
    """Gordon, Salmond and Smith (1993) and Kitagawa (1996): a scalar that swings between two wells.

    x(t) = x / 2 + 25 x / (1 + x²) + 8 cos(1.2 t) + noise, of x = x(t - 1).
    """

    #: The variance of each step's noise.
    noise_variance: Positive = 10.0
    #: The variance at time 0, about a mean of 0.
    initial_variance: Positive = 5.0

    def prepare(self) -> None:
        self.space = StateSpace(Field("x", 1))

    def initial_moments(self) -> tuple[Array, Array]:
        return np.zeros(1), np.array([[self.initial_variance]])

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.normal(0, np.sqrt(self.initial_variance), (members, 1))

    def drift(self, ensemble: Array, t: int) -> Array:
        x = ensemble
        return np.asarray(x / 2 + 25 * x / (1 + x * x) + 8 * cos_pi(np.array(1.2 * t / np.pi)))

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        return self.drift(ensemble, t) + rng.normal(0, np.sqrt(self.noise_variance), ensemble.shape)

    def additive_noise_covariance(self) -> Array:
        return np.array([self.noise_variance])


@register("squared")
@well_behaved
class SquaredSensor(GaussianObservation):
    """Reads x² / 20 of the first variable, and so cannot tell its sign. It is that of `growth`."""

    #: The sd of the reading's error.
    sigma: Positive = 1.0

    def prepare(self) -> None:
        self.positions = self.model.space.positions[:1]

    def predict(self, ensemble: Array, t: int) -> Array:
        return np.asarray(np.square(ensemble[:, :1]) / 20)

    def error_covariance(self, expected: Array, t: int) -> Array:
        return np.array([self.sigma * self.sigma])
