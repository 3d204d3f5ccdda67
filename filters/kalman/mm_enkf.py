"""The multiple-model localized ensemble Kalman filter."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import field, replace
from typing import Any, TypeVar

import numpy as np
from numpy.random import SFC64, Generator

from filterbench.core.arrays import Array, Indices
from filterbench.core.errors import Refusal, SettingError
from filterbench.core.interfaces import Belief, Model, Observation, sensor_positions, sensors_move
from filterbench.core.isolation import is_foreign
from filterbench.core.protocols import MonitoredModes, Switching
from filterbench.core.registry import register
from filterbench.core.threads import side_by_side

from ..parts.ensemble import failure_diagnostics
from ..parts.prior import SharedPrior
from ..parts.quality import screen, screening_diagnostics
from ..parts.territories import Territories, choose, compose
from .serial_enkf import SerialEnKF, serial_analysis

_DEGREES_OF_FREEDOM = 10  # Heavy tails, so that one wild reading cannot settle a mode.
_THREADS_FROM = 50_000  # Values in a group. A smaller one is over before a thread has woken.

Item = TypeVar("Item")
Value = TypeVar("Value")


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
        origins, probabilities = self._mix(memory, t, rng)
        seed, before = rng.integers(2**63), memory["hypotheses"]
        streams = [Generator(SFC64(seed)) for _ in before]
        groups = np.empty(before.mT.shape).mT  # (modes, n, size), with the members last in memory.

        def step(mode: int) -> tuple[Array, Indices]:
            """Gives the predicted readings, and the members whose step failed."""
            group = compose(before, origins[mode], own.of_column)
            group[:, self.model.space[self._switching.mode_field]] = mode
            groups[mode], failed = self._stepped(group, t, streams[mode])
            return self.observation.predict(groups[mode], t), failed

        expected, failures = zip(*self._each(step, range(len(groups)), groups), strict=True)
        predicted, failed = np.array([each.T for each in expected]).mT, np.concatenate(failures)
        modes = choose(probabilities, memory["row_strata"])
        # Judging the readings is many small operations, which one thread does while another copies.
        tasks: list[Callable[[], Any]] = [
            lambda: self._judged(compose(predicted, modes, own.of_sensor), reading, t, memory),
            lambda: compose(groups, modes, own.of_column),
        ]
        judged, forecast = self._each(lambda task: task(), tasks, groups)
        reading, inflation, memory, diagnostics = judged
        diagnostics = failure_diagnostics(failed) | diagnostics
        logs = np.log(np.maximum(probabilities, 1e-300))

        def analyse(mode: int) -> Array:
            """Gives the log density of each reading that is present."""
            prior = self._prior(groups[mode], predicted[mode], reading, t)
            assert prior
            analysis, in_turn = serial_analysis(prior, self.localization)
            groups[mode] = self._posterior(groups[mode], prior, analysis, inflation, streams[mode])
            return _log_density(*in_turn)

        if len(present := np.flatnonzero(~np.isnan(reading))):
            for mode, densities in enumerate(self._each(analyse, range(len(groups)), groups)):
                logs[:, mode] += np.bincount(own.of_sensor[present], densities, len(logs))
        weights = np.exp(logs - logs.max(axis=1, keepdims=True)) * (probabilities > 0)
        analysed = self._belief(own, groups, weights / weights.sum(axis=1, keepdims=True), memory)
        return replace(analysed, diagnostics=diagnostics, forecast=Belief(forecast))

    def _judged(
        self, mixture: Array, reading: Array, t: int, memory: Mapping[str, Array]
    ) -> tuple[Array, float, Mapping[str, Array], dict[str, float]]:
        """The screened reading, the inflation, the memory and the diagnostics.

        `mixture` (members, sensors) is what all the modes together predict.
        """
        if self.quality_check:
            reading, memory = screen(self.observation, mixture, reading, t, memory)
        diagnostics, inflation = screening_diagnostics(memory), 1.0
        aligned = self.observation.align(mixture, reading, t)
        if len(aligned.sensors):  # The innovations' statistics need none of the state.
            whole = SharedPrior(mixture[:, :0], *aligned)
            inflation, memory = self._appraised(whole, memory, diagnostics)
        return reading, inflation, memory, diagnostics

    def _each(
        self, work: Callable[[Item], Value], items: Sequence[Item], groups: Array
    ) -> list[Value]:
        """Side by side, if the groups are large and no plugin's code would be called."""
        parts = self, self.model, self.observation, self.observation.error_law
        if groups[0].size < _THREADS_FROM or any(map(is_foreign, parts)):
            return [work(item) for item in items]
        return side_by_side(work, items)

    def _mix(self, memory: Mapping[str, Array], t: int, rng: Generator) -> tuple[Indices, Array]:
        """The mode that each group's members come from (modes, n, sites), and each mode's odds."""
        joint = memory["mode_probabilities"][..., None] * self._switching.mode_transition(t)
        probabilities = joint.sum(axis=1)
        # A mode that is impossible at a site follows the likeliest one there.
        joint = np.where(probabilities[:, None] > 0, joint, memory["mode_probabilities"][..., None])
        origins = (joint / joint.sum(axis=1, keepdims=True)).transpose(2, 0, 1)
        uniforms = (memory["member_strata"] + rng.random(len(joint))) % 1
        return choose(origins, uniforms), probabilities

    def _belief(
        self, own: Territories, groups: Array, probabilities: Array, memory: Mapping[str, Array]
    ) -> Belief:
        modes = choose(probabilities, memory["member_strata"])
        by_column = groups.mT
        shared = by_column.take(own.shared, axis=1).mT
        by_column[:, own.shared] = compose(shared, modes, own.of_column[own.shared]).T
        ensemble = compose(groups, choose(probabilities, memory["row_strata"]), own.of_column)
        memory = {**memory, "hypotheses": groups, "mode_probabilities": probabilities}
        return Belief(ensemble, memory=memory)


def _log_density(innovation: Array, variance: Array) -> Array:
    """Student's, up to a constant."""
    nu = _DEGREES_OF_FREEDOM
    density: Array = -(np.log(variance) + (nu + 1) * np.log1p(innovation**2 / (nu * variance))) / 2
    return density
