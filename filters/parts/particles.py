"""What all particle filters share."""

import math
from collections.abc import Mapping
from dataclasses import field, replace
from typing import Annotated, ClassVar, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.belief import sample_belief, weighted_belief
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.boundary import mended
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.isolation import isolated
from filterbench.plugins.settings import NonNegative, Range
from filterbench.plugins.tunable import Tuning

from .ensemble import EnsembleFilter, Lag, Members, Window, failure_diagnostics
from .resampling import (
    SCHEMES,
    Scheme,
    Weights,
    bandwidth,
    coloured_noise,
    continuous_columns,
    covariance_root,
    diagnostics,
    needs_regularisation,
    normalise,
    spread_weights,
)

_TRIED_PARTICLES = 20
_FEWEST_FOUNDERS = 20  # With fewer, their shares tell the variance too roughly.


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
    jitter: Annotated[float, Range(0, neutral=0.0), Tuning((0.01, 0.1, 1.0), "diversity")] = 0.0
    #: The noise that parts the copies of a particle, in multiples of Scott's bandwidth; 0 is none.
    #: If unset, it is on only where the model has no noise and there is no `jitter`.
    regularisation: Annotated[NonNegative, Tuning((0.5, 1.5), "diversity")] | None = None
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

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        """Says where `jitter` or `regularisation` biases the evidence or a parameter."""
        rng = np.random.default_rng(0)
        model = isolated((model,))[0].for_run(rng).estimating(self.estimate)
        is_regularised = self._regularisation_for(model, model.initial(_TRIED_PARTICLES, rng))
        added = [*["jitter"] * bool(self.jitter), *["regularisation"] * bool(is_regularised)]
        if not added:
            return []
        widened = f", and widens the estimated {' and '.join(self.estimate)}" * bool(self.estimate)
        return [f"the noise of {' and '.join(added)} biases the log evidence{widened}"]

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        """Equally weighted particles from the model's prior."""
        belief = super().start(model, observation, rng)
        self._regularisation = self._regularisation_for(self.model, belief.ensemble)
        return belief

    def _regularisation_for(self, model: Model, ensemble: Array) -> float:
        is_left_open = self.regularisation is None and not self.jitter
        if is_left_open and needs_regularisation(model, ensemble):
            return self._usual_regularisation
        return self.regularisation or 0.0

    def log_evidence_variance(self, belief: Belief) -> float:
        """From the particles' genealogy; NaN if its cycle is not made of `Particles`."""
        if len(belief.memory.get("founders", ())) != len(belief.ensemble):
            return math.nan
        return Lineage.kept(belief.memory).variance(belief.weights)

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
    return replace(belief, memory={**belief.memory, **past.memory(is_read)}, revised=revised)


def is_silent(reading: Array) -> bool:
    """Whether no sensor has a value."""
    # The first value nearly always decides it.
    return (not len(reading) or math.isnan(reading[0])) and bool(np.isnan(reading).all())


class Lineage(NamedTuple):
    """Each particle's founder, by which a run tells the variance of its own log evidence.

    That variance is about the sum of the squares of the founders' shares of the weight, less 1 / N
    (Chan and Lai 2013). In time one founder would have all. So when few are left, the variance so
    far is put by, and every particle founds a line again.
    """

    founders: Indices  # (members,)
    earlier: Array  # (): the variance that has been put by.

    @classmethod
    def new(cls, members: int, earlier: float = 0.0) -> "Lineage":
        return cls(np.arange(members), np.array(earlier))

    @classmethod
    def kept(cls, memory: Mapping[str, Array]) -> "Lineage":
        return cls(memory["founders"], memory["earlier_variance"])

    def memory(self) -> dict[str, Array]:
        return {"founders": self.founders, "earlier_variance": self.earlier}

    def variance(self, weights: Array) -> float:
        shares = np.bincount(self.founders, weights)
        return float(self.earlier + max(shares.dot(shares) - 1 / len(weights), 0))

    def resampled(self, parents: Indices, weights: Array) -> "Lineage":
        if (variance := self.variance(weights)) - self.earlier < 1 / _FEWEST_FOUNDERS:
            return Lineage(self.founders.take(parents), self.earlier)
        return self.new(len(parents), variance)


# A particle filter's weighted sample through one cycle, with the past that a smoother keeps.


class Particles:
    """The weighted particles of a belief, on their way through one cycle of a `ParticleFilter`.

    It resamples, regularises and keeps the ancestors as the filter's settings say. A particle
    whose step fails loses its weight.

    Args:
        method: The filter, after its `start`.
        belief: Its belief at the step before.
    """

    def __init__(self, method: ParticleFilter, belief: Belief) -> None:
        #: The particles, (members, size). They may be replaced until they are resampled.
        self.ensemble = belief.ensemble
        self._method, self._belief, self._past = method, belief, method._past(belief)
        N, given = len(belief.ensemble), belief.log_weights
        self._logs = np.full(N, -np.log(N)) if given is None else given
        self._first_stage: Weights | None = None
        self._is_resampled = False
        # A lineage changes only in resampling, so most cycles hand it on as it is.
        is_kept = len(belief.memory.get("founders", ())) == N
        self._memory = belief.memory if is_kept else Lineage.new(N).memory()

    def favour(self, log_weights: Array | None) -> None:
        """Pick parents by their weights times these (members,), if any; `weighed` undoes that."""
        if log_weights is not None:
            self._first_stage = normalise(self._logs + log_weights)

    @property
    def _parent_weights(self) -> Array:
        return self._first_stage.values if self._first_stage else self._belief.weights

    @property
    def effective_size(self) -> float:
        """1 / Σ w², of the weights by which parents would be picked."""
        weights = self._parent_weights
        return float(1 / weights.dot(weights))

    @property
    def is_regularised(self) -> bool:
        """Whether resampling adds noise to the copies of a particle."""
        return bool(self._method._regularisation)

    def resample(self, rng: Generator) -> None:
        """Replace the particles by as many parents, drawn by their weights."""
        N, first = len(self.ensemble), self._first_stage
        offspring = SCHEMES[self._method.resampling](self._parent_weights, rng)
        parents = np.arange(N).repeat(offspring)
        drawn = self.ensemble.take(parents, axis=0)
        self._memory = Lineage.kept(self._memory).resampled(parents, self._parent_weights).memory()
        if self.is_regularised:
            self._regularise(drawn, offspring[parents] > 1, rng)
        if self._past:
            self._past = self._past._replace(ensembles=self._past.ensembles.take(parents, axis=1))
        # Parents were drawn by their first-stage weights, so divide those out of the new weights.
        equal = -np.log(N)
        self._logs = (self._logs - first.logs)[parents] + equal if first else np.full(N, equal)
        self.ensemble, self._is_resampled = drawn, True

    def _regularise(self, drawn: Array, is_copy: Array, rng: Generator) -> None:
        """Add noise, in place, to each of the drawn particles that is one of several copies."""
        model, copies, weights = self._method.model, drawn[is_copy], self._belief.weights
        if not len(copies):
            return
        columns = continuous_columns(model.space)
        values = model.space.wrapping.gathered(self.ensemble, weights)[:, columns]
        width = self._method._regularisation * bandwidth(len(drawn), len(columns))
        root = width * covariance_root(values, spread_weights(weights)[:, None])
        copies[:, columns] += coloured_noise(root, len(copies), rng)
        drawn[is_copy] = model.constrain(copies)

    def unweighed(self, moved: Array, t: int) -> Belief:
        """The belief at a step `t` with no reading, where the particles have `moved` to."""
        moved, failed = mended(self._method.model, moved)
        is_unchanged = not self._is_resampled and not len(failed)
        logs = self._belief.log_weights if is_unchanged else self._without(failed)
        stepped = Belief(moved, logs, None, self._memory, failure_diagnostics(failed))
        return with_past(stepped, self._past, t, is_read=False)

    def weighed(self, moved: Array, log_increments: Array, t: int, blind: bool = False) -> Belief:
        """The belief at step `t`: the `moved` particles, weighed by `log_increments`.

        If the move was `blind` to the reading, the belief holds its forecast too.
        """
        moved, failed = mended(self._method.model, moved)
        logs, stages = self._without(failed), [self._first_stage] if self._first_stage else []
        final = normalise(logs + log_increments)
        found = diagnostics(float(final.log_total), final, *stages) | failure_diagnostics(failed)
        # If the reading helped to pick the parents, the moved particles are not a forecast.
        forecast = sample_belief(moved, log_weights=logs) if blind and not stages else None
        analysis = weighted_belief(moved, final.logs, final.values)
        vars(analysis).update(memory=self._memory, diagnostics=found, forecast=forecast)
        return with_past(analysis, self._past, t, is_read=True)

    def _without(self, failed: Indices) -> Array:
        """The log weights, with none left for the particles whose step failed."""
        if not len(failed):
            return self._logs
        logs = self._logs.copy()
        logs[failed] = -np.inf
        return normalise(logs).logs
