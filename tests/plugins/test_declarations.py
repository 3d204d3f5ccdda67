"""What is declared is relied on and tested; what is not is made safe, off the stopwatch."""

import functools
import re
import sys
import time
from types import SimpleNamespace

import numpy as np
import pytest

import filterbench as fb
from benchmarks.plugins import strangers
from filterbench.core.loop import Assimilation
from filterbench.filters import BootstrapPF, DEnKF, EnKF, EnsembleKalmanFilter, SqrtEnKF
from filterbench.models import DirectSensors, Linear, Lorenz96
from filterbench.plugins import stopwatch
from filterbench.plugins.registry import lookup, registered
from filterbench.testing import declaration_checks, model_checks, observation_checks
from filterbench.testing.harness import Budget, Fault
from filterbench.testing.subjects import ModelUnderTest, Sensors
from support import ROOT, general_filters, rng

ALL = {"keeps_arguments", "any_order", "valid_results", "stateless"}


def subclass(base, *abilities, **methods):
    return fb.declares(*abilities)(type("Mine", (base,), methods))


def estimates(method, model, steps=12):
    readings = fb.Twin(model, sensors := DirectSensors(model), steps).trial(0, 0).readings
    return fb.assimilate(method, model, sensors, readings, rng()).ensemble


class TestInheritance:
    def test_a_subclass_that_writes_no_method_has_them_all(self):
        assert fb.declared(subclass(EnKF, members=7, advice="More.")()) == ALL

    @pytest.mark.parametrize(
        "replacement",
        [
            lambda self, prior, rng: prior.ensemble,
            functools.wraps(EnKF.analyse)(lambda self, prior, rng: prior.ensemble),
        ],
    )
    def test_a_replaced_method_has_none_and_the_others_keep_theirs(self, replacement):
        method = subclass(EnKF, analyse=replacement)()
        assert fb.declared(method.analyse) == set()
        assert "stateless" not in fb.declared(method)
        assert fb.declared(method.cycle) == fb.declared(EnKF.analyse) == ALL

    def test_a_class_does_not_vouch_for_its_mixin(self):
        class InPlace:
            def step(self, ensemble, t, rng):
                ensemble += 1
                return ensemble

        model, states = fb.well_behaved(type("Mine", (InPlace, Linear), {}))(), np.zeros((2, 4))
        assert model.step(states, 1, rng()).min() == 1
        assert not states.any()
        assert fb.declared(model) == set()

    def test_an_unknown_ability_is_refused(self):
        with pytest.raises(fb.InputError, match="did you mean any_order"):
            fb.declares("any_ordre")


@pytest.mark.parametrize(
    ("abilities", "gets_own_array", "gets_c_order", "gives_own_array"),
    [
        ((), False, True, False),
        (("keeps_arguments",), False, True, False),
        (("keeps_arguments", "any_order"), True, False, False),
        (("valid_results",), False, True, True),
        (ALL, True, False, True),
    ],
)
def test_the_boundary_leaves_out_what_is_declared(
    abilities, gets_own_array, gets_c_order, gives_own_array
):
    seen, given, result = [], np.zeros((3, 4), order="F"), np.ones((3, 4))
    model = subclass(Linear, *abilities, step=lambda s, x, t, rng: seen.append(x) or result)()
    assert (model.step(given, 1, rng()) is result) == gives_own_array
    assert (seen[0] is given, seen[0].flags.c_contiguous) == (gets_own_array, gets_c_order)


def test_an_undeclared_analysis_gets_c_order_while_the_model_keeps_its_own():
    orders = []

    def analyse(self, prior, rng):
        orders.append(("analyse", prior.ensemble.flags.c_contiguous))
        return DEnKF.analyse(self, prior, rng)

    def drift(self, ensemble, t):
        orders.append(("drift", ensemble.flags.c_contiguous))
        return Lorenz96.drift(self, ensemble, t)

    model = subclass(Lorenz96, *ALL, drift=drift)(size=6)
    method = subclass(EnsembleKalmanFilter, analyse=analyse, _helper=lambda self: None)(members=5)
    fb.assimilate(method, model, DirectSensors(model), np.ones((2, 6)), rng())
    assert orders == [("drift", False), ("analyse", True)] * 2


def test_a_declared_subclass_still_has_its_own_methods_called():
    pinned = subclass(Lorenz96, *ALL, constrain=lambda self, x: np.full(x.shape, 2.0))
    assert (estimates(EnKF(members=5), pinned(size=6), 1) == 2).all()


@pytest.mark.parametrize("name", general_filters())
@pytest.mark.slow
def test_a_copy_of_a_filters_file_and_an_empty_subclass_give_its_numbers(command, tmp_path, name):
    model = Linear(size=12) if name in ("kf", "adapted_pf") else Lorenz96(size=12)
    small = {"members": 10, "spin_up": 5, "horizon": 20}
    cls = lookup("filter", name)
    method = cls(**{key: value for key, value in small.items() if hasattr(cls, key)})
    for other in strangers(method, "filter", name, tmp_path):
        assert fb.declared(other) == ALL
        np.testing.assert_array_equal(estimates(other, model), estimates(method, model))


@pytest.mark.parametrize("name", ["lorenz96", "linear"])
def test_so_do_those_of_a_model(command, tmp_path, name):
    model, method = lookup("model", name)(size=12), EnKF(members=10)
    for other in strangers(model, "model", name, tmp_path):
        assert other.estimable() == model.estimable()
        np.testing.assert_array_equal(estimates(method, other), estimates(method, model))


def test_no_source_asks_where_a_class_came_from():
    asking = re.compile(r"is_built_in|is_foreign|__module__.*[\"']filterbench")
    files = [
        f for name in ("filterbench", "models", "filters") for f in (ROOT / name).rglob("*.py")
    ]
    assert [file.name for file in files if asking.search(file.read_text())] == []


class TestTheStopwatch:
    """On a clock that moves only when a test's own code moves it."""

    @pytest.fixture
    def clock(self, monkeypatch):
        now = SimpleNamespace(seconds=0.0)
        clocks = dict.fromkeys(("perf_counter", "process_time"), lambda: now.seconds)
        monkeypatch.setattr(stopwatch, "time", SimpleNamespace(**vars(time) | clocks))
        estimates(DEnKF(members=5), Linear(), 1)  # Compilation has a clock of its own.
        return now

    def test_it_counts_a_methods_work_and_not_the_conversion_of_its_result(self, clock):
        def slowly_converted(values, work):
            class Slow:
                def __array__(self, *_, **__):
                    clock.seconds += 100
                    return values

            clock.seconds += work
            return Slow()

        model = subclass(Linear, step=lambda s, *a: slowly_converted(Linear.step(s, *a), 1))()
        method = subclass(DEnKF, analyse=lambda s, *a: slowly_converted(DEnKF.analyse(s, *a), 2))
        cycles = Assimilation(method(members=5), model, DirectSensors(model), rng())
        cycles.run(np.zeros((3, 4)))
        assert clock.seconds > 600
        assert cycles.cpu_seconds == pytest.approx(9)


def checked(part):
    if isinstance(part, fb.Filter):
        return declaration_checks.of_filter(part, Budget())
    if isinstance(part, fb.Model):
        return model_checks.declarations(ModelUnderTest(part, Budget()), Budget())
    return observation_checks.declarations(Sensors(part, Budget()), Budget())


def in_place(self, ensemble, t):
    ensemble *= 0.9
    return ensemble.copy()


def by_memory_order(self, ensemble, t):
    return ensemble.ravel("K").reshape(ensemble.shape) * 0.9


def into_a_buffer(self, ensemble, t):
    return np.multiply(ensemble, 0.9, out=vars(self).setdefault(len(ensemble), ensemble.copy()))


def remembering(self, ensemble, t):
    self.last = ensemble.copy()
    return 0.9 * ensemble


LIES = [
    ("keeps_arguments", in_place),
    ("any_order", by_memory_order),
    ("valid_results", into_a_buffer),
    ("valid_results", lambda self, x, t: np.ma.array(0.9 * x)),
    ("valid_results", lambda self, x, t: np.float32(0.9 * x)),
    ("stateless", remembering),
]


def analysis_in_place(self, prior, rng):
    prior.ensemble += prior.gain()(prior.innovation - prior.predicted_anomalies / 2)
    return prior.ensemble.copy()


def analysis_into_a_buffer(self, prior, rng):
    buffer = vars(self).setdefault("_buffer", prior.ensemble.copy())
    buffer[:] = DEnKF.analyse(self, prior, rng)
    return buffer


def analysis_by_memory_order(self, prior, rng):
    return DEnKF.analyse(self, prior, rng).ravel("K").reshape(prior.ensemble.shape)


def meddling_analysis(self, prior, rng):
    self.model.dt = self.model.decay = 0.04
    return DEnKF.analyse(self, prior, rng)


def unnormalised(self, *arguments):
    belief = BootstrapPF.cycle(self, *arguments)
    return fb.Belief(belief.ensemble, belief.log_weights + 1)


class TestCheck:
    @pytest.mark.parametrize(("ability", "function"), LIES)
    def test_it_finds_a_models_and_an_observations_untrue_declaration(self, ability, function):
        for part in (
            lambda *abilities: subclass(Linear, *abilities, drift=_fresh(function))(),
            lambda *abilities: subclass(DirectSensors, *abilities, predict=_fresh(function))(
                Linear()
            ),
        ):
            with pytest.raises(Fault, match=f'declares "{ability}"'):
                checked(part(ability))
            assert "nothing that it declares is untrue" in checked(part())

    def test_it_finds_a_drift_that_is_float32_inside(self):
        rounded = subclass(Linear, *ALL, drift=lambda s, x, t: np.float32(0.9 * x).astype(float))
        with pytest.raises(Fault, match="computes in float32"):
            checked(rounded())

    @pytest.mark.parametrize(
        ("base", "name", "function", "message"),
        [
            (DEnKF, "analyse", analysis_in_place, "keeps_arguments"),
            (DEnKF, "analyse", analysis_into_a_buffer, "valid_results"),
            (DEnKF, "analyse", lambda s, *a: np.float32(DEnKF.analyse(s, *a)), "valid_results"),
            (BootstrapPF, "cycle", unnormalised, "valid_results"),
            (EnsembleKalmanFilter, "analyse", analysis_by_memory_order, "any_order"),
            (DEnKF, "analyse", meddling_analysis, "stateless"),
            (SqrtEnKF, "prior_precision", lambda s, p, e, _: p.members - 1 + e.sum(), "set aside"),
        ],
    )
    def test_it_finds_a_filters(self, base, name, function, message):
        with pytest.raises(Fault, match=message):
            checked(subclass(base, *ALL, "constant", **{name: _fresh(function)})())
        if function is not meddling_analysis:  # Here its runs share a model, and so differ.
            assert "is untrue" in checked(subclass(base, **{name: _fresh(function)})())

    @pytest.mark.parametrize("name", general_filters())
    @pytest.mark.slow
    def test_our_filters_keep_to_theirs(self, name):
        cls = registered("filter")[name]
        short = {key: 20 for key in ("spin_up", "horizon") if hasattr(cls, key)}
        assert "keeps to all" in checked(cls(**short))


def _fresh(function):
    """A declaration stays with its function, so each class gets a new one."""
    return lambda *arguments: function(*arguments)


def test_pytorchs_generator_is_seeded_for_each_run_and_put_back(monkeypatch):
    class TorchGenerator:
        def __init__(self):
            self.manual_seed(5)

        def manual_seed(self, seed):
            self.numpy = np.random.default_rng(seed)

        def get_state(self):
            return self.numpy.bit_generator.state

        def set_state(self, state):
            self.numpy.bit_generator.state = state

    no_gpu = SimpleNamespace(is_initialized=lambda: False)
    torch = SimpleNamespace(
        default_generator=TorchGenerator(), Generator=TorchGenerator, cuda=no_gpu
    )
    monkeypatch.setitem(sys.modules, "torch", torch)

    def step(self, ensemble, t, rng):
        return sys.modules["torch"].default_generator.numpy.normal(size=ensemble.shape)

    twin = fb.Twin(model := subclass(Linear, step=step)(), DirectSensors(model), 3)
    first, other, again = (twin.trial(0, run).truth[1:] for run in (0, 1, 0))
    np.testing.assert_array_equal(first, again)
    assert (first != other).all()
    assert torch.default_generator.get_state() == TorchGenerator().get_state()
