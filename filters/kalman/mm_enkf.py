"""The multiple-model localized ensemble Kalman filter."""

from collections.abc import Mapping
from dataclasses import field, replace

import numpy as np
from numpy.random import SFC64, Generator

from filterbench.core.arrays import Array
from filterbench.core.errors import Refusal, SettingError
from filterbench.core.interfaces import Belief, Model, Observation, sensor_positions, sensors_move
from filterbench.core.protocols import MonitoredModes, Switching
from filterbench.core.registry import register

from ..parts.ensemble import failure_diagnostics
from ..parts.quality import screen, screening_diagnostics
from ..parts.territories import Territories, choose, compose
from .serial_enkf import SerialEnKF, serial_analysis

_DEGREES_OF_FREEDOM = 10  # Heavy tails, so that one wild reading cannot settle a mode.


@register("mm_enkf")
class MultipleModelEnKF(SerialEnKF):
    """Interacting multiple models (Blom and Bar-Shalom 1988; Wang and Work 2014), site by site.

    The members form one group for each mode. In the territory of each site, group g is the state
    given that this site is in mode g; so all sites' hypotheses run side by side, and the cost is
    that of one ensemble. The groups share their random numbers, so readings that a mode cannot
    affect leave its probability exactly as it was. While only one mode is possible, or on a model
    with none, this is `serial_enkf` with all the members.
    """

    territories: Territories | None = field(init=False, repr=False)
    _switching: Switching = field(init=False, repr=False)

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if isinstance(model, Switching) and not isinstance(model, MonitoredModes):
            least = 2 * len(model.space.fields[model.mode_field].states)
            if self.members < least:
                raise SettingError("members", f"must be at least {least}: two for each mode")
            if sensors_move(observation):
                raise Refusal("it gives each sensor to one site for good, so none may move")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        self.territories = None
        is_monitored = isinstance(model, MonitoredModes)
        if (
            is_monitored
            or not isinstance(model, Switching)
            or not model.space.fields[model.mode_field].size
        ):
            return super().start(model, observation, rng)
        self.estimate = tuple(name for name in self.estimate if name != model.mode_field)
        belief = super().start(model.pinned(), observation, rng)
        assert isinstance(self.model, Switching)
        self._switching = self.model
        self.territories = own = Territories(model, sensor_positions(observation, model.space, 1))
        self.localization.confine(own.of_column[self.model.space.updated], own.of_sensor)
        return belief

    def mode_probabilities(self, belief: Belief) -> Array | None:
        return belief.memory.get("mode_probabilities")

    def _split(self, ensemble: Array, rng: Generator) -> dict[str, Array]:
        """One group's worth of the members, about the mean of them all, for every mode."""
        sites, modes = self._switching.mode_prior(0).shape
        n, columns = len(ensemble) // modes, self.model.space.updated
        ensemble = self.model.space.wrapping.gathered(ensemble)
        group = ensemble[:n].copy()
        group[:, columns] += ensemble[:, columns].mean(axis=0) - group[:, columns].mean(axis=0)
        # Fixed strata pick each row's modes, so that a row changes only as the probabilities do.
        strata = [np.tile((np.arange(k)[:, None] + 0.5) / k, sites) for k in (n, n * modes)]
        return {
            "hypotheses": np.array([self.model.constrain(group)] * modes),
            "mode_probabilities": np.eye(modes)[[0] * sites],
            "member_strata": rng.permuted(strata[0], axis=0),
            "row_strata": rng.permuted(strata[1], axis=0),
        }

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        own, memory = self.territories, belief.memory
        if own is None or not self._switching.mode_prior(t)[:, 1:].any():
            return super().cycle(belief, reading, t, rng)
        if "hypotheses" not in memory:
            memory = {**memory, **self._split(belief.ensemble, rng)}
        groups, probabilities = self._mix(own, memory, t, rng)
        seed = rng.integers(2**63)
        streams = [Generator(SFC64(seed)) for _ in groups]
        stepped = [self._stepped(each, t, s) for each, s in zip(groups, streams, strict=True)]
        groups, failed = np.array([g for g, _ in stepped]), np.concatenate([f for _, f in stepped])
        predicted = np.array([self.observation.predict(group, t) for group in groups])
        modes = choose(probabilities, memory["row_strata"])
        forecast, mixture = (
            compose(groups, modes, own.of_column),
            compose(predicted, modes, own.of_sensor),
        )
        if self.quality_check:
            reading, memory = screen(self.observation, mixture, reading, t, memory)
        diagnostics, inflation = failure_diagnostics(failed) | screening_diagnostics(memory), 1.0
        if whole := self._prior(forecast, mixture, reading, t):
            inflation, memory = self._appraised(whole, memory, diagnostics)

        logs = np.log(np.maximum(probabilities, 1e-300))
        present, forecasts = np.flatnonzero(~np.isnan(reading)), []
        taper = self.localization.joint(present)
        for g, stream in enumerate(streams):
            if prior := self._prior(groups[g], predicted[g], reading, t):
                analysis, in_turn = serial_analysis(prior, taper)
                groups[g] = self._posterior(groups[g], prior, analysis, inflation, stream)
                forecasts.append(in_turn)
        if forecasts:
            innovations, variances = np.swapaxes(forecasts, 0, 1)
            np.add.at(logs, own.of_sensor[present], _log_density(innovations, variances).T)
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * (probabilities > 0)
        analysed = self._belief(own, groups, weights / weights.sum(axis=1, keepdims=True), memory)
        return replace(analysed, diagnostics=diagnostics, forecast=Belief(forecast))

    def _mix(
        self, own: Territories, memory: Mapping[str, Array], t: int, rng: Generator
    ) -> tuple[Array, Array]:
        """Each mode's members (modes, n, size), from the modes that lead to it, and its odds."""
        before = memory["hypotheses"]
        joint = memory["mode_probabilities"][..., None] * self._switching.mode_transition(t)
        probabilities = joint.sum(axis=1)
        # A mode that is impossible at a site follows the likeliest one there.
        joint = np.where(probabilities[:, None] > 0, joint, memory["mode_probabilities"][..., None])
        origins = (joint / joint.sum(axis=1, keepdims=True)).transpose(2, 0, 1)
        uniforms = (memory["member_strata"] + rng.random(len(joint))) % 1
        choices = choose(origins, uniforms).reshape(-1, len(joint))
        groups = compose(before, choices, own.of_column).reshape(before.shape)
        groups[..., self.model.space[self._switching.mode_field]] = np.arange(len(groups))[
            :, None, None
        ]
        return groups, probabilities

    def _belief(
        self, own: Territories, groups: Array, probabilities: Array, memory: Mapping[str, Array]
    ) -> Belief:
        posterior = compose(groups, choose(probabilities, memory["member_strata"]), own.of_column)
        np.copyto(groups, posterior, where=own.shared)
        ensemble = compose(groups, choose(probabilities, memory["row_strata"]), own.of_column)
        memory = {**memory, "hypotheses": groups, "mode_probabilities": probabilities}
        return Belief(ensemble, memory=memory)


def _log_density(innovation: Array, variance: Array) -> Array:
    """Student's, up to a constant."""
    nu = _DEGREES_OF_FREEDOM
    density: Array = -(np.log(variance) + (nu + 1) * np.log1p(innovation**2 / (nu * variance))) / 2
    return density
