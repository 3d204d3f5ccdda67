"""The compiled statistics of an innovation against an ensemble's prediction of it."""

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.compiled import kernel


@kernel
def standardised(anomalies: Array, innovation: Array, variances: Array) -> tuple[float, float]:
    """The mean and the mean square of the innovations (p,), each over its predicted sd."""
    members, sensors = anomalies.shape
    squares = np.zeros(sensors)
    for member in range(members):
        for k in range(sensors):
            squares[k] += anomalies[member, k] ** 2
    total = total_square = 0.0
    for k in range(sensors):
        z = innovation[k] / np.sqrt(squares[k] / (members - 1) + variances[k])
        total, total_square = total + z, total_square + z * z
    return total / sensors, total_square / sensors


@kernel
def log_det_and_form(gram: Array, scale: float, vector: Array) -> tuple[float, float]:
    """log det M and vᵀ M⁻¹ v for M = I + scale gram, by Cholesky's method, in place."""
    solved, log_det, form = np.empty(len(gram)), 0.0, 0.0
    for i in range(len(gram)):
        row = gram[i]
        for j in range(i):
            above, total = gram[j], 0.0
            for k in range(j):
                total += row[k] * above[k]
            row[j] = (scale * row[j] - total) * above[j]
        square, known = 0.0, 0.0
        for k in range(i):
            square += row[k] * row[k]
            known += row[k] * solved[k]
        pivot = max(1 + scale * row[i] - square, 1.0)  # Only rounding can take it below 1.
        row[i] = 1 / np.sqrt(pivot)
        solved[i] = (vector[i] - known) * row[i]
        log_det, form = log_det + np.log(pivot), form + solved[i] ** 2
    return log_det, form
