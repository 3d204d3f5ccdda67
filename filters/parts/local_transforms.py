"""The ETKF of each variable with its own nearby sensors, in blocks on any spare cores."""

from typing import NamedTuple

import numpy as np

from filterbench.core.geometry import Geometry, is_placed
from filterbench.numerics.arrays import Array, Indices
from filterbench.numerics.memory_order import transposed
from filterbench.numerics.threads import in_blocks

from .kernels.matrix_functions import apply_functions
from .kernels.tapered_products import add_rows, local_grams, shared_products, tapered_rows
from .localization import Sparse, padded, taper
from .prior import Prior
from .transforms import solved

# A coarser set of points at which local analyses are solved, for the variables around to share.


class Anchors(NamedTuple):
    """The points at which local analyses are solved, for the variables around to share."""

    #: Which variables are anchors, (k,).
    variables: Indices
    #: Each anchor's share in every variable's transform: sparse, (k, n). Its columns sum to 1.
    shares: Sparse


def choose_anchors(geometry: Geometry, positions: Array, spacing: float) -> Anchors:
    """Anchors at least `spacing` apart, with one nearer than that to each of the `positions`.

    Shares fall off as a taper of that half-width, so the analysis has no seams for a model to
    differentiate. Variables with no position all have the same transform, and an anchor to
    themselves. With a spacing of 0, every variable is its own anchor.
    """
    from scipy.sparse import csr_array, eye_array

    if not spacing:
        return Anchors(np.arange(len(positions)), eye_array(len(positions), format="csr"))
    placed, unplaced = np.flatnonzero(is_placed(positions)), np.flatnonzero(~is_placed(positions))
    chosen = placed[_thinned(geometry, positions[placed], spacing)]
    near = taper(geometry, positions[chosen], positions[placed], spacing).tocoo()
    rows = np.concatenate([near.row, np.full(len(unplaced), len(chosen))])
    columns = np.concatenate([placed[near.col], unplaced])
    weights = np.concatenate([near.data, np.ones(len(unplaced))])
    weights /= np.bincount(columns, weights)[columns]
    variables = np.concatenate([chosen, unplaced[:1]])
    return Anchors(
        variables, csr_array((weights, (rows, columns)), (len(variables), len(positions)))
    )


def _thinned(geometry: Geometry, positions: Array, spacing: float) -> Indices:
    """Goes through the positions in order, and takes each that no taken one is near."""
    from scipy.sparse import csr_array

    i, j, distance = geometry.pairs(positions, positions, spacing)
    near = csr_array((distance < spacing, (i, j)), (len(positions), len(positions)))
    near.eliminate_zeros()
    taken, is_covered = [], np.zeros(len(positions), bool)
    for point in range(len(positions)):
        if not is_covered[point]:
            taken.append(point)
            is_covered[near.indices[near.indptr[point] : near.indptr[point + 1]]] = True
    return np.array(taken, int)


# The ETKF of each variable with its own nearby sensors, in blocks on any spare cores.

_BLOCK_VALUES = 20_000  # Variables go in blocks whose matrices hold about this many numbers.


def local_etkf(prior: Prior, taper: Sparse) -> Array:
    """The analysis (N, n) in which each variable has an ETKF of its own, with R over its taper.

    Args:
        prior: The `Prior`.
        taper: Between the variables and the sensors present: a SciPy CSR array, (n, p).
    """
    N = prior.members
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


def interpolated_etkf(prior: Prior, taper: Sparse, anchors: Anchors, xN: float | None) -> Array:
    """The analysis (N, n) from an ETKF at each anchor, whose transforms the variables share.

    Args:
        prior: The `Prior`.
        taper: Between the anchors and the sensors present: a SciPy CSR array, (k, p).
        anchors: The `Anchors`.
        xN: With a number, each transform has the finite-size prior of `enkf_n`.
    """
    S, d = (np.ascontiguousarray(each.T) for each in prior.whitened())
    a, shares = transposed(prior.anomalies), anchors.shares

    def of_anchors(block: slice) -> tuple[Indices, Array]:
        rows = slice(block.start, block.stop + 1)
        near, root = padded(taper.indptr[rows], taper.indices, taper.data)
        T = solved(tapered_rows(S, near, root).mT, d[near] * root, xN).matrix
        return shared_products(shares.indptr[rows], shares.indices, shares.data, T, a)

    moved, width = np.zeros(a.shape), max(64, _BLOCK_VALUES // prior.members**2)
    # Neighbouring blocks reach the same variables, so their terms are added in order.
    for variables, terms in in_blocks(of_anchors, taper.shape[0], width):
        add_rows(moved, variables, terms)
    return np.asarray(prior.mean + transposed(moved))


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
