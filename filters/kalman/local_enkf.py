"""The perturbed-observation filter with a tapered covariance."""

from numpy.random import Generator

from filterbench import Array, register, well_behaved
from filterbench.filters.parts import LocalizedFilter, Prior
from filterbench.filters.parts.localization import tapered_covariance


@register("local_enkf")
@well_behaved
class LocalEnKF(LocalizedFilter):
    """Localized EnKF (Houtekamer and Mitchell 2001): K = (ρ ∘ P Hᵀ) (ρ ∘ H P Hᵀ + R)⁻¹."""

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        return prior.ensemble + self.increments(prior, prior.perturbed_innovations(rng))

    def increments(self, prior: Prior, innovations: Array) -> Array:
        """The tapered gain times each member's innovation (N, p): (N, n)."""
        rho, X, Y = self.localization, prior.anomalies, prior.predicted_anomalies
        PHt = tapered_covariance(rho.state(prior.sensors), X, Y)
        HPHt = tapered_covariance(rho.among(prior.sensors), Y, Y)
        return PHt.times(HPHt.solve(innovations.T, plus=prior.noise)).T
