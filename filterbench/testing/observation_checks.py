"""What every observation has to keep to."""

import numpy as np
from numpy.random import default_rng

from ..core.gaussian import GaussianObservation
from ..core.geometry import is_placed
from ..core.interfaces import Observation, sensor_positions, simulate_readings
from ..core.protocols import LinearSensors, Separable
from ..numerics.arrays import Array, Indices, shaped
from . import declaration_checks, harness
from .harness import Budget, Call, Fault, Skip, remark
from .statistics import (
    LEAST_DRAWS,
    MOST_DRAWS,
    ROUNDING,
    covariance_mismatch,
    differ,
    has_heavy_tails,
    is_miscalibrated,
    off_centre,
    share_margin,
    some_columns,
)
from .subjects import Sensors, T, affine_map_at

# What every observation has to keep to, apart from its likelihood.

_EVERY, _MISSING = 3, 0.4
_RECORDS, _LEAST_RECORDS, _RECORD_STEPS = 100, 10, 2 * _EVERY
_UNWRAPPED_SDS = 12  # A shorter period folds the errors, and so shrinks their variance.


def _calls(sensors: Sensors, members: int, of: Observation | None = None) -> dict[str, Call]:
    observation, ensemble = of or sensors.observation(), sensors.subject.ensemble(members)
    reading, t = sensors.reading(), sensors.t
    found = {
        "predict": Call(observation.predict, (ensemble, t)),
        "sample": Call(observation.sample, (ensemble[0], t), draws=True),
        "log_likelihood": Call(observation.log_likelihood, (ensemble, reading, t)),
    }
    if isinstance(observation, GaussianObservation):
        found["error_covariance"] = Call(observation.error_covariance, (reading, t))
    return found


def _counts(sensors: Sensors) -> tuple[int, int, int]:
    return harness.member_counts(sensors.count, sensors.subject.states.shape[1])


def positions(sensors: Sensors, budget: Budget) -> str:
    observation, space = sensors.observation(), sensors.subject.model().space
    if getattr(observation, "positions", None) is None or not len(observation.positions):
        raise Fault("it has no sensors; in prepare, set self.positions, with one for each sensor")
    for t in (1, T):
        placed = is_placed(sensor_positions(observation, space, t))
    if placed.all():
        return f"all {len(placed)} sensors have a place in the model's geometry"
    return remark(
        f"{np.sum(~placed)} of {len(placed)} sensors have no place in the model's geometry, so "
        "localization cannot limit their reach"
    )


def shapes(sensors: Sensors, budget: Budget) -> str:
    counts = _counts(sensors)
    for turn in budget.paced(len(counts), "ensembles"):
        members, tried = counts[turn], _calls(sensors, counts[turn])
        shape = (members, sensors.count)
        predicted = shaped(tried["predict"](), shape, "the result of predict", "members, sensors")
        reading = shaped(tried["sample"](), shape[1:], "the result of sample", "sensors")
        logs = shaped(tried["log_likelihood"](), shape[:1], "the log_likelihood", "members")
        if np.isinf(reading).any() or not np.isfinite(predicted[:, ~np.isnan(reading)]).all():
            raise Fault(
                "predict or sample is not finite for a state of the model's own; look for a "
                "division by zero, or a root or logarithm below zero"
            )
        if not (logs < np.inf).all():
            raise Fault("log_likelihood gives NaN or +inf; give -inf for what cannot happen")
        if members == 1:
            alone = predicted
        elif differ(alone, predicted)[0].any():
            raise Fault(
                "predict gives a member another result in an ensemble than alone; rows are "
                "members, so give axis=1 to sum, mean and the like"
            )
    detail = f"right for {sensors.count} sensors, with 1, 2 and {counts[-1]} members"
    tried.pop("error_covariance", None)  # One number is as good as an array there.
    return detail + harness.conversions(tried, budget)


def inputs_unchanged(sensors: Sensors, budget: Budget) -> str:
    return harness.inputs_unchanged(_calls(sensors, _counts(sensors)[-1]), budget)


def declarations(sensors: Sensors, budget: Budget) -> str:
    observation, members, count = sensors.observation(), _counts(sensors)[-1], sensors.count
    shapes = {"predict": (members, count), "sample": (count,), "log_likelihood": (members,)}
    tried = _calls(sensors, members, observation)
    return declaration_checks.of_calls(observation, tried, shapes, budget)


def determinism(sensors: Sensors, budget: Budget) -> str:
    observation, states = sensors.observation(), sensors.subject.ensemble(_RECORD_STEPS + 1)
    tried = _calls(sensors, _counts(sensors)[-1])
    if type(observation).record is not Observation.record:
        # Sensors with a history may keep it between samples, if `record` starts it afresh.
        del tried["sample"]
    tried["record"] = Call(observation.record, (states,), draws=True)
    return harness.determinism(tried, budget)


def _gaussian(sensors: Sensors) -> GaussianObservation:
    observation = sensors.observation()
    if not isinstance(observation, GaussianObservation):
        raise Skip("it is no GaussianObservation, so Kalman filters refuse it")
    return observation


def covariance(sensors: Sensors, budget: Budget) -> str:
    observation, states, _ = _gaussian(sensors), sensors.subject.states, sensors.count
    predicted = observation.predict(states, T)
    for turn in budget.paced(len(states), "states", 1):
        observation.align(predicted[turn : turn + 1], predicted[turn], T)
    return "R is symmetric and positive definite wherever it was tried"


def scatter(sensors: Sensors, budget: Budget) -> str:
    """Whether `sample` is `predict` plus the error that is stated."""
    observation, state, rng = sensors.observation(), sensors.subject.states[:1], default_rng(0)
    predicted, columns = observation.predict(state.copy(), sensors.t), some_columns(sensors.count)

    def draw(count: int) -> Array:
        readings = sensors.readings(observation, state.repeat(count, axis=0), rng)
        near = observation.reading_wrapping.near(readings, predicted[0])
        return np.asarray(near - predicted)[:, columns]

    least = LEAST_DRAWS
    if isinstance(observation, GaussianObservation) and not observation.has_normal_errors:
        # A heavy-tailed law needs a large sample before its variance can be called too small.
        least = max(least, MOST_DRAWS // len(columns))
    errors = budget.gathered(draw, MOST_DRAWS, least, "readings")
    is_read = np.isfinite(errors).sum(axis=0) >= LEAST_DRAWS / 2
    errors, columns = errors[:, is_read], columns[is_read]
    if not len(columns):
        raise Skip("too few of the readings have a value")
    # A sensor that counts rare events may rightly read 0 throughout.
    varies = np.nanmax(errors, axis=0) > np.nanmin(errors, axis=0)
    if not varies.any() and (isinstance(observation, GaussianObservation) or not errors.any()):
        raise Fault("sample gives the same reading every time; draw its error from `rng`")
    slack = ROUNDING * abs(predicted[0, columns])
    if len(wrong := np.flatnonzero(off_centre(errors, slack) & varies)):
        own = errors[:, wrong[0]]
        raise Fault(
            f"sensor {columns[wrong[0]]} reads {np.nanmean(own):.3g} ± {np.nanstd(own):.2g} more "
            "than predict gives; predict must be the reading without its error"
        )
    if not isinstance(observation, GaussianObservation):
        return f"{len(errors)} readings scatter about predict"
    return _against_covariance(observation, predicted, errors, columns, sensors.t)


def _against_covariance(
    observation: GaussianObservation, predicted: Array, errors: Array, columns: Indices, t: int
) -> str:
    stated = observation.align(predicted, predicted[0], t)
    noise = stated.noise.of(np.searchsorted(stated.sensors, columns))
    errors = errors[np.isfinite(errors).all(axis=1)]
    periods = observation.reading_wrapping.periods[columns]
    kept = np.flatnonzero((periods == 0) | (periods > _UNWRAPPED_SDS * np.sqrt(noise.variances)))
    if len(errors) < LEAST_DRAWS or not len(kept):
        raise Skip("the readings wrap or fall silent too often to show their covariance")
    source = "error_covariance" if observation.has_normal_errors else "the error law's variance"
    if found := covariance_mismatch(errors[:, kept], noise.of(kept).covariance):
        raise Fault(
            f"the errors of sensor {columns[kept[found.column]]} have {found.what}; {source} "
            "must describe what sample draws, in variances and not sds"
        )
    detail = f"{len(errors)} readings scatter about predict as {source} says"
    if has_heavy_tails(errors[:, kept]):
        return (
            f"{detail}; {remark('with tails so heavy, a stated variance may be too large unseen')}"
        )
    return detail


def affine_maps(sensors: Sensors, budget: Budget) -> str:
    observation, states, t = sensors.observation(), sensors.subject.states, sensors.t
    matrix, offset, noise = affine_map_at(observation, t, sensors.count, states.shape[1])
    if differ(expected := states @ matrix.T + offset, observation.predict(states.copy(), t)).any():
        raise Fault(f"predict at step {t} is not ensemble @ matrix.T + offset")
    if (
        isinstance(observation, GaussianObservation)
        and differ(noise, observation.noise(expected[0], t)[1].matrix).any()
    ):
        raise Fault(f"the noise of step {t} is not its error_covariance")
    return "it agrees with predict and error_covariance"


def linear_operator(sensors: Sensors, budget: Budget) -> str:
    observation, states = sensors.observation(), sensors.subject.states
    given = observation.linear_operator() if isinstance(observation, LinearSensors) else None
    if given is None:
        raise Skip("it gives no linear_operator(), so kf refuses it")
    H = shaped(given, (sensors.count, states.shape[1]), "linear_operator", "sensors, size")
    for t in (sensors.t, sensors.t + 1):
        linear = states @ H.T
        predicted = observation.reading_wrapping.near(observation.predict(states.copy(), t), linear)
        if len(wrong := np.argwhere(differ(linear, predicted) & ~np.isnan(predicted))):
            member, sensor = wrong[0]
            raise Fault(
                f"sensor {sensor} reads {linear[member, sensor]:.6g} by H and "
                f"{predicted[member, sensor]:.6g} by predict; give None unless predict is "
                "ensemble @ H.T at every step"
            )
    return "predict is ensemble @ H.T"


def thinning(sensors: Sensors, budget: Budget) -> str:
    if not (sensors.takes("every") and sensors.takes("missing")):
        raise Skip("it has its own use for `every` or `missing`")
    whole, thinned = sensors.observation(), sensors.observation(_EVERY, _MISSING)
    states, _ = sensors.subject.ensemble(_RECORD_STEPS + 1), sensors.t
    is_due = np.arange(1, _RECORD_STEPS + 1) % _EVERY == 0
    advice = "leave both to the base class, or call self.thin once on every reading"
    full: list[Array] = []
    kept: list[Array] = []
    for seed in budget.paced(_RECORDS, "records", _LEAST_RECORDS):
        for counts, observation in ((full, whole), (kept, thinned)):
            is_read = ~np.isnan(simulate_readings(observation, states.copy(), default_rng(seed)))
            counts.append(is_read[is_due])
        if is_read[~is_due].any():
            raise Fault(f"with every={_EVERY}, sensors report at other steps too; {advice}")
    is_steady = np.all(full, axis=0)  # Other readings fall silent for reasons of their own.
    if not is_steady.any():
        raise Skip("no sensor reports steadily enough to show the effect of `missing`")
    is_lost = ~np.array(kept)[:, is_steady]
    detail = f"with missing={_MISSING}, {is_lost.mean():.0%} of {is_lost.size} readings are silent"
    if abs(is_lost.mean() - _MISSING) > share_margin(is_lost.size):
        raise Fault(f"{detail}; {advice}")
    return f"every={_EVERY} is kept to, and {detail}"


# Whether an observation's likelihood is the law of its readings.
#
# A fair coin picks one of two states, and `sample` reads it. By Bayes' rule, the likelihood gives
# the probability that it was the second. Those probabilities have to be calibrated. This holds for
# any
# law, discrete or with edges too, and whatever constant the likelihood leaves out.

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

    def is_miscalibrated_at(self, first: Array, far: Array, budget: Budget) -> tuple[bool, int]:
        """Whether the likelihood is miscalibrated, and how many readings were used."""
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
    states = sensors.subject.states
    seen = sensors.observation().predict(states.copy(), sensors.t)[:, ~silent]
    seen = np.nan_to_num(seen / seen.std(axis=0), posinf=0, neginf=0)
    distances = [((seen - row) ** 2).sum(axis=1) for row in seen[:_PAIRS]]
    if not np.any(distances):
        raise Skip("the model's states all look alike to these sensors")
    return [(states[k], states[apart.argmax()]) for k, apart in enumerate(distances)]


def _require_calibrated(sensors: Sensors, silent: Array, budget: Budget, fault: str) -> int:
    """Fail if the likelihood is miscalibrated. Gives the number of readings."""
    experiment, total = _Experiment(sensors, silent), 0
    for done, (first, far) in enumerate(_far_pairs(sensors, silent)):
        is_wrong, count = experiment.is_miscalibrated_at(
            first, far, budget.share(1 / (_PAIRS - done))
        )
        if is_wrong and _is_approximate(sensors):
            raise Skip(
                "error_covariance depends on the reading, which makes the likelihood only an "
                "approximation, and the difference shows; write log_likelihood to have it exact"
            )
        if is_wrong:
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
    levels = observation.predict(sensors.subject.states, sensors.t)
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
    count = _require_calibrated(sensors, np.zeros(sensors.count, bool), budget, fault)
    return f"it gives the right odds between two states, in {count} readings"


def silent_sensors(sensors: Sensors, budget: Budget) -> str:
    observation, states = sensors.observation(), sensors.subject.states
    advice = "sum over the sensors that are not NaN, and over no others"
    logs = observation.log_likelihood(states, np.full(sensors.count, np.nan), sensors.t)
    if not np.isfinite(logs).all() or differ(logs[:, None], logs[:1, None]).any():
        raise Fault(f"with every sensor silent, log_likelihood still weighs the members; {advice}")
    if sensors.count == 1:
        return "a silent reading weighs all members alike"
    fault = f"with every other sensor silent, log_likelihood is not that of the rest; {advice}"
    count = _require_calibrated(sensors, np.arange(sensors.count) % 2 == 0, budget, fault)
    return f"the likelihood is that of the sensors present, in {count} readings"


def terms(sensors: Sensors, budget: Budget) -> str:
    observation, states, t = sensors.observation(), sensors.subject.states, sensors.t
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
