"""NEES, the fair CRPS, the RMS error and the innovations' whiteness, against plain NumPy."""

from dataclasses import replace

import numpy as np
import pytest
from filterpy.kalman import KalmanFilter
from scipy import stats

import filterbench as fb
from filterbench.filters import KF, BootstrapPF, EnKF, OpenLoop
from filterbench.results.store import read_results
from filterbench.scenarios.base import stream
from filterbench.scores.marginals import marginal_scores
from filterbench.scores.panel import Keep
from filterbench.scores.plain_sample import CRPS, FAIR_CRPS
from filterbench.scores.run import score_run
from filterbench.scores.whiteness import ljung_box, whiteness
from support import rng

F, H, Q, R = np.array([[0.9, 0.4], [0, 0.8]]), np.array([[1.0, 1.0]]), 0.3, 0.1


def pair(noise=Q):
    model = fb.FunctionModel(F, initial=([0, 0], 1.0), noise=noise)
    return model, fb.FunctionObservation(model, H, noise=R)


def scored(scenario, method, run=0):
    found = score_run(scenario, method, scenario.trial(0, run), 0, run, Keep())
    return {name: variable.values for name, variable in found.items()}


def beliefs(scenario, method):
    trial, seen = scenario.trial(0, 0), []
    parts = trial.model, trial.observation, trial.readings
    fb.assimilate(method, *parts, stream(0, 0, "filter"), [lambda t, b: seen.append(b)])
    return seen


def kalman_steps(readings):
    kalman = KalmanFilter(2, 1)
    kalman.x, kalman.F, kalman.H, kalman.Q, kalman.R = np.zeros(2), F, H, Q * np.eye(2), R
    for reading in readings:
        kalman.predict()
        kalman.update(reading)
        yield kalman


def test_the_kalman_filters_nees_is_joint():
    scenario = fb.Twin(*pair(), steps=40)
    trial, found = scenario.trial(0, 0), scored(scenario, KF())
    steps = zip(kalman_steps(trial.readings), trial.truth[1:], strict=True)
    steps = [(kalman.x - truth, kalman.P) for kalman, truth in steps]
    assert found["nees"] == pytest.approx(np.mean([e @ np.linalg.inv(P) @ e / 2 for e, P in steps]))
    assert found["nees_marginal"] == pytest.approx(np.mean([e**2 / np.diag(P) for e, P in steps]))
    assert found["nees_is_joint"] == 1
    assert found["fair_crps"] == found["crps"]


def test_the_nees_is_of_the_variances_that_a_belief_states():
    class Sure(KF):
        def cycle(self, belief, reading, t, rng):
            found = super().cycle(belief, reading, t, rng)
            return replace(found, variance=found.variance / 100)

    scenario = fb.Twin(*pair(), steps=10)
    assert scored(scenario, Sure())["nees"] == pytest.approx(100 * scored(scenario, KF())["nees"])


@pytest.mark.parametrize("method", [EnKF(members=30), BootstrapPF(members=200), EnKF(members=8)])
def test_a_samples_scores_where_some_of_the_truth_is_missing(method):
    trial = fb.Twin(*pair(), steps=30).trial(0, 0)
    truth = np.where(rng().random(trial.truth.shape) < 0.3, np.nan, trial.truth)
    scenario = fb.Recorded(*pair(), trial.readings, truth, burn_in=3)
    joint, marginal, errors = [], [], []
    for belief, true in list(zip(beliefs(scenario, method), truth, strict=True))[3:]:
        if (known := np.isfinite(true)).any():
            X, ddof = belief.ensemble[:, known], int(belief.log_weights is None)
            P = np.atleast_2d(np.cov(X.T, aweights=belief.weights, ddof=ddof))
            errors.append(e := belief.weights @ X - true[known])
            joint.append(e @ np.linalg.solve(P, e) / len(e))
            marginal.append(np.mean(e**2 / np.diag(P)))
    found, is_joint = scored(scenario, method), method.members >= 20
    assert found["nees_is_joint"] == is_joint
    assert found["nees"] == pytest.approx(np.mean(joint if is_joint else marginal))
    assert found["nees_marginal"] == pytest.approx(np.mean(marginal))
    assert found["rms_error"] == pytest.approx(np.sqrt(np.mean(np.concatenate(errors) ** 2)))


def test_a_singular_covariance_gives_the_marginal_nees_without_the_known_variable():
    model = fb.FunctionModel(np.eye(2), initial=([0, 3], [1.0, 0.0]), noise=[0.2, 0.0])
    scenario = fb.Twin(model, fb.FunctionObservation(model, H, noise=R), steps=20)
    found, truth = scored(scenario, KF()), scenario.trial(0, 0).truth
    ratios = (found["estimate"] - truth)[1:, 0] ** 2 / found["estimate_sd"][1:, 0] ** 2
    assert found["nees_is_joint"] == 0
    assert found["nees"] == pytest.approx(ratios.mean(), rel=1e-4)


def test_angles_are_scored_the_short_way_round():
    def found(centre):
        model = fb.FunctionModel(lambda x: x, ([centre] * 2, 0.01), 1e-4, period=2 * np.pi)
        sensor = fb.FunctionObservation(model, lambda x: x, noise=0.01)
        return scored(fb.Twin(model, sensor, steps=10), EnKF(members=30))

    across, inside = found(0.0), found(2.0)
    for name in ("nees", "nees_marginal", "fair_crps", "rms_error"):
        assert across[name] == pytest.approx(inside[name], rel=1e-4), name


def test_a_blow_up_has_infinite_scores_and_no_test():
    class Bursts(KF):
        def cycle(self, belief, reading, t, rng):
            if t == 25:
                raise FloatingPointError("burst")
            return super().cycle(belief, reading, t, rng)

    found = scored(fb.Recorded(*pair(), rng().normal(size=30)), Bursts())
    assert [found[name] for name in ("nees", "fair_crps", "rms_error")] == [np.inf] * 3
    assert np.isnan(found["innovation_whiteness_p"])


def test_the_fair_crps_of_a_few_members_is_that_of_their_distribution():
    X, y = rng().normal(size=(4, 40_000)), np.zeros(40_000)
    scores = marginal_scores(fb.Belief(X), slice(0, len(y)), y, False).mean(axis=1)
    exact = (np.sqrt(2) - 1) / np.sqrt(np.pi)
    assert scores[FAIR_CRPS] == pytest.approx(exact, abs=0.004)
    assert scores[CRPS] == pytest.approx(exact + 1 / (4 * np.sqrt(np.pi)), abs=0.004)
    coins = fb.Belief((stats.norm.ppf(0.3) > X).astype(float))
    brier = marginal_scores(coins, slice(0, len(y)), y, True)[FAIR_CRPS].mean()
    assert brier == pytest.approx(0.3**2, abs=0.004)


def test_the_fair_crps_with_weights():
    X, y, w = rng().normal(size=(23, 5)), rng(1).normal(size=5), rng(2).dirichlet(np.ones(23))
    pairs = np.einsum("i,j,ijk->k", w, w, abs(X[:, None] - X)) / (1 - w @ w)
    found = marginal_scores(fb.Belief(X, np.log(w)), slice(0, 5), y, False)[FAIR_CRPS]
    np.testing.assert_allclose(found, w @ abs(X - y) - pairs / 2, atol=1e-6)
    collapsed = fb.Belief(X, np.append(0, np.full(22, -40.0)))
    found = marginal_scores(collapsed, slice(0, 5), y, False)[FAIR_CRPS]
    np.testing.assert_allclose(found, abs(X[0] - y), atol=1e-6)


def test_folds_are_pooled_as_one_set_of_sensors():
    trial = fb.Twin(*pair(), steps=30).trial(0, 0)
    truth = trial.truth.copy()
    truth[:12, 0] = np.nan

    class Part(fb.Recorded):
        scored = property(lambda self: np.array([self.column]))

        def make_trial(self, seed, run, reference=None):
            whole = super().make_trial(seed, run, reference)
            return replace(whole, truth=whole.truth[:, self.scored])

    class Folded(fb.Recorded):
        def folds(self):
            parts = [Part(*pair(), trial.readings, truth, burn_in=1) for _ in range(2)]
            parts[0].column, parts[1].column = 0, 1
            return parts

    found = scored(Folded(*pair(), trial.readings, truth, burn_in=1), KF())
    squares = (found["estimate"] - truth)[1:] ** 2
    assert found["rms_error"] == pytest.approx(np.sqrt(np.nanmean(squares)), rel=1e-5)
    assert found["nees"] == pytest.approx(np.nanmean(squares / found["estimate_sd"][1:] ** 2), 1e-5)
    assert found["fair_crps"] == pytest.approx(found["crps"])


def test_recorded_data_give_intervals_and_say_which_filters_are_baselines(command, tmp_path):
    trial = fb.Twin(*pair(), steps=100).trial(0, 0)
    scenario = fb.Recorded(*pair(), trial.readings, trial.truth)
    fb.compare(scenario, [EnKF(members=30), OpenLoop(members=30)], runs=1, out=tmp_path / "a")
    enkf, blind = read_results([tmp_path / "a"], print)
    assert (enkf.context["baseline"], blind.context["baseline"]) == (False, True)
    for name in ("nees", "nees_marginal", "fair_crps", "rms_error", "posterior_error"):
        value, low, high = enkf.estimate(name)
        assert 0 < low < value < high < 2 * value, name


def test_users_results_keep_the_names_that_they_had():
    def nees(belief, truth):
        return 7.0

    class Own(KF):
        def cycle(self, belief, reading, t, rng):
            return replace(super().cycle(belief, reading, t, rng), diagnostics={"rms_error": 5})

    model = fb.FunctionModel(F, initial=([0, 0], 1.0), noise=Q, name="fair")
    scenario = fb.Twin(model, fb.FunctionObservation(model, H, noise=R), steps=5)
    found = fb.compare(scenario, [Own()], runs=1, scores=[nees, "fair"]).squeeze()
    assert (found.nees, found.nees_series[-1], found.rms_error) == (7, 7, 5)
    assert found.fair_crps.attrs["heading"] == "fair CRPS"
    assert found.builtin_nees == pytest.approx(float(found.builtin_nees_series.mean()))
    assert {"builtin_rms_error", "builtin_fair_crps"} <= set(found)


def test_the_ljung_box_test_of_the_kalman_filters_innovations():
    readings = fb.Twin(*pair(), steps=60).trial(0, 0).readings
    z = np.array([(k.y / np.sqrt(k.S)).item() for k in kalman_steps(readings)])
    r = np.correlate(z - z.mean(), z - z.mean(), "full")[60:64] / (60 * z.var())
    found = scored(fb.Recorded(*pair(), readings), KF())
    statistic = 60 * 62 * sum(r**2 / [59, 58, 57, 56])
    assert found["innovation_whiteness_p"] == pytest.approx(stats.chi2.sf(statistic, 4))
    assert found["innovation_autocorrelation"] == pytest.approx(r[0])
    assert found["nees"] == pytest.approx(np.mean(z**2))


def test_a_sluggish_filters_innovations_are_not_white():
    readings = fb.Twin(*pair(), steps=150).trial(0, 0).readings
    readings[rng().random(150) < 0.2] = np.nan
    sound, sluggish = (
        scored(fb.Recorded(*pair(noise), readings), EnKF(members=50)) for noise in (Q, Q / 300)
    )
    assert sluggish["innovation_whiteness_p"] < 1e-6 < 0.01 < sound["innovation_whiteness_p"]
    assert sluggish["innovation_autocorrelation"] > 0.4


def test_sensors_with_too_few_readings_are_left_out():
    z = rng().normal(size=(50, 3))
    z[5:, 1], z[:, 2] = np.nan, 1.0
    assert whiteness(z) == pytest.approx(ljung_box(z[:, 0]))
    assert np.isnan(whiteness(z[:, 1:])).all()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("steps", "sensors", "missing", "correlation"),
    [(100, 1, 0, 0), (100, 10, 0, 0), (400, 10, 0.3, 0), (400, 10, 0.3, 0.8), (100, 40, 0, 0)],
)
def test_the_size_of_the_whiteness_test(steps, sensors, missing, correlation):
    draw, rejected = rng(), 0
    for _ in range(2000):
        z = np.sqrt(1 - correlation) * draw.normal(size=(steps, sensors))
        z += np.sqrt(correlation) * draw.normal(size=(steps, 1))
        z[draw.random(z.shape) < missing] = np.nan
        rejected += whiteness(z).p_value < 0.05
    print(f"rejected: {rejected / 2000:.1%}")
    assert 0.03 < rejected / 2000 < (0.1 if sensors > 10 else 0.08)
