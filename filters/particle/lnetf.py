"""The localized nonlinear ensemble transform filter."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import Array, Tuning, register, well_behaved
from filterbench.filters.parts import Prior
from filterbench.filters.parts.kernels.matrix_functions import apply_weighted_root
from filterbench.filters.parts.likelihood import LikelihoodFilter, LikelihoodPrior
from filterbench.filters.parts.resampling import normalise
from filterbench.plugins.settings import Positive


@register("lnetf")
@well_behaved
class LNETF(LikelihoodFilter):
    """Localized nonlinear ensemble transform filter (Tödter and Ahrens 2015).

    Each variable has its own particle weights w. A sensor contributes the likelihood of the
    innovation / `error_inflation`, to the power of the taper. The mean becomes the weighted one,
    and the anomalies are multiplied by the symmetric root of N (diag w - w wᵀ). Without `rotate` a
    few members come to hold all the spread.
    """

    #: Mix the members at random after each analysis, keeping their mean and covariance. Without it,
    #: a few members come to hold all the spread.
    rotate: bool = True
    #: Innovations are divided by this before they are weighed. Above 1, weights are more even.
    error_inflation: Annotated[Positive, Tuning()] = 1.0

    advice = "Try a larger error_inflation, a smaller half_width, more inflation, or more members."

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis (N, n), with each variable's weighted mean and variance."""
        assert isinstance(prior, LikelihoodPrior)
        # For normal errors this is the same as innovations × √taper. For Laplace's, that would be
        # the power √taper, which gives far sensors more weight and loses the truth more often.
        log_weights = self.localization.state(prior.sensors) @ self._log_likelihoods(prior).T
        w, a = normalise(log_weights).values, prior.anomalies.T
        anomalies = np.sqrt(prior.members) * apply_weighted_root(w, a)
        analysis: Array = prior.mean + np.vecdot(w, a) + anomalies.T
        return analysis

    def _log_likelihoods(self, prior: LikelihoodPrior) -> Array:
        """Of each sensor for each member, (N, p)."""
        y, misses = prior.reading, (prior.predicted - prior.reading) / self.error_inflation
        if self.observation.has_normal_errors:
            return prior.noise.log_terms(misses)
        return self.observation.error_law.log_density(y, y + misses, prior.sd)
