"""The finite-size ensemble Kalman filter, which finds its own inflation."""

from filterbench.core.arrays import Array
from filterbench.core.registry import register

from ..parts.prior import Prior
from .sqrt_enkf import SqrtEnKF

_MOST_ITERATIONS, _TOLERANCE = 100, 1e-6


@register("enkf_n")
class EnKFN(SqrtEnKF):
    """Finite-size EnKF-N, in its dual form (Bocquet 2011; Bocquet, Raanes and Hannart 2015).

    An ETKF whose ζ minimises the dual cost, where ζ = (N + 1) / (ε + |w|²) and ε = 1 + 1/N. Left at
    that, it would shrink the ensemble when readings say little; so ε is raised toward
    (N + 1) / (N - 1), which gives the plain ETKF, as far as the analysis changes nothing.
    """

    advice = "Try more members, or a localized filter."

    def prior_precision(self, prior: Prior, eigenvalues: Array, projected: Array) -> float:
        N = prior.members
        unchanged = 1 - (eigenvalues / (eigenvalues + N - 1)).sum() / N
        epsilon = (1 + 1 / N) * (N / (N - 1)) ** unchanged
        zeta = N - 1.0
        for _ in range(_MOST_ITERATIONS):
            weights = projected / (zeta + eigenvalues)
            zeta, before = (N + 1) / (epsilon + weights @ weights), zeta
            if abs(zeta - before) < _TOLERANCE * zeta:
                break
        return zeta
