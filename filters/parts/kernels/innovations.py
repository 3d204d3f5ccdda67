"""The compiled differences between a reading and what an ensemble predicts of it."""

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import helper, strict_helper


@helper
def compare(
    predicted: Array, reading: Array, variances: Array, anomalies: Array, innovation: Array
) -> tuple[float, float]:
    """Fill `anomalies` (N, p) and `innovation` (p,) from `predicted` (p, N).

    Gives the mean and the mean square of the innovations, each over its predicted sd.
    A second round takes out what rounding left of the mean. The anomalies then sum to zero however
    far from zero the values are, so their product with an ensemble needs no centring of that.
    """
    sensors, count = predicted.shape
    total = total_square = 0.0
    for k in range(sensors):
        mean = left = squares = 0.0
        for m in range(count):
            mean += predicted[k, m]
        mean /= count
        for m in range(count):
            anomaly = _less(predicted[k, m], mean)
            left, squares = left + anomaly, squares + anomaly * anomaly
        left /= count
        for m in range(count):
            anomalies[m, k] = _less(_less(predicted[k, m], mean), left)
        innovation[k] = reading[k] - mean
        z = innovation[k] / np.sqrt(squares / (count - 1) + variances[k])
        total, total_square = total + z, total_square + z * z
    return total / sensors, total_square / sensors


@strict_helper
def _less(value: float, other: float) -> float:
    """A difference that the compiler may not join with another."""
    return value - other


@helper
def perturb(
    errors: Array, scale: float, sd: Array, anomalies: Array, innovation: Array, out: Array
) -> None:
    """Fill `out` (p, N) with innovation + scale sd (errors - their mean) - anomalies."""
    sensors, count = out.shape
    for k in range(sensors):
        total, factor = 0.0, scale * sd[k]
        for m in range(count):
            out[k, m] = factor * errors[m, k] - anomalies[m, k]
        for m in range(count):
            total += out[k, m]
        shift = innovation[k] - total / count
        for m in range(count):
            out[k, m] += shift
