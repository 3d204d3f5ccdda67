"""Regularisation, and smoothing by ancestry."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.filters import BootstrapPF, LocalPF
from filterbench.models import DirectSensors
from filterbench.plugins.registry import lookup
from support import rng
from support.joint_normal import JointNormal
from support.running import GLOBAL, beliefs

ALL = [*GLOBAL, "local_pf"]


def refuse(model, observation):
    raise fb.Refusal("no proposal")


@pytest.mark.parametrize("every", [1, 2])
@pytest.mark.parametrize("name", [*ALL, "blind local_pf"])
def test_a_lag_converges_to_the_exact_smoother(name, every, monkeypatch):
    overrides = "steps=8", "observation.missing=0.2", f"observation.every={every}"
    scenario = fb.load_scenario("linear", "observation.sigma=1.5", *overrides)
    if name.startswith("blind"):
        monkeypatch.setattr(type(scenario.model), "proposal", refuse)
    whole = {"block_size": 1e9, "half_width": np.inf} if "local" in name else {}
    method = lookup("filter", name.split()[-1])(members=30_000, lag=2, **whole)
    readings = scenario.trial(0, 0).readings
    exact = JointNormal(scenario.model.linear_form(), np.eye(4), 2.25 * np.eye(4), readings)
    read = [0, 0, *np.flatnonzero(np.isfinite(readings).any(axis=1)) + 1]
    errors, ratios = [], []
    for t, belief in enumerate(beliefs(method, scenario)[1:], 1):
        first = read[read.index(t) - 2] if t in read else t
        assert list(belief.revised) == list(range(first, t))
        means, variances = exact.given(t)
        for k, each in belief.revised.items():
            errors.append((each.mean - means[k]) / np.sqrt(variances[k]))
            ratios.append(each.weights @ (each.ensemble - each.mean) ** 2 / variances[k])
    assert np.sqrt(np.mean(np.square(errors))) < 0.04
    assert np.mean(ratios) == pytest.approx(1, abs=0.03)


@pytest.mark.parametrize("name", ALL)
def test_a_lag_changes_no_analysis_and_its_memory_stops_growing(name):
    scenario, kind = fb.load_scenario("linear", "steps=20"), lookup("filter", name)
    plain, lagged = (beliefs(kind(members=50, lag=lag, jitter=0.1), scenario) for lag in (0, 3))
    np.testing.assert_array_equal(plain[-1].ensemble, lagged[-1].ensemble)
    sizes = [sum(values.size for values in each.memory.values()) for each in lagged]
    assert sizes[3] == sizes[-1] < 4 * 50 * 4


class Frozen(fb.Model):
    """Two correlated values, a share, an angle about its cut, a switch and a parameter."""

    def prepare(self):
        self.space = fb.StateSpace(
            fb.Field("x", 2, positions=[0, 10]),
            fb.Field("share", 1, lower=0, upper=1),
            fb.Field("angle", 1, lower=0, period=360),
            fb.Field("switch", 1, states=("off", "on")),
            fb.Field("rate", 1, parameter=True),
        )

    def initial(self, members, rng):
        a, b, c = rng.normal(size=(3, members))
        share, switch = rng.random(members), rng.integers(2, size=members)
        return np.column_stack(
            [a, 3 * a + b, share, c % 360, switch, rng.integers(9, size=members)]
        )

    def step(self, ensemble, t, rng):
        return ensemble


def after(method, readings):
    model = Frozen()
    return fb.assimilate(method, model, DirectSensors(model, sigma=0.3), readings, rng())


def test_each_blocks_past_follows_its_own_ancestors():
    method = LocalPF(members=200, lag=2, block_size=1, half_width=1, regularisation=0)
    last = after(method, [[0.5, -1], [0.4, -1.2]])
    assert len(np.unique(last.ensemble[:, 0])) < 150
    for past in last.revised[0], last.revised[1]:
        np.testing.assert_array_equal(past.ensemble, last.ensemble)


def test_a_reading_at_the_edge_leaves_noise_as_wide_as_the_whole_ensemble():
    N, readings = 20_000, [[6.0, np.nan], [np.nan, np.nan]]
    method = BootstrapPF(members=N, regularisation=1.5, lag=1)
    weighted, last = after(method, readings[:1]), after(method, readings)
    assert 1 + 1e-6 < 1 / (weighted.weights @ weighted.weights) < 10
    noise = (last.ensemble - last.memory["window"][-1])[:, :2]
    expected = 1.5 * N ** (-1 / 8) * weighted.ensemble[:, :2].std(axis=0)
    np.testing.assert_allclose(noise.std(axis=0), expected, rtol=0.03)


def test_the_noise_on_copies_has_the_scaled_weighted_covariance():
    N, readings = 20_000, [[0.5, np.nan], [np.nan, np.nan]]
    method = BootstrapPF(members=N, regularisation=1.5, lag=1)
    weighted, last = after(method, readings[:1]), after(method, readings)
    parents = last.memory["window"][-1]
    _, inverse, counts = np.unique(parents[:, 0], return_inverse=True, return_counts=True)
    noise, is_copy = (last.ensemble - parents)[:, :2], counts[inverse] > 1
    assert not noise[~is_copy].any()
    expected = (1.5 * N ** (-1 / 8)) ** 2 * np.cov(
        weighted.ensemble.T[:2], aweights=weighted.weights
    )
    np.testing.assert_allclose(np.cov(noise[is_copy].T), expected, rtol=0.06)


@pytest.mark.parametrize("name", ["bootstrap_pf", "apf", "local_pf"])
def test_regularisation_respects_bounds_angles_switches_and_parameters(name):
    method = lookup("filter", name)(members=500)
    x, _, share, angle, switch, rate = after(method, [[0.5, 1.5]] * 3).ensemble.T
    assert len(np.unique(x)) == 500
    assert 0 <= share.min() < share.max() <= 1
    assert ((angle >= 0) & (angle < 360)).all()
    assert np.minimum(angle, 360 - angle).max() < 30
    assert set(switch) <= {0, 1}
    assert set(rate) <= set(range(9))


def test_particles_that_have_collapsed_onto_one_part_again():
    last = after(BootstrapPF(members=50), [[1e4, 1e4], [np.nan, np.nan]])
    assert last.ensemble[:, 0].std() > 0.3


@pytest.mark.parametrize("name", ["bootstrap_pf", "apf", "local_pf"])
@pytest.mark.parametrize(("noise", "jitter"), [(0.1, 0), (0, 0.1)])
def test_noise_or_jitter_turns_the_default_off(name, noise, jitter):
    scenario = fb.load_scenario("lorenz96", "steps=5", f"model.noise_sd={noise}")
    default, off = (
        beliefs(lookup("filter", name)(members=30, jitter=jitter, regularisation=each), scenario)
        for each in (None, 0)
    )
    np.testing.assert_array_equal(default[-1].ensemble, off[-1].ensemble)


def test_a_discrete_state_is_never_regularised():
    class Cells(Frozen):
        def prepare(self):
            self.space = fb.StateSpace(fb.Field("on", 6, states=("off", "on")))

        def initial(self, members, rng):
            return rng.integers(2, size=(members, 6))

    parts = (model := Cells()), DirectSensors(model, sigma=0.3), np.ones((3, 6)), rng()
    assert set(fb.assimilate(BootstrapPF(), *parts).ensemble.ravel()) <= {0, 1}
    with pytest.raises(fb.Refusal, match="continuous state"):
        fb.assimilate(BootstrapPF(regularisation=1), *parts)


def test_the_plain_filter_tracks_lorenz63():
    scenario = fb.load_scenario("lorenz63", "steps=400")
    means = np.array([each.mean for each in beliefs(BootstrapPF(members=800), scenario)])
    errors = np.sqrt(((means - scenario.trial(0, 0).truth) ** 2).mean(axis=1))
    assert errors[65:].mean() < 0.45  # The best ensemble Kalman filter listed has 0.54.
