"""Our commands against a plain Hydra program, and the rest of what Hydra's users expect."""

import json
import logging
import shlex
import sys
from pathlib import Path

import hydra
import pandas as pd
import pytest
import yaml
from hydra.core.global_hydra import GlobalHydra

import filterbench as fb
from filterbench.results.store import read_result
from support.environments import call

# Every key that a line overrides stands in a file, so that plain Hydra takes it too.
FILES = {
    "scenario/mine": """# @package _global_
defaults: [{override /model: linear}, {override /observation: direct}]
scenario: {name: mine, burn_in: 1}
steps: 4
runs: 1
model: {size: 4, decay: 0.9, transition: null}
truth: {decay: 0.8, noise_sd: 0.1}
observation: {sigma: 2.0, variables: [0, 1]}
filter: {members: 7, inflation: 1.1}""",
    "scenario/other": "# @package _global_\ndefaults: [mine]\nscenario: {name: other}\nsteps: 6",
    "experiment/long": "# @package _global_\nsteps: 9\nfilter: {members: 11}",
    "experiment/root": "# @package _global_\ndefaults: [{override /filter: sqrt_enkf}]\nseed: 3",
    "experiment/swept": """# @package _global_
hydra: {mode: MULTIRUN, sweeper: {params: {seed: "1,2", filter.members: "range(3,5)"}}}""",
    "primary": "defaults: [config, _self_]\nruns: 5\nkeep: {runs: 0}",
}
LINES = """
filter.members=9
++filter.members=9
+filter.relaxation=0.5
truth={decay:0.7}
+truth={initial_sd:2.0} truth.decay=0.5
truth.decay=0.5 truth={decay:0.6}
+truth={advection:0.1}
filter={members:12}
keep={runs:0}
~truth.decay
~truth.decay=0.8
~scenario.burn_in
observation.variables=[1,2,3]
observation.variables.0=3
observation.variables=null
model.transition=[[0.5]] model.size=1 observation.variables=[0]
steps=${model.size}
filter.members=${steps} steps=8
observation.sigma=${truth.noise_sd}
scenario.name=${oc.env:WHERE}
scenario.name=${oc.env:NOWHERE,else}
scenario.name=y${now:%Y}
scenario.name=${hydra:job.name}
scenario.name=${hydra:runtime.choices.filter} filter=denkf
"scenario.name='a, b'"
seed=1 seed=2
+experiment=long
+experiment=root
+experiment=root filter=denkf
+experiment=long filter.members=3
+experiment=swept
+experiment=swept seed=5
--config-name primary
-cn primary runs=2
scenario=other
-m seed=1,2 filter.members=3,4
-m seed=range(1,7,2)
-m seed=sort(3,1,2)
-m filter.inflation=choice(1.0,1.2)
-m filter=enkf,denkf scenario=mine,other
-m filter=glob(*_enkf,exclude=m*)
-m +experiment=glob([l*,r*])
-m truth={decay:0.1},{noise_sd:0.2}
-m observation.variables=[0],[1,2]
-m seed=1,2 scenario.name=job${hydra:job.num}
hydra.mode=MULTIRUN seed=1,2
""".strip().splitlines()
PLAIN = """
import json, sys, hydra
from hydra.core.config_store import ConfigStore
from omegaconf import OmegaConf

for role, names in json.loads(sys.argv[1]).items():
    for name in names:
        ConfigStore.instance().store(group=role, name=name, node={"name": name})

ConfigStore.instance().store(group="scenario", name="i155_high", node={})  # The default.

@hydra.main("pkg://filterbench.conf", "config", "1.3")
def main(config):
    found[-1].append(OmegaConf.to_container(config, resolve=True))

found = []
for words in json.loads(sys.argv[2]):
    found.append([])
    quiet = ["hydra.run.dir=.", "hydra.sweep.dir=.", "hydra.output_subdir=null"]
    sys.argv = ["plain", *words, *quiet, "hydra/hydra_logging=none", "hydra/job_logging=none"]
    main()
print(json.dumps(found))
"""


def words_of(line):
    words = shlex.split(line)
    flags = words[: {"-m": 1, "-cn": 2, "--config-name": 2}.get(words[0], 0)]
    scenario = ["scenario=mine"] * ("scenario=" not in line)
    return ["--config-dir", "conf", *flags, *scenario, *words[len(flags) :]]


def write_configs(folder):
    for name, text in FILES.items():
        (path := folder / "conf" / f"{name}.yaml").parent.mkdir(parents=True, exist_ok=True)
        path.write_text(text)


@pytest.fixture
def mine(command, tmp_path, monkeypatch):
    write_configs(tmp_path)
    monkeypatch.setenv("WHERE", "here")
    return lambda line: command(*words_of(line))


def holds(ours, theirs):
    """Ours also has each class's defaults."""
    if isinstance(theirs, dict):
        return all(key in ours and holds(ours[key], value) for key, value in theirs.items())
    return ours == theirs


@pytest.mark.slow
def test_jobs_and_configs_are_those_of_a_plain_hydra_program(mine, tmp_path):
    from filterbench.plugins.registry import registered

    names = {role: list(registered(role)) for role in ("model", "observation", "filter")}
    Path("plain.py").write_text(PLAIN)
    given = json.dumps(names), json.dumps(list(map(words_of, LINES)))
    expected = json.loads(call(sys.executable, "plain.py", *given, cwd=tmp_path).splitlines()[-1])
    assert len(expected) >= 40
    for line, theirs in zip(LINES, expected, strict=True):
        done = mine(f"{line} --cfg job")
        ours = list(yaml.safe_load_all(done.out))
        assert len(ours) == len(theirs), (line, done.err)
        for own, plain in zip(ours, theirs, strict=True):
            del plain["tuned"]
            assert holds(own, plain), (line, own, plain)
            assert [own[key] for key in ("truth", "scenario")] == [
                plain["truth"],
                plain["scenario"],
            ]


def test_a_section_is_merged_and_a_key_deleted(mine):
    config = yaml.safe_load(mine("truth={decay:0.7} ~scenario.burn_in --cfg job").out)
    assert config["truth"] == {"decay": 0.7, "noise_sd": 0.1}
    assert config["scenario"] == {"name": "mine"}
    assert "is 0.8, and not 0.5" in mine("~truth.decay=0.5").err
    assert "no job has such a key" in mine("~truth.nothing").err
    assert "did you mean long" in mine("+experiment=lung").err


def test_a_launchers_setting_alone_is_joblibs(mine):
    shown = yaml.safe_load(mine("hydra.launcher.n_jobs=2 --cfg hydra -p hydra.launcher").out)
    assert (shown["n_jobs"], shown["_target_"].rpartition(".")[2]) == (2, "JoblibLauncher")


def test_a_key_of_ones_own_can_be_referred_to(mine):
    shown = mine("-m +n=3,5 filter.members=${n} --cfg job --package filter.members").out
    assert list(yaml.safe_load_all(shown)) == [3, 5]


@pytest.mark.parametrize("word", ["out", "hydra.run.dir"])
def test_a_folder_is_interpolated(mine, word):
    assert mine(f"{word}=${{oc.env:WHERE}}/${{scenario.name}}").code == 0
    assert Path("here/mine/summary.csv").exists()


def test_a_target_names_a_class_and_callbacks_hear_of_each_job(mine, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    Path("own_parts.py").write_text("""
from hydra.experimental.callback import Callback
from filterbench.filters import EnKF

class Deaf(EnKF):
    def analyse(self, prior, rng):
        return prior.ensemble

class Log(Callback):
    def on_job_end(self, config, job_return, **_):
        print("ended", config.seed, float(job_return.return_value.rmse.mean()))
    def on_multirun_end(self, config, **_):
        print("all in", config.hydra.sweep.dir)
""")
    parts = "+filter._target_=own_parts.Deaf +hydra.callbacks.log._target_=own_parts.Log"
    done = mine(f"-m seed=1,2 {parts} out=a")
    summary = pd.read_csv("a/summary.csv")
    assert set(summary["filter"]) == {"own_parts.Deaf"}
    heard = [line.split()[1:] for line in done.out.splitlines() if line.startswith("ended")]
    assert {int(seed): float(rmse) for seed, rmse in heard} == pytest.approx(
        dict(zip(summary.seed, summary.rmse, strict=True)), rel=1e-4
    )
    assert f"all in {Path('a').absolute()}" in done.out
    assert "cannot import own_parts.None" in mine("filter._target_=own_parts.None").err
    assert "extends Filter" in mine("filter._target_=pathlib.Path").err


def test_hydra_itself_gives_information_and_completions(mine, command, monkeypatch):
    # --info sends all logging to this test's own output, which is closed when it ends.
    monkeypatch.setattr(logging.root, "handlers", [])
    monkeypatch.setattr(logging.root, "level", logging.root.level)
    monkeypatch.setenv("COMP_LINE", "filterbench filter=sqrt")
    assert command("-sc query=bash").out.split() == ["filter=sqrt_enkf"]
    assert yaml.safe_load(mine("--cfg hydra --resolve -p hydra.job").out)["name"] == "filterbench"
    assert "scenario/mine" in mine("filter.relaxation=0.5 --info defaults").out


def test_a_callers_own_hydra_is_left_alone(tmp_path):
    (tmp_path / "own.yaml").write_text("x: 1")
    with hydra.initialize_config_dir(str(tmp_path), version_base="1.3"):
        assert fb.load_scenario("linear", "steps=3").steps == 3
        assert hydra.compose("own").x == 1
    assert not GlobalHydra.instance().is_initialized()


def test_a_result_is_run_again_from_its_own_config(mine, command):
    assert mine("+experiment=long out=a").code == 0
    Path("conf/scenario/mine.yaml").unlink()
    (old,) = Path("a").glob("*.nc")
    again = command(f"rerun {old} out=b")
    assert again.code == 0
    assert "The same numbers" in again.out
    assert read_result(Path("b") / old.name)["rmse"] == read_result(old)["rmse"]
    assert "another folder" in command(f"rerun {old} out=a").err


BISECTING = """
from hydra.core.config_store import ConfigStore
from hydra.core.plugins import Plugins
from hydra.plugins.sweeper import Sweeper

class Halving(Sweeper):
    def setup(self, *, hydra_context, task_function, config):
        self.hydra_context, self.config = hydra_context, config
        plugins = Plugins.instance()
        self.launcher = plugins.instantiate_launcher(hydra_context, task_function, config)

    def sweep(self, arguments):
        key, top = arguments.pop().removesuffix(")").split("=interval(0,")
        for number in range(2):
            batch = [[*arguments, f"{key}={int(top) >> number}"]]
            self.validate_batch_is_legal(batch)
            (job,) = self.launcher.launch(batch, number)
            print("told", job.cfg.filter.members, job.return_value)

node = {"_target_": "hydra_plugins.halving.Halving"}
ConfigStore.instance().store(group="hydra/sweeper", name="halving", node=node)
"""


@pytest.mark.slow
def test_a_sweeper_plugin_chooses_the_jobs_and_is_told_their_scores(tmp_path):
    (tmp_path / "hydra_plugins").mkdir()
    (tmp_path / "hydra_plugins/halving.py").write_text(BISECTING)
    line = "-m hydra/sweeper=halving scenario=linear steps=20 runs=2 workers=1 out=a rank_by=crps"
    words = [sys.executable, "-m", "filterbench", *line.split()]
    printed = call(*words, "filter.members=interval(0,8)", cwd=tmp_path)
    told = [line.split()[1:] for line in printed.splitlines() if line.startswith("told")]
    summary = pd.read_csv(tmp_path / "a/summary.csv")
    assert {int(members): float(cost) for members, cost in told} == pytest.approx(
        dict(zip(summary.members, summary.crps, strict=True)), rel=1e-4
    )
    assert sorted(summary.members) == [4, 8]
    with pytest.raises(AssertionError, match=r"^filterbench: .*did you mean members"):
        call(*words, "filter.membres=interval(0,8)", cwd=tmp_path)


def test_the_list_is_the_same_from_the_cache_and_from_a_damaged_one(command, tmp_path, monkeypatch):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "cache"))
    first = command("list").out
    assert command("list").out == first
    spoilt = [file for file in Path("cache").iterdir() if '"about": "' in file.read_text()]
    assert spoilt
    for file in spoilt:
        file.write_text(file.read_text().replace('"about": "', '"about": "spoilt'))
    assert command("list").out == first
