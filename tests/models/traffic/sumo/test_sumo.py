"""Cases simulated by SUMO: how they are drawn, what their files say, and the cache."""

import json
import shutil
from bisect import bisect
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from filterbench.errors import InputError
from filterbench.models.traffic.earthquake.bridges import read_bridges
from filterbench.models.traffic.io.detectors import read_detectors
from filterbench.models.traffic.io.events import read_event
from filterbench.models.traffic.io.options import DetectorOptions
from filterbench.models.traffic.sumo import simulation
from filterbench.models.traffic.sumo.case import (
    Bridge,
    Case,
    Demand,
    OffRamp,
    OnRamp,
    Road,
    Station,
)
from filterbench.models.traffic.sumo.draw import draw_case, loads
from filterbench.models.traffic.sumo.outputs import Field, bridge_truth, moment
from filterbench.models.traffic.sumo.simulation import sumo_version

TINY = Case(
    number=0,
    seed=1,
    road=Road(10, 2, on_ramps=(OnRamp(2, 0.1),), off_ramps=(OffRamp(4, 0.1),)),
    demand=Demand(1800, 1800),
    stations=(
        Station("s01", 1, 125, "missing"),
        Station("s02", 3, 125, "zeros"),
        Station("s03", 5, 125),
        Station("s04", 9, 125),
    ),
    bridges=(Bridge("A", 6, "msc_steel", lanes_lost=2), Bridge("B", 8, "msc_steel")),
    interval_s=30,
    start_s=120,
    shock_s=420,
    reopen_s=840,
    end_s=960,
)


class TestDrawing:
    def test_a_number_always_gives_the_same_case(self):
        assert draw_case(7) == draw_case(7)
        assert draw_case(7).road != draw_case(7 + 36).road
        assert "\n" not in draw_case(7).describe()

    def test_a_negative_number_is_refused(self):
        with pytest.raises(InputError, match="0 or more"):
            draw_case(-1)

    @pytest.mark.parametrize("first", [0, 17, 1000])
    def test_any_36_consecutive_cases_are_balanced(self, first):
        cases = [draw_case(number) for number in range(first, first + 36)]
        assert Counter(case.road.lanes for case in cases) == {2: 12, 3: 12, 4: 12}
        assert Counter(case.interval_s for case in cases) == {30: 24, 300: 12}
        assert Counter(len(case.damaged) for case in cases) == {0: 7, 1: 22, 2: 7}
        trends = Counter(np.sign(case.demand.last_vph - case.demand.first_vph) for case in cases)
        assert trends == {-1: 12, 0: 12, 1: 12}
        bottlenecks = Counter(case.road.bottleneck for case in cases)
        assert bottlenecks == {None: 24, "lane drop": 6, "heavy on-ramp": 6}
        assert sum(case.reopen_s is not None for case in cases) == 5
        assert sum(any(each.fault for each in case.stations) for case in cases) == 10

    def test_every_case_keeps_to_the_rules(self):
        for case in map(draw_case, range(144)):
            positions = [station.position_km for station in case.stations]
            assert np.diff(positions).min() > 0.45
            assert 3 <= len(case.bridges) <= 5
            for bridge in case.damaged:
                assert bridge.position_km > 2.5
                assert 2 <= bisect(positions, bridge.position_km) < len(positions)
                assert bridge.lanes_lost <= case.road.lanes_at(bridge.cell)
            peak = max(loads(case.road, max(case.demand.first_vph, case.demand.last_vph)))
            assert peak > 1 if case.road.bottleneck else 0.59 < peak <= 0.9


@pytest.mark.parametrize(
    ("queued", "verdict"),
    [(slice(0, 6), "restricted"), (slice(0, 9), "open"), (slice(0, 0), "open")],
    ids=["at the head of a queue", "inside a queue", "without a queue"],
)
def test_a_bridge_with_a_lane_shut_is_restricted_only_if_it_holds_the_traffic(queued, verdict):
    case = replace(TINY, bridges=(Bridge("A", 6, "msc_steel", lanes_lost=1),))
    density = np.full((28, 10), 20.0)
    density[:, queued] = 150
    truth = bridge_truth(case, Field(density, np.full((28, 10), 1800.0), np.full((28, 10), 15.0)))
    assert list(truth["verdict"]) == ["open"] * 5 + [verdict] * 7 + ["open"] * 2
    assert set(truth["flow_vph"]) == {1800}


def test_without_the_extra_it_says_how_to_install_it(monkeypatch, tmp_path):
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
    monkeypatch.setattr(simulation, "sumo_version", lambda: None)
    with pytest.raises(InputError, match=r"pip install '\.\[sumo\]'"):
        simulation.case_folder(3)


def test_where_the_cache_is(monkeypatch, tmp_path):
    monkeypatch.delenv("FILTERBENCH_CACHE", raising=False)
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    monkeypatch.setenv("HOME", str(tmp_path))
    assert simulation.cache_folder() == tmp_path / ".cache/filterbench"
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "shared"))
    assert simulation.cache_folder() == tmp_path / "shared/filterbench"
    monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path / "own"))
    assert simulation.cache_folder() == tmp_path / "own"


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    with pytest.MonkeyPatch.context() as patch:
        patch.setenv("FILTERBENCH_CACHE", str(tmp_path_factory.mktemp("cache")))
        return simulation.simulated(TINY)


@pytest.mark.skipif(sumo_version() is None, reason="needs the sumo extra")
@pytest.mark.xdist_group("sumo")
class TestASimulatedCase:
    SHOCK = moment(TINY.shock_s).isoformat()

    def test_the_counts_agree_with_the_true_flow(self, folder):
        readings, truth = (pd.read_csv(folder / name) for name in ("readings.csv", "truth.csv"))
        assert len(truth) == 28 * 10
        both = readings[readings["time"] < self.SHOCK].merge(truth, on=["time", "position_km"])
        both["true_count"] = (both["density_vpkm"] * both["speed_kmh_y"]).fillna(0) / 120
        totals = both.groupby("station")[["count", "true_count"]].sum()
        assert len(totals) == 4
        assert totals["count"].min() > 100
        np.testing.assert_allclose(totals["count"], totals["true_count"], rtol=0.04)

    def test_nothing_crosses_a_closed_bridge_until_it_reopens(self, folder):
        truth = pd.read_csv(folder / "bridge_truth.csv")
        shut, beyond = (truth[truth["bridge"] == name] for name in "AB")
        assert list(shut["verdict"]) == ["open"] * 5 + ["closed"] * 7 + ["open"] * 2
        assert list(shut["minutes_since_loss"].dropna()) == [1, 2, 3, 4, 5, 6, 7]
        assert list(shut["flow_vph"] == 0) == list(shut["verdict"] == "closed")
        assert shut["reached"].all()
        assert set(beyond["verdict"]) == {"open"}
        assert not beyond["reached"].iloc[11]

    def test_stations_fail_at_the_shock(self, folder):
        readings = pd.read_csv(folder / "readings.csv")
        after = readings[readings["time"] >= self.SHOCK].set_index("station")
        assert set(after.index) == {"s02", "s03", "s04"}
        assert not after.loc["s02", ["count", "occupancy_pct"]].any(axis=None)
        assert after.loc["s03", "occupancy_pct"].max() > 45
        assert readings["speed_kmh"].isna().equals(readings["count"] == 0)

    def test_the_product_reads_the_files(self, folder):
        read_detectors(DetectorOptions(file=str(folder / "readings.csv")))
        read_event(folder / "event.geojson")
        assert list(read_bridges(folder / "bridges.csv", [])) == ["A", "B"]
        assert json.loads((folder / "case.json").read_text())["shock_s"] == TINY.shock_s

    def test_the_cache_is_reused_even_without_the_extra(self, folder, monkeypatch):
        monkeypatch.setenv("FILTERBENCH_CACHE", str(folder.parent))
        monkeypatch.setattr(simulation, "simulate", lambda *_: pytest.fail("simulated again"))
        assert simulation.simulated(TINY) == folder
        monkeypatch.setattr(simulation, "sumo_version", lambda: None)
        assert simulation.simulated(TINY) == folder
        with pytest.raises(InputError):
            simulation.simulated(replace(TINY, seed=2))

    def test_a_process_that_finishes_second_keeps_the_first_copy(
        self, folder, monkeypatch, tmp_path
    ):
        simulate = simulation.simulate

        def overtaken(case, work):
            simulate(case, work)
            shutil.copytree(folder, tmp_path / folder.name)

        monkeypatch.setenv("FILTERBENCH_CACHE", str(tmp_path))
        monkeypatch.setattr(simulation, "simulate", overtaken)
        second = simulation.simulated(TINY)
        assert list(tmp_path.iterdir()) == [second]


def test_no_case_shuts_the_lane_that_an_exit_leaves_from():
    for case in map(draw_case, range(1000, 1036)):
        exits = {ramp.cell for ramp in case.road.off_ramps}
        assert all(case.shuts(each) or each.cell + 1 not in exits for each in case.damaged)
