import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import filterbench as fb
from filterbench.filters.parts.kernels.anomalies import rotate
from filterbench.filters.parts.localization import Localization, gaspari_cohn, taper
from support import rng


def test_gaspari_cohn_at_known_points():
    found = gaspari_cohn(np.array([0, 1, 2, 3, 4, 9.0]), 2)
    np.testing.assert_allclose(found, [1, 263 / 384, 5 / 24, 19 / 1152, 0, 0])


@given(seed=st.integers(0, 1000), half_width=st.floats(0.1, 30), ring=st.booleans())
def test_the_sparse_taper_equals_the_all_pairs_one(seed, half_width, ring):
    first, second = rng(seed).integers(0, 40, 25) / 2, rng(seed + 1).integers(0, 40, 9) / 2
    distance = abs(first[:, None] - second)
    expected = gaspari_cohn(np.minimum(distance, 20 - distance) if ring else distance, half_width)
    first[3], expected[3] = np.nan, 1
    found = taper(fb.Ring(20) if ring else fb.Line(), first, second, half_width)
    np.testing.assert_allclose(found.toarray(), expected, atol=1e-12)


def test_only_neighbours_are_held():
    positions = np.arange(200_000.0)
    assert taper(fb.Ring(200_000), positions, positions, 2).nnz == 7 * 200_000


def test_silent_sensors_are_left_out_of_every_taper():
    variables, sensors, present = np.arange(10.0), np.array([0.0, 3, 4, 8]), np.array([0, 2, 3])
    whole = Localization(fb.Line(), variables, sensors, 2)
    part = Localization(fb.Line(), variables, sensors[present], 2)
    for name in ("state", "among", "joint"):
        found, expected = getattr(whole, name)(present), getattr(part, name)(np.arange(3))
        np.testing.assert_array_equal(found.toarray(), expected.toarray())


def test_rotations_are_orthogonal_keep_the_mean_and_are_uniform():
    random, matrices = rng(), [np.eye(5) for _ in range(4000)]
    for matrix in matrices:
        rotate(matrix, random)
    np.testing.assert_allclose(matrices[0] @ matrices[0].T, np.eye(5), atol=1e-12)
    np.testing.assert_allclose(matrices[0].sum(axis=0), 1)
    np.testing.assert_allclose(np.mean(matrices, axis=0), 0.2, atol=0.03)
    # The trace of a uniform orthogonal matrix has variance 1.
    assert np.trace(matrices, axis1=1, axis2=2).var() == pytest.approx(1, abs=0.08)
