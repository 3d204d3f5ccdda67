"""The arithmetic that is the same on every processor, against exact answers and NumPy's."""

from fractions import Fraction

import numpy as np
from numpy.testing import assert_allclose

from filterbench.core.compiled import fused, strict_kernel
from filterbench.core.portable import cos_pi, exp, log, sin_pi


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


def test_sine_and_cosine():
    x = np.arange(-1024, 1025) / 1024
    for turns in (0, 2, -4000):
        assert_allclose(sin_pi(x + turns), np.sin(np.pi * x), rtol=0, atol=1e-15)
        assert_allclose(cos_pi(x + turns), np.cos(np.pi * x), rtol=0, atol=1e-15)
