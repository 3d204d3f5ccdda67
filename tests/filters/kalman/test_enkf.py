import numpy as np
import pytest

from filterbench.core.gaussian import Noise
from filterbench.filters import EnKF, Prior
from support import rng


@pytest.mark.parametrize(("members", "sensors"), [(30, 4), (5, 9)])
@pytest.mark.parametrize("correlated", [False, True])
def test_gain_is_the_kalman_gain_of_the_sample_covariance(members, sensors, correlated):
    random = rng()
    X, H, root = (random.normal(size=s) for s in ((members, 6), (sensors, 6), (sensors, sensors)))
    R = root @ root.T + np.eye(sensors) if correlated else np.diag(np.arange(1.0, sensors + 1))
    noise = Noise(R if correlated else np.diag(R))
    prior = Prior(X, X @ H.T, random.normal(size=sensors), noise, np.arange(sensors))
    P = np.cov(X.T)
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    np.testing.assert_allclose(prior.gain()(np.eye(sensors)), K.T, atol=1e-10)


def test_analysis_has_the_mean_and_covariance_of_the_exact_update():
    P, H = np.array([[2, 1, 0], [1, 2, 0.5], [0, 0.5, 1]]), np.array([[1.0, 0, 0], [0, 1, 1]])
    R, mean, y = np.array([[1, 0.4], [0.4, 0.5]]), np.array([1.0, 2, 3]), np.array([2.0, 3])
    X = rng().multivariate_normal(mean, P, 200_000)
    analysis = EnKF().analyse(Prior(X, X @ H.T, y, Noise(R), np.arange(2)), rng(1))
    K = P @ H.T @ np.linalg.inv(H @ P @ H.T + R)
    np.testing.assert_allclose(analysis.mean(axis=0), mean + K @ (y - H @ mean), atol=0.01)
    np.testing.assert_allclose(np.cov(analysis.T), P - K @ H @ P, atol=0.01)


def test_widened_perturbations_add_their_share_of_variance():
    # With P = R = 1 and two members, the analysis is x / 2 + e / 2.
    pair = np.array([[-(0.5**0.5)], [0.5**0.5]])
    prior, draws = Prior(pair, pair, np.zeros(1), Noise(np.ones(1)), np.arange(1)), rng()
    for widened, expected in ((False, 0.5), (True, 0.75)):
        method = EnKF(widen_perturbations=widened)
        found = np.mean([method.analyse(prior, draws).var(ddof=1) for _ in range(4000)])
        assert found == pytest.approx(expected, abs=0.04)
