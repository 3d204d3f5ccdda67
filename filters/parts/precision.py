"""The ETKF's analysis in the space of the members' weights, by the quickest way for its size."""

from collections.abc import Callable
from typing import Protocol

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import declared

from .kernels.small_matrices import times
from .kernels.symmetric_root import symmetric_roots
from .prior import Prior

_FEW = 100  # Members, up to which products find the root quicker than an eigenproblem does.
_NO_SPECTRUM = np.empty(0)


class Precision(Protocol):
    """C = ζ I + S Sᵀ, the posterior precision of the weights on a prior's anomalies.

    S and d are the prior's `whitened` arrays. Weights and transforms are held in whichever basis
    is quickest, so they are only for `analysis`.
    """

    def mean_weights(self) -> Array:
        """w = C⁻¹ S d."""
        ...

    def transform(self) -> Array:
        """T = (C / (N - 1))^(-1/2), the symmetric root."""
        ...

    def analysis(self, w: Array, T: Array) -> Array:
        """The ensemble mean + (1 wᵀ + T) anomalies, (N, n)."""
        ...


def ensemble_precision(prior: Prior, zeta: Callable[[Prior, Array, Array], float]) -> Precision:
    """The `Precision` of an analysis.

    Args:
        prior: The `Prior`.
        zeta: Gives ζ from the prior, the eigenvalues of S Sᵀ, and S d in its eigenvectors. If it
            declares `"constant"` it may be given none of those, which spares an eigenproblem.
    """
    N = prior.members
    if "constant" in declared(zeta) and min(len(prior.innovation), _FEW) >= N:
        value = zeta(prior, _NO_SPECTRUM, _NO_SPECTRUM)
        if value == N - 1:
            return _ByProducts(prior)
    return _ByEigenvectors(prior, zeta)


class _ByProducts:
    """With N × N matrices, for ζ = N - 1."""

    def __init__(self, prior: Prior) -> None:
        self._prior, (S, d) = prior, prior.whitened()
        self._T = symmetric_roots(times(S, S.T)[None], np.array([prior.members - 1.0]))[1][0]
        self._pull = S.dot(d)

    def mean_weights(self) -> Array:
        return np.asarray(self._T.dot(self._T.dot(self._pull)) / (self._prior.members - 1))

    def transform(self) -> Array:
        return np.asarray(self._T)

    def analysis(self, w: Array, T: Array) -> Array:
        return np.asarray(self._prior.mean + times(T + w, self._prior.anomalies))


class _ByEigenvectors:
    """In the eigenvectors U of S Sᵀ, at little cost where sensors are fewer than members."""

    def __init__(self, prior: Prior, zeta: Callable[[Prior, Array, Array], float]) -> None:
        self._prior, (self._U, self._eigenvalues, self._pull) = prior, prior.spectrum()
        self._zeta = zeta(prior, self._eigenvalues, self._pull)

    def mean_weights(self) -> Array:
        return np.asarray(self._pull / (self._zeta + self._eigenvalues))

    def transform(self) -> Array:
        """Its eigenvalues along U, over the one that it has in every other direction."""
        return np.asarray(np.sqrt(self._zeta / (self._zeta + self._eigenvalues)))

    def analysis(self, w: Array, T: Array) -> Array:
        prior, U = self._prior, self._U
        seen = U.T @ prior.anomalies  # (r, n): the part of the anomalies that the sensors see.
        shrunk = prior.anomalies + (U * (T - 1)) @ seen
        return np.asarray(
            prior.mean + w @ seen + np.sqrt((prior.members - 1) / self._zeta) * shrunk
        )
