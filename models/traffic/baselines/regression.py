"""A baseline that predicts each station by ridge regression on its neighbours and past days."""

from collections import defaultdict
from dataclasses import field
from datetime import datetime
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.errors import Refusal
from filterbench.numerics.arrays import Array, Indices
from filterbench.plugins.declarations import well_behaved
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Count

from ..corridor import Stations
from ..corridor.sensors import Archive, archive_of

# Ridge regression that picks its own strength.

#: Penalties for each row, on standardised features.
_STRENGTHS = np.array([1e-6, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1])
_BLOCKS, _LEVELS = 4, 6
FEWEST_ROWS = 24


class Ridge(NamedTuple):
    weights: Array
    intercept: float
    #: Rising predictions, and the mean square of the held-out errors about each.
    levels: Array
    variances: Array

    @classmethod
    def fitted(cls, features: Array, target: Array) -> Self:
        """To (rows, features) and (rows,), in order of time: whole blocks are held out in turn."""
        centre, scale, mean = features.mean(axis=0), features.std(axis=0), target.mean()
        scale = np.where(scale > 1e-9 * (1 + abs(centre)), scale, np.inf)
        blocks = np.array_split((features - centre) / scale, _BLOCKS)
        wanted = np.array_split(target - mean, _BLOCKS)
        grams = np.array([x.T @ x for x in blocks])
        products = np.array([y @ x for x, y in zip(blocks, wanted, strict=True)])
        gram, product, rows = grams.sum(axis=0), products.sum(axis=0), len(target)
        held_out = mean + np.concatenate(
            [
                x @ _solutions(gram - own_gram, product - own_product, rows - len(x))
                for x, own_gram, own_product in zip(blocks, grams, products, strict=True)
            ]
        )
        squares = (held_out - target[:, None]) ** 2
        best = squares.sum(axis=0).argmin()
        weights = _solutions(gram, product, rows)[:, best] / scale
        groups = np.array_split(held_out[:, best].argsort(), min(_LEVELS, rows // FEWEST_ROWS))
        levels, variances = (
            np.array([each[group, best].mean() for group in groups]) for each in (held_out, squares)
        )
        return cls(weights, mean - centre @ weights, levels, variances)

    def __call__(self, features: Array) -> tuple[float, float]:
        """The prediction for one row, and its variance."""
        value = float(features @ self.weights + self.intercept)
        return value, float(np.interp(value, self.levels, self.variances))


def _solutions(gram: Array, product: Array, rows: int) -> Array:
    """The weights for every strength, (features, strengths)."""
    values, vectors = np.linalg.eigh(gram)
    return np.asarray(
        vectors @ ((product @ vectors)[:, None] / (values[:, None] + rows * _STRENGTHS))
    )


# The filter, and the usual day that it regresses on.

_PRIOR_SAMPLE = 200
_DENSITY, _SPEED = range(2)
#: The time constants of the running means, in steps. The first is the reading itself.
_MEMORIES, _LONGEST_MINUTES = np.array([1, 2, 4, 8, 20]), 45
_HELD_STEPS = 4  # A station that has missed more readings than this is silent.
_LEAST_HISTORY = 0.5  # Of the median station's rows: a neighbour with fewer would cost too many.
_KEPT_FITS = 20_000


@register("regression")
@well_behaved
class Regression(Filter):
    """Ridge regression on the neighbours' recent readings and the usual day, fitted to history.

    A silent station's density and speed come from the nearest `neighbours` on each side that work
    at the time, and a forecast from `forecast_neighbours`. Stations are joined by straight lines.
    The ridge's strength and the intervals come from blocks of the history that are held out.
    """

    #: How many working stations on each side estimate a silent one. On held-out days of three
    #: roads' history, more than the default did no better, here or in forecasts.
    neighbours: Count = 1
    #: How many stations on each side enter a station's forecast.
    forecast_neighbours: Count = 2

    _sensors: Stations = field(init=False, repr=False)

    baseline = True

    def check(self, model: Model, observation: Observation) -> None:
        if not isinstance(observation, Stations):
            raise Refusal("it learns from the past of a corridor's stations: scenario=corridor")
        if archive_of(observation) is None:
            raise Refusal(
                "it learns from other days of the same stations: set detectors.history. "
                "It cannot run live, since a checkpoint does not keep those days"
            )

    def start(self, model: Model, observation: Observation, rng: Generator) -> Belief:
        assert isinstance(observation, Stations)
        road, archive = observation.model, archive_of(observation)
        assert archive is not None
        self._sensors, self._archive = observation, archive
        self._km, self._lanes = road.grid.centres_km[archive.cells], road.lanes[archive.cells]
        self._minutes = road.step_seconds / 60
        self._memories = _MEMORIES[max(_LONGEST_MINUTES / self._minutes, 1) >= _MEMORIES]
        self._past = past = _past_readings(archive, observation)
        minutes = (archive.past.seconds - archive.clock.start) / 60
        self._usual = UsualDay([archive.clock.at(each) for each in minutes], past)
        blank = np.full((len(self._memories), *past.shape[1:]), np.nan), np.zeros(past.shape[1:])
        (recent, ages), self._recent = blank, np.empty((len(past), *blank[0].shape))
        for row, values in enumerate(past):
            recent, ages = self._updated(recent, ages, values)
            self._recent[row] = recent
        rows = np.isfinite(past[:, _DENSITY]).sum(axis=0)
        self._has_past = rows >= max(_LEAST_HISTORY * np.median(rows), FEWEST_ROWS)
        changes = np.ma.masked_invalid(np.diff(past[:, _DENSITY], axis=0))
        self._scatter = np.ma.filled((changes**2).mean(axis=0) / 2, 0)
        self._fit = lru_cache(_KEPT_FITS)(self._fitted)
        sample = model.initial(_PRIOR_SAMPLE, rng)
        mean = sample.mean(axis=0)[None]
        memory = {"recent": blank[0], "ages": blank[1], "speeds": road.speeds(mean, slice(None))[0]}
        return Belief(mean, variance=sample.var(axis=0), memory=memory)

    def cycle(self, belief: Belief, reading: Array, t: int, rng: Generator) -> Belief:
        road, given = self._sensors.model, self._archive.given
        values = np.full(self._past.shape[1:], np.nan)
        values[:, given] = reading[: self._sensors.fixed].reshape(-1, len(given))
        values[_DENSITY] /= self._lanes
        recent, ages = self._updated(belief.memory["recent"], belief.memory["ages"], values)
        usual, mean, variance = self._usual_at(t), belief.ensemble.copy(), np.array(belief.variance)
        density, scatter = self._filled(_DENSITY, values[_DENSITY], recent, usual)
        if np.isfinite(density).any():
            mean[0, : road.grid.cells] = self._along(density) * road.lanes
            variance[: road.grid.cells] = self._along(scatter + 0 * density) * road.lanes**2
        mean = road.space.confined(mean)
        speeds = road.speeds(mean, slice(None))[0]
        if self._sensors.speed_at:
            own = self._filled(_SPEED, values[_SPEED], recent, usual)[0]
            speeds = self._along(own) if np.isfinite(own).any() else speeds
        memory = {"recent": recent, "ages": ages, "speeds": speeds}
        held = Belief(belief.ensemble, variance=belief.variance)
        return Belief(mean, variance=variance, memory=memory, forecast=held)

    def own_speeds(self, belief: Belief) -> Array:
        return belief.memory["speeds"]

    def own_forecast(self, belief: Belief, t: int, ahead: int) -> Array:
        given, recent = self._archive.given, belief.memory["recent"]
        now, then = self._usual_at(t), self._usual_at(t + ahead)
        forecast = belief.mean[self._archive.cells[given]]
        for index in np.flatnonzero(np.isfinite(recent[0, _DENSITY, given])):
            station = int(given[index])
            near = self._nearest(station, recent, self.forecast_neighbours)
            if fit := self._fit(_DENSITY, station, near, ahead):
                per_lane = fit(_features(recent, now, then, station, near))[0]
                forecast[index] = max(per_lane, 0) * self._lanes[station]
        return np.asarray(forecast)

    def _usual_at(self, t: int) -> Array:
        return self._usual.at(self._archive.clock.at((t - 1) * self._minutes))

    def _updated(self, recent: Array, ages: Array, values: Array) -> tuple[Array, Array]:
        """The running means (memories, quantities, stations), and the steps since each reading."""
        ages = np.where(np.isnan(values), ages + 1, 0)
        moved = recent + np.nan_to_num(values - recent) / self._memories[:, None, None]
        return np.where(np.isnan(recent) | (ages > _HELD_STEPS), values, moved), ages

    def _filled(
        self, quantity: int, read: Array, recent: Array, usual: Array
    ) -> tuple[Array, Array]:
        """Every station's value and variance. One with no history keeps its last value, or NaN."""
        values, variances = recent[0, quantity].copy(), self._scatter.copy()
        for station in np.flatnonzero(np.isnan(read)).tolist():
            near = tuple(k for k in self._nearest(station, recent, self.neighbours) if k != station)
            if fit := self._fit(quantity, station, near, 0):
                features = _features(recent, usual, usual, station, near)
                values[station], variances[station] = fit(features)
        return values.clip(0), variances

    def _nearest(self, station: int, recent: Array, count: int) -> tuple[int, ...]:
        """Up to `count` working stations on each side of this one, and itself if it works."""
        working = np.flatnonzero(self._has_past & np.isfinite(recent[0, _DENSITY]))
        before, after = working[working < station][-count:], working[working > station][:count]
        return tuple(np.concatenate([before, working[working == station], after]).tolist())

    def _fitted(
        self, quantity: int, station: int, near: tuple[int, ...], ahead: int
    ) -> Ridge | None:
        seconds, usual = self._archive.past.seconds, self._usual.of_others
        target = self._past[ahead:, quantity, station]
        apart = (seconds[ahead:] - seconds[: len(target)]) / self._archive.past.interval
        heard = np.isfinite(self._recent[: len(target), 0, _DENSITY][:, list(near)]).all(axis=1)
        rows = np.flatnonzero(np.isfinite(target) & heard & (np.rint(apart) == ahead))
        if len(rows) < FEWEST_ROWS:
            return None
        end = len(target)
        features = _features(self._recent[:end], usual[:end], usual[ahead:], station, near)
        return Ridge.fitted(features[rows], target[rows])

    def _along(self, values: Array) -> Array:
        """From the stations that have a value to the cells."""
        known: Indices = np.flatnonzero(np.isfinite(values))
        known = known[np.argsort(self._km[known], kind="stable")]
        centres = self._sensors.model.grid.centres_km
        return np.asarray(np.interp(centres, self._km[known], values[known]))


def _features(recent: Array, now: Array, then: Array, station: int, near: tuple[int, ...]) -> Array:
    """For one time or for rows of them. `now` and `then`, the target's time, are usual values."""
    own, usual = recent[..., list(near)], now[..., list(near)]
    own = np.where(np.isnan(own), usual[..., None, :, :], own)
    parts = own, usual, now[..., station], then[..., station]
    return np.concatenate([each.reshape(*now.shape[:-2], -1) for each in parts], axis=-1)


def _past_readings(archive: Archive, sensors: Stations) -> Array:
    """(rows, quantities, stations): density by lane, then any speed and flow, as the sensors'."""
    blank = np.full((len(archive.past.seconds), len(archive.cells)), np.nan)
    values = defaultdict(lambda: blank, archive.past.values)
    parts = [archive.rule.per_lane(values)]
    if sensors.speed_at:
        parts.append(values["speed"])
    if sensors.flow_at:
        parts.append(archive.rule.flow_per_lane(values) * sensors.model.lanes[archive.cells])
    return np.stack(parts, axis=1)


_SLOT_MINUTES = 5
_SLOTS = 24 * 60 // _SLOT_MINUTES
_NEAR_SLOTS = np.array([1.0, 2, 3, 2, 1])
_SATURDAY = 5


class UsualDay:
    """The mean of past days, by time of day.

    Weekdays and weekends are kept apart, unless history has only the other kind at that time.
    """

    def __init__(self, moments: list[datetime], values: Array) -> None:
        """`values` (rows, quantities, stations) were read at these local times."""
        from scipy.ndimage import convolve1d

        days = np.unique([each.toordinal() for each in moments], return_inverse=True)[1]
        kinds, slots = np.array([_key(each) for each in moments]).T
        terms = np.stack([np.nan_to_num(values), np.isfinite(values)], axis=1)
        by_day = np.zeros((days.max() + 1, _SLOTS, *terms.shape[1:]))
        np.add.at(by_day, (days, slots), terms)
        by_day = convolve1d(by_day, _NEAR_SLOTS, axis=1, mode="wrap")
        by_kind = np.array([by_day[np.unique(days[kinds == k])].sum(axis=0) for k in (0, 1)])
        either, whole = by_kind.sum(axis=0), terms.sum(axis=0)
        overall = whole[0] / whole[1].clip(1)
        self._table = np.array([_mean(own, _mean(either, overall)) for own in by_kind])
        own = by_day[days, slots]
        #: For each row, what is usual on the other days. With its own day in it, a regression
        #: would trust the usual day far more than a new day bears out.
        self.of_others = _mean(by_kind[kinds, slots] - own, _mean(either[slots] - own, overall))

    def at(self, moment: datetime) -> Array:
        """The usual values at that time, (quantities, stations)."""
        return np.asarray(self._table[_key(moment)])


def _key(moment: datetime) -> tuple[int, int]:
    return int(moment.weekday() >= _SATURDAY), (moment.hour * 60 + moment.minute) // _SLOT_MINUTES


def _mean(terms: Array, otherwise: Array) -> Array:
    """From sums and counts, (rows, 2, ...)."""
    return np.where(terms[:, 1] > 0, terms[:, 0] / terms[:, 1].clip(1), otherwise)
