"""The marks that hand-made verdicts get, against answers that are counted by hand."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from filterbench.models.traffic.sumo.case import Answer, Bridge, Case, Demand, Road, Station, Story
from filterbench.models.traffic.sumo.marking import Marking

MINUTES = 20
#: The shock comes after five minutes, so row k is of minute k - 4 after it.
PLAIN = Case(
    number=0,
    seed=0,
    road=Road(10, 2),
    demand=Demand(2000, 2000),
    stations=(Station("s01", 9, 125),),
    bridges=tuple(Bridge(name, 4 + 2 * k, "msc_steel") for k, name in enumerate("ABC")),
    interval_s=30,
    start_s=0,
    shock_s=300,
    end_s=60 * MINUTES,
)
ANSWERS = Answer("A", 6, 15, ("closed", "unknown")), Answer("B", 1, 15, ("open", "unknown"))
STORY = replace(PLAIN, story=Story("frozen_feed", answers=ANSWERS))


def truth(verdict):
    """Bridge A has that verdict from the shock on."""
    minutes = np.arange(1, MINUTES + 1)
    loses = {"minutes_since_loss": np.where(minutes > 5, minutes - 5, np.nan)}
    loses["verdict"] = np.where(minutes > 5, verdict, "open")
    rows = [{"bridge": "A", **loses}, *({"bridge": name, "verdict": "open"} for name in "BC")]
    table = pd.concat(pd.DataFrame({"time": minutes, **each}) for each in rows)
    flow = np.where(table["verdict"] == "closed", 0, 2000)
    return table.assign(flow_vph=flow, reached=True, lanes_open=1)


@pytest.fixture
def said():
    """Every bridge is surely open."""
    words = {"verdict": "open", "cause": "crossing", "group": ""}
    numbers = dict.fromkeys(("flow_vph", "capacity_vph", "capacity_low", "capacity_high"), np.nan)
    return {
        name: np.full((MINUTES, 3), value, object if name in words else float)
        for name, value in (words | numbers | {"probability": 1.0}).items()
    }


def scores(case, true, said, interval_minutes=0.5):
    return Marking(case, truth(true), said.__getitem__, interval_minutes).scores()


def test_marks_are_those_counted_by_hand(said):
    said["verdict"][8:19, 0] = "restricted"  # From the loss's 4th minute, and not in its last.
    said["verdict"][10:13, 1:] = "restricted"
    said["group"][10:13, :2] = "A"
    capacity = np.full((20, 3), 2100.0)
    capacity[18] = 2600
    said |= {"capacity_vph": capacity, "capacity_low": capacity - 200}
    said["probability"] = np.array([[0.95, 0.5, 0.95]] * 20)
    said["capacity_high"] = capacity + 200

    expected = {
        "loss_minutes": 6,
        "right_minutes": 5,
        "right_and_close_minutes": 4,
        "other_minutes": 40,
        "false_minutes": 3,
        "sure_minutes": 14,
        "sure_and_wrong_minutes": 3,
        "measured_minutes": 5,
        "covered_minutes": 4,
        "verdict_delay": 4,
        "capacity_error": pytest.approx((4 * 100 + 600) / 5),
    }
    found = scores(PLAIN, "restricted", said)
    assert {name: found[name] for name in expected} == expected


@pytest.mark.parametrize(
    ("case", "interval_minutes", "closed", "called_open", "probability"),
    [(PLAIN, 0.5, 6, 2, 0.7), (PLAIN, 5, 1, 0, np.nan), (STORY, 5, 10, 6, 0.8)],
)
def test_a_closed_bridge_called_open(
    said, case, interval_minutes, closed, called_open, probability
):
    said["verdict"][16:, 0] = "closed"  # From the 12th minute.
    said["probability"][10:14, 0], said["probability"][14:16, 0] = 0.8, 0.7
    found = scores(case, "closed", said, interval_minutes)
    assert (found["closed_minutes"], found["closed_called_open_minutes"]) == (closed, called_open)
    assert found["closed_called_open_probability"] == pytest.approx(probability, nan_ok=True)
    assert (found["all_closed_minutes"], found["all_closed_called_open_minutes"]) == (15, 11)


def test_an_open_neighbour_does_not_excuse_open(said):
    said["group"][:, :2] = "A"
    assert scores(PLAIN, "closed", said)["right_minutes"] == 0


@pytest.mark.parametrize(
    ("verdict", "cause", "right"),
    [
        ("unknown", "station_fault", 25),
        ("unknown", "not_judged", 0),
        ("open", "crossing", 15),
        ("closed", "queue", 10),
        ("restricted", "queue", 0),
    ],
)
def test_a_story_is_marked_by_its_answers(said, verdict, cause, right):
    said["verdict"][:], said["cause"][:] = verdict, cause
    found = scores(STORY, "closed", said)
    assert (found["answered_minutes"], found["answered_right_minutes"]) == (25, right)
    assert found["crossed_minutes"] == 30
    assert found["crossed_called_unknown_minutes"] == 30 * (verdict == "unknown")
    assert np.isnan(found["verdict_delay"]), "A may be unknown, so it need not be found"


def test_the_brier_score_and_the_bands(said):
    said["verdict"][:, 2] = "unknown"
    said["verdict"][10:, 0] = "closed"
    said["probability"][:, 0] = 0.75  # Wrong for five minutes, and right for ten.
    marking = Marking(PLAIN, truth("closed"), said.__getitem__, 0.5)
    assert marking.scores()["claimed_minutes"] == 30
    assert marking.scores()["verdict_brier"] == pytest.approx((5 * 0.75**2 + 10 * 0.25**2) / 30)
    assert {name: sums.tolist() for name, sums in marking.reliability().items()} == {
        "band_minutes": [[0, 0, 0, 5, 0, 0, 15], [0, 0, 0, 10, 0, 0, 0]],
        "band_right_minutes": [[0, 0, 0, 0, 0, 0, 15], [0, 0, 0, 10, 0, 0, 0]],
        "band_probability_sum": [[0, 0, 0, 3.75, 0, 0, 15], [0, 0, 0, 7.5, 0, 0, 0]],
    }


def test_verdicts_that_begin_late_meet_the_truth_of_their_own_minutes(said):
    said["verdict"][5:, 0] = "closed"
    found = Marking(PLAIN, truth("closed"), lambda name: said[name][2:], 0.5, 2).scores()
    assert (found["verdict_brier"], found["verdict_delay"]) == (0, 1)
