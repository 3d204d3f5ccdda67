"""docs/tutorials/bridges.md runs, and what it says of the output is so."""

import json
from functools import partial

import pandas as pd
import pytest

from support.claims import assert_quotations_hold, assert_states
from support.tutorials import follow_in_shell

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("bridges_tutorial")]
states = partial(assert_states, "bridges")

SHOCK = pd.Timestamp("2026-01-01T08:30Z")
TRUE_CAPACITY_VPH = 1200
AT_THE_END = {"A0101": "open", "A0104": "restricted"}


@pytest.fixture(scope="module")
def followed(tmp_path_factory):
    return follow_in_shell("bridges", tmp_path_factory.mktemp("bridges"))


def test_the_quoted_files_and_tables(followed):
    assert_quotations_hold(followed)


def test_the_readings_show_a_bottleneck_between_s4_and_s5(followed):
    rows = pd.read_csv(followed.folder / "readings.csv", parse_dates=["time"])
    density = rows.pivot(index="time", columns="station", values="density_vpkm")
    change = density.tail(8).mean() / density[:SHOCK].mean()
    assert list(change.index[change > 2]) == ["s1", "s2", "s3", "s4"]
    assert list(change.index[change < 0.8]) == ["s5", "s6"]


def test_only_the_damaged_bridge_is_restricted_and_its_capacity_is_found(followed):
    rows = pd.read_csv(followed.folder / "road/verdicts.csv", parse_dates=["time"])
    rows = rows[rows["filter"] == "local_enkf"]
    last = rows[rows.time == rows.time.max()].set_index("bridge")
    assert last.verdict.to_dict() == AT_THE_END
    assert last.capacity_low["A0104"] < TRUE_CAPACITY_VPH < last.capacity_high["A0104"]
    restricted = rows[rows.verdict == "restricted"]
    assert set(restricted.bridge) == {"A0104"}
    states("The verdict came {} minutes after", (restricted.time.min() - SHOCK).seconds / 60)


def test_the_page_names_the_verdicts_and_the_queue(followed):
    page = (followed.folder / "road/report.html").read_text()
    assert "At 09:00: A0104 is restricted. A0101 is open. A queue of" in page
    assert "in a queue from further on" in page


def test_live_resumes_and_finds_the_restriction_within_five_minutes(followed):
    lines = (followed.folder / "estimates.jsonl").read_text().splitlines()
    verdicts = {
        estimate["time"][11:19]: {name: v["verdict"] for name, v in estimate["verdicts"].items()}
        for estimate in map(json.loads, lines)
    }
    assert len(verdicts) == len(lines) == 70
    assert verdicts["08:30:00"] == AT_THE_END | {"A0104": "open"}
    assert verdicts["08:35:00"] == AT_THE_END
    page = (followed.folder / "status.html").read_text()
    assert "<title>STALE" in page
    assert "At 08:35: A0104 is restricted." in page
