"""The right answer, where there is one, and each filter's distance from it.

It is the posterior of the model that filters are given. On a linear-Gaussian problem that is the
Kalman filter's. For one variable with normal noise, a grid gives it. On another small problem it is
that of a particle filter, grown until two independent halves of it agree.
"""

from collections.abc import Container, Mapping, Sequence
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from ..core.gaussian import GaussianObservation
from ..core.interfaces import Belief, Filter, Model, Observation
from ..core.linear import typical_states
from ..core.loop import Assimilation
from ..core.protocols import Affine, LinearGaussian, Monitored
from ..errors import Refusal
from ..numerics.arrays import Array
from ..plugins.isolation import isolated, seeded_globals
from ..plugins.registry import create
from ..scenarios.base import Scenario, Trial, stream
from .base import Collector, Run, Variable
from .grid_filter import grid_posterior, has_grid
from .marginals import mean_and_sd

#: The scores that need a posterior. Naming either asks for it.
POSTERIOR_SCORES = ("posterior_error", "posterior_spread")
#: Up to these sizes, the exact posterior is computed without being asked for.
CHEAP_VARIABLES, CHEAP_SENSORS, CHEAP_STEPS = 100, 100, 10_000
#: The largest state for which particles give a reference.
MOST_SAMPLED_VARIABLES = 3
#: A reference's own error, in posterior sds: up to the first it has converged, and above the second
#: it gives no scores.
CONVERGED, USELESS = 0.01, 0.2
#: The particles in each half of a reference, at the first attempt and at most.
FEWEST_PARTICLES, MOST_PARTICLES = 10_000, 500_000
_MOST_GROWTH = 8
_ROUNDING = 1e-12  # An sd under this share of the mean is that of a known value.


class Posterior(NamedTuple):
    """The first field's posterior `mean` and `sd`, each (steps + 1, size of that field)."""

    mean: Array
    sd: Array
    #: Its own RMS sampling error, in its sds; 0 if it is exact.
    error: float = 0.0


# Which problems have one.


def why_not_exact(model: Model, observation: Observation) -> str | None:
    """Why the Kalman filter is not the exact posterior of this pair; None if it is."""
    if not isinstance(model, LinearGaussian | Affine):
        return "the model is not linear with normal noise"
    if model.space.is_bounded:
        return "the state has bounds"
    model, observation = isolated((model, observation))
    with seeded_globals(rng := np.random.default_rng(0), [model, observation]):
        try:
            _kalman_filter().check(model, observation)
        except Refusal as refusal:
            return str(refusal)
        is_normal = _has_normal_likelihood(model, observation, rng)
    return None if is_normal else "the readings' errors are not normal"


def _has_normal_likelihood(model: Model, sensors: Observation, rng: Generator) -> bool:
    """Whether `log_likelihood`, which a subclass may replace, is what a Kalman filter assumes."""
    if not isinstance(sensors, GaussianObservation) or isinstance(sensors, Monitored):
        return False
    states = typical_states(model, 8, rng) + rng.standard_normal((8, model.space.size))
    predicted = sensors.predict(states, 1)
    reading = predicted[0].copy()
    assumed = sensors.noise(reading, 1)[1].log_terms(reading - predicted).sum(axis=1)
    own = sensors.log_likelihood(states, reading, 1)
    return sensors.has_normal_errors and np.allclose(own - own[0], assumed - assumed[0], 1e-4, 1e-4)


def why_no_posterior(scenario: Scenario) -> str | None:
    """Why the scenario has no right answer to score against; None if it has one."""
    model, size = scenario.model, scenario.model.space.size
    if size <= MOST_SAMPLED_VARIABLES or not (cause := why_not_exact(model, scenario.observation)):
        return None
    return (
        f"{scenario.name} has no known posterior. The Kalman filter is not exact, since {cause}; "
        f"and particles give a reference for up to {MOST_SAMPLED_VARIABLES} variables, not {size}"
    )


def is_cheap(scenario: Scenario) -> bool:
    """Whether the scenario may have an exact posterior that costs little."""
    return (
        isinstance(scenario.model, LinearGaussian | Affine)
        and scenario.model.space.size <= CHEAP_VARIABLES
        and len(scenario.observation.positions) <= CHEAP_SENSORS
        and scenario.steps <= CHEAP_STEPS
    )


# Computing it.


def posterior_of(
    scenario: Scenario, trial: Trial, seed: int, run: int, is_asked: bool
) -> Posterior | None:
    """A trial's posterior, if it has one. Unless it `is_asked` for, it is only ever exact."""
    rng = stream(seed, run, "posterior")
    try:
        if not why_not_exact(trial.model, trial.observation):
            return Posterior(*_moments(_kalman_filter(), trial, rng))
    except Refusal:
        pass  # The model is linear at its first step, and not at a later one.
    except Exception:
        # A score that nobody asked for must not fail a job.
        if is_asked:
            raise
    if is_asked and has_grid(trial.model):
        with np.errstate(all="ignore"):
            found = Posterior(
                *grid_posterior(*isolated((trial.model, trial.observation)), trial.readings)
            )
        if found.error <= CONVERGED:
            return found
    if is_asked and trial.model.space.size <= MOST_SAMPLED_VARIABLES:
        return _converged(trial, max(scenario.burn_in, 1), rng)
    return None


def _kalman_filter() -> Filter:
    method: Filter = create("filter", {"name": "kf"})
    return method


def _moments(method: Filter, trial: Trial, rng: Generator) -> tuple[Array, Array]:
    """The filter's mean and sd of the first field at each time. They are NaN after a blow-up."""
    columns = slice(0, trial.model.space.target.size)
    mean, sd = np.full((2, len(trial.readings) + 1, columns.stop), np.nan)

    def watch(t: int, belief: Belief) -> None:
        mean[t], sd[t] = mean_and_sd(belief, columns)

    parts = isolated((method, trial.model, trial.observation))
    with (
        np.errstate(all="ignore"),
        seeded_globals(rng, parts),
        suppress(ArithmeticError, np.linalg.LinAlgError),
    ):
        Assimilation(*parts, rng).run(trial.readings, [watch])
    return mean, sd


def _converged(trial: Trial, first: int, rng: Generator) -> Posterior:
    """A reference with enough particles for the steps from `first` on, or with the most allowed."""
    particles = FEWEST_PARTICLES
    while True:
        found = _two_halves(trial, particles, first, rng)
        is_hopeless = particles > FEWEST_PARTICLES and found.error > USELESS
        if found.error <= CONVERGED or particles >= MOST_PARTICLES or is_hopeless:
            return found
        # The error falls as the root of the particles. Twice as many as that asks for are taken.
        growth = min(2 * (found.error / CONVERGED) ** 2, _MOST_GROWTH)
        particles = min(round(growth * particles), MOST_PARTICLES)


def _two_halves(trial: Trial, particles: int, first: int, rng: Generator) -> Posterior:
    """Two independent particle filters, pooled. Half of their difference estimates the error."""
    # Regularisation would give both halves the same bias, which their difference cannot show.
    settings = {"name": "bootstrap_pf", "members": particles, "regularisation": 0.0}
    (one, one_sd), (other, other_sd) = (
        _moments(create("filter", settings), trial, own) for own in rng.spawn(2)
    )
    wrapping = trial.model.space.wrapping.of(slice(0, one.shape[1]))
    apart = (wrapping.near(other, one) - one) / 2
    mean, sd = one + apart, np.sqrt((one_sd**2 + other_sd**2) / 2 + apart**2)
    if not np.isfinite(sd).all():
        return Posterior(mean, sd, np.inf)
    if not (counted := _is_uncertain(mean, sd, first)).any():
        return Posterior(mean, sd)
    gaps = (gap[counted] / sd[counted] for gap in (apart, (one_sd - other_sd) / 2))
    return Posterior(mean, sd, max(float(np.sqrt(np.mean(gap**2))) for gap in gaps))


def _is_uncertain(mean: Array, sd: Array, first: int) -> Array:
    """Where the posterior has an sd to measure by, from step `first` on."""
    counted: Array = ~(sd <= _ROUNDING * abs(mean)) & ~np.isinf(sd)
    counted[:first] = False
    return counted


# A filter's distance from it.


class PosteriorDistance(Collector):
    """Compares each belief's mean and sd with the posterior's, variable by variable."""

    def __init__(self, run: Run, posterior: Posterior) -> None:
        self._run, self._posterior, self._reached = run, posterior, 0
        self._columns = slice(0, posterior.mean.shape[1])
        self._mean, self._sd = np.full((2, *posterior.mean.shape), np.nan)

    def __call__(self, t: int, belief: Belief) -> None:
        self._mean[t], self._sd[t] = mean_and_sd(belief, self._columns)
        # As for `spread`: a plain sample's variance is the unbiased one.
        if belief.log_weights is None and (members := len(belief.ensemble)) > 1:
            self._sd[t] *= (members / (members - 1)) ** 0.5
        self._reached = t

    def results(self) -> dict[str, Variable]:
        mean, sd, own_error = self._posterior
        counted = _is_uncertain(mean, sd, max(self._run.scenario.burn_in, 1))
        counted &= own_error <= USELESS
        estimate = self._run.model.space.wrapping.of(self._columns).near(self._mean, mean)
        scores = {
            "posterior_error": (estimate - mean, "RMS distance from the posterior mean, in its sd"),
            "posterior_spread": (self._sd, "RMS of the sd over the posterior's"),
        }
        results = {_OWN_ERROR: Variable((), own_error, "1", "the reference's own error, in its sd")}
        for name, (values, about) in scores.items():
            squares = np.where(counted, (values / sd) ** 2, 0)
            series = np.sqrt(squares.sum(axis=1) / counted.sum(axis=1))
            whole = np.sqrt(squares.sum() / counted.sum())
            results[name] = Variable((), whole if self._is_whole else np.inf, "1", about)
            results[f"{name}_series"] = Variable(("step",), series, "1", about)
        return results

    @property
    def _is_whole(self) -> bool:
        return self._reached == len(self._mean) - 1


_OWN_ERROR = "posterior_reference_error"


def has_posterior(results: Container[str]) -> bool:
    """Whether a job's stored variables include its distance from a posterior."""
    return _OWN_ERROR in results


def convergence_note(runs: Sequence[Mapping[str, Variable]]) -> str | None:
    """What has to be said of a job's runs, if some reference did not converge."""
    errors = np.array([float(run[_OWN_ERROR].values) for run in runs if has_posterior(run)])
    if not (short := int((errors > CONVERGED).sum())):
        return None
    note = (
        f"the reference posterior did not converge in {short} of {len(errors)} runs: its own error "
        f"is up to {errors.max():.2g} of its sd, where {CONVERGED} is wanted"
    )
    if useless := int((errors > USELESS).sum()):
        return f"{note}. In {useless} it is too poor to give a posterior_error"
    return f"{note}. A posterior_error near that size is mostly the reference's"
