"""Everything of an ensemble Kalman filter but its analysis step."""

from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import field
from functools import cached_property
from typing import Annotated, ClassVar, Literal, NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.belief import sample_belief
from filterbench.core.gaussian import (
    NEEDS_ADDITIVE_ERRORS,
    GaussianObservation,
    normal_error_caveats,
)
from filterbench.core.interfaces import Belief, Model, Observation
from filterbench.core.protocols import Corroborating
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array, Indices, shaped
from filterbench.numerics.memory_order import by_column, is_members_last
from filterbench.plugins.declarations import is_guarded, well_behaved
from filterbench.plugins.settings import Range
from filterbench.plugins.stopwatch import uncounted
from filterbench.plugins.tunable import Tuning

from .ensemble import EnsembleFilter, failure_diagnostics
from .inflation import Inflation, adapted_inflation, relaxation_factors
from .kernels.anomalies import centred, inflated, rotate
from .prior import Prior, SharedPrior, ensemble_innovations


class Forecast(NamedTuple):
    """A cycle, as far as its analysis. There is no `prior` if every sensor is silent.

    `reading` is what passed the quality check, `inflation` is this cycle's factor, and `failed`
    lists the members whose step failed.
    """

    ensemble: Array
    failed: Indices
    reading: Array
    prior: Prior | None
    inflation: float
    memory: Mapping[str, Array]
    diagnostics: Mapping[str, float]

    def belief(self, analysis: Array) -> Belief:
        forecast = sample_belief(self.ensemble)
        return sample_belief(
            analysis, memory=self.memory, diagnostics=self.diagnostics, forecast=forecast
        )


@well_behaved
class EnsembleKalmanFilter(EnsembleFilter):
    """Forecasts, drops missing readings, inflates and constrains. A variant writes `analyse`.

    After each analysis its anomalies are relaxed, mixed and inflated, as its settings say.
    """

    #: Multiplies the analysis anomalies, so the covariance grows by its square. With `adaptive`, it
    #: is learnt from the innovations.
    inflation: Inflation | Literal["adaptive"] = 1.0
    #: The share of the spread lost in an analysis that is given back (relaxation to prior spread).
    relaxation: Annotated[float, Range(0, 1, neutral=0.0), Tuning((0.2, 0.6), "spread")] = 0.0
    #: Whether to mix the members at random after each analysis, keeping their mean and covariance.
    rotate: Annotated[bool, Tuning()] = False
    #: Whether to leave out sensors that seem stuck or biased.
    quality_check: bool = False

    observation: GaussianObservation = field(init=False, repr=False)

    advice = "Try more members, more inflation, or a localized filter."
    ensemble_order: ClassVar[Literal["C", "F"]] = "F"
    _safe_methods = ("analyse", "prepare", "check", "caveats")

    @abstractmethod
    def analyse(self, prior: Prior, rng: Generator) -> Array:
        """The analysis (posterior) ensemble, of the shape of `prior.ensemble`.

        `prior` is a `Prior`. This is not called in a cycle in which every sensor is silent.
        """

    def check(self, model: Model, observation: Observation) -> None:
        super().check(model, observation)
        if not isinstance(observation, GaussianObservation):
            raise Refusal(NEEDS_ADDITIVE_ERRORS)

    def caveats(self, model: Model, observation: Observation) -> list[str]:
        return normal_error_caveats(observation)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        ensemble, failed = self._stepped(belief.ensemble, t, rng)
        predicted = self.observation.predict(ensemble, t)
        forecast = self._forecast(ensemble, failed, predicted, reading, t, belief.memory)
        return self._finish_cycle(belief, forecast, t, rng)

    def _forecast(
        self,
        ensemble: Array,
        failed: Indices,
        predicted: Array,
        reading: Array,
        t: int,
        memory: Mapping[str, Array],
    ) -> Forecast:
        """Screen the reading, compare it with what the members predict, and find the inflation."""
        if self.quality_check:
            reading, memory = screen(self.observation, predicted, reading, t, memory)
        diagnostics, inflation = failure_diagnostics(failed), 1.0
        if memory:
            diagnostics |= screening_diagnostics(memory)
        if prior := self._prior(ensemble, predicted, reading, t):
            diagnostics |= ensemble_innovations(prior)
            if self.inflation == "adaptive":
                inflation, state = adapted_inflation(prior, memory.get("inflation"))
                diagnostics["inflation"], memory = inflation, {**memory, "inflation": state}
            else:
                inflation = self.inflation
        return Forecast(ensemble, failed, reading, prior, inflation, memory, diagnostics)

    def _finish_cycle(self, last: Belief, forecast: Forecast, t: int, rng: Generator) -> Belief:
        """The rest of the cycle, which a smoother does in its own way."""
        ensemble, prior = forecast.ensemble, forecast.prior
        if prior:
            analysis = self._analysis(prior, rng)
            ensemble = self._posterior(ensemble, prior, analysis, forecast.inflation, rng)
        return forecast.belief(ensemble)

    def _prior(self, forecast: Array, predicted: Array, reading: Array, t: int) -> Prior | None:
        """What `analyse` works from; None if every sensor is silent."""
        aligned, space = self.observation.align(predicted, reading, t), self.model.space
        if not len(aligned.sensors):
            return None
        kind = Prior if self._may_change_prior else SharedPrior
        return kind(space.wrapping.gathered(forecast)[:, space.updated], *aligned)

    @cached_property
    def _may_change_prior(self) -> bool:
        """`analyse` has a guard of its own, but other methods may be given the prior too."""
        return is_guarded(self)

    @cached_property
    def _guards_analysis(self) -> bool:
        return is_guarded(self.analyse)

    def _analysis(self, prior: Prior, rng: Generator) -> Array:
        """`analyse`, on a prior of its own and with its result checked, unless it declares more."""
        if not self._guards_analysis:
            return self.analyse(prior, rng)
        analysis = self.analyse(uncounted(prior.for_analysis), rng)
        return uncounted(self._checked, analysis, prior.ensemble)

    def _checked(self, analysis: object, forecast: Array) -> Array:
        """As a new array, of the forecast's shape and in its order."""
        what = f"the result of {type(self).__name__}.analyse"
        checked = shaped(analysis, forecast.shape, what, "members, n")
        return by_column(checked).T if is_members_last(forecast) else checked

    def _posterior(
        self, forecast: Array, prior: Prior, analysis: Array, inflation: float, rng: Generator
    ) -> Array:
        """The whole valid ensemble: the analysis, with the forecast's columns that stay."""
        if self.relaxation or self.rotate:
            analysis = self._adjust_spread(analysis, prior.anomalies, inflation, rng)
        elif inflation != 1:
            analysis = inflated(analysis, inflation)
        return self._whole(forecast, analysis)

    def _whole(self, states: Array, analysis: Array) -> Array:
        """The valid ensemble that has the analysis in the columns that may move."""
        return self.model._with_analysis(states, analysis)

    def _adjust_spread(
        self, analysis: Array, before: Array, inflation: float, rng: Generator
    ) -> Array:
        """`before` (N, n) holds the prior's anomalies. Columns past the n-th are only rotated."""
        if inflation == 1 and not self.relaxation and not self.rotate:
            return analysis
        mean, anomalies = centred(analysis)
        own = anomalies[:, : before.shape[1]]
        if self.relaxation:
            own *= relaxation_factors(own, before, self.relaxation)
        if self.rotate:
            rotate(anomalies, rng)
        own *= inflation
        anomalies += mean
        return anomalies


# A quality check that leaves out spoiled sensors, and still believes a real surprise.
#
# A sensor is *stuck* while it repeats itself exactly. It becomes *suspect* when its innovations
# have leant one way for several cycles, and stays so until they stop. A suspect is left out unless
# other sensors agree with it, which shows that the forecast is wrong.

_STUCK_REPEATS = 2
_LEAN_CYCLES, _LEVEL_CYCLES, _SUPPORT_CYCLES = 8, 6, 6
# In innovation sds. A sound sensor's lean has an sd of about 0.26.
_SUSPECT_ABOVE, _CLEARED_BELOW = 1.0, 0.5
_MOST_COUNTED = 4.0  # So that one wild reading makes no suspect.


def screen(
    observation: GaussianObservation,
    predicted: Array,
    reading: Array,
    t: int,
    memory: Mapping[str, Array],
) -> tuple[Array, dict[str, Array]]:
    """The reading with NaN for doubted sensors, and the new memory. `predicted` is (N, sensors)."""
    blank = np.zeros((7, len(reading)))
    blank[:2] = np.nan
    last, level, repeats, lean, suspect, support, _ = memory.get("quality", blank).copy()
    expected, y, noise, present = observation.align(predicted, reading, t)

    repeats[present] = np.where(y == last[present], repeats[present] + 1, 0)
    last[present] = y
    z = (y - expected.mean(axis=0)) / np.sqrt(expected.var(axis=0) + noise.variances)
    lean[present] += (z.clip(-_MOST_COUNTED, _MOST_COUNTED) - lean[present]) / _LEAN_CYCLES
    before = np.where(np.isnan(level[present]), y, level[present])
    level[present] = before + (y - before) / _LEVEL_CYCLES

    stuck = repeats >= _STUCK_REPEATS
    suspect = abs(lean) > np.where(suspect > 0, _CLEARED_BELOW, _SUSPECT_ABOVE)
    if isinstance(observation, Corroborating):
        vouched = observation.corroborated(np.where(stuck | np.isnan(reading), np.nan, level))
        support[present] += (vouched[present] - support[present]) / _SUPPORT_CYCLES
    doubted = (stuck | suspect & (support < 0.5)) & ~np.isnan(reading)
    state = np.array([last, level, repeats, lean, suspect, support, doubted])
    return np.where(doubted, np.nan, reading), {**memory, "quality": state}


def screening_diagnostics(memory: Mapping[str, Array]) -> dict[str, float]:
    return {"doubted_sensors": float(memory["quality"][-1].sum())} if "quality" in memory else {}
