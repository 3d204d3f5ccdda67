"""The ensemble score filter."""

import math
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Belief,
    Model,
    Observation,
    Range,
    Refusal,
    Tuning,
    register,
    well_behaved,
)
from filterbench.filters.parts.ensemble import EnsembleFilter, Members, failure_diagnostics
from filterbench.filters.parts.likelihood import Gradient, likelihood_gradient
from filterbench.filters.parts.particles import is_silent
from filterbench.numerics.normals import standard_normal
from filterbench.plugins.boundary import mended
from filterbench.plugins.settings import Count

_GREATEST_SCORE = 1000.0  # The authors' bound, which keeps the explicit steps from blowing up.
Share = Annotated[float, Range(0.001, 0.999), Tuning()]


@register("ensf")
@well_behaved
class EnSF(EnsembleFilter):
    """Ensemble score filter (Bao, Zhang and Zhang 2024): a reverse diffusion draws the analysis.

    Each member diffuses back from N(0, I) to its own forecast, while the likelihood's gradient
    pulls it to the reading. It forms no covariance, and so needs no localization, but corrects only
    what the sensors read. Its noise has a fixed size, which suits variables with an sd of 1 to 10.
    """

    #: How many members.
    members: Members = 20
    #: The share of the forecast that is left at the diffusion's far end.
    eps_alpha: Share = 0.5
    #: The variance of the kernel about each forecast member.
    eps_beta: Share = 0.025
    #: The Euler-Maruyama steps of each analysis.
    diffusion_steps: Count = 200

    carries_covariance = False
    advice = "Try a larger eps_beta or more diffusion_steps, or scale the state to an sd near 1."

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if model.space.target.states:
            raise Refusal("a diffusion needs a continuous state")
        if self.estimate:
            raise Refusal("it corrects only what is read, so it cannot learn a parameter")
        likelihood_gradient(observation)

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self._gradient: Gradient = likelihood_gradient(observation)
        return super().start(model, observation, rng)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        forecast, failed = mended(self.model, self.model.step(belief.ensemble, t, rng))
        analysis = forecast if is_silent(reading) else self._diffused(forecast, reading, t, rng)
        return Belief(analysis, diagnostics=failure_diagnostics(failed), forecast=Belief(forecast))

    def _diffused(self, forecast: Array, reading: Array, t: int, rng: Generator) -> Array:
        """The reverse stochastic differential equation, from s = 1 down to 0."""
        space, ds = self.model.space, 1 / self.diffusion_steps
        states, columns = np.array(forecast, order="C"), space.updated
        x = space.wrapping.gathered(states)[:, columns].copy()
        z = rng.standard_normal(x.shape)
        z = (z - z.mean(axis=0)) / z.std(axis=0, ddof=1)
        for k in range(self.diffusion_steps):
            s = 1 - k * ds
            alpha, beta2 = 1 - (1 - self.eps_alpha) * s, self.eps_beta + (1 - self.eps_beta) * s
            b = -(1 - self.eps_alpha) / alpha
            g2 = (1 - self.eps_beta) - 2 * b * beta2
            states[:, columns] = z
            score = (alpha * x - z) / beta2 + (1 - s) * self._gradient(states, reading, t)[
                :, columns
            ]
            z += (g2 * score.clip(-_GREATEST_SCORE, _GREATEST_SCORE) - b * z) * ds
            z += math.sqrt(g2 * ds) * standard_normal(z.shape, rng)
        states[:, columns] = z
        return self.model.constrain(states)
