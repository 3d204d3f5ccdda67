"""The local ensemble transform Kalman filter."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.interfaces import Model, Observation
from filterbench.core.registry import register

from ..parts.kernels.matrix_functions import apply_functions
from ..parts.kernels.tapered_products import local_grams
from ..parts.localization import LocalizedFilter
from ..parts.prior import Prior

_BLOCK_VALUES = 20_000  # Variables go in blocks whose matrices hold about this many numbers.


@register("letkf")
class LETKF(LocalizedFilter):
    """Local ETKF (Hunt, Kostelich and Szunyogh 2007): an ETKF for each variable, with R / ρ.

    With S and d whitened and divided by √(N - 1), a variable with the taper ρ and the anomalies a
    has G = S ρ Sᵀ. Its mean moves by (S ρ d)ᵀ (I + G)⁻¹ a, and its anomalies become
    (I + G)^(-1/2) a.
    """

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        self.require_independent_errors(observation)

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        taper, N = self.localization.state(prior.sensors), prior.members
        S, d = (np.divide(each.T, (N - 1) ** 0.5, order="C") for each in prior.whitened())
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
    entries = starts[:-1, None] + np.arange(np.diff(starts).max())  # (block, k)
    root = np.sqrt(taper.take(entries, mode="clip")) * (entries < starts[1:, None])
    near = sensors.take(entries, mode="clip")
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
