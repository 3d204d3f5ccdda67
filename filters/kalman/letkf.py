"""The local ensemble transform Kalman filter."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.registry import register
from filterbench.core.settings import NonNegative, Positive

from ..parts.anchors import Anchors, choose_anchors
from ..parts.finite_size import prior_precision
from ..parts.kernels.matrix_functions import apply_functions
from ..parts.kernels.tapered_products import add_transformed, local_grams
from ..parts.localization import LocalizedFilter, Sparse, padded
from ..parts.prior import Prior

_BLOCK_VALUES = 20_000  # Variables go in blocks whose matrices hold about this many numbers.


@register("letkf")
class LETKF(LocalizedFilter):
    """Local ETKF (Hunt, Kostelich and Szunyogh 2007): an ETKF for each variable, with R / ρ.

    With S and d whitened and divided by √(N - 1), a variable with the taper ρ and the anomalies a
    has G = S ρ Sᵀ. Its mean moves by (S ρ d)ᵀ (I + G)⁻¹ a, and its anomalies become
    (I + G)^(-1/2) a.

    With `finite_size`, each analysis finds its own ζ as `enkf_n` does, and I becomes ζ I / (N - 1).
    With a `transform_spacing`, in the units of `half_width`, the transforms are found only at
    points that far apart, and interpolated between them (Yang, Kalnay, Hunt and Bowler 2009).
    """

    finite_size: bool = False
    xN: Positive = 1.0
    transform_spacing: NonNegative = 0.0

    _anchors: Anchors | None = field(default=None, init=False, repr=False)

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        self.require_independent_errors(observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        space, self._anchors = model.estimating(self.estimate).space, None
        if self.finite_size or self.transform_spacing:
            positions = space.positions[space.updated]
            self._anchors = choose_anchors(space.geometry, positions, self.transform_spacing)
        return super().start(model, observation, rng)

    def _analysed_at(self) -> Array:
        positions = super()._analysed_at()
        return positions[self._anchors.variables] if self._anchors else positions

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        taper, N = self.localization.state(prior.sensors), prior.members
        S, d = (np.divide(each.T, (N - 1) ** 0.5, order="C") for each in prior.whitened())
        if self._anchors:
            return prior.mean + self._by_transforms(prior, S, d, taper, self._anchors.shares)
        nearby = int((taper.indptr[1:] - taper.indptr[:-1]).max())
        transform = _in_ensemble_space if nearby >= N else _in_reading_space
        analysis = prior.ensemble.copy()
        width = max(32, _BLOCK_VALUES // (N * max(min(N, nearby), 1)))
        for first in range(0, len(prior.mean), width):
            block, starts = slice(first, first + width), taper.indptr[first : first + width + 1]
            if starts[-1] > starts[0]:
                a = np.ascontiguousarray(prior.anomalies[:, block])
                analysis[:, block] = prior.mean[block] + transform(
                    a, S, d, starts, taper.indices, taper.data
                )
        return analysis

    def _by_transforms(
        self, prior: Prior, S: Array, d: Array, taper: Sparse, shares: Sparse
    ) -> Array:
        """The analysis less the prior mean, (N, n), from the whole transform at each anchor."""
        a, moved = np.ascontiguousarray(prior.anomalies.T), np.zeros(prior.anomalies.T.shape)
        width = max(32, _BLOCK_VALUES // prior.members**2)
        for first in range(0, taper.shape[0], width):
            block = slice(first, first + width + 1)
            T = self._transforms(*local_grams(taper.indptr[block], taper.indices, taper.data, S, d))
            add_transformed(shares.indptr[block], shares.indices, shares.data, T, a, moved)
        return moved.T

    def _transforms(self, G: Array, pull: Array) -> Array:
        """Each anchor's T (block, N, N), by which anomalies a become the prior mean plus T a."""
        if not np.isfinite(G).all():
            raise FloatingPointError("the ensemble is not finite")
        N, (eigenvalues, U) = len(G), np.linalg.eigh(G.T)
        eigenvalues, projected = np.maximum(eigenvalues, 0), pull.T[:, None] @ U
        precision = 1 + eigenvalues
        if self.finite_size:
            zeta = prior_precision((N - 1) * eigenvalues, (N - 1) * projected[:, 0], N, self.xN)
            precision = zeta[:, None] / (N - 1) + eigenvalues
        T: Array = (projected / precision[:, None] + U / np.sqrt(precision[:, None])) @ U.mT
        return T


def _in_ensemble_space(
    a: Array, S: Array, d: Array, starts: Indices, sensors: Indices, taper: Array
) -> Array:
    """The analysis less the prior mean, (N, block), through N × N matrices. `S` is (p, N)."""
    G, pull = local_grams(starts, sensors, taper, S, d)
    solved, anomalies = apply_functions(_inverse_and_its_root, G, a)
    moved: Array = (pull * solved).sum(axis=0) + anomalies
    return moved


def _in_reading_space(
    a: Array, S: Array, d: Array, starts: Indices, sensors: Indices, taper: Array
) -> Array:
    """The same through k × k matrices, where each variable has only k < N sensors near it."""
    near, root = padded(starts, sensors, taper)
    local = S[near] * root[..., None]  # (block, k, N)
    G, seen = local @ local.mT, (local @ a.T[..., None])[..., 0]
    solved, lost = apply_functions(_inverse_and_shrinkage, G.T.copy(), seen.T.copy())
    moved: Array = (solved * (root * d[near]).T).sum(axis=0) + a - (lost.T[:, None] @ local)[:, 0].T
    return moved


def _inverse_and_its_root(eigenvalue: Array) -> tuple[Array, Array]:
    return 1 / (1 + eigenvalue), 1 / np.sqrt(1 + eigenvalue)


def _inverse_and_shrinkage(eigenvalue: Array) -> tuple[Array, Array]:
    """The second is (1 - (1 + λ)^(-1/2)) / λ, written so that it holds at λ = 0."""
    return 1 / (1 + eigenvalue), 1 / (1 + eigenvalue + np.sqrt(1 + eigenvalue))
