"""What all particle filters share."""

from dataclasses import field, replace
from typing import Annotated, ClassVar

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.settings import NonNegative, Range

from .ensemble import EnsembleFilter, Members
from .regularisation import needs_regularisation
from .resampling import Scheme
from .window import Lag, Window


@well_behaved
class ParticleFilter(EnsembleFilter):
    """`jitter` is noise that parts the copies of a particle, as the model's `jitter` defines it.

    `regularisation` parts them by noise with the ensemble's own covariance, in multiples of Scott's
    bandwidth (Musso, Oudjane and Le Gland 2001). By default it is on only where the model has no
    noise and there is no `jitter`. With a `lag`, each reading revises the steps back to the
    `lag`-th reading before it, by giving its weights to the particles' ancestors (Kitagawa 1996).
    """

    #: How many particles.
    members: Members = 1000
    #: How the copies of each particle are counted. `systematic` adds the least noise, as a rule.
    resampling: Scheme = "systematic"
    #: The amount of noise that each particle gets before its step to a reading. For most models it
    #: is an sd, in the state's units.
    jitter: Annotated[float, Range(0, neutral=0.0)] = 0.0
    #: The noise that parts the copies of a particle, in multiples of Scott's bandwidth; 0 is none.
    #: If unset, it is on only where the model has no noise and there is no `jitter`.
    regularisation: NonNegative | None = None
    #: How many earlier readings each new one reaches back to. With 0, nothing is revised.
    lag: Lag = 0

    _regularisation: float = field(default=0.0, init=False, repr=False)
    # With less, 100 particles now and then lose Lorenz-63's truth.
    _usual_regularisation: ClassVar[float] = 2.0

    advice = (
        "Weights collapse when readings carry much information: try local_pf, adapted_pf, "
        "more particles, or some jitter."
    )

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses `regularisation` of a discrete state."""
        super().check(model, observation)
        if self.regularisation and model.space.target.states:
            raise Refusal("regularisation needs a continuous state: for a discrete one, set jitter")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """Equally weighted particles from the model's prior."""
        belief = super().start(model, observation, rng)
        self._regularisation = self.regularisation or 0.0
        is_left_open = self.regularisation is None and not self.jitter
        if is_left_open and needs_regularisation(self.model, belief.ensemble):
            self._regularisation = self._usual_regularisation
        return belief

    def jittered(self, ensemble: Array, rng: Generator) -> Array:
        """The particles (members, size) with the noise of `jitter`, if there is any."""
        return self.model.jitter(ensemble, self.jitter, rng) if self.jitter else ensemble

    def _past(self, belief: Belief) -> Window | None:
        """The ancestors of the belief's particles, and those particles themselves."""
        return Window.behind(belief, self.lag) if self.lag else None


def with_past(belief: Belief, past: Window | None, t: int, is_read: bool) -> Belief:
    """The belief at step `t`, with its particles' ancestors kept and, after a reading, revised."""
    if past is None:
        return belief
    revised = past.revised(t, belief.log_weights) if is_read else {}
    return replace(belief, memory=past.memory(is_read), revised=revised)


def is_silent(reading: Array) -> bool:
    """Whether no sensor has a value."""
    return bool(np.isnan(reading).all())
