import numpy as np
from scipy import stats

from filterbench.numerics.normals import box_muller, standard_normal
from support import rng


def test_kernel_equals_plain_numpy():
    bits = np.uint64(12345) + np.arange(50_000, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    bits = (bits ^ (bits >> 30)) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> 27)) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> 31
    radius = np.sqrt(-2 * np.log(((bits >> 33) + 0.5) / 2**31))
    angle = bits.astype(np.uint32).view(np.int32) * np.pi / 2**32
    found = np.empty((2, len(bits)), np.float32)
    box_muller(np.uint64(12345), *found)
    signs = np.where((bits >> 32) & 1, 1, -1)
    np.testing.assert_allclose(found, radius * [signs * np.cos(angle), np.sin(angle)], atol=2e-5)


def test_the_distribution_is_normal_into_the_tails():
    values = standard_normal((4_000_001,), rng()).astype(float)
    assert stats.kstest(values[::4], "norm").pvalue > 0.001
    edges = np.array([-np.inf, *np.linspace(-4.25, 4.25, 69), np.inf])
    expected = np.diff(stats.norm.cdf(edges)) * len(values)
    assert stats.chisquare(np.histogram(values, edges)[0], expected).pvalue > 0.001


def test_neighbours_pairs_and_calls_are_independent():
    random = rng()
    first, second = (standard_normal((2, 500_000), random).astype(float) for _ in range(2))
    partners = [first[1], second[0], *(np.roll(first[0], lag) for lag in (1, 2, 8, 200))]
    for partner in partners:
        grid = np.histogram2d(stats.norm.cdf(first[0]), stats.norm.cdf(partner), 16, [[0, 1]] * 2)
        assert stats.chisquare(grid[0].ravel()).pvalue > 0.001
