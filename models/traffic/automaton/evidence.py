"""A reading of cell occupancy, in the form that the compiled step weighs moves by."""

import numpy as np

from filterbench.core.gaussian import Noise
from filterbench.numerics.arrays import Array, Indices

from .moves import NOWHERE, Evidence

_SUREST = 1e12  # Larger log ratios would drown their neighbours in rounding.


def is_markov(columns: Indices, noise: Noise) -> bool:
    """Whether each sensor's error depends on others only through its neighbours along the road."""
    if noise.independent:
        return True
    order = np.argsort(columns)
    precision = noise.precision[np.ix_(order, order)]
    return bool(abs(np.triu(precision, 2)).max() < 1e-8 * precision.max())


def evidence_of(cells: int, columns: Indices, values: Array, noise: Noise) -> Evidence:
    """From the readings `values` of the cells `columns`.

    With the precision Λ, log p(y | x) - log p(y | empty) = xᵀ Λ y - xᵀ Λ x / 2, and x² = x.
    """
    gain, coupling = np.zeros((2, cells))
    if noise.independent:
        gain[columns] = (values - 1 / 2) / noise.covariance
    else:
        gain[columns] = noise.precision @ values - np.diag(noise.precision) / 2
        order = np.argsort(columns)
        coupling[columns[order[1:]]] = noise.precision[order[1:], order[:-1]]
    gain = np.clip(gain, -_SUREST, _SUREST)
    sensor_before = np.full(cells + 1, NOWHERE)
    sensor_before[columns + 1] = columns
    short = np.roll(gain, 1)
    pair_log = np.logaddexp(short, gain)
    shares = np.exp(short - pair_log), np.exp(gain - pair_log)
    before = np.maximum.accumulate(sensor_before)
    return Evidence(gain, coupling, not noise.independent, before, pair_log, *shares)


def no_evidence(cells: int) -> Evidence:
    return evidence_of(cells, np.empty(0, int), np.empty(0), Noise(np.empty(0)))
