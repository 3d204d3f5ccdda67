"""Functions as strangers write them, each against a call for each member on far states."""

import itertools
import logging
import math
import random
from functools import partial

import numba
import numpy as np
import pytest
from numpy import random as npr
from numpy.random import normal
from scipy import integrate, sparse, special, stats

import filterbench as fb
from filterbench.core.functions import state_function
from filterbench.filters import EnKF
from support import rng

SIZE = 4
A, B = rng().normal(size=(2, SIZE, SIZE))
C = np.arange(1.0, SIZE + 1)


def rk4(rate, x, h=0.01):
    k1 = rate(x)
    k2 = rate(x + h / 2 * k1)
    k3 = rate(x + h / 2 * k2)
    return x + h / 6 * (k1 + 2 * k2 + 2 * k3 + rate(x + h * k3))


def lorenz63(state):
    x, y, z, _ = state
    return np.array([10 * (y - x), x * (28 - z) - y, x * y - 8 / 3 * z, 0])


def lorenz96(x):
    return (np.roll(x, -1) - np.roll(x, 2)) * np.roll(x, 1) - x + 8


def lorenz96_by_index(x):
    d = np.zeros_like(x)
    for i in range(len(x)):
        d[i] = (x[(i + 1) % len(x)] - x[i - 2]) * x[i - 1] - x[i] + 8
    return d


def in_place(x):
    first = x[0]
    x[0] += x[1]
    view = x[2:]
    view *= first
    x[x < 0] = 0
    return x


def swapped(x):
    x[0], x[1] = x[1], x[0]
    return x


def through_a_view(x):
    angle = x[..., 0]
    angle += x[..., 1]
    return x


def on_a_grid(x):
    grid = x.reshape(2, 2)
    grid[0] = grid[1] ** 2
    return (grid @ grid.T + np.roll(grid, 1) + np.roll(grid, 1, axis=1)).ravel() + x


def listed(x):
    values = []
    for each in x:
        values.append(each * abs(each))
    return values


def by_type(x):
    return x * 2 if isinstance(x, np.ndarray) and isinstance(x[0], float) and x.ndim == 1 else x


def quietly(x):
    with np.errstate(all="ignore"):
        return np.sqrt(x)


class Pendulum:
    def __init__(self):
        self.gravity = 9.8

    def __call__(self, x):
        return x - self.pull(x)

    def pull(self, x):
        return self.gravity * np.sin(x)


def into_zeros(x):
    out = np.zeros(SIZE)
    out[0], out[1:] = x[1], x[0]
    return out


def accumulated(x):
    total = np.zeros(SIZE)
    total += x
    return total


def caught(x):
    try:
        with np.errstate(invalid="raise"):
            return np.sqrt(x + 10)
    except FloatingPointError:
        return 0 * x


def aliased(x):
    np.asarray(x)[0] = 7
    return x


def written_after(x):
    alias = np.asarray(x)
    x[0] = 7
    return alias


QUICK = {
    "lorenz63": partial(rk4, lorenz63),
    "lorenz96": lambda x: rk4(lorenz96, x),
    "lorenz96 by index": lambda x: rk4(lorenz96_by_index, x),
    "tuple": lambda x: (x[0] + x[1], np.sin(x[0]), 1.0, -x[3]),
    "one number": lambda x: x[0] ** 2 / 20,
    "constant": lambda x: C,
    "array of components": lambda x: np.exp(-(np.array([x[0], x[1]]) ** 2)),
    "matrix of components": lambda x: np.array([[np.cos(x[0]), 1], [0, x[1]]]) @ x[2:],
    "matrix on components": lambda x: A @ np.array([x[1], x[0], 2, x[3]]),
    "stack": lambda x: np.stack([x[..., 1], x[..., 0]], axis=-1),
    "joined": lambda x: np.hstack([np.concatenate([x[:2], [1, x[0]]]), x[3], np.append(x, 2)]),
    "A @ x": lambda x: A @ x + C,
    "x @ A.T": lambda x: x @ A.T,
    "dot": lambda x: A.dot(x) + np.dot(x, B) + x.dot(x) + C @ x,
    "asarray": lambda x: np.roll(np.asarray(x), 1) - np.array(x).sum(),
    "quadratic": lambda x: x @ A @ x + np.outer(x, C).sum(axis=0) + np.outer(C, x) @ x,
    "solve": lambda x: np.linalg.solve(A, x) + np.linalg.solve(np.outer(x, x) + np.eye(SIZE), C),
    "cross": lambda x: np.cross(x[:3], C[:3]) + np.cross(x[1:], x[:3]),
    "clip": lambda x: np.clip(x, -3, C) + x.clip(min=0) + np.maximum(x, x[0]),
    "where": lambda x: np.where((x > 3) | ~(x > -9), x[0], C),
    "norm": lambda x: x / np.linalg.norm(x) + np.linalg.norm(x[:2], 1),
    "reductions": lambda x: x - x.mean() + x.max() * np.std(x) + np.sum(x, axis=0) + sum(x),
    "along": lambda x: np.cumsum(x) + np.sort(x) + x[::-1] + np.flip(x) + np.diff(x)[0],
    "picked": lambda x: x[[3, 0]] + x[C > 2] + np.take(x, [1, 1]) + np.split(x, 2)[1],
    "bearing": lambda x: [np.arctan2(x[1], x[0]), np.hypot(x[0], x[1]), x[2] % 3, 2 ** -abs(x[3])],
    "special": lambda x: special.expit(x) + np.interp(x, C, C**2) + np.round(x, 1),
    "spectral": lambda x: np.fft.ifft(np.fft.fft(x) * np.exp(-C)).real,
    "float32": lambda x: x.astype("f") * 2,
    "column": lambda x: A @ x + C[:, None],
    "variables first": lambda x: np.vstack([x[0, :] * x[1, :], x[3, :]]),
    "object": Pendulum(),
    "t": lambda x, t: x * np.cos(t) if t < 50 else np.roll(x, 1) - x.mean(),
    "escapes later": lambda x, t: x if t < 50 else x * (2 if x.max() > 3 else 1),
} | {
    each.__name__: each
    for each in (in_place, swapped, through_a_view, on_a_grid, listed, by_type, quietly)
}
SLOW = {
    "if": lambda x: x / 2 if x.max() > 3 else x,
    "max": lambda x: [max(x[0], -20), min(x)],
    "math": lambda x: [math.sin(x[0]), x[1]],
    "float": lambda x: x * float(x[0]),
    "dtype": lambda x: np.array([x[0], x[1]], dtype=float),
    "asarray of floats": lambda x: np.asarray(x, float) - np.asarray(x, float).mean(),
    "index": lambda x: x[np.argmax(x)],
    "mask": lambda x: x[x > 0].sum(),
    "count": lambda x: np.array([x[0] > 20, x[1] > 20]).sum(),
    "median": lambda x: x - np.median(x),
    "sparse": lambda x: sparse.csr_array(A) @ x,
    "solve_ivp": lambda x: integrate.solve_ivp(lambda _, y: -y, (0, 0.1), x).y[:, -1],
} | {each.__name__: each for each in (into_zeros, accumulated, caught, aliased, written_after)}
TAKING_COLUMNS = ("column", "variables first")


def sensors_of(function, **options):
    model = fb.FunctionModel(np.eye(SIZE), (np.ones(SIZE), 0.01))
    return fb.FunctionObservation(model, function, 1.0, **options)


@pytest.fixture
def said(caplog):
    state_function._advise.cache_clear()
    caplog.set_level(logging.WARNING, "filterbench")
    return caplog


@pytest.mark.parametrize("name", QUICK | SLOW)
def test_any_function_gives_what_a_call_for_each_member_gives(name, said):
    function = (QUICK | SLOW)[name]
    sensors = sensors_of(function)
    assert sensors._function.way == ("batched" if name in QUICK else "loop")
    for members, t, order in itertools.product((1, 2, SIZE, 9), (1, 99), "CF"):
        states = np.asarray(30 * rng().normal(size=(members, SIZE)), order=order)
        given, others = states.copy(), [t] * (name in ("t", "escapes later"))
        shape = (SIZE, 1) if name in TAKING_COLUMNS else SIZE
        right = [np.ravel(function(each.reshape(shape).copy(), *others)) for each in states]
        np.testing.assert_allclose(sensors.predict(states, t), right, rtol=1e-10, atol=1e-10)
        np.testing.assert_array_equal(states, given)
    assert len(said.messages) == (name in SLOW or name == "escapes later")
    assert all("member by member" in each and "\n" not in each for each in said.messages)


def test_the_user_may_ask_for_the_loop_and_hears_no_more(said):
    assert sensors_of(SLOW["if"], vectorized=False)._function.way == "loop"
    assert sensors_of(np.sin, vectorized=False)._function.way == "loop"
    assert not said.messages


HELD, LAW, CALLS = np.random.default_rng(1), stats.norm(), [0]


def imported_inside(x, t):
    from random import gauss

    return x + gauss(0, 1) if t > 50 else x


@pytest.mark.parametrize(
    "function",
    [
        lambda x, t: x + np.random.normal() if t > 50 else x,  # noqa: NPY002
        lambda x, t: x + normal() if t > 50 else x,  # noqa: NPY002
        lambda x, t: x + npr.normal() if t > 50 else x,  # noqa: NPY002
        lambda x, t: x + random.gauss(0, 1) if t > 50 else x,
        lambda x, t: x + HELD.normal() if t > 50 else x,
        lambda x, t: x + LAW.rvs() if t > 50 else x,
        lambda x, t, rng: x + rng.normal() if t > 50 else x,
        lambda x, rng: x + rng.standard_normal(1),
        lambda x, rng: rng.normal(loc=x, scale=1),
        lambda x, rng: rng.multivariate_normal(x, [[1]]),
        lambda x, rng: x + rng.choice([-1, 1]),
        lambda x, rng: x + LAW.rvs(random_state=rng),
        imported_inside,
    ],
)
def test_members_never_share_a_draw(function):
    moved = fb.FunctionModel(function, (0, 1)).step(np.zeros((1000, 1)), 99, rng())
    assert moved.std() == pytest.approx(1, abs=0.15)


def test_draws_from_rng_are_made_for_all_members_at_once():
    def births(x, rng):
        return rng.poisson(x) + rng.uniform(-1, 1, size=2) + rng.binomial(4, 0.5)

    model = fb.FunctionModel(births, ([20, 30], 1))
    moved = model.step(np.tile([2.0, 7.0], (20_000, 1)), 1, rng())
    assert model._function.way == "batched"
    np.testing.assert_allclose(moved.mean(axis=0), [4, 9], atol=0.1)
    np.testing.assert_allclose(np.cov(moved.T), [[10 / 3, 1], [1, 25 / 3]], atol=0.3)


def counting_later(x, t):
    if t > 50:
        CALLS[0] += 1
    return x + CALLS[0]


def counting_by_another_name(x):
    calls = CALLS
    calls[0] += 1
    return x


@pytest.mark.parametrize("function", [counting_later, counting_by_another_name])
def test_a_function_that_keeps_state_is_called_for_each_member(function):
    model, before = fb.FunctionModel(function, (0, 1)), CALLS[0]
    model.step(np.zeros((7, 1)), 99, rng())
    assert CALLS[0] == before + 7


def test_a_member_for_which_the_function_fails_is_still_replaced():
    model = fb.FunctionModel(lambda x: np.where(x > 1.5, np.nan, x), (0, 1))
    sensor = fb.FunctionObservation(model, lambda x: x, 1.0)
    assert np.isfinite(fb.assimilate(EnKF(members=99), model, sensor, [[0.0]], rng()).mean).all()


def test_an_error_at_a_later_step_is_the_functions_own():
    model = fb.FunctionModel(lambda x, t: x + C[t], (0, 1))
    with pytest.raises(IndexError, match="index 9"):
        model.step(np.zeros((5, 1)), 9, rng())


@pytest.mark.slow
def test_a_numba_function_is_looped_over_in_compiled_code():
    @numba.njit
    def step(x, t, rate=0.5):
        return (rate * x[1], math.sin(x[0]) + t) if x.max() > 3 else (x[0], 0.0)

    model, states = fb.FunctionModel(step, ([0, 0], 1)), 5 * rng().normal(size=(20, 2))
    assert model._function.way == "compiled"
    right = [step.py_func(each, 7) for each in states]
    np.testing.assert_allclose(model._function._compiled(states, 7, None), right)
    np.testing.assert_allclose(model.drift(states, 7), right)


@pytest.mark.slow
def test_results_do_not_depend_on_the_workers_even_where_a_step_escapes():
    def step(x, t, rng):
        x = 0.9 * x + rng.normal(size=2)
        return x.clip(-2, 2) if t == 3 and x.max() > 1 else x

    model = fb.FunctionModel(step, ([0, 0], 1))
    twin = fb.Twin(model, fb.FunctionObservation(model, lambda x: x[0], 1.0), 8)
    one, two = (fb.compare(twin, [EnKF()], runs=4, workers=n).rmse.values for n in (1, 2))
    np.testing.assert_array_equal(one, two)
