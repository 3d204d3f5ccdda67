"""The rules for what a model, an observation and an error law return. See `guards`."""

from typing import Any, Protocol

import numpy as np

from .arrays import Array, as_floats, shaped
from .errors import BrokenContract
from .guards import Rule
from .space import StateSpace


class _Sensors(Protocol):
    positions: Array


def _is_ensemble(value: Any, space: StateSpace | None) -> bool:
    return space is not None and np.ndim(value) == 2 and np.shape(value)[1] == space.size


def _drifted(model: object, result: object, arguments: list[Any], what: str) -> Any:
    # A model may call itself before it has a space, and its user may hand it anything.
    if not arguments or not _is_ensemble(arguments[0], getattr(model, "space", None)):
        return result
    return shaped(result, np.shape(arguments[0]), what, "members, size")


def _states(model: Any, result: object, arguments: list[Any], what: str) -> object:
    if not arguments or not _is_ensemble(arguments[0], getattr(model, "space", None)):
        return result
    return model.space.confined(_drifted(model, result, arguments, what))


def _tangent(model: object, result: object, arguments: list[Any], what: str) -> object:
    if len(arguments) != 3 or not _is_ensemble(arguments[1], getattr(model, "space", None)):
        return result
    return shaped(result, np.shape(arguments[1]), what, "directions, size")


def _initial(model: object, result: object, arguments: list[Any], what: str) -> object:
    if (space := getattr(model, "space", None)) is None:
        return result
    sample = shaped(result, (arguments[0], space.size), what, "members, size")
    if not np.isfinite(sample).all():
        raise BrokenContract(f"{what} must be finite, and holds NaN, infinite or masked values")
    return space.confined(sample)


MODEL_RULES: dict[str, Rule] = {
    "initial": _initial,
    "step": _states,
    "constrain": _states,
    "jitter": _states,
    "drift": _drifted,
    "tangent": _tangent,
}


def _predicted(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> object:
    if np.ndim(arguments[0]) != 2 or getattr(sensors, "positions", None) is None:
        return result
    return shaped(result, (len(arguments[0]), len(sensors.positions)), what, "members, sensors")


def _log_likelihood(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    logs = shaped(result, (len(arguments[0]),), what, "members")
    return _not_all_nan(logs, arguments, what)


def _terms(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    terms, present = as_floats(result, what), ~np.isnan(arguments[1])
    if terms.ndim == 2 and terms.shape[1] == len(present):
        terms = terms[:, present]
    terms = shaped(terms, (len(arguments[0]), present.sum()), what, "members, sensors present")
    return _not_all_nan(terms, arguments, what)


def _not_all_nan(logs: Array, arguments: list[Any], what: str) -> Array:
    """One member's NaN is that member's loss. With NaN for all, a reading would go unused."""
    if np.isnan(logs).all(axis=0).any() and np.isfinite(arguments[0]).all():
        hint = ": leave out the sensors that are silent (NaN)" * bool(np.isnan(arguments[1]).any())
        raise BrokenContract(f"{what} is NaN for every member{hint}")
    return logs


def _sampled(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    return shaped(result, (len(sensors.positions),), what, "sensors")


def _recorded(sensors: _Sensors, result: object, arguments: list[Any], what: str) -> Array:
    return shaped(result, (len(arguments[0]) - 1, len(sensors.positions)), what, "steps, sensors")


def _as_given(part: object, result: object, arguments: list[Any], what: str) -> object:
    return result


OBSERVATION_RULES: dict[str, Rule] = {
    "predict": _predicted,
    "log_likelihood": _log_likelihood,
    "log_likelihood_terms": _terms,
    "sample": _sampled,
    "record": _recorded,
    "error_covariance": _as_given,  # It is checked where it is factorised.
}


def _like_expected(law: object, result: object, arguments: list[Any], what: str) -> Array:
    shape = np.broadcast_shapes(*(np.shape(each) for each in arguments[:2]))
    return shaped(result, shape, what, "..., sensors")


def _by_sensor(law: object, result: object, arguments: list[Any], what: str) -> Array:
    return shaped(result, np.shape(arguments[1]), what, "sensors")


LAW_RULES: dict[str, Rule] = {
    "sample": _like_expected,
    "log_density": _like_expected,
    "variance": _by_sensor,
}
