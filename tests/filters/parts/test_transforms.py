"""The ETKF's matrices without an eigenproblem, against their definitions."""

import numpy as np
import pytest
from scipy.optimize import brentq

from filterbench.filters.parts.kernels.matrix_functions import symmetric_roots
from filterbench.filters.parts.transforms import LowRankTransform, WholeTransform
from support import rng


@pytest.mark.parametrize("largest", [0, 1e-9, 1, 1e2, 5e4, 1e7])
def test_the_roots_are_those_of_a_known_spectrum(largest):
    U = np.linalg.qr(rng().normal(size=(12, 12)))[0]
    eigenvalues = largest * np.append(np.logspace(0, -6, 9), np.zeros(3))
    root, inverse = symmetric_roots(3 * (U * eigenvalues @ U.T)[None], np.array([3.0]))
    exact, rounding = np.sqrt(1 + eigenvalues), 1e-13 + 1e-14 * largest
    np.testing.assert_allclose(root[0], U * exact @ U.T, rtol=0, atol=rounding)
    np.testing.assert_allclose(inverse[0], U / exact @ U.T, rtol=0, atol=rounding)


@pytest.mark.parametrize("xN", [None, 1.0])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_an_ensemble_that_is_not_finite_is_a_blow_up(value, xN):
    with pytest.raises(FloatingPointError):
        WholeTransform.solved(np.full((1, 3, 3), value), np.ones((1, 3)), xN)


@pytest.mark.parametrize("xN", [None, 2.0])
@pytest.mark.parametrize(("N", "p"), [(2, 1), (9, 4), (9, 20)])
def test_both_forms_are_the_etkf(N, p, xN):
    S, d, A = rng(1).normal(size=(N, p)), rng(2).normal(0, 2, p), rng(3).normal(size=(N, 5))
    S, A = S - S.mean(axis=0), A - A.mean(axis=0)
    G, zeta = S @ S.T, N - 1

    def weights(zeta):
        return np.linalg.solve(zeta * np.eye(N) + G, S @ d)

    if xN:
        epsilon = (1 + 1 / N) * (N / zeta) ** np.trace(np.linalg.inv(np.eye(N) + G / zeta) / N)
        zeta = brentq(lambda z: z - (N + 1) / (epsilon + weights(z) @ weights(z) / xN), 0.01, N + 1)
    eigenvalues, U = np.linalg.eigh((zeta * np.eye(N) + G) / (N - 1))
    T, accuracy = U / np.sqrt(eigenvalues) @ U.T, 1e-5 if xN else 1e-12
    whole = WholeTransform.solved(G[None], (S @ d)[None], xN)
    for transform in whole, LowRankTransform.solved(S[None], d[None], xN):
        np.testing.assert_allclose(transform(A)[0], weights(zeta) @ A + T @ A, atol=accuracy)
        np.testing.assert_allclose(transform.matrix @ A, transform(A), atol=1e-12)
        np.testing.assert_allclose(transform.undone(T @ A)[0], A, atol=accuracy)
    np.testing.assert_allclose(whole(A + 7), whole(A) + 7, atol=1e-12)
