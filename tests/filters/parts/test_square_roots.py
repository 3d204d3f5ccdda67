"""The square-root kernels at sizes where BLAS does most of the work."""

import numpy as np
import pytest

from filterbench.filters.parts.kernels.square_roots import (
    affine_image,
    analysis,
    forecast,
    triangular,
)
from support import rng


@pytest.mark.parametrize("shape", [(150, 131), (70, 131), (300, 97)])
def test_a_triangular_root_with_columns_that_add_nothing(shape):
    given = rng().normal(size=shape)
    given[:, 3], given[:, 30] = 0, given[:, 1] - given[:, 2]
    root = triangular(given, np.full(shape[1], 1e-11))
    np.testing.assert_allclose(root.T @ root, given.T @ given, rtol=0, atol=1e-11)
    assert not root[[3, 30]].any()
    assert not np.tril(root, -1).any()
    assert (root.diagonal() >= 0).all()


def test_small_rows_keep_their_digits_beside_huge_ones():
    small, seen = rng().normal(size=(140, 130)), rng(1).normal(size=(30, 130))
    root = triangular(np.vstack([small[:70], 1e30 * seen, small[70:]]), np.zeros(130))
    left = small[:, 30:] - small[:, :30] @ np.linalg.solve(seen[:, :30], seen[:, 30:])
    np.testing.assert_allclose(root[30:, 30:].T @ root[30:, 30:], left.T @ left, rtol=0, atol=1e-8)


@pytest.mark.parametrize("linked", [0, 101])
def test_a_cycle_with_singular_noise_and_silent_and_exact_sensors(linked):
    n, p, draw = 101, 75, rng().normal
    F, H, x, y = draw(size=(n, n)) / 10, draw(size=(p, n)), draw(size=n), draw(size=p)
    U, Q, R = (
        triangular(draw(size=(rank, size)) / 10, np.zeros(size))
        for rank, size in ((2 * n, n), (40, n), (p - 5, p))
    )
    y[::7] = np.nan
    normal = np.vstack([x, (U * U).sum(axis=0), U])
    prior = forecast(affine_image(normal, F, np.zeros(n)), Q, linked)
    found = analysis(prior, n, affine_image(prior, H, np.zeros(p)), R, y, 1.0)[0]

    seen = ~np.isnan(y)
    x, P, H = F @ x, F @ U.T @ U @ F.T + Q.T @ Q, H[seen]
    gain = np.linalg.solve(H @ P @ H.T + R[:, seen].T @ R[:, seen], H @ P).T
    root = found[2:, :n]
    np.testing.assert_allclose(found[0, :n], x + gain @ (y[seen] - H @ x), rtol=0, atol=1e-10)
    np.testing.assert_allclose(root.T @ root, P - gain @ H @ P, rtol=0, atol=1e-10)
