"""Tangent-linear steps, and what catches a wrong one."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.models import Linear, Lorenz63, Lorenz96
from filterbench.protocols import TangentLinear
from filterbench.testing.harness import Budget, finding_of
from filterbench.testing.subjects import ModelUnderTest
from filterbench.testing.suites import MODEL_CHECKS
from support import rng


def checked(model):
    check, budget = MODEL_CHECKS["tangent"][0], Budget()
    return finding_of("tangent", lambda: check(ModelUnderTest(model, budget), budget))


@pytest.mark.parametrize(
    "model",
    [Lorenz63(), Lorenz96(size=9, substeps=12), Lorenz96().estimating(["forcing"]), Linear()],
    ids=["lorenz63", "lorenz96", "with its forcing", "linear"],
)
def test_a_tangent_equals_differences(model):
    state, directions = model.initial(1, rng())[0], rng(1).normal(size=(5, model.space.size))
    above, below = (model.drift(state + step * directions, 1) for step in (1e-6, -1e-6))
    np.testing.assert_allclose(
        model.tangent(state, directions, 1), (above - below) / 2e-6, atol=1e-6
    )
    assert checked(model).outcome == "pass"


MIXING = np.array([[0.9, 0.3], [-0.1, 0.8]])


class Bent(fb.Model):
    def prepare(self):
        self.space = fb.StateSpace(fb.Field("x", 2))

    def initial(self, members, rng):
        return rng.normal(1, 0.5, (members, 2))

    def drift(self, ensemble, t):
        return np.sin(ensemble) @ MIXING.T

    def step(self, ensemble, t, rng):
        return self.drift(ensemble, t)

    def tangent(self, state, directions, t):
        directions *= np.cos(state)
        return (directions @ MIXING.T).tolist()


def bent(**methods):
    return type("Planted", (Bent,), {"__module__": __name__, **methods})()


def test_a_sound_plugin_passes_though_it_works_in_place_or_in_float32():
    directions = np.eye(2)
    np.testing.assert_array_equal(Bent().tangent(np.zeros(2), directions, 1), MIXING.T)
    np.testing.assert_array_equal(directions, np.eye(2))
    assert checked(Bent()).outcome == "pass"
    rough = bent(drift=lambda self, x, t: np.sin(x.astype(np.float32)) @ MIXING.T)
    assert checked(rough).outcome == "pass"


@pytest.mark.parametrize(
    ("tangent", "words"),
    [
        (lambda self, x, d, t: d * np.cos(x) @ MIXING, "differences of drift"),
        (lambda self, x, d, t: 1.01 * d * np.cos(x) @ MIXING.T, "differences of drift"),
        (lambda self, x, d, t: d * np.nan, "the slope nan"),
        (lambda self, x, d, t: MIXING * np.cos(x), "Planted.tangent"),
    ],
    ids=["transposed", "one percent", "not a number", "the matrix"],
)
def test_a_wrong_tangent_fails(tangent, words):
    finding = checked(bent(tangent=tangent))
    assert (finding.outcome, words in finding.detail) == ("FAIL", True), finding


def test_a_subclass_with_its_own_drift_does_not_inherit_our_tangent():
    class Halved(Lorenz96):
        def drift(self, ensemble, t):
            return super().drift(ensemble, t) / 2

    class Larger(Lorenz96):
        size = 80

    assert not isinstance(Halved(), TangentLinear)
    assert isinstance(Larger(), TangentLinear)
