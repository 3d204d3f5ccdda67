"""An analysis as a mixing of the members, which a smoother can then apply to earlier times."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import kernel
from filterbench.plugins.declarations import declared

from .kernels.matrix_functions import symmetric_roots, tridiagonal_form
from .kernels.small_matrices import times
from .prior import Prior

_ROUNDING = 1e-14  # Eigenvalues below this share of the largest are taken as zero.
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
            for j in range(N):  # This has no effect on anomalies, which sum to 0.
                Z[i, j] += (1 - total) / N
                root[k, i, j] /= c
    return w


# The finite-size prior, which allows for the error of a covariance taken from a few members.

_MOST_ITERATIONS, _TOLERANCE = 100, 1e-6


def prior_precision(eigenvalues: Array, projected: Array, members: int, xN: float = 1.0) -> Array:
    """ζ (...), which takes the place of N - 1 in an ETKF, from its `spectrum` (..., r).

    It minimises the dual cost of Bocquet, Raanes and Hannart (2015), where ζ = (N + 1) / (ε + |w|²)
    and ε = 1 + 1/N. Left at that, it would shrink the ensemble when readings say little; so ε is
    raised toward (N + 1) / (N - 1), which gives the plain ETKF, as far as the analysis changes
    nothing. `xN` multiplies both N + 1 and ε: above 1, the ensemble is trusted more.
    """
    rows = [np.array(each, float, order="C", ndmin=2) for each in (eigenvalues, projected)]
    zeta = _fixed_points(rows[0], np.zeros(rows[0].shape), rows[1], members, float(xN))
    return zeta.reshape(eigenvalues.shape[:-1])


def prior_precision_of(G: Array, pull: Array, xN: float) -> Array:
    """The same with no eigenproblem, from S Sᵀ (domains, N, N) and S d (domains, N)."""
    return _fixed_points(*tridiagonal_form(G, pull), G.shape[1], float(xN))


@kernel
def _fixed_points(diagonal: Array, beside: Array, pull: Array, N: int, xN: float) -> Array:
    """ζ for each row, which holds S Sᵀ and S d in a basis where the first is tridiagonal."""
    zetas, rank = np.empty(len(pull)), pull.shape[1]
    for k in range(len(pull)):
        zeta = N - 1.0
        squares, trace = _solved(diagonal[k], beside[k], pull[k], zeta)
        unchanged = 1 - (rank - zeta * trace) / N
        epsilon = (1 + 1 / N) * (N / (N - 1)) ** unchanged
        for _ in range(_MOST_ITERATIONS):
            zeta, before = (N + 1) / (epsilon + squares / xN), zeta
            if not abs(zeta - before) >= _TOLERANCE * zeta:
                break
            squares, _ = _solved(diagonal[k], beside[k], pull[k], zeta)
        zetas[k] = zeta
    return zetas


@kernel
def _solved(diagonal: Array, beside: Array, pull: Array, zeta: float) -> tuple[float, float]:
    """|w|² for w = C⁻¹ pull, and the trace of C⁻¹, where C = ζ I + the tridiagonal matrix."""
    inverse_pivots, reduced = np.empty(len(pull)), np.empty(len(pull))
    inverse = value = 0.0
    for i in range(len(pull)):
        factor = beside[i] * inverse
        # Only rounding can take a pivot below ζ.
        inverse = 1 / (zeta + max(diagonal[i] - factor * beside[i], 0.0))
        value = pull[i] - factor * value
        inverse_pivots[i], reduced[i] = inverse, value
    squares = trace = w = entry = joining = 0.0
    for i in range(len(pull) - 1, -1, -1):
        factor = joining * inverse_pivots[i]
        w = reduced[i] * inverse_pivots[i] - factor * w
        entry = inverse_pivots[i] + factor * factor * entry  # Of the diagonal of C⁻¹.
        squares, trace, joining = squares + w * w, trace + entry, beside[i]
    return squares, trace


# The ETKF's analysis in the space of the members' weights, by the quickest way for its size.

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
        self._Sd = S.dot(d)

    def mean_weights(self) -> Array:
        return np.asarray(self._T.dot(self._T.dot(self._Sd)) / (self._prior.members - 1))

    def transform(self) -> Array:
        return np.asarray(self._T)

    def analysis(self, w: Array, T: Array) -> Array:
        return np.asarray(self._prior.mean + times(T + w, self._prior.anomalies))


class _ByEigenvectors:
    """In the eigenvectors U of S Sᵀ, at little cost where sensors are fewer than members."""

    def __init__(self, prior: Prior, zeta: Callable[[Prior, Array, Array], float]) -> None:
        self._prior, (self._U, self._eigenvalues, self._Sd) = prior, prior.spectrum()
        self._zeta = zeta(prior, self._eigenvalues, self._Sd)

    def mean_weights(self) -> Array:
        return np.asarray(self._Sd / (self._zeta + self._eigenvalues))

    def transform(self) -> Array:
        """T's eigenvalues along U, divided by √((N - 1) / ζ), which is its value elsewhere."""
        return np.asarray(np.sqrt(self._zeta / (self._zeta + self._eigenvalues)))

    def analysis(self, w: Array, T: Array) -> Array:
        prior, U = self._prior, self._U
        seen = U.T @ prior.anomalies  # (r, n): the part of the anomalies that the sensors see.
        shrunk = prior.anomalies + (U * (T - 1)) @ seen
        return np.asarray(
            prior.mean + w @ seen + np.sqrt((prior.members - 1) / self._zeta) * shrunk
        )
