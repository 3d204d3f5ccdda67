import numpy as np
import pytest

import filterbench as fb
from filterbench import filters
from filterbench.filters.parts.resampling import SCHEMES, count_in_strata, replace_blocks
from filterbench.models import DirectSensors
from filterbench.plugins.registry import lookup
from support import rng
from support.running import GLOBAL, means_and_evidence


@pytest.mark.parametrize(
    ("name", "settings"),
    [(name, {}) for name in GLOBAL]
    + [("bootstrap_pf", {"resampling": scheme, "threshold": 1}) for scheme in SCHEMES]
    + [("adapted_pf", {"threshold": 0.3}), ("local_pf", {"block_size": 1e9})],
)
@pytest.mark.slow
def test_convergence_to_the_kalman_filter(name, settings):
    overrides = "steps=20", "observation.correlation=0.4", "observation.missing=0.2"
    scenario = fb.load_scenario("linear", *overrides)
    parts = scenario.model, scenario.observation, scenario.trial(0, 0).readings
    exact, evidence = means_and_evidence(filters.KF(), *parts)
    means, found = means_and_evidence(lookup("filter", name)(members=100_000, **settings), *parts)
    assert np.sqrt(np.mean((means - exact) ** 2)) < 0.015
    assert found == pytest.approx(evidence, abs=0.15)


@pytest.mark.parametrize("scheme", SCHEMES)
@pytest.mark.parametrize("weights", [[0.1, 0.2, 0.3, 0.4], [0, 0.25, 0.75, 0], [0.25] * 4])
def test_every_resampler_is_unbiased_with_weights_just_under_one(scheme, weights):
    counts = SCHEMES[scheme](np.tile(weights, (40_000, 1)) * (1 - 1e-9), rng())
    assert (counts.sum(axis=1) == 4).all()
    assert not counts[:, np.equal(weights, 0)].any()
    np.testing.assert_allclose(counts.mean(axis=0) / 4, weights, atol=0.004)


@pytest.mark.parametrize("uniform", [0, 0.37, np.nextafter(1, 0)])
def test_strata_kernel_equals_plain_numpy_even_at_the_last_uniform(uniform):
    weights = np.append(rng().dirichlet(np.ones(49)), 0)
    parents = np.searchsorted(np.cumsum(weights), (np.arange(50) + uniform) / 50, side="right")
    expected = np.bincount(np.minimum(parents, 48), minlength=50)
    np.testing.assert_array_equal(
        count_in_strata(weights[None], np.array([[uniform]]))[0], expected
    )


def test_blocks_are_resampled_apart_and_survivors_keep_their_rows():
    ensemble = np.tile(np.arange(4.0)[:, None], 4)
    replace_blocks(ensemble, np.array([[0, 3, 0, 1], [2, 0, 2, 0]]), np.array([0, 1, 0, 1]))
    np.testing.assert_array_equal(ensemble.T, [[1, 1, 1, 3], [0, 0, 2, 2]] * 2)


@pytest.mark.parametrize("name", [*GLOBAL, "local_pf", "memoryless"])
@pytest.mark.parametrize("outlier", [1e3, -1e200])
def test_sharp_wild_or_missing_readings_leave_finite_weights(name, outlier):
    scenario = fb.load_scenario("linear", "model.size=20", "observation.sigma=0.01", "steps=12")
    readings, seen = scenario.trial(0, 0).readings, []
    readings[:3], readings[6, 5] = np.nan, outlier
    parts = lookup("filter", name)(members=50), scenario.model, scenario.observation, readings
    with np.errstate(over="ignore"):
        fb.assimilate(*parts, rng(), [lambda t, belief: seen.append(belief)])
    assert np.isfinite([belief.mean for belief in seen]).all()
    np.testing.assert_allclose([belief.weights.sum() for belief in seen], 1)


class Switches(fb.Model):
    """Cells of 0 or 1, each of which flips now and then."""

    def prepare(self):
        self.space = fb.StateSpace(fb.Field("on", 20, positions=np.arange(20.0)))

    def initial(self, members, rng):
        return (rng.random((members, 20)) < 0.3).astype(float)

    def step(self, ensemble, t, rng):
        return abs(ensemble - (rng.random(ensemble.shape) < 0.1))


def test_memoryless_is_bayes_rule_on_each_cell():
    model = Switches()
    sensors = DirectSensors(model, sigma=0.5, stride=2)
    parts = model, sensors, fb.Twin(model, sensors, 5).trial(0, 0).readings
    prior = means_and_evidence(filters.OpenLoop(), *parts)[0]
    expected, ratio = prior.copy(), np.exp((parts[2] - 0.5) / 0.25)
    expected[:, ::2] = prior[:, ::2] * ratio / (prior[:, ::2] * ratio + 1 - prior[:, ::2])
    found = means_and_evidence(filters.Memoryless(), *parts)[0]
    np.testing.assert_allclose(found, expected, atol=1e-9)


def test_a_collapse_is_reported_as_one(command, tmp_path):
    done = command(
        "scenario=lorenz96 filter=bootstrap_pf observation.sigma=0.01 steps=30 runs=1 out=a"
    )
    assert "collapsed" in done.out
    assert fb.open_results("a").collapsed > 0.9
    assert "The weights collapsed" in (tmp_path / "a/report.html").read_text()
