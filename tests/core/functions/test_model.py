from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy import stats

import filterbench as fb
from filterbench.filters import EKF, KF, UKF, AdaptedPF, BootstrapPF, EnKF
from filterbench.models import DirectSensors
from filterbench.plugins.registry import lookup
from support import general_filters, rng
from support.joint_normal import JointNormal

F, Q, H = (
    np.array([[0.9, 0.3], [-0.3, 0.9]]),
    np.array([[0.2, 0.1], [0.1, 0.3]]),
    np.array([[1.0, 0.5]]),
)


def pendulum(x):
    angle, speed = x
    return angle + 0.1 * speed, speed - 0.1 * np.sin(angle)


@pytest.mark.parametrize("function", [F, lambda x: F @ x, lambda X: X[:, :] @ F.T])
@pytest.mark.parametrize("method", [KF(), EKF(), UKF(), AdaptedPF(members=5000)], ids=repr)
def test_a_linear_function_in_any_form_gives_the_exact_answer(function, method):
    model = fb.FunctionModel(function, ([1, 0], 2), Q)
    trial = fb.Twin(model, fb.FunctionObservation(model, lambda x: H @ x, 0.5), 4).trial(0, 0)
    form = fb.protocols.LinearForm(np.array([1.0, 0]), 2 * np.eye(2), F, Q)
    exact = JointNormal(form, H, np.array([[0.5]]), trial.readings).given(4)[0][4]
    found = fb.assimilate(method, trial.model, trial.observation, trial.readings, rng())
    np.testing.assert_allclose(found.mean, exact, atol=0.07 if found.variance is None else 1e-7)


@pytest.mark.parametrize("name", general_filters())
@pytest.mark.slow
def test_a_nonlinear_function_works_with_every_filter_that_can(name):
    model = fb.FunctionModel(pendulum, ([1, 0], 0.3), 0.01, positions=[0, 1])
    twin = fb.Twin(model, fb.FunctionObservation(model, lambda x: x, 0.01), 15)
    cls = lookup("filter", name)
    method = cls(
        **{k: v for k, v in {"members": 50, "spin_up": 0, "horizon": 9}.items() if hasattr(cls, k)}
    )
    if name == "kf":
        with pytest.raises(fb.Refusal, match="linear model"):
            fb.compare(twin, [method])
    else:
        beeq = fb.compare(twin, [method], runs=1, seed=1).beeq.item()
        assert beeq < (3 if method.baseline else 0.6)


def test_a_function_of_one_state_is_never_given_the_ensemble():
    model = fb.FunctionModel(lambda x: np.roll(x, 1), (np.zeros(3), 1))
    ensemble = rng().normal(size=(3, 3))
    np.testing.assert_array_equal(model.step(ensemble, 1, rng()), np.roll(ensemble, 1, axis=1))
    with pytest.raises(fb.InputError, match="mixes the rows"):
        fb.FunctionModel(lambda x: np.roll(x, 1), (np.zeros(3), 1), vectorized=True)


def test_a_function_that_is_straight_only_near_its_prior_is_not_linear():
    model = fb.FunctionModel(lambda x: np.clip(0.9 * x, -1e4, 1e4), (0, 1), 1)
    with pytest.raises(fb.Refusal, match="linear model"):
        KF().check(model, DirectSensors(model))


def test_time_its_own_noise_and_other_initial_laws():
    forced = fb.FunctionModel(lambda x, t: x + t, stats.uniform(2, 1))
    assert (abs(forced.initial(50, rng()) - 2.5) <= 0.5).all()
    np.testing.assert_array_equal(forced.step(np.zeros((2, 1)), 7, rng()), [[7], [7]])
    jumping = fb.FunctionModel(lambda x, rng: x + rng.poisson(3), lambda n, rng: np.zeros(n))
    assert jumping.step(np.zeros((4000, 1)), 1, rng()).var() == pytest.approx(3, rel=0.1)
    with pytest.raises(fb.Refusal, match=r"drift\(ensemble, t\)"):
        EKF().check(jumping, DirectSensors(jumping))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ((pendulum, [1, 0]), "tuple"),
        ((pendulum, ([1, 0, 0], 1)), "too many values"),
        ((lambda x: x[:1], ([1, 0], 1)), "gives 1 values"),
        ((pendulum, ([1, 0], 1), [[1, 2], [2, 1]]), "positive semi-definite"),
        ((pendulum, ([1, 0], 1), [1, 1, 1]), "2 × 2"),
        ((lambda x, rate: x, (0, 1)), "need nothing else"),
        ((lambda t, x: x, (0, 1)), "state first"),
        ((lambda x: None, (0, 1)), "return"),
    ],
)
def test_a_function_that_cannot_be_used_is_refused_with_the_cause(arguments, message):
    with pytest.raises(fb.InputError, match=message):
        fb.FunctionModel(*arguments)


@pytest.mark.slow
def test_functions_join_the_command_line(command):
    Path("mine.py").write_text(
        "import numpy as np, filterbench as fb\n"
        "model = fb.FunctionModel(lambda x: 0.9 * np.tanh(x), ([1, 0], 1), 0.2, vectorized=True)\n"
        "fb.register('squash')(model)\n"
        "fb.register('cubes')(fb.FunctionObservation(model, lambda x: x + x**3 / 9, 0.01))\n"
    )
    words = "--plugin mine.py -m model=squash observation=cubes filter=ekf,enkf steps=20 runs=2"
    assert command(f"{words} observation.every=2 observation.error=laplace out=a").code == 0
    summary = pd.read_csv("a/summary.csv")
    assert (summary.rmse_analysis < 0.15).all()
    assert (summary.rmse > 2 * summary.rmse_analysis).all()
    assert "Made of the function" in command("list --plugin mine.py").out


@pytest.mark.parametrize("method", [EnKF(members=40, inflation=1.06), BootstrapPF(members=20)])
def test_a_trials_own_model_gives_the_run_that_is_scored(method):
    scenario = fb.load_scenario("lorenz96", "steps=5")
    trial = scenario.trial(3, 2)
    last = fb.assimilate(method, trial.model, trial.observation, trial.readings, rng())
    assert abs(last.mean - trial.truth[-1]).max() < 0.5


def test_a_constant_that_is_changed_later_reaches_the_kalman_filter():
    decay = 0.9
    model = fb.FunctionModel(lambda x: decay * x, (1, 0), 1)
    decay = -0.5
    assert fb.assimilate(KF(), model, DirectSensors(model), [[np.nan]], rng()).mean == -0.5


def test_what_only_looks_noise_free_or_linear_is_found_out():
    noisy = fb.FunctionModel(lambda x: x + np.random.normal(), (0, 1))  # noqa: NPY002
    kinked = fb.FunctionModel(lambda x: np.where((x > 2) & (x < 4), 0.2, 1.05) * x, (1, 0.01))
    assert not isinstance(noisy, fb.protocols.Drifting)
    assert not isinstance(kinked, fb.protocols.LinearGaussian)
    assert fb.FunctionModel(lambda x, t=0.1: x + t, (0, 1)).drift(np.zeros((1, 1)), 7) == 0.1


def test_the_extended_filter_is_exact_with_an_offset_even_in_float32():
    model = fb.FunctionModel(lambda x: np.float32(0.5) * x.astype("f") + 140, (280, 1e-3), 1e-3)
    found = fb.assimilate(EKF(), model, DirectSensors(model), [[np.nan]], rng())
    assert (found.mean, found.variance) == (280, pytest.approx(1.25e-3, rel=0.01))


def test_periods_and_laws_for_each_variable():
    model = fb.FunctionModel(np.eye(2), stats.norm([7, 7], 0.01), period=[2 * np.pi, None])
    assert model.initial(2, rng()).mean(axis=0) == pytest.approx([7 - 2 * np.pi, 7], abs=0.03)
