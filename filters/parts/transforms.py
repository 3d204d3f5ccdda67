"""An analysis as a mixing of the members, which a smoother can then apply to earlier times."""

from typing import NamedTuple

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import kernel

from .finite_size import prior_precision, prior_precision_of
from .kernels.symmetric_root import symmetric_roots

_ROUNDING = 1e-14  # Of the largest eigenvalue. Below this, an eigenvector means nothing.
_MOST_WHOLE = 80  # Members. With more, matrix products cost as much as the eigenproblem.


def spectrum(S: Array, d: Array) -> tuple[Array, Array, Array]:
    """U (..., N, r), λ (..., r) and Uᵀ S d (..., r), where S Sᵀ = U diag(λ) Uᵀ.

    `S` is (..., N, p), `d` is (..., p), and r is the smaller of N and p.
    """
    in_reading_space = S.shape[-1] < S.shape[-2]
    gram = S.mT @ S if in_reading_space else S @ S.mT
    if not np.isfinite(gram).all():
        raise FloatingPointError("the ensemble is not finite")
    eigenvalues, U = np.linalg.eigh(gram)
    eigenvalues = np.maximum(eigenvalues, 0)
    if in_reading_space:
        least = _ROUNDING * eigenvalues[..., -1:] + np.finfo(float).tiny
        U = S @ (U / np.sqrt(np.maximum(eigenvalues, least))[..., None, :])
    return U, eigenvalues, (U.mT @ (S @ d[..., None]))[..., 0]


class LowRankTransform(NamedTuple):
    """The ETKF's map of anomalies A in each domain: 1 wᵀ A + T A, for T = c (I + U diag(f) Uᵀ).

    `w` is (domains, 1, N), `U` (domains, N, r), `f` (domains, r, 1) and `c` (domains, 1, 1).
    T is never formed, so many members cost little where sensors are few.
    """

    w: Array
    U: Array
    f: Array
    c: Array

    @classmethod
    def solved(cls, S: Array, d: Array, xN: float | None = None) -> "LowRankTransform":
        """From whitened anomalies (domains, N, p) and innovations (domains, p).

        With ζ = N - 1, or that of the finite-size prior if there is an `xN`, and C = ζ I + S Sᵀ:
        w = C⁻¹ S d, and T = (C / (N - 1))^(-1/2).
        """
        (U, eigenvalues, projected), N = spectrum(S, d), S.shape[1]
        zeta = np.full((len(S), 1), N - 1.0)
        if xN is not None:
            zeta = prior_precision(eigenvalues, projected, N, xN)[:, None]
        w = (projected / (zeta + eigenvalues))[:, None] @ U.mT
        f = np.sqrt(zeta / (zeta + eigenvalues)) - 1
        return cls(w, U, f[..., None], np.sqrt((N - 1) / zeta)[..., None])

    @property
    def matrix(self) -> Array:
        """1 wᵀ + T, (domains, N, N)."""
        T: Array = self.U @ (self.c * self.f * self.U.mT)
        T += self.w
        np.einsum("kii->ki", T)[:] += self.c[:, 0]
        return T

    def __call__(self, A: Array) -> Array:
        """The analysis less the prior mean, from anomalies (domains, N, columns)."""
        moved: Array = self.w @ A + self.c * (A + self.U @ (self.f * (self.U.mT @ A)))
        return moved

    def undone(self, A: Array) -> Array:
        """T⁻¹ A."""
        restored: Array = (A - self.U @ (self.f / (1 + self.f) * (self.U.mT @ A))) / self.c
        return restored


class WholeTransform(NamedTuple):
    """The same map as one `matrix` (domains, N, N), which is quicker where sensors are many.

    Its rows sum to 1, so it also takes the members themselves to their analysis.
    `w` is (domains, 1, N), and `inverse` (domains, N, N) is T⁻¹.
    """

    w: Array
    matrix: Array
    inverse: Array

    @classmethod
    def solved(cls, G: Array, pull: Array, xN: float | None = None) -> "WholeTransform":
        """From G = S Sᵀ (domains, N, N) and pull = S d (domains, N)."""
        zeta = np.full(len(G), G.shape[1] - 1.0) if xN is None else prior_precision_of(G, pull, xN)
        root, inverse_root = symmetric_roots(G, zeta)
        return cls(_complete(root, inverse_root, pull, zeta), inverse_root, root)

    def __call__(self, A: Array) -> Array:
        """The analysis less the prior mean, from anomalies (domains, N, columns)."""
        return self.matrix @ A

    def undone(self, A: Array) -> Array:
        """T⁻¹ A."""
        return self.inverse @ A


Transform = LowRankTransform | WholeTransform


def solved(S: Array, d: Array, xN: float | None) -> Transform:
    """The ETKF of whitened anomalies (domains, N, p) and innovations (domains, p)."""
    if S.shape[1] > min(2 * S.shape[2], _MOST_WHOLE):
        return LowRankTransform.solved(S, d, xN)
    return WholeTransform.solved(
        *_products(np.ascontiguousarray(S.mT), np.ascontiguousarray(d)), xN
    )


@kernel
def _products(rows: Array, d: Array) -> tuple[Array, Array]:
    """S Sᵀ and S d from Sᵀ (domains, p, N). NumPy's symmetric product is slow at this size."""
    domains, _, N = rows.shape
    G, pull = np.empty((domains, N, N)), np.empty((domains, N))
    for k in range(domains):
        np.dot(rows[k].T, rows[k], G[k])
        np.dot(d[k], rows[k], pull[k])
    return G, pull


@kernel
def _complete(root: Array, inverse_root: Array, pull: Array, zeta: Array) -> Array:
    """Gives w. In place, the roots of I + G / ζ become T⁻¹ and the whole matrix."""
    domains, N = pull.shape
    w = np.empty((domains, 1, N))
    for k in range(domains):
        Z, c = inverse_root[k], np.sqrt((N - 1) / zeta[k])
        weights = np.dot(Z, np.dot(Z, pull[k])) / zeta[k]
        for i in range(N):
            w[k, 0, i], total = weights[i], 0.0
            for j in range(N):
                Z[i, j] = weights[j] + c * Z[i, j]
                total += Z[i, j]
            for j in range(N):  # Anomalies sum to 0, so they take no notice of this.
                Z[i, j] += (1 - total) / N
                root[k, i, j] /= c
    return w
