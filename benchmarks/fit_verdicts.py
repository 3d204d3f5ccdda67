"""`python -m benchmarks.fit_verdicts`: fit the verdicts' parameters on cases that are never scored.

It tries each parameter larger and smaller in turn, keeps what clearly lowers the loss, and prints
the values for models/traffic/verdicts/parameters.py. No ensemble filter runs.
"""

import argparse
from dataclasses import replace
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd

import filterbench as fb
from filterbench.models.traffic.io.detectors import DetectorOptions, read_detectors
from filterbench.models.traffic.sumo.marking import HELD, Marking
from filterbench.models.traffic.sumo.outputs import KM_PER_DEGREE, moment
from filterbench.models.traffic.sumo.tuning import FIRST_SCORED
from filterbench.models.traffic.verdicts import bridges
from filterbench.models.traffic.verdicts.judge import damage_so_far
from filterbench.models.traffic.verdicts.outputs import steps_by_minute
from filterbench.models.traffic.verdicts.parameters import Parameters
from filterbench.models.traffic.verdicts.road_filter import RoadFilter
from filterbench.models.traffic.verdicts.verdict import unknown
from tests.support import ROOT

DATA = ROOT.parent / "shared" / "data"
#: The factor by which each is tried. The others are the rates of rare events, such as faults and
#: crashes, of which these days have too few, or too many.
FACTORS = {
    "overload_rate": 3,
    "breakdown_rate": 2,
    "imbalance_rate": 3,
    "spillback_rate": 2,
    "change_rate": 3,
    "least_discharge": 1.05,
    "kept_in_breakdown": 1.07,
    "least_breakdown": 1.12,
    "misjudged": 3,
    "slow_share": 1.08,
    "crawl_share": 1.1,
    "wave_share": 1.5,
    "stray_share": 2,
    "count_error": 1.5,
    "count_weight": 1.25,
}
STORIES = ["one_lane", "crawl", "reopened", "dead_of_night", "detour", "everyone_stops"]
FORMS = ["drawn", "five_minutes", "speeds"]
#: Real days on which nothing is known to have happened: the files, and the minute of the shock.
ORDINARY_DAYS = [
    ("i24/i24_wb.csv", None, 50),
    ("i405/i405n_2006-11-06.csv", "i405/meta_405N_D7.csv", 900),
]
DANGER = 10  # A closed bridge that is called open costs as much as this many other wrong minutes.
# Smaller gains are within the noise of so few cases.
LEAST_GAIN = 0.02


class Day:
    """A corridor's readings as arrays, which can be judged with any parameters."""

    def __init__(self, scenario) -> None:
        model, monitor = scenario.model, scenario.observation.monitor_for(scenario.model)
        readings = scenario.trial(0, 0, reference=np.empty(0)).readings
        self.road, self.clock = monitor.road, scenario.clock
        self.measured = [monitor.measured(reading) for reading in readings]
        self.priors = [damage_so_far(model, t + 1) for t in range(len(readings))]
        self.steps = steps_by_minute(len(readings), model.step_seconds)

    def verdicts(self, parameters: Parameters) -> list[list]:
        """By minute and bridge."""
        own = self.road
        road = RoadFilter(own.line, own.names, own.spans, own.laws, parameters)
        state, found = road.first(), {0: [unknown("not_judged")] * len(own.names)}
        for t, (measured, prior) in enumerate(zip(self.measured, self.priors, strict=True), 1):
            state = road.next(state, measured, prior)
            if t in self.steps:
                minute = t * own.line.minutes
                found[t] = bridges.verdicts(road, state, prior, minute, self.clock.since)
        return [found[t] for t in self.steps]


class SimulatedDay(Day):
    def __init__(self, number: int, story: str | None = None, form: str = "drawn") -> None:
        assert number < FIRST_SCORED, "that case is kept for the published scores"
        words = f"closure.case={number} closure.story={story or 'null'} closure.readings={form}"
        super().__init__(scenario := fb.load_scenario("closure", *words.split()))
        self.case, self.truth = scenario.case, pd.read_csv(scenario.folder / "bridge_truth.csv")

    def scores(self, parameters: Parameters) -> dict[str, float]:
        found = self.verdicts(parameters)
        late = int(self.clock.start - moment(self.case.start_s).timestamp()) // 60

        def said(name: str) -> np.ndarray:
            return np.array([[getattr(each, name) for each in minute] for minute in found])

        return Marking(self.case, self.truth, said, self.road.line.minutes, late).scores()


class RealDay(Day):
    """A real road, with a made-up bridge in every other gap and a severe made-up earthquake."""

    def __init__(self, file: str, stations_file: str | None = None, shock_minute: int = 50) -> None:
        files = {
            "file": str(DATA / file),
            "stations_file": stations_file and str(DATA / stations_file),
        }
        words = [f"detectors.{key}={path}" for key, path in files.items() if path]
        read = read_detectors(DetectorOptions(**files))
        places = pd.DataFrame({"lat": 0.0, "lon": read.positions_km / KM_PER_DEGREE})
        places = places.assign(**read.stations.reset_index().filter(["lat", "lon", "position"]))
        listed = places.rolling(2).mean()[1::2].assign(length_km=0.1, **{"class": "msc_steel"})
        listed["name"] = [f"at {each:.2f}" for each in listed.position]
        listed = listed.rename(columns={"position": read.position_column})
        where = f"lat:{listed.lat.mean() + 0.15},lon:{listed.lon.mean()}"
        quake = f"+model.quake={{magnitude:6.8,{where},time_min:{shock_minute}}}"
        with TemporaryDirectory() as folder:
            listed.to_csv(bridges_file := f"{folder}/bridges.csv", index=False)
            super().__init__(
                fb.load_scenario("corridor", *words, f"model.bridges_file={bridges_file}", quake)
            )

    def scores(self, parameters: Parameters) -> dict[str, float]:
        """Every conviction counts as false."""
        said = pd.Series([each.verdict for minute in self.verdicts(parameters) for each in minute])
        return {
            "false_minutes": said.isin(HELD).sum(),
            "open_minutes": (said == "open").sum(),
            "other_minutes": len(said),
        }


def loss(days: list[SimulatedDay | RealDay], parameters: Parameters) -> float:
    """In bridge-minutes: the wrong ones, and the Brier score's sum."""
    rows = pd.DataFrame([day.scores(parameters) for day in days])
    total = rows.sum()
    wrong = total.answered_minutes - total.answered_right_minutes + total.false_minutes
    brier = (rows.verdict_brier * rows.claimed_minutes).sum()
    return float(wrong + DANGER * total.closed_called_open_minutes + brier)


def fit(days: list[SimulatedDay | RealDay], rounds: int) -> Parameters:
    best = Parameters()
    least = loss(days, best)
    print(f"at the defaults: loss {least:.1f}", flush=True)
    for name, factor in list(FACTORS.items()) * rounds:
        for scale in (factor, 1 / factor):
            tried = replace(best, **{name: float(f"{getattr(best, name) * scale:.2g}")})
            if (found := loss(days, tried)) < (1 - LEAST_GAIN) * least:
                best, least = tried, found
                break
        print(f"{name} = {getattr(best, name):g}: loss {least:.1f}", flush=True)
    return best


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=72, help="plain cases, from number 0")
    parser.add_argument("--stories", nargs="*", default=STORIES, help="case 0 of each")
    parser.add_argument("--rounds", type=int, default=1)
    flags = parser.parse_args()
    if not DATA.is_dir():
        parser.error("the real days' files are not beside the project")
    days = [SimulatedDay(number) for number in range(flags.cases)]
    days += [SimulatedDay(0, story, form) for story in flags.stories for form in FORMS]
    # A mild loss is the hardest to tell from an everyday queue.
    days += [SimulatedDay(number, "one_lane", form) for number in (1, 2, 3) for form in FORMS]
    print(fit(days + [RealDay(*each) for each in ORDINARY_DAYS], flags.rounds))


if __name__ == "__main__":
    main()
