"""The leaderboard's saved settings, its newcomers, and the studies that share them."""

import re
from pathlib import Path

import pandas as pd
import pytest
import yaml

from filterbench.plugins.registry import shipped
from filterbench.plugins.tunable import axes_of
from filterbench.run.compose import Composer
from filterbench.run.plan import make_plan
from filterbench.run.runner import check_jobs
from support import ROOT

CLIPPED = f"--plugin {ROOT}/examples/clipped_enkf/clipped_enkf.py"
BOARD = "study=leaderboard scenario=twin --config-dir mine workers=1"


def plan_of(words):
    return make_plan(words.split(), False, Composer())


@pytest.fixture
def board(command, monkeypatch):
    """A small board of the user's own, with four built-in filters."""
    some = dict.fromkeys(["denkf", "kf", "open_loop", "optimal_interpolation"])
    monkeypatch.setattr("filterbench.run.plan.registered", lambda role: some)
    monkeypatch.setattr("filterbench.cli.leaderboard.CANDIDATES", 4)
    Path("mine/leaderboard").mkdir(parents=True)
    sweep = "model=linear model.size=4 filter.members=8 filter.horizon=20 steps=30 runs=3"
    Path("mine/leaderboard/twin.yaml").write_text(f"sweep: {sweep}\ntuning_steps: 20\n")
    done = command(f"tune {BOARD} --save out=saved")
    assert done.code == 0, done.err
    return yaml.safe_load(Path("mine/leaderboard/tuned/twin.yaml").read_text())["filters"]


def test_only_a_newcomer_is_searched_and_it_meets_the_best_three(command, board):
    tried = pd.read_csv("saved/tuning/summary.csv").groupby("filter").beeq.min().sort_values()
    assert [each["filter"] for each in board] == list(tried.index)
    assert [each["score"] for each in board] == pytest.approx(list(tried), rel=1e-4)

    done = command(f"{BOARD} filter=clipped_enkf {CLIPPED} out=a")
    assert done.code == 0, done.err
    own, scored = (pd.read_csv(f"a/{path}summary.csv") for path in ("tuning/", ""))
    assert list(own["filter"]) == ["clipped_enkf"] * 4
    assert set(scored["filter"]) == {"clipped_enkf", *tried.index[:3]}
    assert re.search(r"clipped_enkf ran in (\d) of \1 columns", done.out)
    place = 1 + (tried < own.beeq.min()).sum()
    assert re.search(f"clipped_enkf came number {place} of 5", done.err)


@pytest.mark.slow
def test_saving_one_filter_keeps_the_others_and_another_problem_is_searched_anew(command, board):
    assert command(f"tune {BOARD} filter=denkf --save out=again").code == 0
    assert yaml.safe_load(Path("mine/leaderboard/tuned/twin.yaml").read_text())["filters"] == board
    assert command(f"{BOARD} observation.sigma=3 out=a").code == 0
    assert pd.read_csv("a/tuning/summary.csv")["filter"].nunique() == 4


@pytest.mark.slow
def test_every_built_in_filter_has_saved_settings_that_it_still_takes():
    plan = plan_of("study=leaderboard")
    refused = check_jobs(plan.jobs)
    for job in plan.jobs:
        if job not in refused and (name := job.config["filter"]["name"]) in shipped("filter"):
            saved, cls = plan.board.saved(job), shipped("filter")[name]
            remake = f"filterbench tune study=leaderboard filter={name} --save"
            assert saved, remake
            assert list(saved.settings) == (list(axes_of(cls)) if cls.tunable else []), remake
            assert job.config["filter"] | saved.settings == job.config["filter"]
        assert job.scenario.steps == 3000 or "lorenz" not in job.scenario.name


def test_the_overview_has_four_filters_and_the_best_on_equal_terms():
    plan = plan_of("study=overview")
    for scenario in ("i155_high", "nasch", "lorenz96"):
        jobs = [job for job in plan.jobs if job.config["scenario"]["name"] == scenario]
        best = plan.board.saved_search(scenario).column(100)[0].filter
        own = [job.config["filter"] for job in jobs]
        assert {each["name"] for each in own} == {"enkf", "sqrt_enkf", "local_enkf", "apf", best}
        assert all(map(plan.board.saved, jobs))
        assert all(each["members"] == 100 and not each["estimate"] for each in own)


@pytest.mark.slow
def test_the_overviews_note_on_knowing_more_is_what_its_commands_measure(command):
    note = Composer().entry("study", "overview")["remarks"][0][0]
    words = "study=overview scenario=i155_high runs=30 filter=enkf,sqrt_enkf,local_enkf"
    leads = []
    for out, own in (("a", ""), ("b", "filter.estimate=[damage]")):
        assert command(f"{words} {own} out={out}").code == 0
        beeq = pd.read_csv(f"{out}/summary.csv", index_col="filter").beeq
        leads.append(100 * (1 - beeq["mm_enkf"] / beeq.drop("mm_enkf").min()))
    assert leads == pytest.approx([int(each) for each in re.findall(r"(\d+)%", note)], abs=2)
