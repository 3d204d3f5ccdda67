from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import EnKF
from filterbench.plugins.registry import registered
from filterbench.testing import assert_conforms, check_filter
from support import ROOT, general_filters

EXAMPLE = ROOT / "examples/clipped_enkf/clipped_enkf.py"
FROM_SCRATCH = """
import numpy as np
import filterbench as fb

@fb.register("nudge")
class Nudge(fb.Filter):
    def __init__(self, pull: float = 0.5):
        self.pull = pull

    def start(self, model, observation, rng):
        self.model = model
        return fb.Belief(model.initial(10, rng))

    def cycle(self, belief, reading, t, rng):
        forecast = self.model.step(belief.ensemble, t, rng)
        return fb.Belief(forecast + self.pull * (reading - forecast))

@fb.register("laplace")
class Laplace(fb.Observation):
    scale: float = 1.0

    def prepare(self):
        self.positions = self.model.space.positions

    def predict(self, ensemble, t):
        return ensemble

    def log_likelihood(self, ensemble, reading, t):
        return -abs(reading - ensemble).sum(axis=1) / self.scale

    def sample(self, state, t, rng):
        return rng.laplace(state, self.scale)
"""


def test_a_file_joins_with_its_typed_settings_and_the_scenarios_own(command):
    assert len(EXAMPLE.read_text().splitlines()) <= 25
    words = f"--plugin {EXAMPLE} scenario=lorenz96 filter=clipped_enkf"
    assert "members: 40" in command(f"{words} --cfg job").out
    assert "filter.limit: must be a number" in command(f"{words} filter.limit=far").err
    assert "limit=4" in command(f"--plugin {EXAMPLE} list").out


@pytest.mark.slow
def test_a_filter_and_an_observation_from_the_bare_interfaces(command):
    Path("mine.py").write_text(FROM_SCRATCH)
    words = "scenario=linear observation=laplace observation.scale=0.5 filter=nudge,apf,enkf"
    assert command(f"--plugin mine.py -m {words} filter.pull=0.6 runs=2 out=a").code == 1
    summary = pd.read_csv("a/summary.csv")
    assert (summary.beeq[:2] < 0.7).all()
    assert "additive normal error" in summary.reason[2]


@pytest.mark.parametrize(
    ("source", "message"),
    [
        ("def f(:", "SyntaxError"),
        ("import not_there", "No module named 'not_there' (bad.py, line 4)"),
        ("@register('enkf')\nclass A(EnKF): pass", "'enkf' is taken by filterbench.filters"),
        ("@register('a')\nclass A(EnsembleKalmanFilter): pass", "A has to define analyse"),
        ("@register\nclass A(EnKF): pass", "register takes a name"),
        ("@register('a')\nclass A: pass", "must extend Model, Observation or Filter"),
    ],
)
def test_a_broken_plugin_is_named_and_leaves_the_others_usable(command, source, message):
    head = "from filterbench import register\nfrom filterbench.filters import *\n"
    Path("bad.py").write_text(f"{head}register('half_way')(type('H', (EnKF,), {{}}))\n{source}")
    done = command(f"list --plugin bad.py --plugin {EXAMPLE}")
    assert "bad.py is left out" in done.err
    assert message in done.err
    assert "clipped_enkf" in done.out
    assert "half_way" not in done.out
    assert registered("filter")["enkf"] is EnKF


@pytest.mark.parametrize("name", general_filters())
@pytest.mark.slow
def test_our_own_filters_conform(name):
    assert_conforms(fb.load_filter(name, "linear"))


class NoPerturbations(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble + prior.gain()(prior.reading - prior.predicted)


class WrongGain(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble + 0.7 * prior.gain()(prior.perturbed_innovations(rng))


class GlobalGenerator(EnKF):
    def analyse(self, prior, rng):
        return super().analyse(prior, np.random)


class OwnGenerator(EnKF):
    def analyse(self, prior, rng):
        return super().analyse(prior, np.random.default_rng())


class ZeroForMissing(EnKF):
    def cycle(self, belief, reading, t, rng):
        return super().cycle(belief, np.nan_to_num(reading), t, rng)


class InPlace(EnKF):
    def cycle(self, belief, reading, t, rng):
        belief.ensemble[:] = super().cycle(belief, reading, t, rng).ensemble
        return belief


class Unbounded(EnKF):
    def start(self, model, observation, rng):
        loose = type("Loose", (type(model),), {"constrain": lambda self, ensemble: ensemble})
        return super().start(
            loose(**{key: getattr(model, key) for key in given(model)}), observation, rng
        )


def given(model):
    return [name for name, field in model.__dataclass_fields__.items() if field.init]


@pytest.mark.parametrize(
    ("faulty", "check"),
    [
        (NoPerturbations(), "agreement with the Kalman filter"),
        (WrongGain(), "agreement with the Kalman filter"),
        (GlobalGenerator(), "determinism"),
        (OwnGenerator(), "determinism"),
        (ZeroForMissing(), "missing readings"),
        (InPlace(), "inputs left unchanged"),
        (Unbounded(), "bounds"),
        (EnKF(inflation=0.7), "calibration"),
    ],
)
@pytest.mark.slow
def test_the_kit_catches_planted_faults(faulty, check):
    assert {finding.check: finding.outcome for finding in check_filter(faulty)}[check] == "FAIL"


@pytest.mark.slow
def test_check_sets_its_exit_code(command):
    assert command("check denkf").code == 0
    assert command("check denkf filter.inflation=0.7").code == 1
    with pytest.raises(AssertionError, match="determinism"):
        assert_conforms(OwnGenerator())


def test_a_filter_that_cannot_be_built_costs_only_its_own_job(command):
    source = "from filterbench import *\nfrom filterbench.filters import EnKF\n@register('bad')\n"
    Path("bad.py").write_text(f"{source}class Bad(EnKF):\n    def prepare(self): 1 / 0")
    assert command("list --plugin bad.py").code == 0
    done = command("--plugin bad.py -m scenario=linear filter=bad,kf steps=5 runs=1 out=a")
    assert (done.code, list(pd.read_csv("a/summary.csv").status)) == (1, ["failed", "ok"])
    assert "ZeroDivisionError" in done.err


def test_the_kit_passes_a_filter_that_derives_things_from_its_settings():
    class Derived(EnKF):
        def prepare(self):
            self.share = 1 / self.members

        def analyse(self, prior, rng):
            return super().analyse(prior, rng) * self.share * prior.members

    assert_conforms(Derived())
