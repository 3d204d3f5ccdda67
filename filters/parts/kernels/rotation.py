"""Random rotations that keep an ensemble's mean and covariance (Sakov and Oke 2008)."""

import numpy as np
from numpy.random import Generator

from filterbench.core.arrays import Array
from filterbench.core.compiled import kernel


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
    reflect(rows, np.ones(members))
    for size in range(1, members):
        start = size * (size - 1) // 2
        reflect(rows[members - size :], normals[start : start + size])
    reflect(rows, np.ones(members))


@kernel
def reflect(rows: Array, direction: Array) -> None:
    """Apply the reflection that swaps the first axis with `direction`."""
    normal = direction / np.sqrt((direction * direction).sum())
    normal[0] -= 1
    length = (normal * normal).sum()
    if length < 1e-24:
        return
    along = np.zeros(rows.shape[1])
    for i in range(len(rows)):
        row, share = rows[i], 2 * normal[i] / length
        for j in range(len(along)):
            along[j] += share * row[j]
    for i in range(len(rows)):
        row, share = rows[i], normal[i]
        for j in range(len(along)):
            row[j] -= share * along[j]
