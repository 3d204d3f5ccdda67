"""Statistical tests whose limits follow from the sample's size, so that a sound plugin passes."""

import math
from typing import NamedTuple

import numpy as np

from ..numerics.arrays import Array, Indices

FALSE_ALARM = 1e-7  # The false-alarm rate of one test, over all its columns.
ROUNDING = 1e-5  # Relative. It allows for a plugin that computes in float32.
MOST_DRAWS, LEAST_DRAWS = 4000, 500
LEAST_PAIRS = 60  # With fewer, `leaning` would be silent even if every sign were the same.
_MOST_COLUMNS = 100
_NORMAL_KURTOSIS, _HEAVY_KURTOSIS = 3.0, 8.0


def some_columns(size: int, most: int = _MOST_COLUMNS) -> Indices:
    """All the columns of a small state, and an even spread of a large one's."""
    return np.linspace(0, size - 1, min(size, most)).round().astype(int)


def differ(first: Array, second: Array) -> Array:
    """Where two arrays differ by more than rounding, at the scale of each column."""
    sizes = np.nan_to_num(abs(np.atleast_2d(second)), posinf=0).max(axis=0, initial=0)
    return ~np.isclose(first, second, rtol=0, atol=ROUNDING * sizes, equal_nan=True)


def _surprise(tests: int) -> float:
    """-log of the chance that is left to each side of each test."""
    return math.log(2 * max(tests, 1) / FALSE_ALARM)


def _z_limit(tests: int) -> float:
    return math.sqrt(2 * _surprise(tests))


def leaning(values: Array) -> Array:
    """For each column of independent rows, the sign that prevails beyond chance, or else 0.

    Hoeffding's inequality makes this hold for any law that is symmetric about 0.
    """
    total = np.nansum(values, axis=0)
    limit = _z_limit(values.shape[1]) * np.sqrt(np.nansum(values**2, axis=0))
    return np.asarray(np.sign(total) * (abs(total) > limit))


def off_centre(errors: Array, slack: Array | float) -> Array:
    """The columns whose mean is clearly more than one sd from 0.

    A noise that is skewed, clipped or not additive may rightly move the mean by less than that.
    """
    counts = np.isfinite(errors).sum(axis=0)
    mean = np.nansum(errors, axis=0) / counts
    sd = np.sqrt(np.nansum((errors - mean) ** 2, axis=0) / counts)
    return np.asarray(abs(mean) > sd * (1 + _z_limit(len(mean)) / np.sqrt(counts)) + slack)


def is_miscalibrated(outcomes: Array, chances: Array, weights: Array) -> bool:
    """Whether outcomes (n,) of 0 or 1 contradict their stated chances, by Bernstein's inequality.

    Each column of `weights` (n, tests), from -1 to 1, is one way to look at them.
    """
    surprise = _surprise(weights.shape[1])
    variance = (chances * (1 - chances)) @ weights**2
    limit = surprise / 3 + np.sqrt(surprise**2 / 9 + 2 * surprise * variance)
    return bool((abs((outcomes - chances) @ weights) > limit).any())


def share_margin(trials: int) -> float:
    """How far the share of successes in independent trials can be from their chance."""
    return math.sqrt(_surprise(1) / (2 * trials))


class Mismatch(NamedTuple):
    """How errors differ from what is stated of them. `column` is the worst one."""

    column: int
    what: str


def covariance_mismatch(errors: Array, stated: Array) -> Mismatch | None:
    """Whether errors (n, columns) contradict a mean of 0 and the `stated` covariance.

    That is a positive variance for each column, or a matrix with them on its diagonal.
    """
    stated = np.diag(stated) if stated.ndim == 1 else stated
    sd = np.sqrt(np.diag(stated))
    scaled, correlations = errors / sd, stated / np.outer(sd, sd)
    mean, draws = scaled.mean(axis=0), len(errors)
    # Heavy tails make the stated sd the safer scale, and a wrong variance the sample's.
    excess = abs(mean) / np.maximum(scaled.std(axis=0), 1) * math.sqrt(draws / 2)
    if excess.max() > _z_limit(len(sd)):
        worst = int(excess.argmax())
        return Mismatch(worst, f"the mean {errors[:, worst].mean():.3g}, and not 0")
    if (worst_variance := _wrong_variance(scaled)) is not None:
        found, given = np.mean(errors[:, worst_variance] ** 2), sd[worst_variance] ** 2
        return Mismatch(worst_variance, f"the variance {found:.3g}, and not {given:.3g}")
    first, second = np.triu_indices(len(sd), 1)
    excess = _excess_of_products(scaled, correlations)[first, second]
    if excess.max(initial=0) > _z_limit(len(first)):
        i, j = first[excess.argmax()], second[excess.argmax()]
        found = np.corrcoef(scaled[:, i], scaled[:, j])[0, 1]
        return Mismatch(
            int(i), f"the correlation {found:.2f} with another, and not {correlations[i, j]:.2f}"
        )
    return None


def has_heavy_tails(errors: Array) -> bool:
    """Whether rare errors carry so much of the variance that a sample may well show too little."""
    return bool(_kurtosis(errors).mean() > _HEAVY_KURTOSIS)


def _kurtosis(errors: Array) -> Array:
    squares = errors**2
    found = ((squares / squares.mean(axis=0)) ** 2).mean(axis=0)
    return np.asarray(np.fmax(found, _NORMAL_KURTOSIS))


def _wrong_variance(scaled: Array) -> int | None:
    """The column that is farthest beyond chance from a variance of 1, if any is."""
    logs = np.log(np.mean(scaled**2, axis=0))
    # A sample that understates the variance understates the kurtosis too, so that is doubled.
    excess = logs / np.sqrt((2 * _kurtosis(scaled) - 1) / len(scaled))
    if not has_heavy_tails(scaled):
        excess = abs(excess)
    return int(excess.argmax()) if excess.max() > _z_limit(len(logs)) else None


def _excess_of_products(scaled: Array, correlations: Array) -> Array:
    """How many standard errors each pair's correlation is from the stated one."""
    unit = scaled / np.sqrt(np.mean(scaled**2, axis=0))
    variance = np.fmax((unit**2).T @ unit**2 / len(unit), 1)
    apart = abs(unit.T @ unit / len(unit) - correlations)
    return np.asarray(apart / np.sqrt(variance / len(unit)))
