"""The compiled split of an ensemble into its mean and its anomalies."""

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.compiled import kernel


def centred(members: Array) -> tuple[Array, Array]:
    """The mean (n,) and the anomalies (N, n)."""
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
