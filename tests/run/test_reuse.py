"""When stored work is reused, and what a stored file can make a command import."""

import json
import sys
import threading
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import filterbench as fb
from filterbench.filters import EnKF
from filterbench.models import DirectSensors, Linear
from filterbench.plugins.fingerprint import fingerprint
from filterbench.plugins.registry import ROLES, lookup, registered, shipped
from filterbench.run.workspace import Workspace

pytestmark = pytest.mark.usefixtures("command")
PARTS = ["filter", "model", "observation", "scenario", "score"]


def weight(part):
    return json.loads(Path("weights.json").read_text()).get(part, 1.0)


def train(**weights):
    Path("weights.json").write_text(json.dumps(weights))


class Learned(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble + weight("filter") * (super().analyse(prior, rng) - prior.ensemble)


class Emulator(Linear):
    def step(self, ensemble, t, rng):
        return weight("model") * super().step(ensemble, t, rng)


class Retrieval(DirectSensors):
    def predict(self, ensemble, t):
        return weight("observation") * ensemble


class Biased(fb.Twin):
    def make_trial(self, seed, run, reference=None):
        trial = super().make_trial(seed, run, reference)
        trial.readings[:] *= weight("scenario")
        return trial


class AtTheEnd(fb.Score):
    def __call__(self, t, belief):
        self.value = belief.mean[0] if t == self.run.scenario.steps else np.nan

    def results(self):
        return {"last": weight("score") * self.value}


def run(out, method=None):
    twin = Biased(model := Emulator(), Retrieval(model, every=7), 35, burn_in=15)
    methods = [method or Learned(members=10)]
    found = fb.compare(twin, methods, runs=2, keep=0, scores=[AtTheEnd], out=out)
    return found[["rmse", "last"]].to_array().values.tolist()


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in Path(folder).glob("*.nc")}


@pytest.mark.parametrize("part", PARTS)
@pytest.mark.parametrize("is_finished", [True, False])
@pytest.mark.slow
def test_changed_weights_are_never_reused(part, is_finished, monkeypatch, capsys):
    train()
    with monkeypatch.context() as patch:
        for name in () if is_finished else ("discard_runs", "discard_trials"):
            patch.setattr(Workspace, name, lambda *_: None)
        old = run("a")
    for path in () if is_finished else Path("a").glob("*.nc"):
        path.unlink()
    train(**{part: 0.99})
    assert run("a") == run(None) != old
    assert "now differs in its first cycles" in capsys.readouterr().err


def test_rounding_runs_nothing_again():
    train()
    old, before = run("a"), stamps("a")
    train(**dict.fromkeys(PARTS, 1 + 1e-8))
    assert (run("a"), stamps("a")) == (old, before)


def test_a_job_that_no_seed_fixes_is_kept_with_a_notice(capsys):
    class Unseeded(EnKF):
        def analyse(self, prior, rng):
            return super().analyse(prior, np.random.default_rng())

    train()
    assert run("a", Unseeded()) == run("a", Unseeded())
    assert "other numbers each time" in capsys.readouterr().err


@pytest.mark.parametrize("command_first", [True, False])
def test_a_command_and_compare_know_each_others_jobs(command, capsys, command_first):
    def by_command():
        return command("-m scenario=linear filter=enkf,kf steps=9 runs=2 out=a").err

    def by_python():
        methods = [fb.load_filter(name, "linear") for name in ("enkf", "kf")]
        found = fb.compare(fb.load_scenario("linear", "steps=9"), methods, runs=2, out="a")
        assert found.rmse.dims == ("filter", "run")
        return capsys.readouterr().err

    first, second = (by_command, by_python)[:: 1 if command_first else -1]
    first()
    before = stamps("a")
    assert "2 of 2 jobs" in second()
    assert stamps("a") == before


def test_a_command_resumes_a_plugin_with_a_lock_a_generator_and_a_rounded_table(command):
    @fb.register("holding")
    class Holding(EnKF):
        def prepare(self):
            self.lock, self.rng = threading.Lock(), np.random.default_rng()
            self.table = np.arange(9.0) * weight("filter")

    def is_reused(scale):
        train(filter=scale)
        return "done already" in command("scenario=linear filter=holding steps=5 runs=1 out=a").err

    assert [is_reused(scale) for scale in (1, 1 + 4e-16, 1.001)] == [False, True, False]


def test_a_declaration_counts_in_a_fingerprint():
    def step(x):
        return x

    before = fingerprint(step)
    step.__declared__ = step.__code__, frozenset(["any order"])
    assert fingerprint(step) != before


def test_all_of_our_own_names_count_as_shipped():
    for role in ROLES:
        assert shipped(role) == registered(role), role


@pytest.fixture
def rerun(command, monkeypatch):
    """Runs a result again, whose config has been changed."""
    monkeypatch.setattr(sys, "path", [*sys.path])
    command("scenario=linear steps=5 runs=1 out=a")
    dataset = xr.load_dataset(next(Path("a").glob("*.nc")))

    def again(**sections):
        config = json.dumps(json.loads(dataset.config) | sections)
        dataset.assign_attrs(config=config).to_netcdf("given.nc", engine="h5netcdf")
        return command("rerun given.nc out=b")

    return again


def test_rerun_names_a_module_before_it_imports_it(rerun):
    Path("noisy_part.py").write_text("import sys\nprint('imported', file=sys.stderr)\nThing = dict")
    done = rerun(filter={"name": "noisy_part.Thing"})
    assert done.err.index("importing the module 'noisy_part'") < done.err.index("imported\n")
    assert (done.code, "must be a class that extends Filter" in done.err) == (2, True)


@pytest.mark.slow
def test_a_stored_file_reaches_no_other_role_no_program_and_no_callback(rerun):
    Path("marking").mkdir()
    for name in ("__init__", "__main__"):
        Path(f"marking/{name}.py").write_text("open('ran', 'w').close()")
    for sections in (
        {"filter": {"name": "marking.__main__.X"}},
        {"filter": {"name": "enkf", "_target_": "marking.X"}},
        {"observation": {"name": "direct", "error": "marking.X"}},
        {"scores": ["marking.X"]},
        {"hydra": {"callbacks": {"x": {"_target_": "marking.X"}}}},
    ):
        assert rerun(**sections).code == 2
    with pytest.raises(fb.SettingError, match="unknown command"):
        lookup("command", "marking.X")
    assert not Path("ran").exists()
