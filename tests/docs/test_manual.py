"""The manual's Python runs as it is printed."""

import re
import runpy
from pathlib import Path

import pandas as pd
import pytest

from support import ROOT


def blocks(page):
    return re.findall(r"```python\n(.*?)```", (ROOT / "docs" / page).read_text(), re.S)


def lines(code):
    return len([line for line in code.splitlines() if line.strip()])


@pytest.mark.figures
@pytest.mark.slow
def test_a_function_and_an_array_reach_a_report_with_the_users_score_and_picture(command):
    own_data, own_score = blocks("own-model.md")[0], blocks("plugins.md")[2]
    assert (lines(own_data) <= 12, lines(own_score) <= 15) == (True, True)
    exec(own_score + own_data.replace("out=", "runs=2, out="), {"__name__": "__main__"})
    summary = pd.read_csv("pendulum/summary.csv")
    assert summary.rmse.between(0.08, 0.12).all()
    assert list(summary.worst) == pytest.approx(list(summary.rmse))  # There is one sensor.
    assert '<img alt="The largest error' in Path("pendulum/report.html").read_text()


def test_the_loop_by_hand(capsys):
    exec(next(code for code in blocks("own-model.md") if "fb.assimilate(" in code), {})
    assert float(capsys.readouterr().out) < 0.3


def test_the_declared_filter_gives_the_numbers_of_denkf(command):
    Path("half.py").write_text(blocks("plugins.md")[1])
    words = "scenario=lorenz96 filter=half_gain,denkf filter.members=30 filter.inflation=1.02"
    assert command(f"--plugin half.py -m {words} steps=50 runs=2 out=a").code == 0
    assert pd.read_csv("a/summary.csv").beeq.nunique() == 1


def test_the_scenario_kind(command):
    Path("wave.py").write_text(blocks("plugins.md")[3])
    assert command("--plugin wave.py scenario=wave wave.height=3 runs=2 out=a").code == 0
    assert pd.read_csv("a/summary.csv").beeq[0] < 0.4


@pytest.mark.slow
def test_the_examples_of_own_data_and_scores(command):
    runpy.run_path(str(ROOT / "examples/own_score.py"))
    runpy.run_path(str(ROOT / "examples/own_data.py"))
    assert pd.read_csv("results/pendulum/summary.csv").worst.max() < 0.13


def test_the_fit_finds_the_variances_that_made_its_readings(capsys):
    exec(blocks("fitting.md")[0], {})
    rows = {row[0]: row[1:] for row in map(str.split, capsys.readouterr().out.splitlines()) if row}
    for name, true in (("Q", 1), ("R", 4)):
        assert float(rows[name][0]) == pytest.approx(true, abs=2.5 * float(rows[name][1]))
