import numpy as np
import pytest

import filterbench as fb


def trial(*overrides):
    return fb.load_scenario("i155_high", *(f"observation.{each}" for each in overrides)).trial(0, 0)


def test_speed_and_flow_in_the_queue_on_the_bridge_and_beyond():
    places = "density_at=[]", "speed_at=[18,21,30]", "flow_at=[18,21,30]"
    readings = trial(*places, "speed_sigma=1e-6", "flow_sigma=1e-6").readings
    np.testing.assert_allclose(
        readings[-1, [0, 2, 3, 4, 5]], [2000 / 143.2, 110, 2000, 2000, 2000], rtol=0.01
    )


def test_a_probe_moves_with_the_traffic_and_another_enters_when_it_leaves():
    overrides = "observation.probes=1", "truth.damage=insignificant"
    scenario = fb.load_scenario("i155_high", *overrides)
    steps, cells = np.nonzero(np.isfinite(scenario.trial(0, 0).readings[:, 9:]))
    assert list(steps) == list(range(160))
    driven_km = (np.diff(scenario.model.grid.centres_km[cells]) % 37.5).sum()
    assert driven_km == pytest.approx(110 * 159 / 240, abs=0.6)


def test_faults_begin_with_the_quake_and_leave_other_readings_alone():
    sound = trial().readings
    spoiled = trial("faults.silent=[1]", "faults.stuck=[4]", "faults.biased=[6]").readings
    expected = sound.copy()
    expected[40:, 1], expected[40:, 4], expected[40:, 6] = np.nan, sound[39, 4], sound[40:, 6] + 30
    np.testing.assert_array_equal(spoiled, expected)
    late = trial("faults.silent=3", "faults.stuck=1").readings[-2:]
    assert (np.isnan(late[0]).sum(), (late[0] == late[1]).sum()) == (3, 1)
    with pytest.raises(fb.SettingError, match="spoils 10 sensors"):
        trial("faults.silent=10")
