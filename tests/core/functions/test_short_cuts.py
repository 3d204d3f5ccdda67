"""The quick ways of a function model and its sensors give the numbers of the plain ones."""

import numpy as np
import pytest

import filterbench as fb
from support import rng


def swing(x):
    return x[0] + 0.1 * x[1], x[1] - 0.1 * np.sin(x[0])


def pendulum(function=swing):
    return fb.FunctionModel(function, initial=([1, 0], 0.1), noise=[0.01, 0.04])


@pytest.mark.parametrize("function", [swing, lambda x: np.array(swing(x))])
@pytest.mark.parametrize("order", "CF")
def test_a_step_is_numpys_in_the_order_that_it_was_asked_in(function, order):
    ensemble = np.array(rng(1).normal(size=(5, 2)), order=order)
    moved = pendulum(function).step(ensemble, 1, rng())
    expected = np.array(swing(ensemble.T)).T + rng().standard_normal((5, 2)) * np.sqrt([0.01, 0.04])
    np.testing.assert_allclose(moved, expected, rtol=1e-15)
    assert moved.flags[f"{order}_CONTIGUOUS"]


@pytest.mark.parametrize("settings", [{}, {"every": 3}, {"period": 1.0}, {"missing": 0.3}])
def test_readings_made_at_once_are_those_made_step_by_step(settings):
    sensors = fb.FunctionObservation(pendulum(), lambda x: x**2, noise=[0.1, 0.2], **settings)
    states, draws = rng(1).normal(size=(10, 2)), rng()
    expected = [sensors.sample(states[t], t, draws) for t in range(1, 10)]
    np.testing.assert_allclose(sensors.record(states, rng()), expected, atol=1e-14)


def test_sensors_that_pick_variables_follow_a_choice_that_changes():
    chosen, ensemble = [0], rng().normal(size=(3, 2))
    fixed = fb.FunctionObservation(pendulum(), lambda x: x[::-1], noise=1.0)
    free = fb.FunctionObservation(pendulum(), lambda x: x[chosen[0]], noise=1.0)
    chosen[0] = 1
    np.testing.assert_array_equal(fixed.predict(ensemble, 1), ensemble[:, ::-1])
    np.testing.assert_array_equal(free.predict(ensemble, 1), ensemble[:, 1:])
    assert not np.shares_memory(fixed.predict(ensemble, 1), ensemble)
