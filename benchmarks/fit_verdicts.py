"""`python -m benchmarks.fit_verdicts`: fit the verdicts' parameters on cases that are never scored.

It tries each parameter larger and smaller in turn, keeps what clearly lowers the loss, and prints
the values for models/traffic/verdicts/parameters.py. No ensemble filter runs.
"""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd

import filterbench as fb
from filterbench.models.traffic.sumo.marking import Marking
from filterbench.models.traffic.sumo.outputs import moment
from filterbench.models.traffic.sumo.tuning import FIRST_SCORED
from filterbench.models.traffic.verdicts import bridges
from filterbench.models.traffic.verdicts.judge import damage_so_far
from filterbench.models.traffic.verdicts.outputs import steps_by_minute
from filterbench.models.traffic.verdicts.parameters import Parameters
from filterbench.models.traffic.verdicts.road_filter import RoadFilter
from filterbench.models.traffic.verdicts.verdict import unknown

#: The factor by which each is tried. The others describe what simulated roads lack, such as real
#: stop-and-go waves and faults on an ordinary day, so these cases cannot fit them.
FACTORS = {
    "drift": 2.5,
    "change_rate": 3,
    "slow_share": 1.1,
    "count_error": 1.5,
    "count_weight": 1.25,
    "stray_share": 2,
}
STORIES = ["one_lane", "crawl", "reopened", "dead_of_night", "detour", "everyone_stops"]
DANGER = 10  # A closed bridge that is called open costs as much as this many other wrong minutes.
COVERAGE = 0.9
# Smaller gains only fit SUMO's tidy readings: taking them convicted an everyday queue on I-24.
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


def loss(days: list[SimulatedDay], parameters: Parameters) -> float:
    """In bridge-minutes: the wrong ones, the Brier score's sum, and the intervals' miscoverage."""
    rows = pd.DataFrame([day.scores(parameters) for day in days])
    total = rows.sum()
    wrong = total.answered_minutes - total.answered_right_minutes + total.false_minutes
    miscovered = abs(total.covered_minutes - COVERAGE * total.measured_minutes)
    brier = (rows.verdict_brier * rows.claimed_minutes).sum()
    return float(wrong + DANGER * total.closed_called_open_minutes + brier + miscovered)


def fit(days: list[SimulatedDay], rounds: int) -> Parameters:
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
    parser.add_argument("--cases", type=int, default=18, help="plain cases, from number 0")
    parser.add_argument("--stories", nargs="*", default=STORIES, help="case 0 of each")
    parser.add_argument("--rounds", type=int, default=1)
    flags = parser.parse_args()
    days = [SimulatedDay(number) for number in range(flags.cases)]
    print(fit(days + [SimulatedDay(0, story) for story in flags.stories], flags.rounds))


if __name__ == "__main__":
    main()
