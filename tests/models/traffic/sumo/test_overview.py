"""The tables over all cases, from hand-made marks."""

import json
from types import SimpleNamespace

import numpy as np
import xarray as xr

from filterbench.models.traffic.sumo import overview
from filterbench.results.result import Result


def case(story=None, readings="drawn", status="done", **marks):
    """The comparison of one filter on one case."""
    config = {"closure": {"story": story, "readings": readings, "earthquake": True}}
    variables = {
        name: (("run", "claim", "band")[: 1 + np.ndim(value)], [value])
        for name, value in ({"loss_minutes": 0} | marks if marks else {}).items()
    }
    attrs = {"config": json.dumps(config), "filter": "enkf", "status": status}
    job = Result(xr.Dataset(variables, attrs=attrs))
    return SimpleNamespace(results=[job], labels={job: "enkf"})


def cells(table):
    return [dict(zip(table.header, row, strict=True)) for row in table.rows]


def test_minutes_are_summed_by_kind_and_failures_are_shown():
    def closed(minutes, called_open, probability):
        return {
            "closed_minutes": minutes,
            "closed_called_open_minutes": called_open,
            "closed_called_open_probability": probability,
        }

    table = overview.dangerous_errors(
        [
            case("night", "speeds", status="failed"),
            case(**closed(10, 1, 0.6)),
            case(**closed(30, 2, 0.95)),
            case(**closed(20, 0, np.nan)),
        ]
    )
    assert [row[1:7] for row in table.rows] == [
        ["plain", "3", "0", "60", "5.00%", "0.950"],
        ["stories, speeds", "1", "1", "0", "", ""],
    ]
    assert "3 of 60 minutes, with a probability of up to 0.950" in table.verdict


def test_the_brier_score_weighs_each_case_by_its_claims():
    marks = (10, 0.5), (90, 0.1), (0, np.nan)
    table = overview.false_alarms([case(claimed_minutes=n, verdict_brier=b) for n, b in marks])
    assert cells(table)[0]["Brier"] == "0.1400"


def test_each_story_has_a_row_and_each_form_a_column():
    cases = [
        case(story, form, answered_minutes=100, answered_right_minutes=right)
        for story, form, right in [
            ("night", "drawn", 90),
            ("night", "drawn", 80),
            ("night", "speeds", 50),
            ("detour", "drawn", 100),
        ]
    ]
    assert overview.each_story(cases).rows == [
        ["enkf", "detour", "100.0%", "", "0"],
        ["enkf", "night", "85.0%", "50.0%", "0"],
    ]
    assert [row["right"] for row in cells(overview.accuracy(cases))] == ["90.0%", "50.0%"]


def test_the_diagram_has_a_point_for_each_band_with_enough_minutes():
    one = case(
        band_minutes=[[4, 10], [0, 0]],
        band_right_minutes=[[4, 6], [0, 0]],
        band_probability_sum=[[2, 9], [0, 0]],
    )
    of_open, of_convictions = overview.reliability_diagram([one, one]).figure.axes
    assert of_open.lines[-1].get_xydata().tolist() == [[0.9, 0.6]]
    assert not len(of_convictions.lines[-1].get_xydata())
