"""Random rotations that keep an ensemble's mean and covariance (Sakov and Oke 2008)."""

import numpy as np
from numpy.random import Generator

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import helper, kernel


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
