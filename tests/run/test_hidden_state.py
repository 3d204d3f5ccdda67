"""State that leaks from one caller, call or run to another."""

import dataclasses
import itertools
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import UKF, AuxiliaryPF, EnKF
from filterbench.models import DirectSensors
from filterbench.plugins.fingerprint import reachable

STEPS = 30
CALLS = [0]


def forced(x, t):
    return 0.9 * x + 3 * np.sin(t / 5)


class ByTime(fb.Model):
    def prepare(self):
        self.space, self.calls, self.last = fb.StateSpace(fb.Field("x", 1)), 0, 0

    def initial(self, members, rng):
        return rng.normal(size=(members, 1))

    def clock(self, t):
        return t

    def step(self, ensemble, t, rng):
        return forced(ensemble, self.clock(t)) + rng.normal(0, 0.3, ensemble.shape)


class OnSelf(ByTime):
    def clock(self, t):
        self.calls += 1
        return self.calls


class Late(OnSelf):
    def clock(self, t):
        return t + 9 * (super().clock(t) > STEPS)


class Guarded(ByTime):
    def clock(self, t):
        self.calls, self.last = self.calls + (t != self.last), t
        return self.calls


class InGlobal(ByTime):
    def clock(self, t):
        CALLS[0] += 1
        return CALLS[0]


class Counting(ByTime):
    def clock(self, t):
        CALLS[0] += 1
        self.calls += 1
        return t


class Ticking:
    def __init__(self):
        self.calls = 0

    def __call__(self, x):
        self.calls += 1
        return forced(x, self.calls)


def rmse(model, method, sensors=DirectSensors, **options):
    twin = fb.Twin(model, sensors(model), STEPS)
    return fb.compare(twin, [method(members=30)], runs=2, **options).rmse.values


def of_function(function, vectorized=True):
    return fb.FunctionModel(function, ([0.0], 1.0), 0.1, vectorized=vectorized)


def in_closure():
    calls, table = 0, np.random.default_rng(0).normal(size=10_000)

    def from_table(x):
        nonlocal calls
        calls += 1
        return 0.9 * x + table[calls]

    return of_function(from_table)


def unseen():
    ticks = itertools.chain.from_iterable(range(10**9) for _ in "a")  # No pickle sees its place.

    def simulator(x):
        return forced(x, next(ticks))

    return of_function(simulator)


@pytest.mark.parametrize(
    ("build", "name"), [(InGlobal, "InGlobal"), (in_closure, "from_table"), (unseen, "simulator")]
)
@pytest.mark.parametrize("workers", [1, 2])
def test_a_shared_clock_is_refused_by_name(build, name, workers):
    with pytest.raises(fb.InputError, match=f"the model {name} answers the same call differently"):
        rmse(build(), EnKF, workers=workers)


@pytest.mark.parametrize(
    ("build", "method", "name"),
    [
        (OnSelf, AuxiliaryPF, "OnSelf"),
        (Late, AuxiliaryPF, "Late"),
        (lambda: of_function(Ticking()), AuxiliaryPF, "Ticking"),
        (lambda: of_function(Ticking(), False), EnKF, "Ticking"),
    ],
)
def test_its_own_clock_is_refused_under_a_filter_that_calls_it_more_often(build, method, name):
    with pytest.raises(fb.Refusal, match=f"the model {name} keeps state.*{method.__name__}"):
        rmse(build(), method)


@pytest.mark.parametrize(
    ("model", "method"), [(OnSelf, EnKF), (Guarded, AuxiliaryPF), (Counting, AuxiliaryPF)]
)
def test_state_that_does_no_harm_changes_no_number(model, method):
    np.testing.assert_array_equal(rmse(model(), method), rmse(ByTime(), method))


def test_a_filters_own_check_does_not_count_as_a_call():
    class Drifts(OnSelf):
        def drift(self, ensemble, t):
            return 0.9 * ensemble + 0.01 * self.clock(t)

        def step(self, ensemble, t, rng):
            return self.drift(ensemble, t) + rng.normal(0, 0.3, ensemble.shape)

        def additive_noise_covariance(self):
            return np.array([0.09])

    class Plain(Drifts):
        clock = ByTime.clock

    found, right = (rmse(cls(), lambda members: UKF()) for cls in (Drifts, Plain))
    np.testing.assert_allclose(found, right)


@pytest.mark.parametrize("is_held", [True, False])
def test_an_unseeded_generator_is_no_clock_even_beside_a_counter(is_held):
    held = np.random.default_rng()

    def step(x):
        CALLS[0] += 1
        return 0.9 * x + (held if is_held else np.random.default_rng()).normal(0, 0.3, x.shape)

    assert (rmse(of_function(step), AuxiliaryPF) < 0.8).all()


def test_an_observations_clock_is_refused_too():
    class Shared(DirectSensors):
        def sample(self, state, t, rng):
            CALLS[0] += 1
            return super().sample(state, t, rng) + np.sin(CALLS[0] / 5)

    class Own(DirectSensors):
        calls = 0

        def predict(self, ensemble, t):
            self.calls += 1
            return ensemble + self.calls

    with pytest.raises(fb.Refusal, match="the observation Shared answers"):
        rmse(ByTime(), EnKF, Shared)
    with pytest.raises(fb.Refusal, match="the observation Own keeps state"):
        rmse(ByTime(), AuxiliaryPF, Own)


def test_the_command_line_fails_only_the_job_that_would_be_wrong(command):
    fb.register("on_self")(OnSelf)
    done = command("-m model=on_self filter=enkf,apf steps=20 runs=1 out=a")
    summary = pd.read_csv(Path("a/summary.csv")).set_index("filter")
    assert (done.code, summary.status["enkf"]) == (1, "ok")
    assert "the model OnSelf keeps state" in summary.reason["apf"]


def changeable(root):
    def is_changeable(each):
        is_frozen = dataclasses.is_dataclass(each) and each.__dataclass_params__.frozen
        return isinstance(each, list | dict | fb.Configurable | fb.Scenario) and not is_frozen

    held = list(reachable([root]))
    own = [v for each in held if isinstance(each, dict) for v in each.values()]
    arrays = [each for each in own if isinstance(each, np.ndarray) and each.flags.writeable]
    return {id(each): each for each in [*filter(is_changeable, held), *arrays]}


@pytest.mark.parametrize(
    "load",
    [
        lambda: fb.load_scenario("lorenz96", "observation.variables=[0,1]"),
        lambda: fb.load_scenario("lorenz63"),
        lambda: fb.load_filter("letkf", "lorenz96"),
    ],
)
def test_two_loads_share_nothing_that_can_be_changed(load):
    first, second = changeable(load()), changeable(load())
    assert first
    assert [first[key] for key in first.keys() & second.keys()] == []
