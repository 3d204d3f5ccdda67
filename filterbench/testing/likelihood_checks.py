"""Whether an observation's likelihood is the law of its readings.

A coin picks one of two states, and `sample` reads it. By Bayes' rule the likelihood then gives the
chance that it was the second, and the coin has to bear that chance out. This holds for any law,
discrete or with edges too, and whatever constant the likelihood leaves out.
"""

import numpy as np
from numpy.random import default_rng

from ..core.arrays import Array
from ..core.gaussian import GaussianObservation
from ..core.interfaces import Observation
from ..core.protocols import Separable
from .budget import Budget
from .evidence import LEAST_DRAWS, MOST_DRAWS, differ, is_miscalibrated
from .findings import Fault, Skip, remark
from .sensors import Sensors

_PAIRS = 2  # Of states.
# Readings say most about a likelihood when they leave some doubt about the state.
_CERTAINTY, _HALVINGS, _READINGS_TO_AIM = 0.6, 6, 8
_LEAST_LOG_DISTANCE = -16.0  # Of the second state, as a share of the way to another typical one.


class _Experiment:
    """The coin's experiment, in which the sensors that are `silent` (sensors,) give NaN."""

    def __init__(self, sensors: Sensors, silent: Array) -> None:
        self._sensors, self._silent = sensors, silent
        self._observation, self._rng = sensors.observation(), default_rng(0)

    def tosses(self, pair: Array, count: int) -> Array:
        """Rows of the coin, the log likelihood ratio, and the reading's lean to the second."""
        observation, t = self._observation, self._sensors.t
        coins = self._rng.integers(2, size=count)
        readings = self._sensors.readings(observation, pair[coins], self._rng)
        readings[:, self._silent] = np.nan
        logs = np.array([observation.log_likelihood(pair.copy(), y.copy(), t) for y in readings])
        if not np.isfinite(logs[np.arange(count), coins]).all():
            raise Fault(
                "log_likelihood is not finite for a reading that sample drew of that very state; "
                "give both the same law, and leave out the sensors that are NaN"
            )
        first, second = observation.predict(pair.copy(), t)
        apart = np.sign(second - first)
        leans = np.nansum(np.sign(readings - (first + second) / 2) * apart, axis=1)
        return np.column_stack([coins, logs[:, 1] - logs[:, 0], np.sign(leans)])

    def aimed(self, first: Array, far: Array, budget: Budget) -> Array:
        """`first`, and a state on the way to `far` that a reading can only just tell from it."""
        low, high = _LEAST_LOG_DISTANCE, 0.0
        for _ in budget.paced(_HALVINGS, "trial distances"):
            middle = (low + high) / 2
            pair = np.array([first, first + np.exp(middle) * (far - first)])
            certainty = abs(np.tanh(self.tosses(pair, _READINGS_TO_AIM)[:, 1] / 2)).mean()
            low, high = (low, middle) if certainty > _CERTAINTY else (middle, high)
        return np.array([first, first + np.exp(high) * (far - first)])

    def belies(self, first: Array, far: Array, budget: Budget) -> tuple[bool, int]:
        """Whether the coin belies the likelihood, and in how many readings."""
        pair = self.aimed(first, far, budget)
        counts = MOST_DRAWS // _PAIRS, LEAST_DRAWS // _PAIRS
        coins, ratios, leans = budget.gathered(
            lambda count: self.tosses(pair, count), *counts, "readings"
        ).T
        claims = np.tanh(ratios / 2)
        weights = np.column_stack([np.sign(claims), claims, leans, np.ones(len(coins))])
        return is_miscalibrated(coins, (1 + claims) / 2, weights), len(coins)


def _far_pairs(sensors: Sensors, silent: Array) -> list[tuple[Array, Array]]:
    """Pairs of states that look as unlike as any to the other sensors."""
    states = sensors.specimen.states
    seen = sensors.observation().predict(states.copy(), sensors.t)[:, ~silent]
    seen = np.nan_to_num(seen / seen.std(axis=0), posinf=0, neginf=0)
    distances = [((seen - row) ** 2).sum(axis=1) for row in seen[:_PAIRS]]
    if not np.any(distances):
        raise Skip("the model's states all look alike to these sensors")
    return [(states[k], states[apart.argmax()]) for k, apart in enumerate(distances)]


def _bear_out(sensors: Sensors, silent: Array, budget: Budget, fault: str) -> int:
    """Fail if the coin belies the likelihood. Gives the number of readings."""
    experiment, total = _Experiment(sensors, silent), 0
    for done, (first, far) in enumerate(_far_pairs(sensors, silent)):
        belied, count = experiment.belies(first, far, budget.share(1 / (_PAIRS - done)))
        if belied and _is_approximate(sensors):
            raise Skip(
                "error_covariance depends on the reading, which makes the likelihood only an "
                "approximation, and the difference shows; write log_likelihood to have it exact"
            )
        if belied:
            raise Fault(fault)
        total += count
    return total


def _is_approximate(sensors: Sensors) -> bool:
    """The base class samples with R at the prediction, and weighs with R at the reading."""
    observation = sensors.observation()
    methods = ("sample", "log_likelihood", "log_likelihood_terms")
    if not isinstance(observation, GaussianObservation) or any(
        _depth(observation, name) < type(observation).__mro__.index(GaussianObservation)
        for name in methods
    ):
        return False
    levels = observation.predict(sensors.specimen.states, sensors.t)
    first, *others = (observation.error_covariance(level, sensors.t) for level in levels)
    return any(not np.array_equal(first, other) for other in others)


def _depth(observation: Observation, method: str) -> int:
    """How far up the classes a method is written."""
    return next(k for k, base in enumerate(type(observation).__mro__) if method in vars(base))


def likelihood(sensors: Sensors, budget: Budget) -> str:
    fault = (
        "log_likelihood is not the log density of what sample draws; check its sign, its factor "
        "1/2, sds against variances, and that it is centred on predict"
    )
    count = _bear_out(sensors, np.zeros(sensors.count, bool), budget, fault)
    return f"it gives the right odds between two states, in {count} readings"


def silent_sensors(sensors: Sensors, budget: Budget) -> str:
    observation, states = sensors.observation(), sensors.specimen.states
    advice = "sum over the sensors that are not NaN, and over no others"
    logs = observation.log_likelihood(states, np.full(sensors.count, np.nan), sensors.t)
    if not np.isfinite(logs).all() or differ(logs[:, None], logs[:1, None]).any():
        raise Fault(f"with every sensor silent, log_likelihood still weighs the members; {advice}")
    if sensors.count == 1:
        return "a silent reading weighs all members alike"
    fault = f"with every other sensor silent, log_likelihood is not that of the rest; {advice}"
    count = _bear_out(sensors, np.arange(sensors.count) % 2 == 0, budget, fault)
    return f"the likelihood is that of the sensors present, in {count} readings"


def terms(sensors: Sensors, budget: Budget) -> str:
    observation, states, t = sensors.observation(), sensors.specimen.states, sensors.t
    if not isinstance(observation, Separable):
        raise Skip("it has no log_likelihood_terms(ensemble, reading, t), which local_pf needs")
    if _depth(observation, "log_likelihood_terms") > _depth(observation, "log_likelihood"):
        return remark(
            "it inherits the terms of another likelihood, so localized filters call "
            "log_likelihood once for each sensor; write log_likelihood_terms to spare that"
        )
    whole = sensors.reading()
    partial = np.where(np.arange(len(whole)) == np.isfinite(whole).argmax(), np.nan, whole)
    for reading in (each for each in (whole, partial) if np.isfinite(each).any()):
        summed = observation.log_likelihood_terms(states.copy(), reading.copy(), t).sum(axis=1)
        logs = observation.log_likelihood(states.copy(), reading.copy(), t)
        # A constant changes no weight.
        aligned = summed + (logs - summed)[logs.argmax()]
        if differ(aligned[:, None], logs[:, None]).any():
            raise Fault(
                "they do not sum to log_likelihood; give one column for each sensor that is "
                "present, and let log_likelihood be their sum"
            )
    return "they sum to log_likelihood"
