"""The multiple-model localized ensemble Kalman filter."""

from contextlib import suppress
from dataclasses import field, replace
from typing import cast

import numpy as np
from numpy.random import Generator

from filterbench import (
    Array,
    Belief,
    Model,
    Observation,
    Refusal,
    SettingError,
    register,
    well_behaved,
)
from filterbench.core.interfaces import sensor_positions, sensors_move
from filterbench.core.protocols import own_mode_posterior
from filterbench.filters.kalman.serial_enkf import SerialEnKF
from filterbench.filters.parts.localization import serial_analysis
from filterbench.filters.parts.mode_groups import ModeGroups, SitePartition
from filterbench.protocols import Switching

_DEGREES_OF_FREEDOM = 10  # Heavy tails, so that one wild reading cannot settle a mode.
_LEAST_PROBABILITY = 1e-300  # Keeps the logarithm finite.
_FAR_STEP = 100_000  # A model that has one possible mode even then is taken to have no other.


@register("mm_enkf")
@well_behaved
class MultipleModelEnKF(SerialEnKF):
    """Interacting multiple models (Blom and Bar-Shalom 1988; Wang and Work 2014), site by site.

    The members form one group for each mode. In the region of each site, group g is the state
    given that this site is in mode g; so all sites' hypotheses run side by side, and the cost is
    that of one ensemble. The groups share their random numbers, so readings that a mode cannot
    affect leave its probability exactly as it was. While only one mode is possible, or on a model
    with none, this is `serial_enkf` with all the members.
    """

    partition: SitePartition | None = field(init=False, repr=False)

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if isinstance(model, Switching) and not own_mode_posterior(model):
            least = 2 * len(model.space.fields[model.mode_field].states)
            if self.members < least:
                raise SettingError("members", f"must be at least {least}: two for each mode")
            if sensors_move(observation):
                raise Refusal("it gives each sensor to one site for good, so none may move")

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        reason = _why_no_modes(model)
        if not reason and isinstance(model, Switching):
            with suppress(IndexError):  # A model's table of priors may end before that step.
                reason = "only one mode is possible" * (not _has_other_modes(model, _FAR_STEP))
        handed_over = [f"the results are those of serial_enkf, since {reason}"] if reason else []
        return super().caveats(model, observation) + handed_over

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self.partition = None
        if _why_no_modes(model):
            return super().start(model, observation, rng)
        assert isinstance(model, Switching)
        self.estimate = tuple(name for name in self.estimate if name != model.mode_field)
        belief = super().start(model.pinned(), observation, rng)
        sensors = sensor_positions(observation, model.space, 1)
        self.partition = partition = SitePartition(model, sensors)
        updated = self.model.space.updated
        self.localization.confine(partition.of_column[updated], partition.of_sensor)
        return belief

    def mode_probabilities(self, belief: Belief) -> Array | None:
        return belief.memory.get("mode_probabilities")

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        model = cast(Switching, self.model)
        if self.partition is None or not _has_other_modes(model, t):
            return super().cycle(belief, reading, t, rng)
        groups = ModeGroups(self, self.partition, belief, rng)

        # Mixing, at each site: P(mode i before and mode j now) = μ(i) Π(i, j).
        joint = groups.probabilities[..., None] * model.mode_transition(t)
        mu = joint.sum(axis=1)
        groups.mix_and_step(joint, t, rng)
        # The quality check and the inflation go by the forecast of all the modes together.
        forecast = self._forecast(*groups.mixture(mu), reading, t, groups.memory)

        def analyse(group: Array, predicted: Array, rng: Generator) -> tuple[Array, Array]:
            prior = self._prior(group, predicted, forecast.reading, t)
            assert prior
            analysis, innovations = serial_analysis(prior, self.localization)
            posterior = self._posterior(group, prior, analysis, forecast.inflation, rng)
            return posterior, _log_density(*innovations)

        # Bayes' rule, at each site: μ(j) ∝ μ(j) p(the site's readings | mode j).
        log_mu = np.log(np.maximum(mu, _LEAST_PROBABILITY))
        if forecast.prior:
            log_mu += groups.analyse(analyse, forecast.prior.sensors)
        mu = np.exp(log_mu - log_mu.max(axis=1, keepdims=True)) * (mu > 0)
        belief = groups.belief(mu / mu.sum(axis=1, keepdims=True), forecast.memory)
        return replace(belief, diagnostics=forecast.diagnostics, forecast=Belief(forecast.ensemble))


def _why_no_modes(model: Model) -> str:
    """Why there are no modes for this filter to weigh; nothing if there are."""
    if own_mode_posterior(model):
        return "the sensors' monitor weighs this model's modes, alike for every filter"
    if not isinstance(model, Switching) or not model.space.fields[model.mode_field].size:
        return "this model has no modes to weigh"
    return ""


def _has_other_modes(model: Switching, t: int) -> bool:
    return bool(model.mode_prior(t)[:, 1:].any())


def _log_density(innovation: Array, variance: Array) -> Array:
    """The log density of Student's t for each innovation, up to a constant."""
    nu = _DEGREES_OF_FREEDOM
    density: Array = -(np.log(variance) + (nu + 1) * np.log1p(innovation**2 / (nu * variance))) / 2
    return density
