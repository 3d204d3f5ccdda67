import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.run.workspace import Workspace


@pytest.mark.parametrize(
    ("words", "fragments"),
    [
        ("filter.members=1", ["filter.members", "at least 2"]),
        ("filter.members=many", ["filter.members", "whole number"]),
        ("filter.membres=5", ["filter.membres", "did you mean members"]),
        ("-m filter.members=20,1", ["filter.members", "at least 2"]),
        ("filter.members=20,30", ["filter.members", "-m"]),
        ("observation.sigma=-1", ["observation.sigma", "above 0"]),
        ("model.size=0", ["model.size", "at least 1"]),
        ("model.decy=2", ["model.decy", "decay"]),
        ("observation.variables=[1,a]", ["observation.variables.1", "whole number"]),
        ("observation.operator=cube", ["observation.operator", "tanh"]),
        ("truth.advection=2", ["truth.advection", "at most 1"]),
        ("scenario=lorenz", ["scenario", "lorenz96"]),
        ("study=colapse", ["study", "collapse"]),
        ("filter=magic", ["filter", "enkf"]),
        ("rnus=3", ["rnus", "did you mean runs"]),
        ("runs=0", ["runs", "at least 1"]),
        ("runs.x=1", ["runs.x"]),
        ("seed=-1", ["seed", "at least 0"]),
        ("steps=null", ["steps", "whole number"]),
        ("workers=0", ["workers", "at least 1"]),
        ("enkf", ["key=value"]),
        ("runs=[", ["runs", "cannot read"]),
        ("runs=${nothing}", ["nothing"]),
    ],
)
def test_bad_settings_end_before_any_work(command, tmp_path, words, fragments):
    done = command(
        words if words.startswith(("scenario=", "study=")) else f"{words} scenario=linear"
    )
    assert done.code == 2
    assert all(fragment in done.err for fragment in fragments), done.err
    assert len(done.err) < 600
    assert not list(tmp_path.iterdir())


def test_a_sweep_leaves_a_report_a_summary_and_a_file_for_each_job(command, tmp_path):
    done = command(
        "-m scenario=linear filter=enkf,open_loop model.decay=0.95,0.5 runs=3 steps=50 out=a "
        "truth.decay=0.95 reference.decay=0.95"
    )
    assert done.code == 0
    assert str(tmp_path / "a" / "report.html") in done.out
    summary = pd.read_csv("a/summary.csv")
    assert " ".join(summary.columns).startswith(
        "scenario filter members model.decay runs status beeq beeq_low beeq_high beeq_gsd "
        "rmse spread crps cpu_seconds"
    )
    assert len(summary) == len(list(tmp_path.glob("a/*.nc"))) == 4

    results = fb.open_results("a")
    assert results.beeq.dims == ("filter", "model.decay", "run")
    assert results.position.units == "grid points"
    ratios = results.beeq.sel({"filter": "enkf", "model.decay": 0.95})
    assert np.exp(np.log(ratios).mean()) == pytest.approx(summary.beeq[0])
    assert len(np.unique(results.trial)) == 3  # All four jobs shared each run's trial.
    with xr.open_dataset(next(tmp_path.glob("a/*.nc"))) as stored:
        assert (stored.format_version, stored.seed) == (1, 0)
        assert json.loads(stored.config)["model"]["advection"] == 0.3
        assert json.loads(stored.versions)["numpy"] == np.__version__


@pytest.mark.slow
def test_numbers_depend_on_the_seed_and_not_on_workers_or_order(command):
    command("-m scenario=linear filter.members=20,30 runs=4 steps=50 workers=1 out=one")
    command("-m scenario=linear filter.members=30,20 runs=4 steps=50 workers=2 out=two")
    command("-m scenario=linear filter.members=30,20 runs=4 steps=50 seed=1 out=other")
    one, two, other = (fb.open_results(n).drop_vars("cpu_seconds") for n in ("one", "two", "other"))
    xr.testing.assert_identical(one, two)
    assert (one.beeq != other.beeq).all()


def test_two_commands_in_one_second_get_two_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({Workspace.create(None).root for _ in range(20)}) == 20
