import numpy as np
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import EnKF
from filterbench.scenarios.base import stream
from filterbench.scores.marginals import marginal_scores
from filterbench.scores.plain_sample import CRPS, MEAN, MOST_MEMBERS, VARIANCE
from filterbench.scores.run import lost_truth_at
from filterbench.scores.statistics import geometric_mean
from support import rng


@pytest.mark.parametrize("weighted", [False, True])
def test_crps_equals_its_double_sum(weighted):
    X, y = rng().normal(size=(23, 5)), rng(1).normal(size=5)
    w = rng(2).dirichlet(np.ones(23)) if weighted else np.full(23, 1 / 23)
    scores = marginal_scores(fb.Belief(X, np.log(w) if weighted else None), slice(0, 5), y, False)
    crps = w @ abs(X - y) - np.einsum("i,j,ijk->k", w, w, abs(X[:, None] - X)) / 2
    np.testing.assert_allclose(scores[CRPS], crps, atol=1e-6)
    np.testing.assert_allclose(scores[MEAN], w @ X)
    variance = np.diag(np.cov(X.T, aweights=w, ddof=0 if weighted else 1))
    np.testing.assert_allclose(scores[VARIANCE], variance)


def test_a_plain_sample_of_any_size_has_the_scores_of_their_definitions():
    for members in [*range(1, 70), 100, 129, 200, 255, MOST_MEMBERS, MOST_MEMBERS + 1]:
        X = np.asfortranarray(rng(members).normal(size=(members, 19)).round(1))  # With ties.
        y = rng().normal(size=18).round(1)
        scores, X = marginal_scores(fb.Belief(X), slice(0, 18), y, False), X[:, :18]
        crps = abs(X - y).mean(axis=0) - abs(X[:, None] - X).mean(axis=(0, 1)) / 2
        variance = X.var(axis=0, ddof=min(1, members - 1))
        expected = [X.mean(axis=0), variance, crps, (y > X).mean(axis=0), (y == X).mean(axis=0)]
        pairs = abs(X[:, None] - X).sum(axis=(0, 1)) / max(members * (members - 1), 1)
        expected.append(abs(X - y).mean(axis=0) - pairs / 2)
        np.testing.assert_allclose(scores, expected, atol=2e-6, err_msg=str(members))


def test_a_normal_belief_scores_as_a_large_sample_of_it():
    X = 1 + 2 * stats.norm.ppf((np.arange(20_000)[:, None] + 0.5) / 20_000)
    exact = fb.Belief(np.array([[1.0]]), variance=np.array([4.0]))
    both = [marginal_scores(b, slice(0, 1), np.array([2.5]), False) for b in (fb.Belief(X), exact)]
    np.testing.assert_allclose(*both, atol=1e-3)


def test_geometric_mean_interval_and_sd():
    found = geometric_mean(np.array([0.5, 1, 2]))
    margin = 2 ** (4.302653 / np.sqrt(3))  # Student's t for 2 degrees of freedom.
    assert tuple(found) == pytest.approx((1, 1 / margin, margin, 2), rel=1e-6)
    assert np.isnan(geometric_mean(np.array([0.3])).low)
    assert geometric_mean(np.array([0.3, np.inf])).value == np.inf


def test_beeq_and_rmse_follow_their_definitions():
    scenario = fb.load_scenario("linear", "steps=60", "scenario.initial_estimate=10")
    result = fb.compare(scenario, [EnKF(members=30)], runs=1, seed=3).squeeze()
    trial, means = scenario.trial(3, 0), []
    watchers = [lambda t, belief: means.append(belief.mean if t else np.full(4, 10))]
    parts = scenario.model, scenario.observation, trial.readings
    fb.assimilate(EnKF(members=30), *parts, stream(3, 0, "filter"), watchers)
    error = np.array(means) - trial.truth
    beeq = np.linalg.norm(error) / np.linalg.norm(trial.reference - trial.truth)
    assert float(result.beeq) == pytest.approx(beeq)
    assert float(result.rmse) == pytest.approx(np.sqrt((error**2).mean(axis=1)).mean())


def test_only_a_confident_filter_that_is_worse_than_the_reference_has_lost_the_truth():
    error, ones = np.where(np.arange(200) < 120, 0.1, 1.4), np.ones(200)
    assert lost_truth_at(error, 0.1 * ones, ones, 0) == 120
    assert lost_truth_at(error, ones, ones, 0) is None
    assert lost_truth_at(error, 0.1 * ones, 2 * ones, 0) is None
