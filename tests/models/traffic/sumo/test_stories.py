"""The stories: how they are drawn, and that SUMO does what each one claims."""

from bisect import bisect
from dataclasses import replace
from typing import get_args

import pandas as pd
import pytest

from filterbench.errors import InputError
from filterbench.models.traffic.sumo.case import (
    Bridge,
    Case,
    Demand,
    OffRamp,
    OnRamp,
    Road,
    Station,
    Story,
)
from filterbench.models.traffic.sumo.draw import draw_case
from filterbench.models.traffic.sumo.simulation import _digest, simulated, sumo_version
from filterbench.models.traffic.sumo.stories import SCRIPTS, StoryName, draw_story
from filterbench.models.traffic.sumo.tuning import FIRST_SCORED, TuningCase, tuning_case


def test_every_name_has_a_script():
    assert tuple(SCRIPTS) == get_args(StoryName)


def test_roads_and_drivers_vary_with_the_story_and_the_number():
    cases = [draw_story(name, number) for name in SCRIPTS for number in range(2)]
    assert cases[0] == draw_story("closed", 0)
    assert len({case.stations for case in cases}) == len({case.drivers for case in cases}) == 36
    assert {case.road.lanes for case in cases} == {2, 3, 4}


@pytest.mark.parametrize("name", SCRIPTS)
def test_stations_tell_each_bridge_from_the_ramps_and_the_crash(name):
    for case in (draw_story(name, number) for number in range(10)):
        a, b, c, d = (bridge.cell for bridge in case.bridges)
        crash = [case.story.crash_cell] * (name == "crash_elsewhere")
        cells = [a, case.road.off_ramps[0].cell, b, case.road.on_ramps[0].cell, c, *crash, d]
        gaps = [bisect([station.cell for station in case.stations], cell) for cell in cells]
        assert gaps == sorted(set(gaps))
        assert 0 < gaps[0] < gaps[-1] < len(case.stations)
        assert {answer.bridge for answer in case.story.answers} == set("ABCD")
        assert any(station.fault for station in case.stations) == bool(SCRIPTS[name].fault)


def test_a_plain_case_is_the_one_that_was_released():
    assert _digest(draw_case(0)) == "6747296d3999"


def test_a_scored_case_is_refused_for_tuning():
    with pytest.raises(InputError, match="tuning case"):
        tuning_case(FIRST_SCORED, "night")


#: Five minutes pass before the shock, and seven after it.
SMALL = Case(
    number=0,
    seed=1,
    road=Road(14, 2, on_ramps=(OnRamp(10, 0.05),), off_ramps=(OffRamp(4, 0.1),)),
    demand=Demand(1200, 1200),
    stations=tuple(Station(f"s{cell:02}", cell, 125) for cell in (2, 6, 8, 12)),
    bridges=(Bridge("B", 7, "msc_steel"),),
    interval_s=30,
    start_s=120,
    shock_s=420,
    end_s=840,
)
FALLEN = (Bridge("B", 7, "msc_steel", lanes_lost=2),)


@pytest.mark.skipif(sumo_version() is None, reason="needs the sumo extra")
class TestInSumo:
    @pytest.fixture(autouse=True)
    def _cache(self, monkeypatch, tmp_path):
        monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))

    def told(self, story, **changes):
        case = replace(SMALL, story=story, **changes)
        folder = simulated(case)
        return TuningCase(case, folder, folder / "readings.csv")

    @pytest.mark.parametrize(("detour_s", "has_queue"), [(420, False), (540, True)])
    def test_traffic_goes_round(self, detour_s, has_queue):
        told = self.told(Story("detour", detour_s=detour_s), bridges=FALLEN)
        truth, late = told.truth(), told.readings()["count"].iloc[-4:].sum()
        assert list(truth["verdict"]["B"]) == ["open"] * 5 + ["closed"] * 7
        assert not truth["flow_vph"]["B"].iloc[-5:].any()
        assert late["s06"] == late["s08"] == 0
        assert late["s12"] > 20
        field = pd.read_csv(told.folder / "truth.csv")
        before = field[field["position_km"] == 1.625]["density_vpkm"]
        assert (before.iloc[-1] > 50) == has_queue

    def test_a_crawl_is_restricted_and_frozen_stations_repeat_themselves(self):
        stations = (replace(SMALL.stations[0], fault="frozen"), *SMALL.stations[1:])
        told = self.told(Story("crawl", crawling=("B",)), stations=stations)
        assert list(told.truth()["verdict"]["B"]) == ["open"] * 5 + ["restricted"] * 7
        assert told.truth()["flow_vph"]["B"].iloc[-3:].mean() > 500
        frozen = told.readings().xs("s02", axis=1, level="station")
        assert len(frozen.iloc[9:].drop_duplicates()) == 1
        assert len(frozen.iloc[8:].drop_duplicates()) == 2

    def test_everyone_stops_and_goes_on(self):
        told = self.told(Story("everyone_stops", halt_s=90))
        speeds = pd.read_csv(told.folder / "truth.csv").groupby("time")["speed_kmh"].mean()
        assert speeds.iloc[11] < 5
        assert speeds.iloc[-1] > 80
