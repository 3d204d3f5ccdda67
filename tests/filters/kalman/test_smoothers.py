import numpy as np
import pytest

import filterbench as fb
from filterbench import filters
from filterbench.core.gaussian import Noise
from filterbench.models import DirectSensors, Linear
from support import rng
from support.joint_normal import JointNormal
from support.running import beliefs

SMOOTHERS = [filters.EnKS, filters.IEnKS]
AWKWARD = ["observation.variables=[0,1,3]", "observation.missing=0.3", "observation.every=2"]


def joint_normal(scenario, form=None):
    sensors = scenario.observation
    R = Noise(sensors.error_covariance(None, 1)).matrix
    form, readings = form or scenario.model.linear_form(), scenario.trial(0, 0).readings
    return JointNormal(form, sensors.linear_operator(), R, readings)


def worst_miss(found, exact):
    """Over the mean and the variance of every analysis and of every revision."""
    misses = []
    for t, belief in enumerate(found):
        means, variances = exact.given(t)
        for k, each in {**belief.revised, t: belief}.items():
            misses += [each.mean - means[k], each.ensemble.var(axis=0, ddof=1) - variances[k]]
    return abs(np.array(misses)).max()


@pytest.mark.parametrize("cls", SMOOTHERS)
@pytest.mark.parametrize("overrides", [[], [*AWKWARD, "observation.correlation=0.6"]])
def test_with_model_noise_they_converge_to_the_exact_smoother(cls, overrides):
    scenario = fb.load_scenario("linear", "steps=10", *overrides)
    exact = joint_normal(scenario)
    few, many = (worst_miss(beliefs(cls(members=n, lag=3), scenario), exact) for n in (30, 20_000))
    assert many < min(0.05, few / 8)


@pytest.mark.parametrize("cls", SMOOTHERS)
@pytest.mark.parametrize("settings", [{}, {"rotate": True}, {"half_width": 1e9}])
def test_with_none_they_are_exact_for_their_first_sample(cls, settings):
    scenario = fb.load_scenario("linear", "steps=12", "model.noise_sd=0", *AWKWARD)
    found = beliefs(cls(members=6, lag=2, **settings), scenario)
    first = found[0].ensemble
    form = scenario.model.linear_form()._replace(mean=first.mean(0), covariance=np.cov(first.T))
    assert worst_miss(found, joint_normal(scenario, form)) < 1e-9


@pytest.mark.parametrize("cls", [*SMOOTHERS, filters.Var4D])
def test_the_lag_counts_readings_and_bounds_the_memory(cls):
    found = beliefs(cls(lag=2), fb.load_scenario("linear", "steps=30", "observation.every=3"))
    assert [list(found[t].revised) for t in (3, 4, 30)] == [[0, 1, 2], [], list(range(24, 30))]
    sizes = [sum(each.nbytes for each in belief.memory.values()) for belief in found]
    assert max(sizes) == max(sizes[:10])


@pytest.mark.parametrize(
    ("smoother", "twin"),
    [
        (filters.EnKS(members=8, inflation=1.1), filters.SqrtEnKF(members=8, inflation=1.1)),
        (filters.EnKS(members=8, finite_size=True, xN=2), filters.EnKFN(members=8, xN=2)),
        (filters.EnKS(members=8, half_width=3), filters.LETKF(members=8, half_width=3)),
        (filters.EnKS(members=20, half_width=1), filters.LETKF(members=20, half_width=1)),
    ],
)
def test_the_present_of_enks_is_that_of_its_filter(smoother, twin):
    scenario = fb.load_scenario("linear", "steps=6", "model.size=16", "observation.missing=0.3")
    ours, theirs = (beliefs(method, scenario)[-1].ensemble for method in (smoother, twin))
    np.testing.assert_allclose(ours, theirs, atol=1e-5 if smoother.finite_size else 1e-9)


def test_shared_transforms_are_exact_at_their_anchors_and_close_between():
    scenario = fb.load_scenario("linear", "steps=1", "model.size=24")
    first, exact = beliefs(filters.EnKS(members=10, half_width=8), scenario)
    shared = beliefs(filters.EnKS(members=10, half_width=8, transform_spacing=3), scenario)[-1]
    np.testing.assert_allclose(shared.ensemble[:, ::3], exact.ensemble[:, ::3], atol=1e-9)
    ours, theirs = (each.revised[0].ensemble for each in (shared, exact))
    np.testing.assert_allclose(ours[:, ::3], theirs[:, ::3], atol=1e-9)
    assert 1e-6 < np.linalg.norm(ours - theirs) < 0.2 * np.linalg.norm(theirs - first.ensemble)


@pytest.mark.parametrize("cls", SMOOTHERS)
def test_a_localized_reading_revises_only_what_is_near(cls):
    scenario = fb.load_scenario("linear", "steps=1", "model.size=20", "observation.variables=[10]")
    first, second = beliefs(cls(members=10, half_width=1.4), scenario)
    moved = abs(second.revised[0].ensemble - first.ensemble).max(axis=0) > 1e-12
    assert list(np.flatnonzero(moved)) == [8, 9, 10, 11, 12]


class Cubic(Linear):
    def drift(self, ensemble, t):
        return ensemble + ensemble**3


def test_iterating_finds_the_mode_of_a_nonlinear_problem():
    model = Cubic(size=1, noise_sd=0, initial_sd=0.5)
    sensors, grid, starts = DirectSensors(model, sigma=0.05), np.linspace(0, 3, 30_001), []
    mode = grid[np.argmin((grid / 0.5) ** 2 + ((5 - grid - grid**3) / 0.05) ** 2)]
    for method in (filters.IEnKS(), filters.Var4D(background=0.25, spin_up=0, horizon=1)):
        starts.append(fb.assimilate(method, model, sensors, [[5.0]], rng()).revised[0].mean[0])
    np.testing.assert_allclose(starts, mode, atol=2e-3)
    once = fb.assimilate(filters.IEnKS(iterations=1), model, sensors, [[5.0]], rng())
    assert abs(once.revised[0].mean[0] - mode) > 0.5


class Fragile(Linear):
    def step(self, ensemble, t, rng):
        moved = super().step(ensemble, t, rng)
        moved[1:2] = np.nan
        return moved


def test_a_failed_member_takes_the_past_of_its_stand_in():
    model = Fragile()
    last = fb.assimilate(filters.EnKS(members=5), model, DirectSensors(model), [[0.0] * 4], rng())
    np.testing.assert_allclose(*last.revised[0].ensemble[:2])


def revised_ensembles(found):
    """The last word on each step, (steps + 1, N, size)."""
    last = {}
    for t, belief in enumerate(found):
        last |= {t: belief, **belief.revised}
    return np.array([last[t].ensemble for t in range(len(found))])


@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"inflation": 1.1, "relaxation": 0.3, "finite_size": True},
        {"half_width": 2},
        {"half_width": 4, "transform_spacing": 3},
    ],
)
def test_with_few_members_the_pass_back_is_a_lag_as_long_as_the_series(settings):
    scenario = fb.load_scenario("linear", "steps=12", "model.size=9", *AWKWARD)
    ours, fixed = (
        revised_ensembles(beliefs(filters.EnKS(members=6, lag=lag, **settings), scenario))
        for lag in ("all", 12)
    )
    np.testing.assert_allclose(ours, fixed, atol=1e-9)


def test_the_pass_back_gives_a_failed_member_the_past_of_its_stand_in():
    model, readings = Fragile(), rng().normal(size=(4, 4))
    sensors = DirectSensors(model)
    ours, fixed = (
        fb.assimilate(filters.EnKS(members=5, lag=lag), model, sensors, readings, rng()).revised
        for lag in ("all", 4)
    )
    for t in range(4):
        np.testing.assert_allclose(ours[t].ensemble, fixed[t].ensemble, atol=1e-9)


@pytest.mark.parametrize("members", [4, 9])
@pytest.mark.parametrize("settings", [{}, {"rotate": True}, {"rotate": True, "half_width": 1e9}])
def test_with_no_model_noise_the_pass_back_is_exact_for_its_first_sample(members, settings):
    scenario = fb.load_scenario("linear", "steps=12", "model.noise_sd=0", *AWKWARD)
    found = beliefs(filters.EnKS(members=members, lag="all", **settings), scenario)
    first = found[0].ensemble
    form = scenario.model.linear_form()._replace(mean=first.mean(0), covariance=np.cov(first.T))
    assert list(found[-1].revised) == list(range(12))
    assert worst_miss(found, joint_normal(scenario, form)) < 1e-9


def test_sampling_errors_do_not_add_up_over_a_long_series():
    scenario = fb.load_scenario("linear", "steps=200", "model.size=2")
    means, variances = joint_normal(scenario).given(200)
    found = fb.estimate(scenario, filters.EnKS(members=100, lag="all"))
    assert np.sqrt(((found.estimate_smoothed - means) ** 2 / variances).mean()) < 0.2
    assert (found.estimate_sd_smoothed**2 / variances).mean() == pytest.approx(1, abs=0.06)


class Unstable(Linear):
    def drift(self, ensemble, t):
        return np.where(abs(ensemble) < 5, ensemble, np.inf)


def test_iterations_that_blow_up_give_way_to_a_damped_analysis():
    model = Unstable(size=1, noise_sd=0, initial_sd=1)
    sensors, method = DirectSensors(model, sigma=0.1), filters.IEnKS(members=20)
    with np.errstate(all="ignore"):
        last = fb.assimilate(method, model, sensors, [[50.0]], rng())
    prior = last.forecast.ensemble
    P = prior.var(ddof=1)  # The innovation is cut to its expected length, √(P + R).
    assert last.mean[0] == pytest.approx(prior.mean() + P / np.sqrt(P + 0.01))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("settings", "seed", "most"),
    [
        ({"members": 60, "lag": 2, "xN": 2}, 0, 0.707),
        ({"members": 25, "lag": 3, "xN": 2}, 1, 5),  # These two lose the truth.
        ({"members": 15, "lag": 2}, 6, 5),
    ],
)
def test_ienks_stays_finite_when_readings_are_far_apart(settings, seed, most):
    sparse = "observation.stride=2", "observation.every=8", "observation.sigma=0.707"
    scenario = fb.load_scenario("lorenz96", "steps=800", *sparse)
    method = filters.IEnKS(inflation=1.1, finite_size=True, **settings)
    assert (fb.compare(scenario, [method], runs=2, seed=seed).rmse_analysis < most).all()
