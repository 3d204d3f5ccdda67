"""A function's operations are written down only if no later call can do others."""

import cloudpickle
import numpy as np
import pytest
from numpy import cos

from filterbench.core.functions.state_function import StateFunction
from support import rng

RATE, WEIGHTS, TABLE = 0.1, np.array([1.0, 2.0]), {"rate": 0.1}


def swing(x, gravity=9.8):
    angle, speed = x
    speed -= RATE * gravity * np.sin(angle)
    return angle + RATE * speed, speed


def in_place(x):
    first, view = x[0], x[1:]
    x[0] += x[1]
    view *= first
    return x


FORMULAS = {
    "swing": swing,
    "in place": in_place,
    "array": lambda x: x + 0.01 * np.array([x[0] * x[1], -x[0]]),
    "plain array": lambda x: np.array([x[1], x[0]]) * np.array([1, 2]) + x[0] * np.array([3.0, 4]),
    "list": lambda x: x * [1, 2],
    "matrix": lambda x: np.array([[1 - cos(x[0]), 1], [0, x[1]]]) @ x,
    "reflected": lambda x: (1 - x[0], 2 / x[1], 2 ** -np.abs(x[0]), x[1] ** 2, np.pi, x[0]),
    "slice": lambda x: np.tanh(x[:1]),
    "column": lambda x: np.array([x[0, :] * x[1, :], x[1, :]]),
}
OTHERS = {
    "an array that may change": lambda x: x * WEIGHTS,
    "a dict": lambda x: x * TABLE["rate"],
    "another function": lambda x: swing(x),
    "an inner function": lambda x: [each * WEIGHTS[0] for each in x],
    "an attribute": lambda x: x * x.size,
    "a comparison": lambda x: x * (x[0] == 3),
    "a mask": lambda x: x * (x > 3),
    "a branch": lambda x: x if x[0] else x + 1,
    "the step": lambda x, t=1: x * t,
}


def applied(function):
    return StateFunction(function, rng().normal(size=(3, 2)), None)


def assert_right(quick, function, shape=2):
    for members in (2, 3, 9):
        for order in "CF":
            states = np.asarray(30 * rng().normal(size=(members, 2)), order=order)
            given = states.copy()
            right = [np.ravel(function(each.reshape(shape).copy())) for each in states]
            np.testing.assert_allclose(found := quick(states, 1), right, rtol=1e-14)
            np.testing.assert_array_equal(states, given)
            assert not np.shares_memory(found, states)


@pytest.mark.parametrize("name", FORMULAS | OTHERS)
def test_only_a_formula_is_written_down(name):
    quick = applied(function := (FORMULAS | OTHERS)[name])
    assert bool(quick._formula) == (name in FORMULAS)
    assert_right(quick, function, (2, 1) if name == "column" else 2)


@pytest.mark.parametrize("name", FORMULAS)
def test_it_gives_the_bits_of_stand_ins(name):
    quick, states = applied(FORMULAS[name]), rng().normal(size=(50, 2))
    np.testing.assert_array_equal(quick(states, 1), quick.batched(states, {})[0])


@pytest.mark.parametrize("rate", [0.5, 2, np.array(0.5), np.float32(0.5)])
def test_a_changed_global_counts(rate, monkeypatch):
    quick = applied(swing)
    monkeypatch.setitem(globals(), "RATE", rate)
    assert_right(quick, swing)


def test_a_changed_closure_default_or_code_counts():
    scale = 2.0

    def scaled(x, shift=1.0, *, power=2):
        return scale * x**power + shift if scale > 0 else x

    def other(x, shift=1.0, *, power=2):
        return scale * x * WEIGHTS

    quick = applied(scaled)
    assert quick._formula
    for scale in (-1.0, 3.0):  # noqa: B007
        assert_right(quick, scaled)
    changes = {"__defaults__": (5.0,), "__kwdefaults__": {"power": 3}, "__code__": other.__code__}
    for name, value in changes.items():
        setattr(scaled, name, value)
        assert_right(quick, scaled)


def test_a_worker_gets_the_formula():
    quick = cloudpickle.loads(cloudpickle.dumps(applied(lambda x: RATE * np.sin(x))))
    assert quick._formula.steps()
