from pathlib import Path

import pytest

from filterbench.results.store import read_results
from filterbench.results.summary import published_match

STUDY = """
title: Listed
published:
  source: a closed form
  score: rmse_analysis
  values:
    - [0.6, scenario=linear filter=kf runs=2]
    - [0.3, scenario=linear filter=ekf runs=2]
  soft:
    - [0.3, scenario=twin filter=kf runs=2]
"""


@pytest.fixture
def study(command):
    Path("conf/study").mkdir(parents=True)
    Path("conf/study/listed.yaml").write_text(STUDY)
    return lambda words: command(f"--config-dir conf study=listed out=a {words}")


def test_a_study_of_figures_alone_runs_them_and_marks_the_misses(study):
    assert study("keep.runs=0").code == 0
    found = {
        (r.config["scenario"]["about"][:8], r.filter): r for r in read_results([Path("a")], print)
    }
    matches = {key: published_match(result) for key, result in found.items()}
    assert {key: (m.is_missed, m.is_soft) for key, m in matches.items()} == {
        ("A linear", "kf"): (False, False),
        ("A linear", "ekf"): (True, False),
        ("A twin e", "kf"): (True, True),
    }
    ours = found["A linear", "ekf"]["rmse_analysis"].mean()
    assert f">{ours / 0.3 - 1:+.0%} missed<" in Path("a/report.html").read_text()


def test_a_scenario_or_a_filter_chooses_among_them(study):
    assert study("filter=kf --cfg job").out.count("name: kf") == 2
    assert study("filter=kf scenario=twin --cfg job").out.count("name: kf") == 1
    assert "in this study" in study("filter=enkf").err
    assert "allowed: kf\n" in study("filter=ekf scenario=twin").err
