"""A sample covariance times a taper, computed only where the taper is not zero."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.covariance import Noise

from .kernels.tapered_products import sparse_times, tapered_inner_products
from .localization import Sparse

_DENSE_UP_TO = 150  # Sensors; a sparse solver only pays above this.


class TaperedCovariance(NamedTuple):
    """A sparse matrix M, with these `entries` in the places of `pattern`."""

    pattern: Sparse
    entries: Array

    def times(self, right: Array) -> Array:
        """M right."""
        return sparse_times(self.pattern.indptr, self.pattern.indices, self.entries, right)

    def solve(self, right: Array, plus: Noise) -> Array:
        """(M + R)⁻¹ right."""
        starts, columns = self.pattern.indptr, self.pattern.indices
        if len(plus) <= _DENSE_UP_TO or not plus.independent:
            matrix = plus.matrix.copy()
            matrix[np.repeat(np.arange(len(plus)), np.diff(starts)), columns] += self.entries
            return np.ascontiguousarray(np.linalg.inv(matrix) @ right)
        from scipy.sparse import csc_array, diags_array
        from scipy.sparse.linalg import splu

        symmetric = csc_array((self.entries, columns, starts), shape=self.pattern.shape)
        try:
            factors = splu((symmetric + diags_array(plus.covariance)).tocsc())
        except RuntimeError as error:  # SuperLU's word for a singular matrix.
            raise np.linalg.LinAlgError(str(error)) from None
        return np.ascontiguousarray(factors.solve(right))


def tapered_covariance(taper: Sparse, X: Array, Y: Array) -> TaperedCovariance:
    """taper ∘ Xᵀ Y / (N - 1), from the anomalies X (N, n) and Y (N, p)."""
    left, right = X.T.copy(), np.divide(Y.T, len(Y) - 1, order="C")
    entries = tapered_inner_products(taper.indptr, taper.indices, taper.data, left, right)
    return TaperedCovariance(taper, entries)
