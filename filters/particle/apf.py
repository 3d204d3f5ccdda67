"""The auxiliary particle filter."""

from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Tuning, register, well_behaved
from filterbench.filters.particle.bootstrap_pf import BootstrapPF
from filterbench.filters.parts.resampling import normalise
from filterbench.plugins.settings import Probability
from filterbench.protocols import Drifting


@register("apf")
@well_behaved
class AuxiliaryPF(BootstrapPF):
    """Auxiliary filter (Pitt and Shephard 1999): parents are picked by how a trial step fits.

    The trial is the model's step without noise, or else a random one. The share `defensive` of the
    parents ignores it, which bounds the second-stage weights when the trial misleads.
    """

    #: The share of the parents that are picked with no regard to the trial step.
    defensive: Annotated[Probability, Tuning()] = 0.3

    def look_ahead(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Array:
        """First-stage log weights (members,), from how well a trial step fits the reading."""
        model, ensemble = self.model, belief.ensemble
        trial = (
            model.drift(ensemble, t)
            if isinstance(model, Drifting)
            else model.step(ensemble, t, rng)
        )
        fit = normalise(self.observation.log_likelihood(trial, reading, t)).logs
        with np.errstate(divide="ignore"):
            fit -= normalise(np.log(belief.weights) + fit).log_total
            mixed: Array = np.logaddexp(np.log1p(-self.defensive) + fit, np.log(self.defensive))
        return mixed
