"""The README's two examples run as they are printed, and do what it says."""

import re

import pandas as pd
import pytest

from support import ROOT
from support.tutorials import run_in_shell

pytestmark = pytest.mark.slow


def code_under(heading, language):
    section = (ROOT / "README.md").read_text().split(f"## {heading}\n")[1].split("\n## ")[0]
    (code,) = re.findall(f"```{language}\n(.*?)```", section, re.S)
    return code


def test_the_researchers_filter_passes_its_checks_and_is_ranked(tmp_path):
    (tmp_path / "half.py").write_text(code_under("For the researcher", "python"))
    printed = run_in_shell(code_under("For the researcher", "sh"), tmp_path)
    assert re.search("^pass +agreement with the Kalman filter", printed, re.M)
    (summary,) = tmp_path.glob("results/*/summary.csv")
    jobs = pd.read_csv(summary, index_col="filter")
    assert jobs.members.to_dict() == {"half_gain": 24, "enkf": 24, "sqrt_enkf": 24}
    assert jobs.beeq["half_gain"] < 0.1


def test_the_engineers_files_give_the_damaged_bridge_its_verdict(tmp_path):
    run_in_shell(code_under("For the engineer", "sh"), tmp_path)
    first = pd.read_csv(tmp_path / "list/inspection.csv").iloc[0]
    assert (first.crosses, first.verdict) == ("BIG RIVER", "restricted")
