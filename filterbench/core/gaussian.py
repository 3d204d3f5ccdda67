"""Sensors whose errors have a known covariance."""

from abc import abstractmethod
from collections.abc import Mapping
from functools import cached_property
from typing import Any, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from ..errors import BrokenContract, SettingError, unknown
from ..numerics.arrays import Array, Indices, as_floats
from ..numerics.covariance import Noise as Noise
from ..plugins.declarations import well_behaved
from ..plugins.isolation import isolated
from ..plugins.own_use import has_own_use
from ..plugins.registry import create, name_of, registered
from .interfaces import Observation
from .laws import ErrorLaw, Normal
from .linear import typical_states

NEEDS_ADDITIVE_ERRORS = (
    "it needs readings with an additive normal error, or another of known variance: extend "
    "GaussianObservation, and write error_covariance(expected, t)"
)
_TRIED_STATES = 8


def as_law(error: Mapping[str, Any] | ErrorLaw | str) -> ErrorLaw:
    """The law that the setting `error` names."""
    if isinstance(error, ErrorLaw):
        return error
    section = error if isinstance(error, Mapping) else {"name": error}
    if (name := section.get("name")) not in registered("error"):
        raise SettingError("error", unknown("error law", name, registered("error")))
    law: ErrorLaw = create("error", section)
    return law


class Aligned(NamedTuple):
    """A reading beside a forecast, for the `sensors` (p,) that are present.

    `predicted` (members, p) and `reading` (p,) may be subtracted, even where they are angles.
    """

    predicted: Array
    reading: Array
    noise: Noise
    sensors: Indices


@well_behaved
class GaussianObservation(Observation):
    """reading = predict(state) + an error of known covariance. Kalman filters need this form.

    The error is normal, unless `error` names another `ErrorLaw` or is one. Particle filters then
    use that law, and Kalman filters its variance.
    """

    #: The law of the readings' errors: `normal`, `laplace`, `student`, `lognormal`, or a plugin's;
    #: or for counts, which take no sd, `poisson` or `negative_binomial`. Only normal errors may be
    #: correlated.
    error: dict[str, Any] | ErrorLaw | str = "normal"

    offered_settings: ClassVar[tuple[str, ...]] = ("every", "missing", "error")

    def __post_init__(self) -> None:
        super().__post_init__()
        _ = self.error_law

    @abstractmethod
    def error_covariance(self, expected: Array, t: int) -> Array:
        """The errors' variances (sensors,) or covariance (sensors, sensors).

        `expected` (sensors,) is about what the sensors read, for errors that grow with it.
        """

    @cached_property
    def error_law(self) -> ErrorLaw:
        def reading(sensors: GaussianObservation, rng: Generator) -> Array:
            sensors.every, sensors.missing = 1, 0.0
            return sensors.sample(sensors.model.initial(1, rng)[0], 1, rng)

        is_normal = isinstance(self.error, str) and self.error == "normal"
        if not is_normal and has_own_use(self, "error", ("normal", self.error), reading):
            return Normal()
        return as_law(self.error)

    @property
    def has_normal_errors(self) -> bool:
        return type(self.error_law) is Normal

    def _applies(self, setting: str) -> bool:
        return True  # A subclass has never had to apply `every` or `missing` itself.

    def noise(self, reading: Array, t: int) -> tuple[Indices, Noise]:
        """The sensors that are present in `reading`, and their `error_covariance`."""
        present = (reading == reading).nonzero()[0]
        given = self.error_covariance(reading, t)
        if type(given) is not np.ndarray or given.dtype != float:
            given = as_floats(given, self._covariance_name)
        # R is usually the same at every step, so the last one is kept with its factors.
        key = (
            given.tobytes(),
            len(reading),
            None if len(present) == len(reading) else present.tobytes(),
        )
        known: tuple[object, Noise] | None = vars(self).get("_known_noise")
        if known is None or known[0] != key:
            known = vars(self)["_known_noise"] = key, self._checked(given, len(reading), present)
        return present, known[1]

    @property
    def _covariance_name(self) -> str:
        return f"{type(self).__name__}.error_covariance"

    def _checked(self, covariance: Array, sensors: int, present: Indices) -> Noise:
        if covariance.size == 1:
            covariance = np.full(sensors, covariance.item())
        if covariance.shape not in ((sensors,), (sensors, sensors)):
            raise BrokenContract(
                f"{self._covariance_name} must give the shape ({sensors},) or "
                f"({sensors}, {sensors}), not {covariance.shape}"
            )
        noise = Noise(covariance.copy()).of(present)
        noise.check(self._covariance_name)
        if not noise.independent and not self.has_normal_errors:
            problem = f"{name_of(self.error_law)} errors must be independent; only normal ones may"
            raise SettingError("observation.error", f"{problem} be correlated")
        return noise

    def align(self, predicted: Array, reading: Array, t: int) -> Aligned:
        """What a Kalman filter works from, given what it predicts (members, sensors)."""
        sensors, noise = self.noise(reading, t)
        if wrapping := self.reading_wrapping:
            predicted = wrapping.gathered(predicted)
            reading = wrapping.near(reading, predicted.mean(axis=0))
        if len(sensors) < len(reading):
            predicted, reading = predicted[:, sensors], reading[sensors]
        if not self.has_normal_errors:
            noise = Noise(self.error_law.variance(predicted, np.sqrt(noise.variances)))
            if np.isfinite(predicted).all():
                noise.check(f"{type(self.error_law).__name__}.variance")
        return Aligned(predicted, reading, noise, sensors)

    def log_likelihood_terms(self, ensemble: Array, reading: Array, t: int) -> Array:
        """The log likelihood split over the present sensors, (members, present)."""
        present, noise = self.noise(reading, t)
        predicted = self.reading_wrapping.near(self.predict(ensemble, t), reading)
        if len(present) < len(reading):
            predicted, reading = predicted[:, present], reading[present]
        if self.has_normal_errors:
            return noise.log_terms(reading - predicted)
        return self.error_law.log_density(reading, predicted, np.sqrt(noise.variances))

    def log_likelihood(self, ensemble: Array, reading: Array, t: int) -> Array:
        terms = self.log_likelihood_terms(ensemble, reading, t)
        return terms[:, 0] if terms.shape[1] == 1 else terms @ np.ones(terms.shape[1])

    def sample(self, state: Array, t: int, rng: Generator) -> Array:
        reading = np.array(self.predict(state[None], t)[0], float)
        present, noise = self.noise(reading, t)
        if self.has_normal_errors:
            reading[present] += noise.colour_portably(rng.standard_normal(len(reading))[present])
        else:
            sd = np.sqrt(noise.variances)
            reading[present] = self.error_law.sample(reading[present], sd, rng)
        reading = self.reading_wrapping.wrap(reading)
        self.thin(reading[None], np.array([t]), rng)
        return reading


def normal_error_caveats(observation: Observation) -> list[str]:
    """What a filter that takes every error to be normal has to admit of these sensors."""
    if not isinstance(observation, GaussianObservation):
        return []
    if tells_only_by_scatter(observation):
        return [
            "the readings teach nothing: the state decides how widely they scatter and not their "
            "mean, so they have no covariance with it. Use a particle filter"
        ]
    if observation.has_normal_errors:
        return []
    law = name_of(observation.error_law)
    return [f"the reading errors are {law}, and are treated as normal with that law's variance"]


def tells_only_by_scatter(sensors: GaussianObservation) -> bool:
    """Whether states that all predict the same reading still differ in their likelihood."""
    if type(sensors).log_likelihood is GaussianObservation.log_likelihood and (
        type(sensors).log_likelihood_terms is GaussianObservation.log_likelihood_terms
    ):
        return False
    sensors, rng = isolated((sensors,))[0], np.random.default_rng(0)
    states = typical_states(sensors.model, _TRIED_STATES, rng)
    predicted = sensors.predict(states, 1)
    if np.ptp(predicted, axis=0).any():
        return False
    return bool(np.ptp(sensors.log_likelihood(states, predicted[0] + 1, 1)) > 0)
