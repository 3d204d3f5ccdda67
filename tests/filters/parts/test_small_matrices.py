"""The kernels for small matrices against NumPy, in either order of an ensemble."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from filterbench.filters.parts.kernels.matrix_functions import symmetric_roots
from filterbench.filters.parts.kernels.small_matrices import times
from filterbench.filters.parts.prior import SharedPrior, factored
from filterbench.models import Lorenz96
from filterbench.numerics.covariance import Noise
from support import rng

sizes = st.integers(1, 27)


@given(rows=sizes, inner=sizes, width=sizes, order=st.sampled_from("CF"))
def test_a_product_of_any_shape_is_numpys(rows, inner, width, order):
    left, right = rng(1).normal(size=(rows, inner)), rng(2).normal(size=(inner, width))
    found = times(np.asarray(left, order=order), right)
    np.testing.assert_allclose(found, left @ right, atol=1e-12)


@pytest.mark.parametrize("size", [1, 7, 8, 9, 16, 17, 40, 70])
def test_the_factor_gives_the_inverse_the_determinant_and_the_form(size):
    A, B, v = (rng(k).normal(size=(n, size)) for k, n in enumerate([30, size + 2, 1]))
    C = A.T @ A / 29 + B.T @ B
    root, log_det, form = factored(A, 1 / 29, Noise(B.T @ B), v[0])
    np.testing.assert_allclose(root.T @ root @ C, np.eye(size), atol=1e-9)
    assert log_det == pytest.approx(np.linalg.slogdet(C)[1])
    assert form == pytest.approx(v[0] @ np.linalg.solve(C, v[0]))


@given(size=sizes, inner=sizes, scale=st.sampled_from([0, 1e-9, 0.03, 1, 30]))
def test_the_symmetric_root_is_that_of_the_eigenvalues(size, inner, scale):
    S = rng().normal(size=(size, inner))
    eigenvalues, V = np.linalg.eigh(np.eye(size) + scale * S @ S.T)
    root, inverse = symmetric_roots(scale * (S @ S.T)[None], np.ones(1))
    np.testing.assert_allclose(root[0], V * eigenvalues**0.5 @ V.T, atol=1e-10)
    np.testing.assert_allclose(inverse[0], V / eigenvalues**0.5 @ V.T, atol=1e-11)


@pytest.mark.parametrize("order", "CF")
def test_the_gain_holds_far_from_zero(order):
    """A position of 7,000 km known to a centimetre: the ensemble itself is never centred."""
    near = np.asarray(rng().normal(0, 0.01, (30, 3)), order=order)
    noise, sensors = Noise(np.full(2, 1e-4)), np.arange(2)
    P = np.cov(near.T)
    K = P[:, :2] @ np.linalg.inv(P[:2, :2] + noise.matrix)
    prior = SharedPrior(near + 7e6, near[:, :2] + 7e6, np.full(2, 7e6), noise, sensors)
    np.testing.assert_allclose(prior.gain()(np.eye(2)), K.T, atol=1e-6)


@pytest.mark.parametrize("size", [4, 41])
def test_lorenz96_steps_to_the_same_bits_in_either_order_and_keeps_it(size):
    model = Lorenz96(size=size, substeps=2).estimating(["forcing"])
    ensemble = model.initial(5, rng())
    by_row, by_column = (model.drift(np.asarray(ensemble, order=order), 1) for order in "CF")
    np.testing.assert_array_equal(by_row, by_column)
    assert by_row.flags.c_contiguous
    assert by_column.flags.f_contiguous
