import numpy as np
import pytest
from scipy import stats

import filterbench as fb
from filterbench.protocols import AdditiveNoise, LinearGaussian, Timeline
from support import rng

STEPS = 6
F, C, U = rng().normal(size=(STEPS + 1, 2, 2)), 1e9 * np.arange(14.0).reshape(7, 2), np.arange(6.0)
DT = np.array([0.5, 1, 0.25, 2, 0, 3])
TIMELINE = Timeline(np.r_[0, DT.cumsum()], U)
B, START = np.array([[1.0], [2.0]]), ([0, 0], 1)
MOVING = np.array([[[1, dt], [0, 1]] for dt in DT])


def written_in_place(x, dt, u):
    moved = np.zeros_like(x)
    moved[0], moved[1] = x[0] + dt * x[1] + u, x[1] + 2 * u
    return moved


def squared_through_a_view(x):
    moved = np.zeros_like(x)
    view = moved[:1]
    view[0] = x[0]
    return moved * x


@pytest.mark.parametrize(
    ("function", "matrix", "offset"),
    [
        (F[0], F[:1], C[:1] * 0),
        (lambda x: F[0] @ x + C[3], F[:1], C[3:4]),
        (lambda X: X[:, :] @ F[0].T + C[3], F[:1], C[3:4]),
        (lambda x, t: F[t] @ x + C[t], F[2:6], C[2:6]),
        (lambda x, t: F[0] @ x + C[t], F[:1], C[2:6]),
        (lambda x, u: F[0] @ x + B @ u, F[:1], U[1:5, None] * B.T),
        (lambda x, u: F[0].dot(x) + B.dot(u), F[:1], U[1:5, None] * B.T),
        (lambda x, dt: np.array([[1, dt], [0, 1]]) @ x, MOVING[1:5], C[:1] * 0),
        (lambda x, dt: np.array([[1, dt], [0, 1]], float) @ x, MOVING[1:5], C[:1] * 0),
        (lambda x, dt: np.exp(-dt) * x, np.exp(-DT[1:5, None, None]) * np.eye(2), C[:1] * 0),
        (written_in_place, MOVING[1:5], U[1:5, None] * B.T),
    ],
)
def test_the_matrices_and_offsets_are_exact(function, matrix, offset):
    maps = fb.FunctionModel(function, START, 3).on_timeline(TIMELINE).affine_maps(2, 4)
    for found, right in zip(maps, (matrix, offset, 3 * np.eye(2)[None]), strict=True):
        assert found.shape == right.shape
        np.testing.assert_allclose(found, right, rtol=1e-14, atol=1e-40)


@pytest.mark.parametrize(
    "function",
    [
        lambda x: np.clip(x, -1e300, 1e300),
        lambda x: np.where(abs(x - 1234.5) < 1e-6, 0, x),
        lambda x: x + 1e-300 * x[0] * x[1],
        lambda x: 0 * x if x[0] == 1234.5 else x,
        lambda x, t: x**2 if t == 5 else x,
        lambda x, dt: x**2 if dt == 2 else x,
        lambda x, u: x / (1 + u * x),
        lambda x, rng: x + rng.normal(),
        squared_through_a_view,
    ],
)
def test_what_is_affine_only_where_it_might_be_tried_has_no_maps(function):
    model = fb.FunctionModel(function, START).on_timeline(TIMELINE)
    assert not hasattr(model, "affine_maps") or model.affine_maps(1, STEPS) is None


def test_only_the_steps_that_are_asked_for_are_used():
    model = fb.FunctionModel(lambda x, t: F[t] @ x, START, lambda t: DT[t - 1])
    sensors = fb.FunctionObservation(model, lambda x, t: F[t, 0] @ x + t, lambda t: 1 + U[t - 1])
    np.testing.assert_array_equal(model.affine_maps(1, STEPS).noise[:, 1, 1], DT)
    matrix, offset, noise = sensors.affine_maps(5, 2)
    np.testing.assert_array_equal(matrix, F[5:, :1])
    assert (offset.tolist(), noise.tolist()) == ([[5], [6]], [[[5]], [[6]]])
    assert not isinstance(model, AdditiveNoise | LinearGaussian)


def test_a_noise_that_goes_wrong_is_refused_with_its_step():
    model = fb.FunctionModel(np.eye(2), START, lambda t: [[1, t / 3.5], [t / 3.5, 1]])
    assert model.affine_maps(1, 3).noise[2, 0, 1] == 3 / 3.5
    with pytest.raises(fb.InputError, match="noise at step 4 must be symmetric and positive"):
        model.affine_maps(1, 5)
    with pytest.raises(fb.InputError, match="`t`, `dt` and `u`, by those names, and not of `x`"):
        fb.FunctionModel(np.eye(2), START, lambda x: 1)


@pytest.mark.parametrize(
    ("initial", "covariance"),
    [
        (stats.norm([1, 2], 3), 9 * np.eye(2)),
        (stats.multivariate_normal([1, 2], [[2, 1], [1, 2]]), [[2, 1], [1, 2]]),
        (([1, 2], [np.inf, 3]), [[np.inf, 0], [0, 3]]),
        (([1, 2], np.inf), [[np.inf, 0], [0, np.inf]]),
    ],
)
def test_a_normal_start_states_its_moments(initial, covariance):
    model = fb.FunctionModel(lambda x: x + 1, initial)
    assert fb.FunctionObservation(model, lambda x: x[0], 1).linear_operator().tolist() == [[1, 0]]
    np.testing.assert_array_equal(model.initial_moments()[0], [1, 2])
    np.testing.assert_array_equal(model.initial_moments()[1], covariance)
    if np.isinf(covariance).any():
        with pytest.raises(fb.Refusal, match="diffuse start"):
            model.initial(3, rng())
