"""Fits a corridor's history: the usual week, departures from it, and recurrent bottlenecks."""

import math
from collections.abc import Mapping
from datetime import UTC
from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.errors import SettingError
from filterbench.models.traffic.road.clock import Clock
from filterbench.models.traffic.verdicts.stations import DENSITY, FLOW, SPEED, StationLine
from filterbench.numerics.arrays import Array, Indices

from .past import Past
from .pattern import (
    SLOT_MINUTES,
    WEEK_MINUTES,
    HistoricalProfile,
    Quantity,
    Tables,
    at_week_minutes,
    from_levels,
    memories,
    to_levels,
)

_SHORTEST_PERIOD_SECONDS = 20  # Quicker readings are averaged.
_LEAST_PERIODS = 6
_QUIET_SHARE = 0.3  # Of its periods: these stand for the times of day that history does not cover.
_USUAL_RAMP_VPH = 150.0  # Of a ramp that history lacks.


class Periods(NamedTuple):
    """History's rows, taken together in periods of a whole number of them."""

    #: The period of each row, and the minute since 1970, by the road's clock, at each one's middle.
    number: Array
    minutes: Array
    length_min: float

    @classmethod
    def of(cls, past: Past, clock: Clock, least_seconds: float) -> "Periods":
        length, first = past.interval * math.ceil(least_seconds / past.interval), past.seconds[0]
        slots, number = np.unique((past.seconds - first + 1e-3) // length, return_inverse=True)
        middles = (clock.at((first + (slot + 0.5) * length - clock.start) / 60) for slot in slots)
        minutes = [each.replace(tzinfo=UTC).timestamp() / 60 for each in middles]
        return cls(number, np.array(minutes), length / 60)

    def means(self, values: Array) -> Array:
        return pd.DataFrame(values).groupby(self.number).mean().to_numpy()


def fit_profile(
    past: Past, clock: Clock, km: Array, read: Mapping[Quantity, Array], ramp_flows: Array
) -> HistoricalProfile:
    """`read` holds each quantity's values (past's rows, stations), of stations at `km`."""
    periods, knots = Periods.of(past, clock, _SHORTEST_PERIOD_SECONDS), np.unique(km)
    levels = {
        name: to_levels(name, pd.DataFrame(periods.means(each).T).groupby(km).mean().to_numpy().T)
        for name, each in read.items()
    }
    density = levels["density"]
    levels = {name: each for name, each in levels.items() if _shows_change(each + density)}
    if "density" not in levels:
        needed = f"{(_LEAST_PERIODS + 1) * periods.length_min:g} minutes"
        raise SettingError("detectors.history", f"needs at least {needed} of readings in a row")
    is_quiet = density <= pd.DataFrame(density).quantile(_QUIET_SHARE).to_numpy()
    own = (pd.DataFrame(each) for each in levels.values())
    quiet = [each.where(is_quiet).mean().fillna(each.mean()).fillna(0) for each in own]
    ramps = to_levels("ramp", periods.means(ramp_flows))
    unknown = float(to_levels("ramp", np.array(_USUAL_RAMP_VPH)))
    quiet.append(pd.DataFrame(ramps).quantile(_QUIET_SHARE).fillna(unknown))
    whole = np.hstack([*levels.values(), ramps])
    usual = usual_week(periods.minutes, whole, np.concatenate(quiet))
    # A station with no history has its neighbours' usual day.
    for table in usual:
        for quantity, each in enumerate(levels.values()):
            part = table[:, quantity * len(knots) : (quantity + 1) * len(knots)]
            part[:] = _from_neighbours(part, knots, np.isfinite(each).sum(axis=0) > 0)
    dynamics = fit_dynamics(whole, usual.from_other_days, knots, len(levels), periods.length_min)
    tables = Tables(*(each.round(4) for each in (usual.table, *dynamics)))
    when = clock.start, clock.absolute, clock.zone, list(clock.offsets), periods.length_min
    return HistoricalProfile(*when, list(levels), tables.packed())


def _shows_change(levels: Array) -> bool:
    return bool(np.isfinite(np.diff(levels, axis=0)).any(axis=1).sum() >= _LEAST_PERIODS)


def _from_neighbours(values: Array, km: Array, is_known: Array) -> Array:
    shares = np.array([np.interp(km, km[is_known], unit) for unit in np.eye(is_known.sum())])
    return np.asarray(values[:, is_known] @ shares)


# How departures from the usual day move and decay: an autoregression among neighbours.
#
# Arrays are (rows, levels), one row a period, with the knots in the order of travel and NaN where
# nothing was read. The constants were chosen on days held out from the histories of SR-57, I-210
# and I-24.

_NEIGHBOURS = 2  # On each side.
# Each knot's coefficients are drawn toward those of the whole road, as by this many times its own
# rows for each minute of a period; and the road's toward a plain decay, as by this many rows.
_POOLING, _PRIOR_ROWS = 0.3, 30
_PLAIN_MINUTES, _PLAIN_CORRELATION_KM = 60.0, 2.0
_MOST_PERSISTENCE = 0.998  # In a period, so that no pattern of departures can grow.
# The share of the noise's correlation that is the departures' own. It keeps the likeness of far
# stations over hours, which neighbours' coefficients would lose.
_LASTING_SHARE = 0.1
_WIDENING = 1.1  # A new day's errors are larger than those of the days that were fitted.
_MOST_SDS, _LEAST_EIGENVALUE, _LEAST_NOISE = 4.0, 0.02, 0.01
_SIZE_QUANTILES = (0, 0.1, 0.25, 0.4, 0.55, 0.7, 0.8, 0.88, 0.93, 0.97, 1)


class Dynamics(NamedTuple):
    """The fields of `Tables` that have these names."""

    transition: Array
    lag: Array
    mixing: Array
    noise_size: Array
    spread: Array


def fit_dynamics(
    levels: Array, usual: Array, knots_km: Array, quantities: int, period_min: float
) -> Dynamics:
    """The levels are of that many `quantities` at each knot, and then of the ramps."""
    departures, change = levels - usual, np.diff(usual, axis=0)
    m, knots, k = levels.shape[1], len(knots_km), quantities * len(knots_km)
    followed, shares = memories(knots, quantities)
    recent = np.hstack(
        [_running_mean(departures[:, followed[shares == s]], s) for s in dict.fromkeys(shares)]
    )
    # A gap in the readings is filled as the filter's estimate would be: with what was recent.
    guesses = np.pad(recent[:, :k], ((0, 0), (0, m - k)))
    causes = np.hstack([np.where(np.isnan(departures), guesses, departures), recent])[:-1]
    wanted = departures[1:] + 0 * departures[:-1]
    density = from_levels("density", np.array([levels[:-1], usual[1:]])[..., :knots]).mean(axis=0)

    def sizes(errors: Array) -> tuple[Array, Array]:
        curves = [_size_curve(density, own) for own in np.hsplit(errors[:, :k], quantities)]
        each = [np.interp(np.nan_to_num(density), *curve) for curve in curves]
        return np.array(curves), np.hstack([*each, np.ones((len(errors), m - k))])

    weights = np.isfinite(wanted) / sizes(np.diff(departures, axis=0))[1]
    transition, lag = np.zeros((m + len(followed), m)), np.zeros(m)
    near = (np.arange(knots)[:, None] + np.arange(-_NEIGHBOURS, _NEIGHBOURS + 1)).clip(0, knots - 1)
    near = np.hstack([near + first for first in range(0, k, knots)])
    near, ramps = (
        np.hstack([near, m + near, m + k + near[:, : 2 * _NEIGHBOURS + 1]]),
        np.arange(k, m),
    )
    groups = [(first + np.arange(knots), near) for first in range(0, k, knots)]
    for columns, inputs in groups + [(ramps, ramps[:, None])] * bool(len(ramps)):
        plain = np.zeros(inputs.shape[1] + 1)
        plain[np.flatnonzero(inputs[0] == columns[0])[-1]] = np.exp(-period_min / _PLAIN_MINUTES)
        problems = [
            (np.column_stack([causes[:, read], change[:, c]]), wanted[:, c], weights[:, c])
            for c, read in zip(columns, inputs, strict=True)
        ]
        for c, read, found in zip(
            columns, inputs, _pooled_ridge(problems, plain, _POOLING * period_min), strict=True
        ):
            np.add.at(transition[:, c], read, found[:-1])
            lag[c] = np.clip(found[-1], -1, 0)
    transition = _stable(transition, followed, shares)

    errors = wanted - causes @ transition - lag * change
    curves, size = sizes(errors)
    own_sd = _rms((errors / size).clip(-_MOST_SDS, _MOST_SDS))
    by_distance = np.eye(m)
    by_distance[:k, :k] = np.kron(
        np.eye(quantities), np.exp(-abs(knots_km[:, None] - knots_km) / _PLAIN_CORRELATION_KM)
    )
    fresh = _correlation((errors / size / own_sd).clip(-_MOST_SDS, _MOST_SDS), by_distance)
    blend = (1 - _LASTING_SHARE) * fresh + _LASTING_SHARE * _correlation(departures, by_distance)
    eigenvalues, V = np.linalg.eigh(blend)
    root = (V * np.sqrt(eigenvalues.clip(_LEAST_EIGENVALUE))) @ V.T
    mixing = root / np.linalg.norm(root, axis=0) * own_sd * _WIDENING
    return Dynamics(transition, lag, mixing, curves, _rms(departures))


def _pooled_ridge(
    problems: list[tuple[Array, Array, Array]], plain: Array, pooling: float
) -> list[Array]:
    """The coefficients of several like regressions, each given as inputs, outputs and weights."""
    grams, pulls, rows = [], [], []
    for inputs, outputs, weights in problems:
        weighted = inputs * weights[:, None]
        grams.append(weighted.T @ weighted)
        pulls.append(weighted.T @ (np.nan_to_num(outputs) * weights))
        rows.append(max(int(np.count_nonzero(weights)), 1))

    def solved(gram: Array, pull: Array, strength: float, toward: Array) -> Array:
        penalty = strength * np.diag(gram) + 1e-6
        return np.asarray(np.linalg.solve(gram + np.diag(penalty), pull + penalty * toward))

    whole = solved(np.sum(grams, axis=0), np.sum(pulls, axis=0), _PRIOR_ROWS / sum(rows), plain)
    return [
        solved(gram, pull, pooling + _PRIOR_ROWS / count, whole)
        for gram, pull, count in zip(grams, pulls, rows, strict=True)
    ]


def _running_mean(departures: Array, share: float) -> Array:
    """An exponential mean that starts from 0, as the model's does."""
    padded = pd.DataFrame(np.pad(departures, ((1, 0), (0, 0))))
    return padded.ewm(alpha=share, adjust=False, ignore_na=True).mean().to_numpy()[1:]


def _stable(transition: Array, followed: Indices, shares: Array) -> Array:
    size, m = transition.shape
    # From departures and the last memories, to departures and the new memories.
    renewal = np.diag(np.append(np.ones(m), 1 - shares))
    renewal[followed, np.arange(m, size)] = shares
    while True:
        step = renewal @ np.hstack([transition, np.eye(size)[:, m:]])
        if abs(np.linalg.eigvals(step)).max() <= _MOST_PERSISTENCE:
            return transition
        transition = 0.99 * transition


def _size_curve(density: Array, errors: Array) -> Array:
    """Densities and the RMS of the errors near each, (2, points). Queues get narrower bins."""
    known = np.isfinite(density + errors)
    order = np.argsort(density[known], kind="stable")
    pairs = np.array([density[known], errors[known] ** 2])[:, order]
    edges = (len(order) * np.array(_SIZE_QUANTILES[1:-1])).astype(int)
    is_enough = len(order) > _PRIOR_ROWS * (len(edges) + 1)
    parts = np.split(pairs, edges, axis=1) if is_enough else [pairs] * (len(edges) + 1)
    centres, squares = np.transpose([part.mean(axis=1) for part in parts])
    return np.array([centres, np.sqrt(squares).clip(_LEAST_NOISE)])


def _rms(values: Array) -> Array:
    """Of each column. One with few rows tends to that of them all."""
    squares, rows = np.nansum(values**2, axis=0), np.isfinite(values).sum(axis=0)
    pooled = squares.sum() / rows.sum()
    return np.asarray(np.sqrt((squares + _PRIOR_ROWS * pooled) / (rows + _PRIOR_ROWS)).clip(1e-3))


def _correlation(values: Array, plain: Array) -> Array:
    """Between columns. With few rows in common, it tends to the `plain` one."""
    is_known = 1.0 * np.isfinite(values)
    rows, found = is_known.T @ is_known, pd.DataFrame(values).corr().fillna(0).to_numpy()
    correlation: Array = (rows * found + _PRIOR_ROWS * plain) / (rows + _PRIOR_ROWS)
    np.fill_diagonal(correlation, 1)
    return correlation


# The usual value of each column, by weekday and time of day.

# These were chosen on days held out from the histories of SR-57 and I-210.
_SMOOTHING_MINUTES = 12.5  # The sd of a normal kernel.
# How much a day tells of another weekday: among working days, within a weekend, and across.
_ALIKE_AT_WORK, _ALIKE_AT_REST, _UNLIKE = 0.6, 0.3, 0.01
_FALLBACK_WEIGHT = 1e-3  # As a share of one reading at the very time.
_DAY_MINUTES, _THURSDAY, _SATURDAY = 1440, 3, 5  # 1 January 1970 was a Thursday.


class Usual(NamedTuple):
    #: (slots of the week, columns).
    table: Array
    #: For each row, what the other days alone make usual. Departures from it are as large as a new
    #: day's will be.
    from_other_days: Array


def usual_week(minutes: Array, values: Array, fallback: Array) -> Usual:
    """From `values` (rows, columns) at these local minutes. `fallback` serves unseen times."""
    days, day_of = np.unique(minutes // _DAY_MINUTES, return_inverse=True)
    slots = np.arange(0, _DAY_MINUTES, SLOT_MINUTES)
    sums = np.zeros((2, len(days), len(slots), values.shape[1]))
    for day in range(len(days)):
        own = values[day_of == day]
        apart = slots[:, None] - minutes[day_of == day] % _DAY_MINUTES
        apart = (apart + _DAY_MINUTES / 2) % _DAY_MINUTES - _DAY_MINUTES / 2
        kernel = np.exp(-((apart / _SMOOTHING_MINUTES) ** 2) / 2)
        sums[:, day] = kernel @ np.nan_to_num(own), kernel @ np.isfinite(own)

    def mean(weights: Array) -> Array:
        total, count = (np.tensordot(weights, each, 1) for each in sums)
        return np.asarray((total + _FALLBACK_WEIGHT * fallback) / (count + _FALLBACK_WEIGHT))

    weekdays, others = (days + _THURSDAY) % 7, np.empty(values.shape)
    for day, weights in enumerate(_likeness(weekdays, weekdays) * (1 - np.eye(len(days)))):
        others[day_of == day] = at_week_minutes(
            mean(weights), minutes[day_of == day] % _DAY_MINUTES
        )
    table = mean(_likeness(np.arange(7), weekdays))
    return Usual(table.reshape(WEEK_MINUTES // SLOT_MINUTES, -1), others)


def _likeness(wanted: Array, known: Array) -> Array:
    rests, rested = wanted[:, None] >= _SATURDAY, known >= _SATURDAY
    alike = np.where(rests == rested, np.where(rests, _ALIKE_AT_REST, _ALIKE_AT_WORK), _UNLIKE)
    return np.where(wanted[:, None] == known, 1.0, alike)


# The bottlenecks at which a queue forms day after day.

_LEAST_MINUTES = 15  # In one day. Less is a stop-and-go wave passing by.
_LEAST_DAYS, _LEAST_SHARE_OF_DAYS = 2, 0.2  # So that past incidents do not count.
_FRONT_WANDERS_KM = 1.0
_FREE_BELOW = 1.25  # Critical densities.
_LEAST_DISCHARGE = 0.5  # Of the capacity. Lanes that were shut every day are still a loss.


class Recurrent(NamedTuple):
    """For the gap after each station, (stations,). Where no queue recurs, `days` is 0."""

    #: On how many days a queue had its head near it, and the usual minute of the day of that.
    days: Array
    minute: Array
    #: The share of its capacity that then leaves it; 1 where no queue recurs.
    discharge: Array


def recurrent_bottlenecks(
    line: StationLine, minutes: Array, measured: Array, period_min: float
) -> Recurrent:
    """From the means (rows, 3, stations) of periods at these local minutes."""
    flow, density, speed = (measured[:, kind] for kind in (FLOW, DENSITY, SPEED))
    own = np.array([flow, density, np.broadcast_to(line.capacity, flow.shape)])
    own[2, np.isnan(density)] = np.nan
    load = density / line.critical
    # The values at the next working station.
    flow_after, load_after, capacity_after = (
        pd.DataFrame(each).shift(-1, axis=1).bfill(axis=1).to_numpy()
        for each in (flow, load, own[2])
    )
    is_head = (line.queued(density, speed) > 0.5) & (load_after < _FREE_BELOW)
    share = np.fmax(flow, flow_after) / np.minimum(line.capacity, capacity_after)
    rows, gaps = np.nonzero(is_head & np.isfinite(share))
    day, minute = np.divmod(minutes, 1440)
    heads = pd.DataFrame({"day": day[rows], "minute": minute[rows], "share": share[rows, gaps]})
    read_days = len(np.unique(day[np.isfinite(density).any(axis=1)]))
    found = Recurrent(np.zeros(len(line.km)), np.full(len(line.km), np.nan), np.ones(len(line.km)))
    for gap in np.unique(gaps):
        near = heads[abs(line.km[gaps] - line.km[gap]) <= _FRONT_WANDERS_KM].groupby("day")
        days = near.median()[near.minute.nunique() * period_min >= _LEAST_MINUTES]
        if len(days) >= max(_LEAST_DAYS, _LEAST_SHARE_OF_DAYS * read_days):
            found.days[gap], found.minute[gap] = len(days), days.minute.quantile(0.5, "nearest")
            found.discharge[gap] = np.clip(days.share.median(), _LEAST_DISCHARGE, 0.99)
    return found
