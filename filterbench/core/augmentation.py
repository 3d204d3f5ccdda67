"""Parameters that have no columns until a filter estimates them (state augmentation)."""

import copy
from collections.abc import Callable
from functools import partial

import numpy as np

from .arrays import Array
from .interfaces import Filter, Model, Observation
from .protocols import Augmentable, Estimating, LinearSensors

_TAKING_STATES = ("predict", "log_likelihood", "log_likelihood_terms", "sample")


def augmented(method: Filter, model: Model, observation: Observation) -> tuple[Model, Observation]:
    """The pair with the columns that this filter's beliefs have; the same pair if it adds none."""
    names = method.estimate if isinstance(method, Estimating) else ()
    if not isinstance(names, tuple | list) or not isinstance(model, Augmentable):
        return model, observation
    wider = model.estimating([name for name in names if name in model.parameter_values()])
    if wider.space.size == model.space.size:
        return model, observation
    return wider, _blind_to_added(observation, model.space.size, wider)


def augmented_states(states: Array, model: Model, wider: Model, truth: Model | None) -> Array:
    """True states (times, size) in the columns of `wider`; NaN where `truth` has no such value."""
    whole = np.full((len(states), wider.space.size), np.nan)
    whole[:, : model.space.size] = states
    if not isinstance(truth, Augmentable):
        return whole
    for name, value in truth.parameter_values().items():
        if name in wider.space.fields and name not in model.space.fields:
            whole[:, wider.space[name]] = value
    return whole


def _blind_to_added(observation: Observation, size: int, wider: Model) -> Observation:
    """Sensors of the same class, shown only the `size` columns that they were made for."""
    sensors = copy.copy(observation)
    sensors.model = wider
    for name in _TAKING_STATES:
        if callable(method := getattr(observation, name, None)):
            vars(sensors)[name] = partial(_on_first_columns, method, size)
    if isinstance(observation, LinearSensors):
        vars(sensors)["linear_operator"] = partial(_padded, observation, wider.space.size - size)
    return sensors


def _on_first_columns(
    method: Callable[..., Array], size: int, states: Array, *others: object
) -> Array:
    return method(states[..., :size], *others)


def _padded(observation: LinearSensors, added: int) -> Array | None:
    H = observation.linear_operator()
    return None if H is None else np.pad(H, ((0, 0), (0, added)))
