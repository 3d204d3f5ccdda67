"""For ensemble filters that use the likelihood itself, and not the errors' variance alone."""

import copy
from collections.abc import Callable
from functools import partial
from typing import cast

import numpy as np

from filterbench.core.gaussian import GaussianObservation, normal_error_caveats
from filterbench.core.interfaces import Model, Observation
from filterbench.core.linear import has_fixed_matrix
from filterbench.core.protocols import LinearSensors, Separable
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import is_written_for, well_behaved

from .localization import LocalizedFilter
from .prior import Prior


class LikelihoodPrior(Prior):
    """A prior with the `sd` (p,) that the error law takes, which for some is not that of R."""

    def __init__(self, prior: Prior, sd: Array) -> None:
        vars(self).update(vars(prior), mean=prior.mean, anomalies=prior.anomalies)
        self.sd = sd

    def copy(self) -> "LikelihoodPrior":
        """One with arrays of its own."""
        return copy.deepcopy(self)


@well_behaved
class LikelihoodFilter(LocalizedFilter):
    """Its `analyse` gets a `LikelihoodPrior`."""

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses correlated reading errors, unless `half_width` is infinite."""
        super().check(model, observation)
        self.require_independent_errors(observation)

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        """What a report should say of this pair. Errors need not be normal."""
        untrue = normal_error_caveats(observation)
        caveats = [each for each in super().caveats(model, observation) if each not in untrue]
        if any(
            getattr(type(observation), name, None) is not getattr(GaussianObservation, name)
            for name in ("log_likelihood", "log_likelihood_terms")
        ):
            caveats.append("it weighs by the observation's `error` law, not by its log_likelihood")
        return caveats

    def _prior(self, forecast: Array, predicted: Array, reading: Array, t: int) -> Prior | None:
        prior = super()._prior(forecast, predicted, reading, t)
        _, noise = self.observation.noise(reading, t)
        return prior and LikelihoodPrior(prior, np.sqrt(noise.variances))


# Each sensor's own share of a likelihood, for filters that weigh sensors by their place.


def require_separable(observation: Observation) -> None:
    if not isinstance(observation, Separable):
        raise Refusal(
            "it needs a likelihood that splits over the sensors: add "
            "log_likelihood_terms(ensemble, reading, t) to the observation"
        )


def sensor_terms(observation: Observation, ensemble: Array, reading: Array, t: int) -> Array:
    """The log density of each present sensor for each member, (members, present)."""
    if is_written_for(observation, "log_likelihood_terms", "log_likelihood"):
        return cast(Separable, observation).log_likelihood_terms(ensemble, reading, t)
    # A subclass has its own likelihood, and the terms that it inherits are of another one.
    alone = (
        np.where(np.arange(len(reading)) == sensor, reading, np.nan)
        for sensor in np.flatnonzero(~np.isnan(reading))
    )
    return np.column_stack([observation.log_likelihood(ensemble, each, t) for each in alone])


# The likelihood's gradient, for filters that follow it.

#: From an ensemble, a reading and the step, to the gradient at each member, (members, size).
Gradient = Callable[[Array, Array, int], Array]
MOST_DIFFERENCED = 20  # Variables. Each costs two more likelihoods, in every step of a filter.
_DIFFERENCE = 1e-5  # Of 1 + |x|: near the cube root of float64's precision.


def likelihood_gradient(observation: Observation) -> Gradient:
    """The sensors' own, or that of their matrix, or else central differences."""
    size, likelihood = observation.model.space.size, ("log_likelihood", "log_likelihood_terms")
    own = getattr(observation, "log_likelihood_gradient", None)
    written = [name for name in ("predict", *likelihood) if hasattr(observation, name)]
    if (
        own
        and is_written_for(observation, "log_likelihood_gradient", *written)
        and own(np.ones((1, size)), np.ones(len(observation.positions)), 1) is not None
    ):
        return cast(Gradient, own)
    is_plain = all(
        getattr(type(observation), name, None) is getattr(GaussianObservation, name)
        for name in likelihood
    )
    if is_plain and has_fixed_matrix(observation):
        H = cast(LinearSensors, observation).linear_operator()
        return partial(_through_matrix, cast(GaussianObservation, observation), cast(Array, H))
    if size > MOST_DIFFERENCED:
        raise Refusal(
            f"it needs the likelihood's gradient, and takes differences for {MOST_DIFFERENCED} "
            f"variables at most, not {size}: add log_likelihood_gradient(ensemble, reading, t) to "
            "the observation"
        )
    return partial(_by_differences, observation)


def _through_matrix(
    sensors: GaussianObservation, H: Array, ensemble: Array, reading: Array, t: int
) -> Array:
    present, noise = sensors.noise(reading, t)
    y, expected = (
        reading[present],
        sensors.reading_wrapping.near(ensemble @ H.T, reading)[:, present],
    )
    if sensors.has_normal_errors:
        return np.asarray((y - expected) @ noise.precision @ H[present])
    step, density = _DIFFERENCE * (1 + abs(expected)), sensors.error_law.log_density
    rise = density(y, expected + step, noise.sds) - density(y, expected - step, noise.sds)
    return np.asarray(_finite(rise / (2 * step)) @ H[present])


def _by_differences(observation: Observation, ensemble: Array, reading: Array, t: int) -> Array:
    (members, size), step = ensemble.shape, _DIFFERENCE * (1 + abs(ensemble))
    nudges = np.eye(size)[:, None] * step
    points = (ensemble + np.array([nudges, -nudges])).reshape(-1, size)
    above, below = observation.log_likelihood(points, reading, t).reshape(2, size, members)
    with np.errstate(invalid="ignore"):
        return _finite((above - below).T / (2 * step))


def _finite(slopes: Array) -> Array:
    """A member that the reading rules out has no gradient to follow."""
    return np.where(np.isfinite(slopes), slopes, 0)
