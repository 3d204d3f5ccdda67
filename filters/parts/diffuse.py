"""The exact diffuse start: the limit as some initial variances grow without bound.

The state is x = mean + z U + δ D, where nothing is known of δ. The rows of D lie below the normal
(see `kernels/square_roots.py`), and each reading that sees one of them uses it up. As in Durbin and
Koopman (2012), the log evidence leaves out the term that grows without bound.

For a smoother the further columns hold the earlier z, then the earlier δ. A row of D that the model
has forgotten is kept for one step, since it is unknown in the steps before.
"""

import numpy as np

from filterbench.numerics.arrays import Array

from .kernels.square_roots import ROUNDING, affine_image, forecast, triangular
from .normals import normal_of, root_of_rows

# A sum that cancels to under this share of its terms is 0. D has no scale to compare it with.
_CANCELLED = 1e-10


def diffuse_rows(normal: Array) -> Array:
    return normal[2 + normal.shape[1] :]


def is_diffuse(normal: Array) -> bool:
    return bool(len(normal) > 2 + normal.shape[1])


def with_diffuse_rows(normal: Array, rows: Array) -> Array:
    whole = np.vstack([normal, rows])
    whole[1, rows.any(axis=0)] = np.inf
    return whole


def diffuse_forecast(normal: Array, F: Array, offset: Array, noise: Array, links: bool) -> Array:
    """x ← F x + offset + a noise with the root `noise`."""
    n = len(F)
    D = diffuse_rows(normal)[:, :n]
    D = _product(D[D.any(axis=1)], F.T)
    if links:
        D = np.hstack([D, np.zeros_like(D), np.eye(len(D))])
    return with_diffuse_rows(forecast(affine_image(normal, F, offset), noise, D.shape[1] - n), D)


def diffuse_analysis(
    normal: Array, H: Array, offset: Array, noise: Array, reading: Array, inflation: float
) -> tuple[Array, Array, int, float, float, float]:
    """As the kernel `analysis`, for the reading H x + offset + an error with the root `noise`."""
    seen, (n, m) = ~np.isnan(reading), (H.shape[1], normal.shape[1])
    H, p, root, D = H[seen], int(seen.sum()), normal[2 : 2 + m], diffuse_rows(normal)
    # Each row has the readings' columns, then the normal's.
    expected = H @ normal[0, :n] + offset[seen]
    mean = np.concatenate([expected - reading[seen], normal[0]])
    finite = np.block([[root[:, :n] @ H.T, root], [noise[:, seen], np.zeros((len(noise), m))]])
    D = np.hstack([_product(D[:, :n], H.T), D])

    variance = np.where(D[:, :p].any(axis=0), np.inf, np.square(finite[:, :p]).sum(axis=0))
    predicted = np.full((2, len(reading)), np.nan)
    predicted[:, seen] = expected, variance
    counted = np.isfinite(variance) & (variance > 0)
    white = -mean[:p][counted] / np.sqrt(variance[counted]) if counted.any() else np.array(np.nan)

    sizes, scales, squares = abs(finite).sum(axis=0), [], 0.0
    for j in range(p):
        if D[:, j].any():
            pivot, D = _gathered(D, j)
            scales.append(abs(pivot[j]))
            pivot = pivot / pivot[j]
            sizes = sizes + sizes[j] * abs(pivot)
            mean, finite = mean - mean[j] * pivot, finite - np.outer(finite[:, j], pivot)
            finite[:, j] = 0
    has_exact = not noise.diagonal().all()
    joint = triangular(finite, has_exact * ROUNDING * sizes * (np.arange(p + m) < p + n))
    for j in np.flatnonzero(joint.diagonal()[:p]).tolist():
        scales.append(joint[j, j])
        squares += (mean[j] / joint[j, j]) ** 2
        mean = mean - mean[j] / joint[j, j] * joint[j]
    evidence = -squares / 2 - np.log(np.sqrt(2 * np.pi) * np.array(scales)).sum()
    joint[:, p : p + n] *= inflation
    found = with_diffuse_rows(normal_of(mean[p:], joint[p:, p:]), D[:, p:])
    return found, predicted, p, float(evidence), float(white.mean()), float(np.mean(white**2))


def smooth_diffuse_steps(white: Array | None, normals: list[Array], moments: Array) -> None:
    """As the kernel `smooth_steps`, for the first steps. `white` is None if none follow them."""
    n = moments.shape[2]
    if white is None:
        size = n + diffuse_rows(normals[-1])[:, :n].any(axis=1).sum()
        mean, root, unknown = np.zeros(size), np.eye(size)[:n], np.eye(size)[n:]
    else:
        mean, root, unknown = white[0], white[2:], np.empty((0, n))
    for t, normal in reversed(list(enumerate(normals))):
        D = diffuse_rows(normal)
        is_live = D[:, :n].any(axis=1)
        rows = np.vstack([normal[2 : 2 + n], D[is_live]])
        mean = normal[0] + mean @ rows
        root = np.vstack([root @ rows, normal[2 + n : 2 + normal.shape[1]]])
        unknown = np.vstack([_product(unknown, rows), D[~is_live]])
        variance = np.where(unknown.any(axis=0), np.inf, np.square(root).sum(axis=0))
        moments[:, t] = mean[:n], variance[:n]
        mean, root, unknown = mean[n:], root_of_rows(root[:, n:]), unknown[:, n:]


def _product(left: Array, right: Array) -> Array:
    product = left @ right
    return np.where(abs(product) > _CANCELLED * (abs(left) @ abs(right)), product, 0.0)


def _gathered(D: Array, j: int) -> tuple[Array, Array]:
    """Rotate the rows until one alone has a value in column `j`. Gives it, and the others."""
    D, (first, *others) = D.copy(), np.flatnonzero(D[:, j])
    for other in others:
        a, b = D[[first, other], j] / np.hypot(D[first, j], D[other, j])
        D[[first, other]] = _product(np.array([[a, b], [-b, a]]), D[[first, other]])
    return D[first], np.delete(D, first, axis=0)
