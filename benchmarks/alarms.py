"""Incident alarms on four weeks of SR-57, against the California Highway Patrol's log."""

from collections.abc import Iterator
from datetime import timedelta

import numpy as np
import pandas as pd

import filterbench as fb
from filterbench.core.loop import Assimilation
from filterbench.models.traffic.verdicts.judge import StationJudge
from tests.support import ROOT

from .environments import Unavailable

FOLDER = ROOT.parent / "shared" / "data" / "sr57"
# Spells this near to each other are one alarm, and an alarm this near to an incident meets it.
SAME_MINUTES, NEAR_MILES, EARLY_MINUTES, LATE_MINUTES = 30, 1.0, 20, 30


def incidents() -> Iterator[str]:
    if not FOLDER.is_dir():
        raise Unavailable("the SR-57 files are not beside the project")
    readings = FOLDER / "sr57_s.csv.gz"
    scenario = fb.load_scenario("corridor", f"detectors.file={readings}")
    rows = pd.read_csv(readings, dtype={"station": str})
    miles, days = rows.groupby("station").postmile.first(), rows.time.nunique() / 288
    log = pd.read_csv(FOLDER / "sr57_s_incidents.csv", parse_dates=["start"])
    for name, settings in (("enkf", ["filter.members=4"]), ("california", [])):
        alarms = _alarms(scenario, fb.load_filter(name, "corridor", *settings), miles)
        met = [_share_met(alarms, log, timedelta(days=shift)) for shift in (0, -7, 7)]
        yield (
            f"{'any filter' if settings else name}: {len(alarms) / days:.1f} alarms a day; "
            f"{met[0]:.0%} meet a logged incident, and {np.mean(met[1:]):.0%} would by chance"
        )


def _alarms(scenario, method, miles):
    """Each one's first time, last time and postmile."""
    cycles = Assimilation(method, scenario.model, scenario.observation, np.random.default_rng(0))
    monitor = scenario.observation.monitor_for(scenario.model)
    judge, alarms = StationJudge(scenario.model, monitor, cycles.method), []

    def watch(t, belief):
        now = scenario.clock.at(scenario.model.time(t))
        for found in judge.bottlenecks(belief):
            mile = miles[[judge.stations[found.upstream], judge.stations[found.downstream]]].mean()
            recent = (each for each in alarms if now - each[1] <= timedelta(minutes=SAME_MINUTES))
            if same := next((each for each in recent if abs(each[2] - mile) <= NEAR_MILES), None):
                same[1] = now
            else:
                alarms.append([now, now, mile])

    readings = scenario.trial(0, 0, reference=np.empty(0)).readings
    cycles.run(readings, [watch])
    return alarms


def _share_met(alarms, log, shift):
    """With the log moved by a week, it is the share that chance alone gives."""
    weeks = timedelta(days=28)
    starts = log.start.min().normalize() + (log.start - log.start.min().normalize() + shift) % weeks
    first = starts - timedelta(minutes=EARLY_MINUTES)
    last = starts + pd.to_timedelta(log.duration_min + LATE_MINUTES, "min")
    return np.mean(
        [
            ((first <= began) & (began <= last) & (abs(log.postmile - mile) <= NEAR_MILES)).any()
            for began, _, mile in alarms
        ]
    )
