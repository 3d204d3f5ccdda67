import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.sweep.workspace import Workspace


@pytest.mark.parametrize(
    ("words", "fragments"),
    [
        ("filter.members=1", ["filter.members", "at least 2"]),
        ("filter.members=many", ["filter.members", "whole number"]),
        ("filter.membres=5", ["filter.membres", "did you mean members"]),
        ("-m filter.members=20,1", ["filter.members", "at least 2"]),
        ("filter.members=20,30", ["filter.members", "-m"]),
        ("observation.sigma=-1", ["observation.sigma", "above 0"]),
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
    done = command(words)
    assert done.code == 2
    assert all(fragment in done.err for fragment in fragments), done.err
    assert len(done.err) < 600
    assert not list(tmp_path.iterdir())


def test_a_sweep_leaves_a_report_a_summary_and_a_file_for_each_job(command, tmp_path):
    done = command("-m filter=enkf,open_loop model.quake_input=true,false runs=3 steps=50 out=a")
    assert done.code == 0
    assert str(tmp_path / "a" / "report.html") in done.out
    summary = pd.read_csv("a/summary.csv")
    assert " ".join(summary.columns).startswith(
        "scenario filter members model.quake_input runs status beeq beeq_low beeq_high beeq_gsd "
        "rmse spread crps cpu_seconds"
    )
    assert len(summary) == len(list(tmp_path.glob("a/*.nc"))) == 4

    results = fb.open_results("a")
    assert results.beeq.dims == ("filter", "model.quake_input", "run")
    assert (results.rmse.units, results.position.units) == ("veh/km", "km")
    ratios = results.beeq.sel({"filter": "enkf", "model.quake_input": True})
    assert np.exp(np.log(ratios).mean()) == pytest.approx(summary.beeq[0])
    assert len(np.unique(results.trial)) == 3  # All four jobs shared each run's trial.
    with xr.open_dataset(next(tmp_path.glob("a/*.nc"))) as stored:
        assert (stored.format_version, stored.seed) == (1, 0)
        assert json.loads(stored.config)["model"]["road"]["links"]["bridge"]["length_km"] == 2.2
        assert json.loads(stored.versions)["numpy"] == np.__version__


def test_numbers_depend_on_the_seed_and_not_on_workers_or_order(command):
    command("-m filter.members=20,30 runs=4 steps=50 workers=1 out=one")
    command("-m filter.members=30,20 runs=4 steps=50 workers=2 out=two")
    command("-m filter.members=30,20 runs=4 steps=50 seed=1 out=other")
    one, two, other = (fb.open_results(n).drop_vars("cpu_seconds") for n in ("one", "two", "other"))
    xr.testing.assert_identical(one, two)
    assert (one.beeq != other.beeq).all()


def test_two_commands_in_one_second_get_two_folders(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert len({Workspace.create(None).root for _ in range(20)}) == 20
