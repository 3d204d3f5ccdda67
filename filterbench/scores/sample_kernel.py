"""The compiled part of scoring a sample against the truth."""

import numpy as np

from ..numerics.arrays import Array
from ..numerics.compiled import helper, kernel


@kernel
def errors_by_column(sample: Array, truth: Array, errors: Array) -> None:
    """Fill `errors` (columns, members) with sample - truth, for the first columns of `sample`."""
    members, one = len(sample), np.uint64(1)
    for m in range(0, members - 3, 4):  # Four members at a time keep the writes together.
        first, second, third, fourth = sample[m], sample[m + 1], sample[m + 2], sample[m + 3]
        at = np.uint64(m)
        for column in range(len(truth)):
            errors[column, at] = first[column] - truth[column]
            errors[column, at + one] = second[column] - truth[column]
            errors[column, at + one + one] = third[column] - truth[column]
            errors[column, at + one + one + one] = fourth[column] - truth[column]
    for m in range(members - members % 4, members):
        for column in range(len(truth)):
            errors[column, m] = sample[m, column] - truth[column]


@kernel
def moments(sample: Array, weights: Array, out: Array) -> None:
    """Fill `out` (2, columns) with the mean and the variance of the first columns of `sample`."""
    mean, variance = np.zeros(out.shape[1]), np.zeros(out.shape[1])
    for m in range(len(sample)):
        for column in range(len(mean)):
            mean[column] += weights[m] * sample[m, column]
    for m in range(len(sample)):
        for column in range(len(mean)):
            variance[column] += weights[m] * (sample[m, column] - mean[column]) ** 2
    for column in range(len(mean)):
        out[0, column], out[1, column] = mean[column], variance[column]


@kernel
def error_and_variance(sample: Array, weights: Array, truth: Array) -> tuple[float, float]:
    """The mean squared error and mean variance of the first columns, where the truth is known."""
    found = np.empty((2, len(truth)))
    moments(sample, weights, found)
    error = variance = known = 0.0
    for column in range(len(truth)):
        if truth[column] == truth[column]:
            error += (found[0, column] - truth[column]) ** 2
            variance, known = variance + found[1, column], known + 1
    return error / known, variance / known


@kernel
def sorted_statistics(errors: Array, weights: Array, spacing: Array, out: Array) -> None:
    """Fill `out` (3, columns) with the CRPS, and the weights below and at the truth.

    Each row of `errors` rises. `weights` and `spacing`, by which the errors sum to E|X - X'| / 2,
    have one row for all columns or one for each.
    """
    zero = np.float32(0)
    for column in range(len(errors)):
        row = min(column, len(weights) - 1)
        crps = below = equal = zero
        for m in range(errors.shape[1]):
            error, weight = errors[column, m], weights[row, m]
            crps += weight * abs(error) - spacing[row, m] * error
            below += weight if error < zero else zero
            equal += weight if error == zero else zero
        out[0, column], out[1, column], out[2, column] = crps, below, equal


@helper
def add_state_shares(values: Array, weights: Array, shares: Array) -> None:
    """Add to `shares` (sites, states) the weight of `values` (members, sites) in each state."""
    last = shares.shape[1] - 1
    for site in range(values.shape[1]):
        for state in range(last + 1):
            low, high = state - 0.5 if state else -np.inf, state + 0.5 if state < last else np.inf
            total = 0.0
            for m in range(len(values)):
                total += weights[m] * (low <= values[m, site]) * (values[m, site] < high)
            shares[site, state] += total


@helper
def moments_at(sample: Array, weights: Array, out: Array, t: int) -> None:
    """`moments` of `sample` (members, size), into step `t` of `out` (2, times, columns)."""
    mean, variance = out[0, t], out[1, t]
    if len(mean) < 8:  # Too few columns to fill a vector.
        for column in range(len(mean)):
            mean[column], variance[column] = _weighted_moments(sample[:, column], weights)
        return
    for column in range(len(mean)):
        mean[column] = variance[column] = 0.0
    for m in range(len(sample)):
        for column in range(len(mean)):
            mean[column] += weights[m] * sample[m, column]
    for m in range(len(sample)):
        for column in range(len(mean)):
            variance[column] += weights[m] * (sample[m, column] - mean[column]) ** 2


@helper
def moments_by_column_at(columns: Array, weights: Array, out: Array, t: int) -> None:
    """`moments_at`, of a sample that lies as (size, members)."""
    for column in range(out.shape[2]):
        out[0, t, column], out[1, t, column] = _weighted_moments(columns[column], weights)


@helper
def _weighted_moments(values: Array, weights: Array) -> tuple[float, float]:
    mean = variance = 0.0
    for m in range(len(values)):
        mean += weights[m] * values[m]
    for m in range(len(values)):
        variance += weights[m] * (values[m] - mean) ** 2
    return mean, variance
