"""The matrix and the offset of a function that is affine in the state."""

from contextlib import suppress
from typing import Any

import numpy as np

from ...numerics.arrays import Array
from .batched import AFFINE, Escape
from .noise import collapsed
from .state_function import StateFunction, agree

_MOST_VARIABLES = 2000  # A larger function is not tested.
# Linearity is tested at these multiples of a typical state, to find bounds and saturation too.
_PROBED_SCALES = (1.0, 0.3, 3.0, 0.1, 10.0, 30.0, 100.0, 1e-3, 1e3, 1e6, 1e9)
# At states this far out any offset is lost in rounding, and a power of two divides out exactly.
_FAR = 2.0**200
_VALUES_AT_ONCE = 2**16
_MOST_OBJECTS = 100  # A proof is worth more time than a step is.


def affine_parts(function: StateFunction, first: int, count: int) -> tuple[Array, Array] | None:
    """Matrices (k, outputs, size) and offsets (k, outputs) of these steps; k is 1 or `count`.

    They are given only if each step is proved affine: all that is done to the state is to add, to
    pick and to multiply by what does not depend on it.
    """
    if function.matrix is not None:
        return function.matrix[None].copy(), np.zeros((1, function.outputs))
    function.arguments.require()
    size, given = function.states.shape[1], function.arguments.given
    if not function.is_pure or function.is_random or size > _MOST_VARIABLES:
        return None
    points = np.concatenate([np.zeros((1, size)), _FAR * np.eye(size)])
    steps = range(first, first + (count if given else 1))
    for t in (steps[0], steps[-1]):  # A step outside the timeline is an error, and no mere None.
        function.arguments.at(t)
    with np.errstate(all="ignore"):
        values = _many_steps_at_once(function, points, steps) if given else None
        values = _step_by_step(function, points, steps) if values is None else values
    if values is None or not np.isfinite(values).all():
        return None
    offsets = values[:, 0]
    matrices = (values[:, 1:] - offsets[:, None]).mT / _FAR
    # The function may have treated a stand-in otherwise than an array.
    state, k = function.states[:1], len(steps) // 2
    scale = abs(state) @ abs(matrices[k].T) + abs(offsets[k])
    if not agree(state @ matrices[k].T + offsets[k], function(state, steps[k]), scale.max()):
        return None
    return collapsed(np.ascontiguousarray(matrices)), collapsed(offsets.copy())


def _step_by_step(function: StateFunction, points: Array, steps: range) -> Array | None:
    """Its values (steps, points, outputs), if it is affine at each step."""
    values = np.empty((len(steps), len(points), function.outputs))
    for k, t in enumerate(steps):
        try:
            values[k], degree = function.batched(
                points, function.arguments.at(t), most_objects=_MOST_OBJECTS
            )
        except Escape:
            return None
        except Exception:
            function(function.states[:1], t)  # An error of the function's own is raised here.
            return None
        if degree > AFFINE:
            return None
    return values


def _many_steps_at_once(function: StateFunction, points: Array, steps: range) -> Array | None:
    """The same with stand-ins for `dt` and `u` too. `t` cannot have one, as it indexes tables."""
    timeline, given = function.arguments.timeline, function.arguments.given
    if "t" in given:
        return None
    by_step: dict[str, Any] = {"u": timeline.inputs}
    by_step["dt"] = None if timeline.times is None else np.diff(timeline.times)
    chunk, values = max(_VALUES_AT_ONCE // points.size, 1), []
    for start in steps[::chunk]:
        rows = np.arange(start, min(start + chunk, steps.stop)) - 1
        own = {name: by_step[name][rows.repeat(len(points))].T.copy() for name in given}
        try:
            states = np.tile(points, (len(rows), 1))
            found, degree = function.batched(states, {}, by_member=own, most_objects=_MOST_OBJECTS)
        except (Escape, Exception):
            return None
        if degree > AFFINE:
            return None
        values.append(found.reshape(len(rows), len(points), -1))
    return np.concatenate(values)


def fixed_matrix(function: StateFunction) -> Array | None:
    """(outputs, size), if it is one matrix with no offset, or behaves so wherever it is tried."""
    states, arguments = function.states, function.arguments
    size, changes = states.shape[1], arguments.given or arguments.lacking
    if function.matrix is not None or changes or function.is_random or size > _MOST_VARIABLES:
        return function.matrix
    with suppress(Exception), np.errstate(all="ignore"):
        first, second = states[:2]
        apart, summed = np.split(function(np.array([first, second, first + second]), 1), [2])
        if not agree(apart.sum(axis=0), summed[0], abs(apart).sum(axis=0), 1e-9):
            return None
        matrix: Array = function(np.eye(size), 1).T
        typical = np.where(states.any(axis=0), abs(states).max(axis=0), 1)
        points = np.random.default_rng(0).standard_normal((8, size)) * typical
        points = np.concatenate([s * sign * points for s in _PROBED_SCALES for sign in (1, -1)])
        if agree(function(points, 1), points @ matrix.T, abs(points) @ abs(matrix.T), 1e-9):
            return matrix
    return None
