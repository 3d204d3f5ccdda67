"""The compiled split of an ensemble into its mean and its anomalies."""

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import helper, kernel
from filterbench.numerics.memory_order import by_column, is_members_last, transposed


def centred(members: Array) -> tuple[Array, Array]:
    """The mean (n,) and the anomalies (N, n), in C order."""
    if is_members_last(members):
        return centre(transposed(by_column(members)))
    return centre(np.array(members, float, order="C"))


@kernel
def centre(members: Array) -> tuple[Array, Array]:
    """In place, and several times quicker than NumPy for a small ensemble."""
    count, size = members.shape
    mean = np.zeros(size)
    for member in range(count):
        for column in range(size):
            mean[column] += members[member, column]
    mean /= count
    for member in range(count):
        for column in range(size):
            members[member, column] -= mean[column]
    return mean, members


def inflated(members: Array, factor: float) -> Array:
    """The ensemble with its anomalies times `factor`, in its own order."""
    if is_members_last(members):
        columns = np.empty(members.shape[::-1])
        _inflate(by_column(members), factor, columns)
        return columns.T
    mean, anomalies = centred(members)
    anomalies *= factor
    anomalies += mean
    return anomalies


@helper
def _inflate(columns: Array, factor: float, spread: Array) -> None:
    size, count = columns.shape
    for column in range(size):
        mean = 0.0
        for member in range(count):
            mean += columns[column, member]
        mean /= count
        for member in range(count):
            spread[column, member] = mean + factor * (columns[column, member] - mean)
