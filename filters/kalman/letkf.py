"""The local ensemble transform Kalman filter."""

from dataclasses import field

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.layout import transposed
from filterbench.core.registry import register
from filterbench.core.settings import NonNegative, Positive
from filterbench.core.threads import in_blocks

from ..parts.anchors import Anchors, choose_anchors
from ..parts.kernels.matrix_functions import apply_functions
from ..parts.kernels.tapered_products import add_rows, local_grams, shared_products, tapered_rows
from ..parts.localization import LocalizedFilter, Sparse, padded
from ..parts.prior import Prior
from ..parts.transforms import solved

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

    #: Let each local analysis find its own inflation, as `enkf_n` does.
    finite_size: bool = False
    #: With `finite_size`, how far the ensemble is trusted: above 1, it is inflated less.
    xN: Positive = 1.0
    #: The distance between the points at which transforms are found, in the units of `half_width`;
    #: about a quarter of that suits. With 0, every variable has its own.
    transform_spacing: NonNegative = 0.0

    _anchors: Anchors | None = field(default=None, init=False, repr=False)

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses correlated reading errors, unless `half_width` is infinite."""
        super().check(model, observation)
        self.require_independent_errors(observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """The first members. It also chooses the points at which transforms are found."""
        space, self._anchors = model.estimating(self.estimate).space, None
        if self.finite_size or self.transform_spacing:
            positions = space.positions[space.updated]
            self._anchors = choose_anchors(space.geometry, positions, self.transform_spacing)
        return super().start(model, observation, rng)

    def _analysed_at(self) -> Array:
        positions = super()._analysed_at()
        return positions[self._anchors.variables] if self._anchors else positions

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis (N, n). Blocks of variables, or of anchors, run on any spare cores."""
        taper, N = self.localization.state(prior.sensors), prior.members
        if self._anchors:
            return prior.mean + self._by_transforms(prior, taper, self._anchors.shares)
        S, d = (np.divide(each.T, (N - 1) ** 0.5, order="C") for each in prior.whitened())
        nearby = int((taper.indptr[1:] - taper.indptr[:-1]).max())
        transform = _in_ensemble_space if nearby >= N else _in_reading_space
        mean, anomalies, analysis = prior.mean, prior.anomalies, prior.ensemble.copy()

        def update(block: slice) -> None:
            starts = taper.indptr[block.start : block.stop + 1]
            if starts[-1] > starts[0]:
                a = np.ascontiguousarray(anomalies[:, block])
                moved = transform(a, S, d, starts, taper.indices, taper.data)
                analysis[:, block] = mean[block] + moved

        in_blocks(update, len(mean), max(32, _BLOCK_VALUES // (N * max(min(N, nearby), 1))))
        return analysis

    def _by_transforms(self, prior: Prior, taper: Sparse, shares: Sparse) -> Array:
        """The analysis less the prior mean, (N, n), from the whole transform at each anchor."""
        S, d = (np.ascontiguousarray(each.T) for each in prior.whitened())
        a, xN = transposed(prior.anomalies), self.xN if self.finite_size else None

        def of_anchors(block: slice) -> tuple[Indices, Array]:
            rows = slice(block.start, block.stop + 1)
            near, root = padded(taper.indptr[rows], taper.indices, taper.data)
            T = solved(tapered_rows(S, near, root).mT, d[near] * root, xN).matrix
            return shared_products(shares.indptr[rows], shares.indices, shares.data, T, a)

        moved, width = np.zeros(a.shape), max(64, _BLOCK_VALUES // prior.members**2)
        # Neighbouring blocks reach the same variables, so their terms are added in order.
        for variables, terms in in_blocks(of_anchors, taper.shape[0], width):
            add_rows(moved, variables, terms)
        return transposed(moved)


def _in_ensemble_space(
    a: Array, S: Array, d: Array, starts: Indices, sensors: Indices, taper: Array
) -> Array:
    """The analysis less the prior mean, (N, block), through N × N matrices. `S` is (p, N)."""
    G, pull = local_grams(starts, sensors, taper, S, d)
    inverted, anomalies = apply_functions(_inverse_and_its_root, G, a)
    moved: Array = (pull * inverted).sum(axis=0) + anomalies
    return moved


def _in_reading_space(
    a: Array, S: Array, d: Array, starts: Indices, sensors: Indices, taper: Array
) -> Array:
    """The same through k × k matrices, where each variable has only k < N sensors near it."""
    near, root = padded(starts, sensors, taper)
    local = tapered_rows(S, near, root)  # (block, k, N)
    G, seen = local @ local.mT, (local @ a.T[..., None])[..., 0]
    inverted, lost = apply_functions(_inverse_and_shrinkage, G.T.copy(), seen.T.copy())
    moved: Array = (
        (inverted * (root * d[near]).T).sum(axis=0) + a - (lost.T[:, None] @ local)[:, 0].T
    )
    return moved


def _inverse_and_its_root(eigenvalue: Array) -> tuple[Array, Array]:
    return 1 / (1 + eigenvalue), 1 / np.sqrt(1 + eigenvalue)


def _inverse_and_shrinkage(eigenvalue: Array) -> tuple[Array, Array]:
    """The second is (1 - (1 + λ)^(-1/2)) / λ, written so that it holds at λ = 0."""
    return 1 / (1 + eigenvalue), 1 / (1 + eigenvalue + np.sqrt(1 + eigenvalue))
