"""The fixed-lag ensemble Kalman smoother."""

from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.registry import register
from filterbench.core.settings import Count

from ..parts.ensemble_kalman import Forecast
from ..parts.ensemble_smoother import EnsembleSmoother


@register("enks")
class EnKS(EnsembleSmoother):
    """Ensemble Kalman smoother (Evensen and van Leeuwen 2000), in square-root form.

    The ETKF's mixing of the members is applied to their past as well. Only the present is inflated.
    """

    lag: Count = 4

    def smooth(self, states: Array, forecast: Forecast, t: int, rng: Generator) -> Array:
        assert forecast.prior
        newest_first, prior = states[::-1], forecast.prior
        transform = self.transform(*self.by_domain(prior))
        analysis = self.moved(self.side_by_side(newest_first), transform)
        analysis = self._respread(analysis, prior.anomalies, forecast.inflation, rng)
        rows = self.stacked(analysis, newest_first)[::-1].reshape(-1, states.shape[-1])
        return self.model.constrain(rows).reshape(states.shape)
