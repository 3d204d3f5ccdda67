"""The general filters on a road."""

import numpy as np
import pytest

import filterbench as fb
from support.running import ENSEMBLE, beliefs


@pytest.mark.parametrize("name", ["local_enkf", "letkf", "serial_enkf", "ekf", "ukf"])
def test_few_members_or_moments_track_the_road_within_bounds(name):
    scenario = fb.load_scenario("i155_high")
    method = fb.load_filter(name, "i155_high", *["filter.members=20"] * (name in ENSEMBLE))
    assert np.exp(np.log(fb.compare(scenario, [method], runs=3).beeq).mean()) <= 0.22
    densities = np.array([belief.ensemble[:, :74] for belief in beliefs(method, scenario)])
    assert 0 <= densities.min() < densities.max() <= 250 * 1.15
