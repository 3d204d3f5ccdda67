"""The general filters on the automaton."""

import numpy as np
import pytest

import filterbench as fb
from filterbench.core.gaussian import Noise
from filterbench.models import DirectSensors, NagelSchreckenberg
from filterbench.plugins.registry import lookup
from support import exact_automaton
from support.running import GLOBAL, means_and_evidence


@pytest.mark.parametrize("name", GLOBAL)
@pytest.mark.parametrize("correlation", [0, 0.5])
@pytest.mark.slow
def test_convergence_to_the_exact_recursion_on_a_short_road(name, correlation):
    model = NagelSchreckenberg(cells=6, vehicles=3, top_speed=2, slowdown=0.3, exit=0.6)
    sensors = DirectSensors(model, sigma=0.7, correlation=correlation, missing=0.15)
    readings = fb.Twin(model, sensors, 12).trial(0, 0).readings
    readings[4] = np.nan
    R = Noise(sensors.error_covariance(None, 1)).matrix
    occupancy, evidence = exact_automaton.forward(model, readings, sensors.columns, R)
    # A random trial step makes apf the noisiest.
    method = lookup("filter", name)(members=300_000 if name == "apf" else 100_000)
    means, found = means_and_evidence(method, model, sensors, readings)
    np.testing.assert_allclose(means[:, :6], occupancy, atol=0.02)
    assert found == pytest.approx(evidence, abs=0.1)


@pytest.mark.parametrize("name", [*GLOBAL, "local_pf", "memoryless"])
@pytest.mark.parametrize("outlier", [1e3, -1e200])
def test_sharp_wild_or_missing_readings_leave_finite_weights(name, outlier):
    scenario = fb.load_scenario("nasch", "observation.sigma=0.01", "steps=12")
    readings = scenario.trial(0, 0).readings
    readings[:3], readings[6, 50] = np.nan, outlier
    parts = lookup("filter", name)(members=50), scenario.model, scenario.observation, readings
    with np.errstate(over="ignore"):
        means, _ = means_and_evidence(*parts)
    assert ((means[:, :200] >= 0) & (means[:, :200] <= 1 + 1e-9)).all()


@pytest.mark.figures
def test_a_collapse_is_reported_as_one(command, tmp_path):
    done = command(
        "scenario=nasch filter=bootstrap_pf observation.sigma=0.01 steps=30 runs=1 out=a"
    )
    assert "collapsed" in done.out
    assert fb.open_results("a").collapsed > 0.9
    page = (tmp_path / "a/report.html").read_text()
    assert "The weights collapsed" in page
    assert "reliability of one-step forecasts" in page
