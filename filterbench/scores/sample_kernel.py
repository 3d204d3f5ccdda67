"""The compiled part of scoring a sample against the truth."""

import numpy as np

from ..arrays import Array
from ..compiled import kernel


@kernel
def sample_statistics(sample: Array, weights: Array, truth: Array, errors: Array) -> Array:
    """Five weighted statistics of each of the first `len(truth)` columns of `sample`.

    The rows of the result are the mean, the variance, the mean absolute error, and the weights
    below and equal to the truth. `errors` (columns, members) is filled with sample - truth.
    """
    columns = len(truth)
    result = np.zeros((5, columns))
    mean, variance, distance, below, equal = result[0], result[1], result[2], result[3], result[4]
    for member in range(len(sample)):
        for column in range(columns):
            mean[column] += weights[member] * sample[member, column]
    for member in range(len(sample)):
        row, weight = sample[member], weights[member]
        for column in range(columns):
            variance[column] += weight * (row[column] - mean[column]) ** 2
            distance[column] += weight * abs(row[column] - truth[column])
        for column in range(columns):
            below[column] += weight * (row[column] < truth[column])
            equal[column] += weight * (row[column] == truth[column])
    for column in range(columns):
        for member in range(len(sample)):
            errors[column, member] = sample[member, column] - truth[column]
    return result
