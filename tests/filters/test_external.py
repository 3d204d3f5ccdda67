"""Trials go out, another program's estimates come back, and they are scored as a filter's are."""

import shutil
import subprocess
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import filterbench as fb
from filterbench.filters import KF, BootstrapPF, EnKF, External
from filterbench.scenarios.base import stream
from filterbench.scenarios.export import as_table
from support import ROOT

WORDS = "scenario=linear steps=12 runs=3 observation.missing=0.2"
SCORES = ["beeq", "rmse", "spread", "crps", "rmse_analysis", "nees_marginal", "posterior_error"]


@pytest.fixture
def trials(command):
    done = command(f"trials {WORDS} out=trials --training 2")
    assert done.code == 0, done.err
    return xr.load_dataset("trials/trials.nc")


def outside(trials, method):
    """What a program makes of the exported readings alone, with the random numbers of inside."""
    scenario, seen = fb.load_scenario("linear"), []
    for run, readings in enumerate(trials.reading.values[:, 1:]):
        parts = scenario.model, scenario.observation, readings, stream(0, run, "filter")
        fb.assimilate(method, *parts, [lambda t, belief: seen.append(belief)])

    def stacked(name, *dims):
        values = np.array([getattr(each, name) for each in seen])
        return ("trial", "step", *dims), values.reshape(3, 13, *values.shape[1:])

    found = {"mean": stacked("mean", "column"), "variance": stacked("variance", "column")}
    if seen[0].variance is None:
        found = {"state": stacked("ensemble", "member", "column")}
        found |= {"weight": stacked("weights", "member")} if isinstance(method, BootstrapPF) else {}
    return xr.Dataset(found, {"trial": trials.trial.values, "step": trials.step.values})


def as_rows(estimates):
    tables = [as_table(each) for name, each in estimates.items() if name != "weight"]
    table = tables[0] if len(tables) == 1 else pd.merge(*tables)
    return table.assign(weight=estimates.weight.values.ravel()) if "weight" in estimates else table


@pytest.mark.parametrize("file", ["e.nc", "e.csv"])
@pytest.mark.parametrize(
    "method", [KF(), EnKF(members=9), BootstrapPF(members=30)], ids=lambda each: type(each).__name__
)
def test_a_filter_gets_the_same_scores_outside_as_inside(trials, method, file):
    estimates = outside(trials, method)
    if file == "e.nc":
        estimates.transpose(..., "trial").isel(trial=[2, 0, 1]).to_netcdf(file)
    else:
        as_rows(estimates).sample(frac=1, random_state=0).to_csv(file, index=False)
    scenario = fb.load_scenario("linear", "steps=12", "observation.missing=0.2")
    found = fb.compare(scenario, {"out": External(file=Path(file)), "in": method}, runs=3)
    for score in SCORES:
        ours, theirs = (found[score].sel(filter=label) for label in ("in", "out"))
        np.testing.assert_allclose(theirs, ours, 1e-6, 1e-9, err_msg=score)
    assert np.isnan(found.cpu_seconds.sel(filter="out")).all()


@pytest.mark.skipif(not shutil.which("Rscript"), reason="the example needs R")
def test_the_example_in_r_is_the_kalman_filter(command, trials):
    subprocess.run(["Rscript", ROOT / "examples/kalman.R", "trials", "e.csv"], check=True)
    done = command(f"-m {WORDS} filter=external,kf filter.file=e.csv out=a")
    summary = pd.read_csv("a/summary.csv")
    np.testing.assert_allclose(*summary[SCORES].values, atol=1e-9)
    assert "inputs" not in summary
    assert "CPU time is unknown" in done.out
    assert "later reading" in done.out


def test_only_training_trials_have_a_truth_and_they_are_never_scored(command, trials):
    training = xr.load_dataset("trials/training/trials.nc")
    assert ("truth" in trials, "truth" in training) == (False, True)
    assert not Path("trials/truth.csv").exists()
    assert not set(training.trial.values) & set(trials.trial.values)
    assert float((training.reading.values - training.truth).std()) == pytest.approx(1, abs=0.25)
    assert command(f"{WORDS} seed={2**63}").code == 2


def test_the_description_does_not_tell_how_the_truth_differs(command):
    assert command("trials scenario=lorenz96 steps=3 truth.forcing=8.765 out=t").code == 0
    assert not [file for file in Path("t").glob("*.json") if "8.765" in file.read_text()]
    assert "8.765" not in xr.load_dataset("t/trials.nc").attrs["description"]


@pytest.mark.parametrize(
    ("spoil", "words", "message"),
    [
        (lambda t: t, "seed=1", "is of other trials"),
        (lambda t: t, "observation.sigma=2", "is of other trials"),
        (lambda t: t[t.step != 5], "", "must have every step"),
        (lambda t: pd.concat([t, t[:1]]), "", "needs one row, once"),
        (lambda t: t.drop(columns=["mean_3", "variance_3"]), "", "the model's 4 variables"),
        (lambda t: t.assign(variance_1=-1), "", "variance is negative"),
        (lambda t: t.filter(regex="trial|step|mean"), "", "both `mean` and `variance`"),
        (lambda t: t.drop(columns="trial"), "", "trial, step"),
    ],
)
def test_a_wrong_file_is_named_with_its_fault(command, trials, spoil, words, message):
    spoil(as_rows(outside(trials, KF()))).to_csv("e.csv", index=False)
    done = command(f"{WORDS} {words} filter=external filter.file=e.csv out=a")
    assert done.code != 0
    assert message in " ".join(done.err.split())


def test_an_estimate_that_is_left_blank_loses_its_run(command, trials):
    table = as_rows(outside(trials, KF()))
    table.loc[7, "mean_0"] = np.nan
    table.to_csv("e.csv", index=False)
    command(f"{WORDS} filter=external filter.file=e.csv out=a")
    assert pd.read_csv("a/summary.csv").lost_runs[0] == 1
