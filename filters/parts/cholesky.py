"""The factor of an innovation's covariance, which the gain and the evidence share."""

from functools import cache
from importlib import import_module
from typing import Any, NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.covariance import Noise

from .kernels.small_matrices import factor_gram, is_small, times_inverse

_LAPACK_FROM = 64  # Rows. Below this, its calls cost more than the arithmetic.


class Factored(NamedTuple):
    """A positive definite matrix C = L Lᵀ, as L⁻¹; with log det C, and vᵀ C⁻¹ v for one vector."""

    inverse_root: Array
    log_det: float
    form: float

    def right_of(self, left: Array, right: Array, scale: float) -> Array:
        """scale left right C⁻¹"""
        root = self.inverse_root
        if len(root) >= _LAPACK_FROM or not is_small(len(left), len(right), len(root)):
            return np.asarray(left @ right @ (scale * (root.T @ root)))
        out = np.empty((len(left), len(root)))
        times_inverse(left, np.ascontiguousarray(right, float), root, scale, out)
        return out


def factored(anomalies: Array, scale: float, added: Noise, vector: Array) -> Factored:
    """C = scale AᵀA + added, for the `anomalies` A."""
    size = anomalies.shape[1]
    if size >= _LAPACK_FROM or not is_small(size, len(anomalies), size):
        lapack, matrix = _lapack(), scale * (anomalies.T @ anomalies) + added.matrix
        root, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
        if not failed:  # Otherwise rounding has swamped `added`, which the kernel survives.
            log_det = 2 * float(np.log(root.diagonal()).sum())
            root = np.ascontiguousarray(lapack.dtrtri(root, lower=True, overwrite_c=True)[0])
            return Factored(root, log_det, float(np.square(root @ vector).sum()))
    root, rows = np.empty((size, size)), np.ascontiguousarray(anomalies, float)
    return Factored(root, *factor_gram(rows, scale, added.matrix, added.pivots, vector, root))


@cache
def _lapack() -> Any:
    return import_module("scipy.linalg.lapack")
