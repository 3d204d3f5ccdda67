"""What a subclass, a monitor or a watcher may count on, whatever short cuts our filters take."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.errors import InputError
from filterbench.filters import DEnKF, EnKS, IEnKS, Prior, SqrtEnKF
from filterbench.models import DirectSensors, Lorenz96
from filterbench.numerics.covariance import Noise
from support import rng

MODEL = Lorenz96(size=12)
SENSORS = DirectSensors(MODEL, stride=2)


def analysis(method, sensors=SENSORS, watchers=(), steps=1):
    return fb.assimilate(method, MODEL, sensors, np.ones((steps, 6)), rng(), watchers).ensemble


def new_prior(members):
    ensemble = rng().normal(size=(members, 12))
    return Prior(ensemble, ensemble[:, :6], np.ones(6), Noise(np.ones(6)), np.arange(6))


def kalman_gain(prior):
    X, Y = prior.anomalies, prior.predicted_anomalies.astype(float)
    return np.linalg.solve(Y.T @ Y + (len(X) - 1) * prior.noise.matrix, Y.T @ X)


@pytest.mark.parametrize("members", [3, 10])
def test_the_gain_follows_a_prior_with_fewer_sensors(members):
    prior = new_prior(members)
    prior.predicted_anomalies = prior.predicted_anomalies[:, :4].copy()
    prior.noise = Noise(np.ones(4))
    np.testing.assert_allclose(prior.gain()(np.eye(4)), kalman_gain(prior), atol=1e-12)


def test_the_gain_follows_an_error_that_was_shrunk_in_place():
    prior = new_prior(10)
    prior.noise.matrix[:] *= 0.01
    prior.predicted_anomalies = (0.1 * prior.predicted_anomalies).astype(np.float32)
    np.testing.assert_allclose(prior.gain()(np.eye(6)), kalman_gain(prior), atol=1e-10)


def test_a_prior_whose_arrays_disagree_is_refused():
    prior = new_prior(10)
    prior.anomalies = prior.anomalies[:5]
    with pytest.raises(InputError, match="disagree"):
        prior.gain()
    prior = new_prior(10)
    prior.noise = Noise(np.ones(2))
    with pytest.raises(InputError, match="disagree"):
        prior.perturbed_innovations(rng())


def test_prior_precision_may_replace_the_anomalies():
    class Collapsed(SqrtEnKF):
        def prior_precision(self, prior, eigenvalues, projected):
            prior.anomalies = 0 * prior.anomalies
            return prior.members - 1

    assert np.ptp(analysis(Collapsed(members=5)), axis=0).max() == 0


@pytest.mark.parametrize("name", ["moved", "side_by_side", "stacked"])
def test_a_smoother_calls_the_methods_that_a_subclass_changes(name):
    def changed(base, shift):
        def method(self, *arguments):
            return getattr(base, name)(self, *arguments) + shift

        return analysis(type("Changed", (base,), {name: method, "__module__": __name__})(members=5))

    np.testing.assert_allclose(changed(EnKS, 1), analysis(EnKS(members=5)) + 1)
    np.testing.assert_allclose(changed(IEnKS, 0), analysis(IEnKS(members=5)))
    assert not np.allclose(changed(IEnKS, 1), changed(IEnKS, 0))


def test_a_watcher_and_a_monitor_see_c_order():
    seen = []

    def watch(t, belief):
        seen.extend(each.ensemble for each in (belief, belief.forecast) if each)

    class Monitor:
        def first_findings(self):
            return {"nothing": np.zeros(1)}

        def for_filter(self, reading):
            return reading

        def next_findings(self, findings, reading, t):
            return findings

        def informed(self, belief, t):
            watch(t, belief)
            return belief.ensemble

    class Watched(DirectSensors):
        def monitor_for(self, model):
            return Monitor()

    seen.append(analysis(DEnKF(members=5), watchers=[watch], steps=3))
    np.testing.assert_array_equal(seen[-1], analysis(DEnKF(members=5), steps=3))
    analysis(DEnKF(members=5), Watched(MODEL, stride=2))
    assert len(seen) == 10
    assert all(each.flags.c_contiguous for each in seen)


def test_what_a_watcher_writes_reaches_the_filter():
    def rest(t, belief):
        if t == 0:
            belief.ensemble[:] = MODEL.forcing  # A fixed point, with no spread to analyse.

    np.testing.assert_allclose(analysis(DEnKF(members=5), watchers=[rest]), MODEL.forcing)


def live_session():
    return fb.Live(DEnKF(members=5), MODEL, DirectSensors(MODEL, stride=2))


def test_a_live_belief_is_in_c_order_and_looking_at_it_changes_nothing():
    watched, unwatched = live_session(), live_session()
    for reading in rng().normal(size=(3, MODEL.space.size // 2)):
        watched.update(reading)
        unwatched.update(reading)
        assert watched.belief is watched.belief
        assert watched.belief.ensemble.flags.c_contiguous
        assert watched.belief.forecast.ensemble.flags.c_contiguous
    np.testing.assert_array_equal(watched.belief.ensemble, unwatched.belief.ensemble)


def test_what_is_written_to_a_live_belief_reaches_the_filter_and_its_checkpoint(tmp_path):
    first, second = live_session(), live_session()
    first.belief.ensemble[:] = MODEL.forcing
    first.save(tmp_path / "state.npz")
    assert second.belief.ensemble.std() > 0
    second.restore(tmp_path / "state.npz")
    np.testing.assert_array_equal(second.belief.ensemble, MODEL.forcing)
    third = live_session()
    third.belief.ensemble[:] = MODEL.forcing
    third.update(np.zeros(MODEL.space.size // 2))
    np.testing.assert_allclose(third.belief.ensemble, MODEL.forcing)
