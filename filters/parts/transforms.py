"""An analysis as a mixing of the members, which a smoother can then apply to earlier times."""

from typing import NamedTuple

import numpy as np

from filterbench.core.arrays import Array

from .finite_size import prior_precision

_ROUNDING = 1e-14  # Of the largest eigenvalue. Below this, an eigenvector means nothing.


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


class Transform(NamedTuple):
    """The ETKF's map of anomalies A in each domain: 1 wᵀ A + T A, for T = c (I + U diag(f) Uᵀ).

    `w` is (domains, 1, N), `U` (domains, N, r), `f` (domains, r, 1) and `c` (domains, 1, 1).
    T is never formed, so many members cost little where sensors are few.
    """

    w: Array
    U: Array
    f: Array
    c: Array

    @classmethod
    def solved(cls, S: Array, d: Array, xN: float | None = None) -> "Transform":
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

    def __call__(self, A: Array) -> Array:
        """The analysis less the prior mean, from anomalies (domains, N, columns)."""
        moved: Array = self.w @ A + self.c * (A + self.U @ (self.f * (self.U.mT @ A)))
        return moved

    def undone(self, A: Array) -> Array:
        """T⁻¹ A."""
        restored: Array = (A - self.U @ (self.f / (1 + self.f) * (self.U.mT @ A))) / self.c
        return restored
