"""The command, sweeps and scores on roads, where the default scenario is."""

import json

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.filters import OpenLoop


@pytest.mark.parametrize(
    ("words", "fragments"),
    [
        ("model.road.links.bridge.lanes=0", ["model.road.links.bridge.lanes", "at least 1"]),
        ("model.road.links.bridge.lane=2", ["model.road.links.bridge.lane", "lanes"]),
        ("observation.density_at=[1,40]", ["observation.density_at.1", "0 to 37.5 km"]),
        ("scenario=i155", ["scenario", "i155_high"]),
        ("study=table9", ["study", "table7"]),
        ("model.road.bridges.Caruthersville.class=wood", ["Caruthersville.class", "msc_steel"]),
        ("truth.damage=some", ["truth.damage", "insignificant"]),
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


@pytest.mark.slow
def test_table7_is_reproduced(command, tmp_path):
    assert command("study=table7 runs=30 seed=7 out=a").code == 0
    found = pd.read_csv("a/summary.csv").set_index(["filter", "model.quake_input"]).sort_index()
    for key, published, low, high in [
        (("enkf", False), [0.6296, 0.7304, 0.8485], 0.87, 1.06),
        (("open_loop", True), [0.7722, 0.5570, 0.5341], 0.98, 1.02),
        (("enkf", True), [0.3093, 0.1932, 0.1402], 0.87, 1.06),
    ]:
        ratios = found.loc[key].beeq.to_numpy() / published
        assert ((low < ratios) & (ratios < high)).all(), (key, ratios)
    page = (tmp_path / "a/report.html").read_text()
    assert "published BEEQ" in page
    assert "0.1932" in page


def test_published_figures_are_not_shown_beside_another_experiment(command):
    done = command("study=table8 filter.members=100 observation.sigma=3 runs=1 steps=5")
    assert done.code == 0
    assert "published BEEQ" not in done.out


def test_the_reference_is_the_open_loop_without_the_input():
    scenario = fb.load_scenario("i155_total", "model.quake_input=false")
    assert float(
        fb.compare(scenario, [OpenLoop(members=200)], runs=2).beeq.mean()
    ) == pytest.approx(1, abs=0.005)


@pytest.mark.slow
def test_truths_that_share_a_reference_get_the_numbers_that_they_would_alone(command):
    command("-m scenario=i155_medium,i155_total runs=2 steps=45 workers=1 out=both")
    command("scenario=i155_total runs=2 steps=45 out=alone")
    shared = fb.open_results("both").sel(scenario="i155_total", drop=True)
    xr.testing.assert_equal(shared.trial, fb.open_results("alone").trial)


def test_a_changed_input_file_is_another_job(command, monkeypatch, tmp_path):
    monkeypatch.setenv("HOME", str(tmp_path))
    for seed in (0, 1):
        command(f"export r.csv steps=20 seed={seed} --force")
        command("scenario=corridor detectors.file=~/r.csv filter=interpolation runs=1 out=a")
    old, new = fb.open_results("~/a").rmse.transpose("inputs", ...)
    assert old != new


@pytest.mark.slow
def test_a_launcher_finds_the_traffic_configs(command):
    assert command("hydra/launcher=joblib workers=1 runs=1 steps=5 out=a").code == 0
    assert list(pd.read_csv("a/summary.csv").scenario) == ["i155_high"]
