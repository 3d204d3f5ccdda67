"""R-hat and the effective sample size, as Vehtari and others (2021) define them.

Draws are (chains, draws), of one parameter.
"""

import numpy as np
from scipy.stats import norm, rankdata

from ..numerics.arrays import Array


def r_hat(draws: Array) -> float:
    """The greater of those of the ranks and of the distances from the median, over half chains."""
    halves = _halves(draws)
    if not np.ptp(halves, axis=1).all():
        return np.inf
    ratios = []
    for values in (halves, abs(halves - np.median(halves))):
        within, pooled = _variances(_normal_scores(values))
        ratios.append(pooled / within)
    return float(np.sqrt(max(ratios)))


def effective_size(draws: Array) -> float:
    """Of the ranks. The autocorrelations are summed by Geyer's (1992) initial monotone sequence."""
    if not np.ptp(draws):
        return 0.0
    scores = _normal_scores(_halves(draws))
    length, (within, pooled) = scores.shape[1], _variances(scores)
    spectrum = abs(np.fft.rfft(scores - scores.mean(axis=1, keepdims=True), 2 * length)) ** 2
    covariances = np.fft.irfft(spectrum).mean(axis=0)[:length] / length
    correlations = np.append(1, 1 - (within - covariances[1:]) / pooled)
    pairs = correlations[: length // 2 * 2].reshape(-1, 2).sum(axis=1)
    time = 2 * np.minimum.accumulate(pairs).clip(0).sum() - 1
    return float(scores.size / max(time, 1 / np.log10(scores.size)))


def _halves(draws: Array) -> Array:
    half = draws.shape[1] // 2
    return np.vstack([draws[:, :half], draws[:, -half:]])


def _normal_scores(values: Array) -> Array:
    return np.asarray(
        norm.ppf((rankdata(values).reshape(values.shape) - 3 / 8) / (values.size + 1 / 4))
    )


def _variances(chains: Array) -> tuple[float, float]:
    """Within the chains, and the estimate of the posterior's from within and between them."""
    within, length = chains.var(axis=1, ddof=1).mean(), chains.shape[1]
    return within, within * (length - 1) / length + chains.mean(axis=1).var(ddof=1)
