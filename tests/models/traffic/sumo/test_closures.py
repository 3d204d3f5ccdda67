"""`study=closures`: which cases it scores, and its report."""

import re

import pytest
import yaml

from filterbench.models.traffic.sumo.simulation import sumo_version
from filterbench.models.traffic.sumo.stories import SCRIPTS
from filterbench.models.traffic.sumo.tuning import FIRST_SCORED
from support import ROOT


def test_the_study_has_every_story_and_no_tuning_case():
    study = yaml.safe_load((ROOT / "models/traffic/conf/study/closures.yaml").read_text())
    plain, stories = (dict(word.split("=") for word in each.split()) for each in study["sweeps"])
    first, end = map(int, re.findall(r"\d+", plain["closure.case"]))
    assert end - first >= 48
    assert min(first, *map(int, stories["closure.case"].split(","))) >= FIRST_SCORED
    assert stories["closure.story"].split(",") == list(SCRIPTS)


def test_without_sumo_the_study_says_how_to_install_it(command, monkeypatch, tmp_path):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "empty"))
    monkeypatch.setattr("filterbench.models.traffic.sumo.simulation.sumo_version", lambda: None)
    done = command("study=closures")
    assert done.code == 2
    assert "pip install '.[sumo]'" in done.err


@pytest.mark.slow
@pytest.mark.figures
@pytest.mark.skipif(sumo_version() is None, reason="needs the sumo extra")
def test_the_report_leads_with_the_dangerous_error(command, monkeypatch, tmp_path):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "cache"))
    done = command(
        "-m scenario=closure closure.story=night closure.readings=drawn,five_minutes "
        "filter=california workers=1 out=out"
    )
    assert done.code == 0
    page = (tmp_path / "out/report.html").read_text()
    assert re.findall("<h2>(.*?)</h2>", page)[:4] == [
        "A closed bridge called open",
        "False alarms, delay and probabilities",
        "Over all the simulated cases",
        "Each story",
    ]
    assert page.index("How often a verdict is right") < page.index("Over all the simulated cases")
    assert re.search(r"california +stories, five minutes +1 +0 +26 ", done.out)
