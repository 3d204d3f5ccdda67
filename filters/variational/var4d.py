"""Four-dimensional variational assimilation."""

from dataclasses import replace

import numpy as np
from numpy.random import Generator

from filterbench import Array, Belief, Model, Observation, register, well_behaved
from filterbench.filters.parts.drift import linearised_step, require_drift
from filterbench.filters.parts.ensemble import Window
from filterbench.filters.parts.variational import Linearised, VariationalFilter, minimise
from filterbench.plugins.settings import Count


@register("var4d")
@well_behaved
class Var4D(VariationalFilter):
    """Strong-constraint 4D-Var (Le Dimet and Talagrand 1986), on a window that slides.

    B holds at the window's start, `lag` readings back, and only the newest reading enters. The
    model's tangent-linear step carries B's root forward, so that no adjoint is needed.
    """

    #: The length of the window, in readings before the newest.
    lag: Count = 1

    def check(self, model: Model, observation: Observation) -> None:
        """Also refuses a model that has no `drift`."""
        super().check(model, observation)
        require_drift(model, observation, "it fits a run of the model to the reading, which")

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        """Fit the window's first state to this reading, and run the model from it to time `t`."""
        past = Window.behind(belief, self.lag)
        start, steps = past.ensembles[0, 0], range(t + 1 - len(past.ensembles), t + 1)
        ahead = self._run(belief.ensemble[0], self.root[:0], steps[-1:])[0][-1]
        forecast = self.belief(ahead, self.background_variance)
        if np.isnan(reading).all():
            return replace(forecast, memory=past.memory(is_read=False), forecast=forecast)

        noise = self.error(ahead, reading, t)

        def linearised(v: Array) -> Linearised:
            states, roots = self._run(start + v @ self.root, self.root, steps)
            return self.seen(states[-1], roots[-1], reading, t, noise)

        found = minimise(linearised, len(self.root), self.iterations)
        states, roots = self._run(start + found.v @ self.root, self.root, steps)
        *earlier, analysis = map(self.belief, states, map(found.variance, roots))
        return replace(
            analysis,
            memory=past._replace(ensembles=np.array(states[:-1])[:, None]).memory(is_read=True),
            forecast=forecast,
            revised=dict(enumerate(earlier, steps[0] - 1)),
        )

    def _run(self, state: Array, Z: Array, steps: range) -> tuple[list[Array], list[Array]]:
        """The state (size,) and the root (k, size), before these steps and after each."""
        states, roots = [self.model.constrain(state[None])[0]], [Z]
        for t in steps:
            state, Z = linearised_step(self.model, states[-1], Z, t, self.difference)
            states.append(self.model.constrain(state[None])[0])
            roots.append(Z)
        return states, roots
