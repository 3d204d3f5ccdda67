"""The rank histogram filter."""

from collections.abc import Callable

import numpy as np
from numpy.random import Generator

from filterbench import Array, register, well_behaved
from filterbench.filters.parts import Prior
from filterbench.filters.parts.histograms import (
    TAIL,
    BoundedHistograms,
    ProbitSpace,
    interval_densities,
)
from filterbench.filters.parts.kernels.rank_histogram import (
    place_nodes,
    posterior_quantiles,
    regress,
)
from filterbench.filters.parts.likelihood import LikelihoodFilter, LikelihoodPrior
from filterbench.protocols import Pointwise

#: From a reading's number and values (k,) that it might be expected to have, their log likelihood.
Likelihood = Callable[[int, Array], Array]


@register("rhf")
@well_behaved
class RHF(LikelihoodFilter):
    """Rank histogram filter (Anderson 2010), in quantile-conserving form (Anderson 2022, 2023).

    For one reading at a time, the prior is the rank histogram of the predicted readings, with
    normal tails. Each member moves to its own quantile of the posterior, and the state follows by
    tapered regression. Bounded variables are regressed, inflated and rotated as probits, so that
    they cannot leave their bounds.
    """

    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis (N, n), after each of the readings in turn."""
        assert isinstance(prior, LikelihoodPrior)
        (N, n), taper = prior.ensemble.shape, self.localization.joint(prior.sensors)
        predicted, log_likelihood = self._readings(prior)
        # Equal members take their ranks in a random order.
        shuffle, rows = rng.permutation(N), np.empty((n + len(predicted), N))
        rows[:n, shuffle], rows[n:, shuffle] = prior.ensemble.T, predicted
        densities, starts = interval_densities(N), taper.indptr.tolist()
        nodes, updated = np.empty(N + 2 * len(TAIL)), np.empty(N)
        for k, members in enumerate(rows[n:]):
            order = members.argsort(kind="stable")
            if place_nodes(nodes, members, order, TAIL) and posterior_quantiles(
                updated, order, nodes, log_likelihood(k, nodes), densities
            ):
                regress(rows, n + k, updated, starts[k], starts[k + 1], taper.indices, taper.data)
        return rows[:n].T[shuffle]

    def _readings(self, prior: LikelihoodPrior) -> tuple[Array, Likelihood]:
        """The predicted readings (p, N) in the variables in which they are updated."""
        space, observation = self.model.space, self.observation
        size, is_bounded = space.target.size, np.zeros(len(prior.sensors), bool)
        bounds = np.array([space.lower[:size].min(), space.upper[:size].max()])
        may_be_bounded = np.isfinite(bounds).any() and space.target.period is None
        if may_be_bounded and prior.noise.independent and isinstance(observation, Pointwise):
            is_bounded = np.asarray(observation.reads_target(), bool)[prior.sensors]
        if observation.has_normal_errors and not is_bounded.any():
            misses = prior.noise.whiten(prior.predicted - prior.reading) / np.sqrt(2)
            return misses.T, lambda k, values: -values * values

        predicted = prior.predicted.T
        histograms = BoundedHistograms(predicted, *np.tile(bounds[:, None], len(predicted)))

        def log_likelihood(k: int, values: Array) -> Array:
            one = slice(k, k + 1)
            expected = histograms.values(values[None], one).T if is_bounded[k] else values[:, None]
            law = observation.error_law
            return law.log_density(prior.reading[one], expected, prior.sd[one]).ravel()

        if is_bounded.any():
            predicted = np.where(is_bounded[:, None], histograms.probits(), predicted)
        return predicted, log_likelihood

    def _prior(self, forecast: Array, predicted: Array, reading: Array, t: int) -> Prior | None:
        if self.model.space.is_bounded and not np.isnan(reading).all():
            forecast = ProbitSpace(self.model, forecast).forecast()
        return super()._prior(forecast, predicted, reading, t)

    def _whole(self, states: Array, analysis: Array) -> Array:
        if not self.model.space.is_bounded:
            return super()._whole(states, analysis)
        transformed = states.copy()
        transformed[:, self.model.space.updated] = analysis
        return self.model.constrain(ProbitSpace(self.model, states).states(transformed))
