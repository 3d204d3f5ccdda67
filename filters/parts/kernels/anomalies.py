"""The compiled loops over an ensemble's anomalies: centring, innovations and rotations."""

import numpy as np
from numpy.random import Generator

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import helper, kernel, strict_helper
from filterbench.numerics.memory_order import by_column, is_members_last, transposed

# The compiled split of an ensemble into its mean and its anomalies.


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


# The compiled differences between a reading and what an ensemble predicts of it.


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


# Random rotations that keep an ensemble's mean and covariance (Sakov and Oke 2008).


def rotate(anomalies: Array, rng: Generator) -> None:
    """Mix the members (N, n), in place, by a uniformly random orthogonal matrix that fixes ones."""
    members = len(anomalies)
    reflect_all(anomalies, rng.standard_normal(members * (members - 1) // 2))


@kernel
def reflect_all(rows: Array, normals: Array) -> None:
    """Reflections of growing size make a uniform rotation (Stewart 1980), with no matrix formed.

    The outer pair takes the mean into the first row, which is left alone, and back.
    """
    members = len(rows)
    normal, along, ones = np.empty(members), np.empty(rows.shape[1]), np.ones(members)
    reflect(rows, 0, ones, normal, along)
    for size in range(1, members):
        start = size * (size - 1) // 2
        reflect(rows, members - size, normals[start : start + size], normal, along)
    reflect(rows, 0, ones, normal, along)


@helper
def reflect(rows: Array, first: int, direction: Array, normal: Array, along: Array) -> None:
    """Swap the axis `first` with `direction`, which is in that and the later ones.

    `normal` (members,) and `along` (n,) are room to work in.
    """
    squares = length = 0.0
    for i in range(len(direction)):
        squares += direction[i] * direction[i]
    for i in range(len(direction)):
        normal[i] = direction[i] / np.sqrt(squares) - (i == 0)
        length += normal[i] * normal[i]
    if length < 1e-24:
        return
    for j in range(len(along)):
        along[j] = 0.0
    for i in range(len(direction)):
        row, share = rows[first + i], 2 * normal[i] / length
        for j in range(len(along)):
            along[j] += share * row[j]
    for i in range(len(direction)):
        row, share = rows[first + i], normal[i]
        for j in range(len(along)):
            row[j] -= share * along[j]
