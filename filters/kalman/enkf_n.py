"""The finite-size ensemble Kalman filter, which finds its own inflation."""

from filterbench.core.arrays import Array
from filterbench.core.registry import register
from filterbench.core.settings import Positive

from ..parts.finite_size import prior_precision
from ..parts.prior import Prior
from .sqrt_enkf import SqrtEnKF


@register("enkf_n")
class EnKFN(SqrtEnKF):
    """Finite-size EnKF-N, in its dual form (Bocquet 2011; Bocquet, Raanes and Hannart 2015).

    An ETKF that inflates its prior by as much as each reading calls for.
    """

    #: Above 1, it trusts the ensemble more and inflates less. 2 suits a nearly linear problem.
    xN: Positive = 1.0

    advice = "Try more members, or a localized filter."

    def prior_precision(self, prior: Prior, eigenvalues: Array, projected: Array) -> float:
        return float(prior_precision(eigenvalues, projected, prior.members, self.xN))
