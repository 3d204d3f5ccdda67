"""Adaptive smoothing, the usual way to fill in a speed contour, as a baseline."""

from dataclasses import field, replace
from typing import Annotated

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Positive, Range
from filterbench.plugins.tunable import Tuning

from ..corridor import Stations
from ..ctm.sensors import DENSITY, SPEED

_PRIOR_SAMPLE = 200
_PAST_MINUTES = 15.0
# Sigma over the stations' mean spacing, and tau now and in revisions, as fitted to I-24 MOTION's
# cameras on 8 July 2024. Tau is never under Treiber and Helbing's half of the interval.
_SIGMA_SHARE, _TAU_SECONDS, _REVISED_TAU_SECONDS = 0.34, 20.0, 45.0
_LEAST_WEIGHT = 1e-280  # Near underflow, a weighted mean loses its digits.


@register("adaptive_smoothing")
@well_behaved
class AdaptiveSmoothing(Filter):
    """Adaptive smoothing of speed, and of density with the same weights (Treiber and Helbing 2002).

    Readings are averaged along waves that go downstream at `free_wave_kmh`, and along waves that
    go upstream at `congested_wave_kmh`. The second takes over below `crossover_kmh`, within about
    `transition_kmh`. Weights fall by e over `sigma_km` and `tau_seconds`, which by default follow
    the stations' spacing and interval. Each estimate is revised for `lag` steps.
    """

    #: The speed at which disturbances travel downstream in free flow, in km/h.
    free_wave_kmh: Annotated[Positive, Tuning()] = 80.0
    #: The speed at which they travel upstream in congestion, in km/h.
    congested_wave_kmh: Annotated[Positive, Tuning()] = 15.0
    #: The traffic's speed at which the two count equally, in km/h.
    crossover_kmh: Annotated[Positive, Tuning()] = 60.0
    #: The width of the change from one to the other, in km/h.
    transition_kmh: Annotated[Positive, Tuning()] = 20.0
    #: The distance over which weights fall by e, in km. By default, 0.34 of the stations' spacing.
    sigma_km: Positive | None = None
    #: The time over which weights fall by e, in s. By default 20, or 45 in revisions, and at least
    #: half an interval.
    tau_seconds: Positive | None = None
    #: For how many steps each estimate is revised by later readings.
    lag: Annotated[int, Range(0, 1000)] = 15

    _sensors: Stations = field(init=False, repr=False)

    baseline = True

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(observation, Stations):
            raise Refusal("it follows the waves between a corridor's stations: scenario=corridor")

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        assert isinstance(observation, Stations)
        self._sensors, road = observation, observation.model
        seconds, places, lag = road.step_seconds, _places(observation), self.lag
        rows = lag + 1 + int(np.ceil(_PAST_MINUTES * 60 / seconds))
        # Only the last revision of a time counts. The earlier ones serve the run's last steps.
        self._lags = sorted({0, lag, *(2**k for k in range(lag.bit_length()))})
        stations = np.unique(places[observation.kinds == DENSITY])
        spacing = np.diff(stations).mean() if len(stations) > 1 else road.grid.edges_km[-1]
        sigma = self.sigma_km or _SIGMA_SHARE * spacing
        usual = np.where(self._lags, _REVISED_TAU_SECONDS, _TAU_SECONDS).clip(seconds / 2)
        taus = (np.full(len(usual), self.tau_seconds) if self.tau_seconds else usual) / seconds
        waves = np.array([-self.congested_wave_kmh, self.free_wave_kmh]) * seconds / 3600
        self._means = [
            _WaveMeans(road.grid.centres_km[:, None] - at, waves, sigma, taus, rows, self._lags)
            for at in (places[observation.kinds == kind] for kind in (DENSITY, SPEED))
        ]
        sample = model.initial(_PRIOR_SAMPLE, rng)
        mean, window = sample.mean(axis=0)[None], np.full((rows, len(places)), np.nan)
        memory = {"window": window, "speeds": road.speeds(mean, slice(None))[0]}
        return Belief(mean, variance=sample.var(axis=0), memory=memory)

    def own_speeds(self, belief: Belief) -> Array:
        return belief.memory["speeds"]

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        sensors, window = self._sensors, np.vstack([belief.memory["window"][1:], reading])
        per_lane = (window / sensors.model.lanes[sensors.cells])[:, sensors.kinds == DENSITY]
        densities, speeds = (
            self._means[0](per_lane),
            self._means[1](window[:, sensors.kinds == SPEED]),
        )
        beliefs = {
            t - lag: self._blended(belief, density, speed[0])
            for lag, density, speed in zip(self._lags, densities, speeds, strict=True)
            if lag < t
        }
        now, held = beliefs.pop(t), Belief(belief.ensemble, variance=belief.variance)
        return replace(now, memory={**now.memory, "window": window}, forecast=held, revised=beliefs)

    def _blended(self, last: Belief, moments: Array, speeds: Array) -> Belief:
        """From the density's moments (2, waves, cells) and the speeds (waves, cells).

        Where no reading is in reach, the last estimate is held.
        """
        road, cells = self._sensors.model, self._sensors.model.grid.cells
        mean, variance = last.ensemble.copy(), np.array(last.variance)
        moments = moments * np.array([road.lanes, road.lanes**2])[:, None]
        before = np.array([mean[0, :cells], variance[:cells] + mean[0, :cells] ** 2])[:, None]
        moments = np.where(np.isnan(moments), before, moments)
        if np.isnan(speeds).any():
            states = mean.repeat(2, axis=0)
            states[:, :cells] = moments[0]
            speeds = np.where(np.isnan(speeds), road.speeds(states, slice(None)), speeds)
        congested = (1 + np.tanh((self.crossover_kmh - speeds.min(0)) / self.transition_kmh)) / 2
        shares = np.array([congested, 1 - congested])
        mean[0, :cells], squares = (shares * moments).sum(axis=1)
        variance[:cells] = (squares - mean[0, :cells] ** 2).clip(0)
        memory = {"speeds": (shares * speeds).sum(axis=0)}
        return Belief(road.space.confined(mean), variance=variance, memory=memory)


def _places(sensors: Stations) -> Array:
    """Each sensor's exact km. Rounding it to a cell would shift a slow wave by much of a step."""
    given = [*sensors.density_at, *sensors.speed_at, *sensors.flow_at]
    places = sensors.positions.copy()
    for index, at in enumerate(given):
        places[index] = places[index] if isinstance(at, str) else at
    return places


class _WaveMeans:
    """Means with the weights exp(-|distance| / sigma - |time from the wave's passing| / tau).

    An exponential splits into a sum over the earlier rows and one over the later. So each cell
    needs two terms a station, however long the window is.
    """

    def __init__(
        self, apart: Array, waves: Array, sigma: float, taus: Array, rows: int, lags: list[int]
    ) -> None:
        """`apart` (cells, stations) and `sigma` are in km, and `waves` in km a step.

        Each lag has its own of `taus`, in steps.
        """
        from scipy import sparse

        stations, tau = apart.shape[1], taus.reshape(-1, 1, 1, 1, 1)
        distinct, which = np.unique(taus, return_inverse=True)
        passing = rows - 1 - np.reshape(lags, (-1, 1, 1, 1)) - apart / waves[:, None, None]
        self._shape, self._decay = passing.shape[:3], np.exp(-1 / distinct).reshape(-1, 1, 1, 1)
        beside = np.floor(passing).clip(-1, rows - 1)[..., None].astype(int) + np.arange(2)
        exponents = abs(apart[..., None]) / sigma + abs(passing[..., None] - beside) / tau
        weights = np.exp(-exponents) * ((beside >= 0) & (beside < rows))
        sums = beside.clip(0, rows - 1) + [0, rows] + 2 * rows * which.reshape(tau.shape)
        columns, count = sums * stations + np.arange(stations)[:, None], np.prod(self._shape)
        self._weights = sparse.csr_array(
            (weights.ravel(), columns.ravel(), np.arange(count + 1) * 2 * stations),
            shape=(count, len(distinct) * 2 * rows * stations),
        )

    def __call__(self, window: Array) -> Array:
        """Of the values (rows, stations) and their squares: (lags, 2, waves, cells), or NaN."""
        values = np.nan_to_num(window)
        terms = np.stack([values, values**2, np.isfinite(window)], axis=-1)
        sums = np.array([[terms, terms[::-1]]] * len(self._decay))
        for row in range(1, len(window)):
            sums[:, :, row] += self._decay * sums[:, :, row - 1]
        totals = self._weights @ np.hstack([sums[:, 0], sums[:, 1, ::-1]]).reshape(-1, 3)
        means = totals[:, :2] / np.where(totals[:, 2:] > _LEAST_WEIGHT, totals[:, 2:], np.nan)
        return np.asarray(np.moveaxis(means.reshape(*self._shape, 2), -1, 1))
