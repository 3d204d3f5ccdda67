"""Normal distributions as the arrays that `kernels/square_roots.py` describes."""

import numpy as np

from filterbench.errors import BrokenContract
from filterbench.numerics.arrays import Array, as_floats

from .kernels.square_roots import triangular, triangular_root


def normal_of(mean: Array, root: Array) -> Array:
    """The normal with this mean (m,) and triangular root (m, m)."""
    return np.vstack([mean, np.square(root).sum(axis=0), root])


def root_of(normal: Array, n: int) -> Array:
    """U (n, n) of the state."""
    return normal[2 : 2 + n, :n]


def covariance_of(normal: Array, n: int) -> Array:
    """P (n, n) of the state. A diffuse variable has an infinite variance."""
    P: Array = root_of(normal, n).T @ root_of(normal, n)
    np.fill_diagonal(P, normal[1, :n])
    return P


def root_of_rows(rows: Array) -> Array:
    """The triangular root (m, m) of rowsᵀ rows."""
    return triangular(np.array(rows, float, order="C"), np.zeros(rows.shape[1]))


def root_of_covariance(covariance: Array) -> Array:
    """The triangular root of a computed covariance, which rounding may have left indefinite."""
    if not np.isfinite(covariance).all():
        raise FloatingPointError("the covariance is not finite")
    root, is_valid = triangular_root(np.array(covariance, float, order="C"))
    return root if is_valid else root_of_rows(covariance_root(covariance))


def covariance_root(P: Array) -> Array:
    """U with Uᵀ U = P. Unlike Cholesky's, it survives a singular covariance.

    It is taken of the correlations, so that it does not depend on the variables' units.
    """
    sd = np.sqrt(abs(np.diag(P)))
    scale = np.where(sd > 0, sd, 1)
    eigenvalues, V = np.linalg.eigh(P / np.outer(scale, scale))
    root: Array = (V * np.sqrt(np.maximum(eigenvalues, 0))) @ V.T * sd
    return root


class NoiseRoots:
    """The roots of the covariances that a model or an observation states. The last one is kept.

    `what` names them in errors. They cover `size` values, of which the root has the `columns`, and
    `extra` is added to each variance.
    """

    def __init__(
        self, what: str, size: int, columns: slice | Array = slice(None), extra: float = 0.0
    ) -> None:
        self._what, self._size, self._columns, self._extra = what, size, columns, extra
        self._known: tuple[bytes, Array] = b"", np.empty(0)

    def of(self, given: Array, reading: Array | None = None) -> Array:
        """From one variance, one for each value, or a matrix.

        The entries of a sensor that is silent in the `reading` may be anything.
        """
        if type(given) is not np.ndarray or given.dtype != float:
            given = as_floats(given, self._what)
        if (key := given.tobytes()) == (known := self._known)[0]:
            return known[1]
        covariance = self.matrix(given)
        root, is_valid = triangular_root(covariance)
        if is_valid:
            self._known = key, root
        elif reading is not None:
            silent = np.isnan(reading)
            covariance[silent] = covariance[:, silent] = 0
            root, is_valid = triangular_root(covariance)
        if not is_valid:
            raise BrokenContract(
                f"{self._what} must be finite, symmetric and positive semi-definite, with no "
                "variance below 0"
            )
        return root

    def matrix(self, given: Array) -> Array:
        size, given = self._size, as_floats(given, self._what)
        given = np.full(size, given.item()) if given.size == 1 else given
        if given.shape not in ((size,), (size, size)):
            raise BrokenContract(
                f"{self._what} must give the shape ({size},) or ({size}, {size}), not {given.shape}"
            )
        whole = (np.diag(given) if given.ndim == 1 else given)[self._columns][:, self._columns]
        return np.ascontiguousarray(whole + self._extra * np.eye(len(whole)))
