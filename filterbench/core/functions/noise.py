"""A covariance that is fixed, or a function of `t`, `dt` or `u`."""

import copy
from functools import lru_cache
from typing import Self

import numpy as np

from ...numerics.arrays import Array, as_floats
from ...numerics.covariance import Covariance
from ..timeline import Timeline
from .arguments import Arguments


class StepNoise:
    """The covariance (size, size) of each step. `what` names it in messages."""

    def __init__(self, given: object, size: int, what: str) -> None:
        self._function = given if callable(given) else None
        self._size, self._what = size, what
        self.arguments = Arguments(self._function, what, of_state=False)
        #: None if it is a function.
        self.fixed = None if callable(given) else Covariance(given, size, what)

    def on(self, timeline: Timeline) -> Self:
        placed = copy.copy(self)
        placed.arguments = self.arguments.on(timeline)
        placed.at(1)
        return placed

    def _given(self, t: int) -> Array:
        assert self._function
        given = self._function(**self.arguments.at(t))
        return np.array(given) if isinstance(given, float) else as_floats(given, self._what)

    def at(self, t: int) -> Covariance:
        if self.fixed:
            return self.fixed
        given = self._given(t)
        try:
            return _factored(given.tobytes(), given.shape, self._size)
        except ValueError:
            return Covariance(given, self._size, f"{self._what} at step {t}")

    def matrices(self, first: int, count: int) -> Array:
        """(count, size, size), or (1, size, size) if it is the same at all these steps."""
        if self.fixed or not self.arguments.given:
            return self.at(first).matrix[None].copy()
        steps, size = range(first, first + count), self._size
        given = [self._given(t) for t in steps]
        if len({each.shape for each in given}) == 1:
            values = collapsed(np.array(given))
            if values.shape[1:] in ((), (1,), (size,)):
                if np.isfinite(values).all() and (values >= 0).all():
                    return np.asarray(values.reshape(len(values), -1, 1) * np.eye(size))
            elif values.shape[1:] == (size, size) and _are_covariances(values):
                return values
        # One at a time, so that a fault is reported with its step.
        return collapsed(np.array([self.at(t).matrix for t in steps]))


@lru_cache(maxsize=8)
def _factored(content: bytes, shape: tuple[int, ...], size: int) -> Covariance:
    """Most functions give the same few values again and again."""
    return Covariance(np.frombuffer(content).reshape(shape), size, "noise")


def _are_covariances(matrices: Array) -> bool:
    """`Covariance`'s checks, of many matrices (k, size, size) at once."""
    variances = np.diagonal(matrices, axis1=1, axis2=2)
    if not np.isfinite(matrices).all() or (variances < 0).any():
        return False
    sd = np.sqrt(np.where(variances > 0, variances, 1))
    correlations = matrices / (sd[:, :, None] * sd[:, None, :])
    is_symmetric = np.allclose(correlations, correlations.mT)
    return is_symmetric and bool(np.linalg.eigvalsh(correlations).min() >= -1e-8)


def collapsed(by_step: Array) -> Array:
    """Only the first step's values, (1, ...), if all steps have the same."""
    return by_step[:1].copy() if (by_step == by_step[:1]).all() else by_step
