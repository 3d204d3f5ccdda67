"""What a ranking says, and what it says beside that."""

import re
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import filterbench as fb
from filterbench.filters import KF, EnKF, Interpolation
from filterbench.models import DirectSensors, Linear
from support import ROOT, rng

LINEAR = "-m scenario=linear steps=40 runs=6 workers=1 out=a"
CLIPPED = f"--plugin {ROOT}/examples/clipped_enkf/clipped_enkf.py"


def verdict_of(out):
    """What follows the first ranking's rows, in one line."""
    return " ".join(re.split(r"^\d+  .*\n(?![\d ])", out, maxsplit=1, flags=re.M)[1].split())


def all_scores():
    return re.findall(r"^\| \d .*", Path("a/ranking.md").read_text().split("All scores")[1], re.M)


def test_tuned_settings_show_in_every_format_and_unequal_members_in_the_verdict(command):
    done = command("-m scenario=lorenz96 filter=enkf,sqrt_enkf,letkf steps=200 runs=4 out=a")
    assert re.search("members against .*(7 for letkf|24 for sqrt_enkf)", verdict_of(done.out))
    assert "is best" not in done.out
    for name in ("ranking.md", "ranking.tex", "report.html"):
        text = Path("a", name).read_text()
        assert "inflation=1.018" in text
        assert "members against" in text
    summary = pd.read_csv("a/summary.csv", index_col="filter")
    assert summary["filter.inflation"].to_dict() == {
        "enkf": 1.06,
        "sqrt_enkf": 1.018,
        "letkf": 1.04,
    }


def test_the_members_of_three_rivals_are_listed_with_one_and(command):
    done = command(f"{LINEAR} filter=enkf filter.members=6,8,10,200")
    assert re.search(
        r"200 members against 10 for enkf, \d for enkf and \d for enkf", verdict_of(done.out)
    )


def test_unequal_information_is_named(command):
    done = command(f"{LINEAR} filter=enkf filter.quality_check=false,true")
    assert "checked the readings' quality, which" in verdict_of(done.out)


def test_a_sweep_of_members_is_ranked_at_equal_members_and_cost(command):
    done = command(f"{LINEAR} filter=enkf,open_loop filter.members=20,200")
    assert re.search(r"20 +enkf members=20 \(\S+\) best; open_loop members=20 \S+ behind", done.out)
    assert "At equal CPU time" in Path("a/ranking.md").read_text()
    rows = all_scores()
    seconds = pd.read_csv("a/summary.csv").sort_values("beeq").cpu_seconds
    assert [" yes " in row for row in rows] == list(seconds == seconds.cummin())


def test_a_job_that_diverged_in_every_run_is_not_unbeaten_however_cheap(command):
    command("-m scenario=lorenz96 filter=sqrt_enkf filter.members=3,200 steps=200 runs=2 out=a")
    assert sorted(pd.read_csv("a/summary.csv").diverged_runs) == [0, 2]
    rows = all_scores()
    assert [("diverged" in row, "| yes" in row) for row in rows] == [(False, True), (True, False)]


def test_any_score_ranks_with_its_difference_and_interval(command):
    done = command(f"{LINEAR} filter=kf,enkf filter.members=10 rank_by=crps")
    crps = fb.open_results("a").crps
    kf, enkf = (crps.sel(filter=name).values.ravel() for name in ("kf", "enkf"))
    ratio = enkf.mean() / kf.mean()
    # Student's t with 5 degrees, and the delta method.
    half = 2.5706 * np.std(enkf - ratio * kf, ddof=1) / np.sqrt(6) / kf.mean()
    lead, low, high = 1 - 1 / (ratio + np.array([0, -half, half]))
    said = f"CRPS is {lead:.1%} below that of enkf (95% interval {low:.1%} to {high:.1%})"
    assert said in verdict_of(done.out)
    assert said in verdict_of(command("report a").out)
    assert re.search(
        "kf .*log evidence is [\\d.]+ above",
        verdict_of(command("report a rank_by=log_evidence").out),
    )
    wrong = command("report a rank_by=crsp")
    assert (wrong.code, "crps" in wrong.err) == (2, True)


def recording(steps=400):
    model = Linear(size=4)
    twin = fb.Twin(model, DirectSensors(model), steps)
    return twin, twin.trial(0, 0)


def test_recorded_data_need_one_run_and_more_runs_make_no_difference_real():
    twin, trial = recording()
    scenario = fb.Recorded(twin.model, twin.observation, trial.readings, trial.truth)
    assert "95% interval" in verdict_of(repr(fb.compare(scenario, [KF(), EnKF(members=5)], runs=1)))
    # Neither has random numbers, so the runs alone would call any difference real.
    twins = {"a": Interpolation(memory=2.2), "b": Interpolation(memory=2.3)}
    said = verdict_of(repr(fb.compare(scenario, twins, runs=5)))
    assert "has the lowest BEEQ" in said
    assert "real difference" not in said


@pytest.mark.slow
def test_tuning_on_recorded_data_splits_them_in_time(command):
    readings = recording(80)[1].readings
    words = "tune scenario=recorded model=linear model.size=4 filter=enkf runs=1 workers=1"
    found = []
    for name, later in (("a", readings[40:]), ("b", 3 * readings[40:])):
        np.save(f"{name}.npy", np.vstack([readings[:40], later]))
        done = command(f"{words} filter.inflation=1,1.2,2 data.file={name}.npy out={name}")
        assert done.code == 0, done.err
        found.append(pd.read_csv(f"{name}/tuning/summary.csv").rmse)
    pd.testing.assert_series_equal(*found)
    scored = fb.open_results("b")
    assert scored.rmse.item() == pytest.approx(scored.error_series.values.ravel()[40:].mean())


@pytest.mark.parametrize("noise", [0.05, 1, 3])
def test_interpolation_smooths_as_much_as_its_readings_need(noise):
    """For a random walk in noise, the best weight is the steady Kalman gain."""
    model, generator = Linear(size=4), rng()
    truth = generator.normal(size=(600, 4)).cumsum(axis=0)
    readings, means = truth + generator.normal(0, noise, truth.shape), []
    watch = [lambda t, belief: means.append(belief.mean)]
    fb.assimilate(Interpolation(), model, DirectSensors(model), readings, generator, watch)
    prior = (1 + np.sqrt(1 + 4 * noise**2)) / 2
    error = np.sqrt(np.mean((means[1:] - truth) ** 2))
    assert error == pytest.approx(np.sqrt(prior - 1), rel=0.1)


def test_the_leaderboard_tunes_a_newcomer_and_shows_where_it_stands(command, monkeypatch):
    some = dict.fromkeys(["enkf", "kf", "open_loop"])
    monkeypatch.setattr("filterbench.run.plan.registered", lambda role: some)
    words = "scenario=lorenz96 steps=60 filter.members=30 runs=4 workers=1 out=a"
    done = command(f"study=leaderboard filter=clipped_enkf {CLIPPED} {words}")
    assert done.code == 0, done.err
    grid = done.out.partition("\nLeaderboard\n")[2]
    assert re.search(r"^open_loop +[\d.]+ \(3\)", grid, re.M)
    assert re.search("clipped_enkf is number [12] of 3", grid)
    assert "These ran nowhere: kf." in grid
    tried, scored = (pd.read_csv(f"a/{path}summary.csv") for path in ("tuning/", ""))
    for name in ("enkf", "clipped_enkf"):
        own = tried[tried["filter"] == name].sort_values(["diverged_runs", "beeq"])
        assert len(own) >= 6
        best = scored.set_index("filter")["filter.inflation"][name]
        assert best == own["filter.inflation"].iloc[0]
