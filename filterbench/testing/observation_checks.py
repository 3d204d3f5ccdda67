"""What every observation has to keep to, apart from its likelihood."""

import numpy as np
from numpy.random import default_rng

from ..core.arrays import Array, Indices, shaped
from ..core.gaussian import GaussianObservation
from ..core.geometry import is_placed
from ..core.interfaces import Observation, sensor_positions, simulate_readings
from ..core.protocols import LinearSensors
from . import calls, declaration_checks
from .budget import Budget
from .calls import Call
from .evidence import (
    LEAST_DRAWS,
    MOST_DRAWS,
    ROUNDING,
    covariance_mismatch,
    differ,
    has_heavy_tails,
    off_centre,
    share_margin,
    some_columns,
)
from .findings import Fault, Skip, remark
from .sensors import Sensors
from .states import T

_EVERY, _MISSING = 3, 0.4
_RECORDS, _LEAST_RECORDS, _RECORD_STEPS = 100, 10, 2 * _EVERY
_UNWRAPPED_SDS = 12  # A shorter period folds the errors, and so shrinks their variance.


def _calls(sensors: Sensors, members: int, of: Observation | None = None) -> dict[str, Call]:
    observation, ensemble = of or sensors.observation(), sensors.specimen.ensemble(members)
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
    return calls.member_counts(sensors.count, sensors.specimen.states.shape[1])


def positions(sensors: Sensors, budget: Budget) -> str:
    observation, space = sensors.observation(), sensors.specimen.model().space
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
    return detail + calls.conversions(tried, budget)


def inputs_unchanged(sensors: Sensors, budget: Budget) -> str:
    return calls.inputs_unchanged(_calls(sensors, _counts(sensors)[-1]), budget)


def declarations(sensors: Sensors, budget: Budget) -> str:
    observation, members, count = sensors.observation(), _counts(sensors)[-1], sensors.count
    shapes = {"predict": (members, count), "sample": (count,), "log_likelihood": (members,)}
    tried = _calls(sensors, members, observation)
    return declaration_checks.of_calls(observation, tried, shapes, budget)


def determinism(sensors: Sensors, budget: Budget) -> str:
    observation, states = sensors.observation(), sensors.specimen.ensemble(_RECORD_STEPS + 1)
    tried = _calls(sensors, _counts(sensors)[-1])
    if type(observation).record is not Observation.record:
        # Sensors with a history may keep it between samples, if `record` starts it afresh.
        del tried["sample"]
    tried["record"] = Call(observation.record, (states,), draws=True)
    return calls.determinism(tried, budget)


def _gaussian(sensors: Sensors) -> GaussianObservation:
    observation = sensors.observation()
    if not isinstance(observation, GaussianObservation):
        raise Skip("it is no GaussianObservation, so Kalman filters refuse it")
    return observation


def covariance(sensors: Sensors, budget: Budget) -> str:
    observation, states, _ = _gaussian(sensors), sensors.specimen.states, sensors.count
    predicted = observation.predict(states, T)
    for turn in budget.paced(len(states), "states", 1):
        observation.align(predicted[turn : turn + 1], predicted[turn], T)
    return "R is symmetric and positive definite wherever it was tried"


def scatter(sensors: Sensors, budget: Budget) -> str:
    """Whether `sample` is `predict` plus the error that is stated."""
    observation, state, rng = sensors.observation(), sensors.specimen.states[:1], default_rng(0)
    predicted, columns = observation.predict(state.copy(), sensors.t), some_columns(sensors.count)

    def draw(count: int) -> Array:
        readings = sensors.readings(observation, state.repeat(count, axis=0), rng)
        near = observation.reading_wrapping.near(readings, predicted[0])
        return np.asarray(near - predicted)[:, columns]

    least = LEAST_DRAWS
    if isinstance(observation, GaussianObservation) and not observation.has_normal_errors:
        # Heavy tails have to show before a small variance is held against a law.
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


def linear_operator(sensors: Sensors, budget: Budget) -> str:
    observation, states = sensors.observation(), sensors.specimen.states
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
    states, _ = sensors.specimen.ensemble(_RECORD_STEPS + 1), sensors.t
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
