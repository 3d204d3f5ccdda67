"""The arithmetic that is the same on every processor, against exact answers and NumPy's."""

from fractions import Fraction

import numpy as np
import pytest
from numpy.testing import assert_allclose

from filterbench.numerics.compiled import fused, strict_kernel
from filterbench.numerics.portable import (
    arctan,
    arctan2,
    cos_pi,
    exp,
    log,
    powers,
    product,
    sin_pi,
    tanh,
    upper_root,
)


@strict_kernel
def both_ways(a, b, c):
    return fused(a, b, c), a * b + c


def test_a_strict_kernel_fuses_only_where_it_is_told_to():
    exact = float(Fraction(0.1) * 10 - 1)
    assert exact != 0
    assert both_ways(0.1, 10.0, -1.0) == (exact, 0)


def test_exp():
    x = np.linspace(-700, 700, 100_001)
    assert_allclose(exp(x), np.exp(x), rtol=7e-16)
    assert exp(np.array([-1e30, 0])).tolist() == [0, 1]


def test_log():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 10_001), np.linspace(0.5, 2, 10_001)])
    assert_allclose(log(x), np.log(x), rtol=7e-16)


def test_arctan():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 1001), np.linspace(-9, 9, 10_001)])
    assert_allclose(arctan(x), np.arctan(x), rtol=1e-15)
    y, x = np.meshgrid(*[np.linspace(-3, 3, 61)] * 2)
    assert_allclose(arctan2(y, x), np.arctan2(y, x), rtol=1e-15)


def test_tanh():
    x = np.concatenate([np.geomspace(1e-300, 1e300, 10_001), np.linspace(-25, 25, 100_001)])
    assert_allclose(tanh(x), np.tanh(x), rtol=2e-15)
    assert_allclose(tanh(np.array([[0, np.nan], [np.inf, -np.inf]]).T), [[0, 1], [np.nan, -1]], 0)


@pytest.mark.parametrize("base", [0.999, -0.7])
def test_powers(base):
    assert_allclose(powers(base, 1000), base ** np.arange(1000), rtol=1e-14)
    assert powers(base, 10**6)[-1] == 0


@pytest.mark.parametrize("shape", [(7,), (5, 8), (2, 3, 13), (0, 3), (3, 0)])
def test_product(shape):
    rng = np.random.default_rng(0)
    rows, matrix = rng.integers(-9, 9, shape), rng.integers(-9, 9, (11, shape[-1])).T
    assert np.array_equal(product(rows, matrix), rows @ matrix)
    with pytest.raises(ValueError, match="shapes"):
        product(rows, np.eye(20))


@pytest.mark.parametrize("size", [1, 16, 37])
def test_upper_root(size):
    draws = np.random.default_rng(0).standard_normal((size, 200))
    covariance = draws @ draws.T / 200
    assert_allclose(upper_root(covariance), np.linalg.cholesky(covariance).T, rtol=0, atol=1e-15)
    with pytest.raises(np.linalg.LinAlgError):
        upper_root(covariance - 2 * np.eye(size))


def test_sine_and_cosine():
    x = np.arange(-1024, 1025) / 1024
    for turns in (0, 2, -4000):
        assert_allclose(sin_pi(x + turns), np.sin(np.pi * x), rtol=0, atol=1e-15)
        assert_allclose(cos_pi(x + turns), np.cos(np.pi * x), rtol=0, atol=1e-15)
