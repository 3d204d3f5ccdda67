"""A covariance as a user gives it: one variance, a variance for each variable, or a matrix."""

import numpy as np
from numpy.random import Generator

from .arrays import Array, as_floats
from .errors import InputError


class Covariance:
    """`values` is (size,) or (size, size). It may be singular, and even zero."""

    def __init__(self, given: object, size: int, what: str) -> None:
        values = as_floats(given, what)
        self.values = values = np.full(size, values.item()) if values.size == 1 else values
        if values.shape not in ((size,), (size, size)):
            raise InputError(
                f"{what} must be a variance, {size} of them, or a {size} × {size} covariance; "
                f"its shape is {values.shape}"
            )
        variances = values if values.ndim == 1 else np.diag(values)
        if not np.isfinite(values).all() or (variances < 0).any():
            raise InputError(f"{what} must be finite, with no variance below 0")
        self._root = sd = np.sqrt(variances)
        if values.ndim == 2:
            correlations = values / np.outer(*[np.where(sd > 0, sd, 1)] * 2)
            eigenvalues, V = np.linalg.eigh(correlations)
            if not np.allclose(correlations, correlations.T) or eigenvalues.min() < -1e-8:
                raise InputError(f"{what} must be symmetric and positive semi-definite")
            self._root = (V * np.sqrt(eigenvalues.clip(0))).T * sd

    @property
    def matrix(self) -> Array:
        return np.diag(self.values) if self.values.ndim == 1 else self.values

    def draw(self, members: int, rng: Generator) -> Array:
        """(members, size)"""
        white = rng.standard_normal((members, len(self.values)))
        noise: Array = white * self._root if self.values.ndim == 1 else white @ self._root
        return noise
