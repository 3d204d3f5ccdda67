"""Householder's reduction, after which (ζ I + G)⁻¹ v costs N operations for each ζ."""

import numpy as np

from filterbench.numerics.arrays import Array
from filterbench.numerics.compiled import kernel


@kernel
def tridiagonal_form(G: Array, vectors: Array) -> tuple[Array, Array, Array]:
    """Each symmetric `G` (batch, N, N) and its vector (batch, N), in a basis that has three bands.

    Gives the diagonals, the entries that join each row to the one before, and the vectors.
    """
    N = G.shape[1]
    diagonal, beside, turned = np.empty(vectors.shape), np.zeros(vectors.shape), vectors.copy()
    u, p = np.empty(N), np.empty(N)
    for k in range(len(G)):
        A = G[k].copy()
        for row in range(N - 1, -1, -1):
            diagonal[k, row], squares = A[row, row], 0.0
            for i in range(row):
                u[i] = A[row, i]
                squares += u[i] * u[i]
            if squares < 1e-200:  # Nothing is left to clear.
                continue
            # The reflection I - u uᵀ / half leaves this row one entry before its diagonal.
            beside[k, row] = -np.copysign(np.sqrt(squares), u[row - 1])
            half = squares - u[row - 1] * beside[k, row]
            u[row - 1] -= beside[k, row]
            along_p = along_vector = 0.0
            for i in range(row):
                total = 0.0
                for j in range(row):
                    total += A[i, j] * u[j]
                p[i] = total / half
                along_p, along_vector = along_p + u[i] * p[i], along_vector + u[i] * turned[k, i]
            for i in range(row):
                p[i] -= along_p / (2 * half) * u[i]
                turned[k, i] -= along_vector / half * u[i]
            for i in range(row):
                own_u, own_p = u[i], p[i]
                for j in range(row):
                    A[i, j] -= own_u * p[j] + own_p * u[j]
    return diagonal, beside, turned
