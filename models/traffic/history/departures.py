"""How departures from the usual day move and decay: an autoregression among neighbours.

Arrays are (rows, levels), one row a period, with the knots in the order of travel and NaN where
nothing was read. The constants were chosen on days held out from the histories of SR-57, I-210
and I-24.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd

from filterbench.numerics.arrays import Array, Indices

from .habits import from_levels, memories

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
    """The levels are of so many `quantities` at each knot, and then of the ramps."""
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
    """From 0, as the model's starts."""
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
