import numpy as np
import pytest

import filterbench as fb
from filterbench.filters import RHF, SerialEnKF
from support import rng


def analysed_densities(method, name, monkeypatch):
    """The road, and its densities before and after `constrain`: each (steps, members, cells)."""
    trial = fb.load_scenario(name, "steps=90").trial(0, 0)
    model, seen = trial.model, []
    constrain = type(model).constrain

    def watched(self, ensemble):
        seen.append([ensemble.copy(), constrain(self, ensemble)])
        return seen[-1][1]

    monkeypatch.setattr(type(model), "constrain", watched)
    fb.assimilate(method, model, trial.observation, trial.readings, rng())
    return model, *np.array(seen[1:])[..., model.space["density"]].swapaxes(0, 1)


@pytest.mark.parametrize("settings", [{}, {"inflation": 1.1, "estimate": ["jam_density"]}])
@pytest.mark.parametrize("name", ["i155_medium", "i155_high", "i155_total"])
def test_rhf_never_needs_its_densities_clipped(name, settings, monkeypatch):
    method = RHF(members=40, half_width=10, **settings)
    model, given, valid = analysed_densities(method, name, monkeypatch)
    assert len(given) == 90
    assert ((given >= 0) & (given <= model.space.target.upper)).all()
    np.testing.assert_array_equal(given, valid)


def test_a_kalman_filter_does_need_that(monkeypatch):
    method = SerialEnKF(members=40, half_width=10)
    _, given, valid = analysed_densities(method, "i155_total", monkeypatch)
    assert given.min() < 0 == valid.min()
