"""The finite-size ensemble Kalman filter, which finds its own inflation."""

from typing import Annotated

from filterbench import Array, Tuning, register, well_behaved
from filterbench.filters.kalman.sqrt_enkf import SqrtEnKF
from filterbench.filters.parts import Prior
from filterbench.filters.parts.transforms import prior_precision
from filterbench.plugins.settings import Positive


@register("enkf_n")
@well_behaved
class EnKFN(SqrtEnKF):
    """Finite-size EnKF-N, in its dual form (Bocquet 2011; Bocquet, Raanes and Hannart 2015).

    An ETKF that inflates its prior by as much as each reading calls for.
    """

    #: Above 1, it trusts the ensemble more and inflates less. 2 suits a nearly linear problem.
    xN: Annotated[Positive, Tuning()] = 1.0

    advice = "Try more members, or a localized filter."

    def prior_precision(self, prior: Prior, eigenvalues: Array, projected: Array) -> float:
        return float(prior_precision(eigenvalues, projected, prior.members, self.xN))
