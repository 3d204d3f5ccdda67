"""No filter asks the model for a step beyond the last reading, where its inputs may end."""

import numpy as np
import pytest

import filterbench as fb
from filterbench import filters
from filterbench.models import DirectSensors, Linear
from filterbench.plugins.registry import registered
from support import rng

STEPS = 7
WITHOUT_A_MODEL = {"california", "adaptive_smoothing", "regression", "external"}
ASKED = []


class Watched(Linear):
    def drift(self, ensemble, t):
        ASKED.append(t)
        return super().drift(ensemble, t)


@pytest.mark.parametrize("name", sorted(set(registered("filter")) - WITHOUT_A_MODEL))
def test_no_filter_steps_past_the_last_reading(name):
    model, method = Watched(), registered("filter")[name]()
    twin = fb.Twin(model, DirectSensors(model), STEPS)
    ASKED.clear()
    fb.estimate(twin, method)
    fb.assimilate(method, model, twin.observation, np.zeros((STEPS, 4)), rng())
    fb.compare(twin, [method], runs=1)
    assert set(ASKED) == set(range(1, STEPS + 1))


def test_the_climate_of_a_short_series_goes_through_its_inputs_again():
    inflow = np.array([np.nan, 1.0, 2.0, 6.0])
    model = fb.FunctionModel(lambda x, t: 0 * x + inflow[t], initial=([0.0], 1.0))
    recorded = fb.Recorded(model, fb.FunctionObservation(model, np.eye(1), 1.0), [1.0, 2.0, 3.0])
    found = fb.estimate(recorded, filters.Climatology(members=2, spin_up=4, horizon=30))
    np.testing.assert_allclose(found.estimate, inflow[1:].mean())
    np.testing.assert_allclose(found.estimate_sd, inflow[1:].std())


def test_a_model_that_ignores_the_time_has_the_climate_of_an_endless_series():
    model, readings = Linear(), np.zeros((3, 4))
    short, endless = (
        fb.assimilate(filters.Var3D(), model, DirectSensors(model), each, rng())
        for each in (readings, iter(readings))
    )
    np.testing.assert_array_equal(short.variance, endless.variance)
