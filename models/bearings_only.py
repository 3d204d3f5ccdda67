"""A target in the plane, of which one observer reads only the direction."""

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Field,
    GaussianObservation,
    Model,
    SettingError,
    StateSpace,
    register,
    well_behaved,
)
from filterbench.numerics import portable
from filterbench.plugins.settings import Finite, NonNegative, Positive


@register("constant_velocity")
@well_behaved
class ConstantVelocity(Model):
    """A target in the plane, whose velocity changes by a random acceleration in each step.

    The state is (x, y) and then the velocity. The defaults are those of the bearings-only example
    of Gordon, Salmond and Smith (1993).
    """

    #: The mean at time 0: x, y, and their velocities.
    initial_mean: tuple[Finite, Finite, Finite, Finite] = (0.0, 0.4, 0.0, -0.05)
    #: Their sds at time 0.
    initial_sd: tuple[NonNegative, NonNegative, NonNegative, NonNegative] = (0.5, 0.3, 0.005, 0.01)
    #: The sd of each step's acceleration, along each axis.
    acceleration_sd: NonNegative = 0.001

    def prepare(self) -> None:
        fields = (Field(name, 2, labels=("x", "y")) for name in ("location", "velocity"))
        self.space = StateSpace(*fields)

    def initial_moments(self) -> tuple[Array, Array]:
        return np.array(self.initial_mean), np.diag(np.square(self.initial_sd))

    def initial(self, members: int, rng: Generator) -> Array:
        return rng.normal(self.initial_mean, self.initial_sd, (members, 4))

    def drift(self, ensemble: Array, t: int) -> Array:
        location, velocity = ensemble[:, :2], ensemble[:, 2:]
        return np.hstack([location + velocity, velocity])

    def step(self, ensemble: Array, t: int, rng: Generator) -> Array:
        acceleration = rng.normal(0, self.acceleration_sd, (len(ensemble), 2))
        return self.drift(ensemble, t) + np.hstack([acceleration / 2, acceleration])

    def additive_noise_covariance(self) -> Array:
        return self.acceleration_sd**2 * np.kron([[0.25, 0.5], [0.5, 1]], np.eye(2))


@register("bearing")
@well_behaved
class Bearing(GaussianObservation):
    """Reads the direction of the first two variables from the origin, in radians."""

    #: The sd of the reading's error, in radians.
    sigma: Positive = 0.005

    def prepare(self) -> None:
        if self.model.space.size < 2:
            raise SettingError("name", "a bearing needs a model with at least two variables")
        self.positions, self.wrap_periods = np.full(1, np.nan), 2 * np.pi

    def predict(self, ensemble: Array, t: int) -> Array:
        return portable.arctan2(ensemble[:, 1:2], ensemble[:, :1])

    def error_covariance(self, expected: Array, t: int) -> Array:
        return np.array([self.sigma * self.sigma])
