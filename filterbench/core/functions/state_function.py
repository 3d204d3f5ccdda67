"""A user's function of the state, applied to whole ensembles."""

import inspect
from collections.abc import Callable
from contextlib import suppress

import numpy as np
from numpy.random import Generator

from ...errors import InputError, where_raised
from ...numerics.arrays import Array, as_floats, shaped
from ...plugins.stopwatch import uncounted

_MOST_PROBED = 2000  # Variables. A larger function is not tested for linearity.
# Linearity is tested at these multiples of a typical state, to find bounds and saturation too.
_PROBED_SCALES = (1.0, 0.3, 3.0, 0.1, 10.0, 30.0, 100.0, 1e-3, 1e3, 1e6, 1e9)


class StateFunction:
    """`function` is a matrix, or takes a state, and then the step `t` and `rng` if it names them.

    It is called member by member, which is right for any function of one state. One that only
    works on ensembles, or is said to be `vectorized`, is called once. `states` (k, size) are
    typical ones, on which it is tried.
    """

    def __init__(
        self, function: Callable[..., object] | Array, states: Array, vectorized: bool | None
    ) -> None:
        self._function, self._states = function, states
        self._matrix: Array | None = None
        self._takes_time = self._takes_rng = self.is_random = False
        if not callable(function):
            self._matrix, self.name = np.atleast_2d(as_floats(function, "the matrix")), "matrix"
            if self._matrix.shape[1:] != states.shape[1:] or not np.isfinite(self._matrix).all():
                raise InputError(f"the matrix must be finite, with {states.shape[1]} columns")
            self.outputs = len(self._matrix)
            return
        self.name = getattr(function, "__name__", type(function).__name__)
        self._read_signature(function)
        self._is_vectorized, self.outputs = self._tried(vectorized)

    def _read_signature(self, function: Callable[..., object]) -> None:
        try:
            parameters = list(inspect.signature(function).parameters.values())
        except (TypeError, ValueError):  # Compiled functions may have none.
            return
        needed = [p.name for p in parameters[1:] if p.default is p.empty and "*" not in str(p)]
        # An argument t=0.1 is a length of time, and not the step's number.
        named = {p.name for p in parameters[1:] if not isinstance(p.default, float)}
        if (parameters and parameters[0].name == "t") or set(needed) - {"t", "rng"}:
            raise InputError(
                f"{self.name} must take the state first, and need nothing else but `t` and `rng`: "
                "give its other arguments defaults, or wrap it in a lambda"
            )
        self._takes_time, self._takes_rng = "t" in named, "rng" in named

    def _call(self, states: Array, t: int, rng: Generator | None) -> object:
        assert callable(self._function)
        named = {"t": t} if self._takes_time else {}
        return self._function(states, **named, **({"rng": rng} if self._takes_rng else {}))

    def _attempt(self, states: Array) -> Array | Exception:
        try:
            result = self._call(states.copy(), 1, np.random.default_rng(0))
            return as_floats(result, f"the result of {self.name}")
        except Exception as error:
            return error

    def _tried(self, vectorized: bool | None) -> tuple[bool, int]:
        """Whether it is to be called on ensembles, and how many values it gives for each member."""
        one = self._attempt(self._states[0])
        given = self._states[0] if isinstance(one, np.ndarray) else self._states
        first, again = self._attempt(given), self._attempt(given)
        self.is_random = self._takes_rng or (
            isinstance(first, np.ndarray)
            and isinstance(again, np.ndarray)
            and not np.array_equal(first, again, equal_nan=True)
        )
        takes_one = isinstance(one, np.ndarray) and one.ndim <= 1
        if isinstance(one, np.ndarray) and takes_one and not vectorized:
            return False, one.size
        many = one if vectorized is False else self._attempt(self._states)
        if not isinstance(many, np.ndarray) or many.shape[:1] != self._states.shape[:1]:
            failure = many if vectorized else one
            cause = (
                where_raised(failure)
                if isinstance(failure, Exception)
                else f"it gave the shape {failure.shape}"
            )
            raise InputError(
                f"{self.name} must take a state ({self._states.shape[1]},) to a vector, or an "
                f"ensemble (members, {self._states.shape[1]}) to a row for each member: {cause}"
            )
        alone = one if takes_one else self._attempt(self._states[:1])
        if not self.is_random and isinstance(alone, np.ndarray) and not _agree(alone, many[0]):
            raise InputError(
                f"{self.name} gives a member another result in an ensemble than alone: it mixes "
                "the rows, which are the members. Check its axes, or leave out vectorized=True"
            )
        return True, many[0].size

    def __call__(self, ensemble: Array, t: int, rng: Generator | None = None) -> Array:
        """(members, outputs)"""
        if self._matrix is not None:
            return ensemble @ self._matrix.T
        what, own = f"the result of {self.name}", uncounted(ensemble.copy)
        if self._is_vectorized:
            shape = (len(ensemble), self.outputs)
            return uncounted(shaped, self._call(own, t, rng), shape, what, "members, values")
        results = np.empty((len(ensemble), self.outputs))
        for row, state in zip(results, own, strict=True):
            row[:] = uncounted(shaped, self._call(state, t, rng), row.shape, what, "values")
        return results

    def affine(self, first: int, count: int) -> tuple[Array, Array] | None:
        """Matrices (k, outputs, size) and offsets (k, outputs), if it is affine at these steps."""
        if self._matrix is not None:
            return self._matrix[None], np.zeros((1, self.outputs))
        if self.is_random:
            return None
        size, matrices, offsets = self._states.shape[1], [], []
        points = np.concatenate([s * self._states for s in (1, -1e-3, 1e3, -1e6)])
        for t in range(first, first + (count if self._takes_time else 1)):
            values = self(np.concatenate([np.zeros((1, size)), np.eye(size), points]), t)
            matrix, offset = values[1 : size + 1] - values[0], values[0]
            scale = abs(points) @ abs(matrix) + abs(offset)
            if not _agree(values[size + 1 :], points @ matrix + offset, scale, 1e-9):
                return None
            matrices.append(matrix.T)
            offsets.append(offset)
        return np.array(matrices), np.array(offsets)

    def as_matrix(self) -> Array | None:
        """(outputs, size), if it is a matrix or behaves as one wherever it is tried."""
        size = self._states.shape[1]
        if self._matrix is not None or self._takes_time or self.is_random or size > _MOST_PROBED:
            return self._matrix
        with suppress(Exception), np.errstate(all="ignore"):
            first, second = self._states[:2]
            apart, summed = np.split(self(np.array([first, second, first + second]), 1), [2])
            if not _agree(apart.sum(axis=0), summed[0], abs(apart).sum(axis=0), 1e-9):
                return None
            matrix: Array = self(np.eye(size), 1).T
            typical = np.where(self._states.any(axis=0), abs(self._states).max(axis=0), 1)
            points = np.random.default_rng(0).standard_normal((8, size)) * typical
            points = np.concatenate([s * sign * points for s in _PROBED_SCALES for sign in (1, -1)])
            if _agree(self(points, 1), points @ matrix.T, abs(points) @ abs(matrix.T), 1e-9):
                return matrix
        return None


def _agree(first: Array, second: Array, scale: Array | None = None, share: float = 1e-4) -> bool:
    """To within a share of `scale`. By default that allows for float32, and an adaptive solver."""
    if first.size != second.size:
        return False
    first = first.reshape(second.shape)
    scale = abs(second).max() if scale is None else scale
    return bool((abs(first - second) <= share * scale).all())
