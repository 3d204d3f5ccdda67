"""The verdicts of a run, as stored results and as live output."""

from collections.abc import Iterable
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np

from filterbench.core.interfaces import Belief, Filter, Model, Observation
from filterbench.core.protocols import Monitor
from filterbench.extensions import register_live_output, register_score
from filterbench.live.describe import Moment
from filterbench.numerics.arrays import Array
from filterbench.plugins.declarations import well_behaved
from filterbench.scores.base import Run, Score, Variable

from ..ctm.base import RoadModel
from ..road.clock import Clock, Since, elapsed
from .judge import ModelledBridges, StationJudge, judge_for
from .verdict import CAUSES, VERDICTS, Verdict

#: A verdict's numbers, by the names under which they are stored.
NUMBERS = {f"verdict_{name}": name for name in Verdict._fields[2:7]}
_NOT_REACHED = Verdict("unknown", "the filter had diverged", np.nan)
_NO_READINGS = Verdict("unknown", "there are no readings yet")


def steps_by_minute(steps: int, step_seconds: float) -> Array:
    """The last step that has ended by minute 1, 2, ... of a run."""
    minutes = np.arange(1, int(steps * step_seconds / 60 + 1e-6) + 1)
    return (minutes * 60 / step_seconds + 1e-6).astype(int)


class Verdicts:
    """Gathers a run's verdicts and bottlenecks, at the last step of each minute."""

    def __init__(self, run: Run) -> None:
        scenario, model = run.scenario, run.model
        judge = judge_for(model, run.trial.observation, run.method)
        assert judge is not None
        assert isinstance(model, RoadModel)
        self._judge, self._readings, self._model = judge, run.trial.readings, model
        clock = getattr(scenario, "clock", None)  # Recorded readings have one; a twin has none.
        self.clock = clock if isinstance(clock, Clock) else None
        self.steps, self.stations = (
            steps_by_minute(scenario.steps, model.step_seconds),
            judge.stations,
        )
        self._by_step = {int(t): [_NOT_REACHED] * len(model.road.bridges) for t in self.steps}
        self._by_step[0] = [_NO_READINGS] * len(model.road.bridges)
        self._flows: dict[tuple[int, int], float] = {}
        #: By step and overpass, the probability of a bottleneck that was found beneath it.
        self.beneath: dict[tuple[int, str], float] = {}
        self._findings = judge.first_findings() if isinstance(judge, ModelledBridges) else {}

    def __call__(self, t: int, belief: Belief) -> None:
        if t and isinstance(self._judge, ModelledBridges):
            # A twin's monitor runs here, so that it costs only the runs whose verdicts are kept.
            self._findings = self._judge.next_findings(self._findings, self._readings[t - 1], t)
            belief = replace(belief, findings=self._findings)
        if t and t in self._by_step:
            since = self.clock.since if self.clock else elapsed(t * self._model.step_seconds / 60)
            self._by_step[t] = self._judge.verdicts(belief, t, since)
            for found in self._judge.bottlenecks(belief):
                for gap in range(found.upstream, found.downstream):
                    self._flows[t, gap] = found.flow_vph
                if isinstance(self._judge, StationJudge):
                    for name in self._judge.overpasses(found):
                        self.beneath[t, name] = found.probability

    def field(self, name: str, steps: Iterable[int]) -> Array:
        """One part of the verdicts, (steps, bridges)."""
        return np.array([[getattr(each, name) for each in self._by_step[t]] for t in steps])

    def flows(self, steps: Array) -> Array:
        """What leaves each gap that holds a bottleneck, (steps, gaps); NaN for the others."""
        flows = np.full((len(steps), len(self.stations) - 1), np.nan, np.float32)
        for (t, gap), flow in self._flows.items():
            flows[steps.searchsorted(t), gap] = flow
        return flows


@register_score("verdicts")
@well_behaved
class StoredVerdicts(Score):
    held_out = False

    def __init__(self, run: Run) -> None:
        super().__init__(run)
        self._verdicts = Verdicts(run)

    @classmethod
    def applies(cls, run: Run) -> bool:
        return run.kept and judge_for(run.model, run.trial.observation, run.method) is not None

    def __call__(self, t: int, belief: Belief) -> None:
        self._verdicts(t, belief)

    def results(self) -> dict[str, Variable]:
        verdicts, model = self._verdicts, self.run.model
        assert isinstance(model, RoadModel)
        if not len(verdicts.steps):
            return {}
        steps, firsts = np.unique(verdicts.steps, return_index=True)
        found = {
            "verdict_from": Variable(
                ("judged",), firsts + 1, "min", "the first minute it holds for"
            ),
            "verdict_until": Variable(
                ("judged",), np.append(firsts[1:], len(verdicts.steps)), "min", "the last minute"
            ),
        }
        if clock := verdicts.clock:
            from filterbench.io.times import spelled_time

            start = np.array(spelled_time(clock.start, clock.absolute))
            found["clock_start"] = Variable((), start, "", "the time of step 0")
            found["clock_zone"] = Variable((), np.array(clock.zone or ""), "", "the readings' zone")
        if len(names := verdicts.stations) > 1:
            gaps = [f"{a} to {b}" for a, b in pairwise(names)]
            about = "what leaves a gap between stations that has lost capacity"
            found["bottleneck_flow"] = Variable(
                ("judged", "gap"), verdicts.flows(steps), "veh/h", about, labels=[("gap", gaps)]
            )
        if over := list(getattr(model, "overpasses", ())):
            chances = np.array(
                [[verdicts.beneath.get((t, n), np.nan) for n in over] for t in steps]
            )
            about = "the probability of a bottleneck that was found beneath it"
            found["blocked_beneath"] = Variable(
                ("judged", "overpass"), chances, "1", about, labels=[("overpass", over)]
            )
        if model.road.bridges:
            dims, labels = ("judged", "site"), [("site", list(model.road.bridges))]
            words, reasons = (verdicts.field(name, steps) for name in ("verdict", "reason"))
            found["verdict"] = Variable(dims, words, "", ", ".join(VERDICTS), labels=labels)
            found["verdict_reason"] = Variable(dims, reasons, "", "why")
            causes, groups = (verdicts.field(name, steps) for name in ("cause", "group"))
            found["verdict_cause"] = Variable(dims, causes, "", ", ".join(CAUSES))
            about = "the first of the bridges that share this verdict, if several do"
            found["verdict_group"] = Variable(dims, groups, "", about)
            for stored, name in NUMBERS.items():
                units = "1" if name == "probability" else "veh/h"
                found[stored] = Variable(dims, verdicts.field(name, steps), units, name)
        return {name: variable._replace(kept=True) for name, variable in found.items()}


# What a road adds to each live estimate.


@register_live_output("verdicts")
def verdicts(now: Moment) -> dict[str, Any] | None:
    if (judge := judge_for(now.model, now.observation, now.method)) is None:
        return None
    assert isinstance(now.model, RoadModel)
    found = judge.verdicts(now.belief, now.t, _since(now))
    return {
        name: {key: _rounded(key, value) for key, value in verdict._asdict().items()}
        for name, verdict in zip(now.model.road.bridges, found, strict=True)
    }


def _twins_monitor(model: Model, observation: Observation, method: Filter) -> Monitor | None:
    judge = judge_for(model, observation, method)
    return judge if isinstance(judge, ModelledBridges) else None


# A live session runs this beside its filter, and keeps its findings in checkpoints.
vars(verdicts)["monitor_for"] = _twins_monitor


@register_live_output("bottlenecks")
def bottlenecks(now: Moment) -> list[dict[str, Any]] | None:
    if not isinstance(judge := judge_for(now.model, now.observation, now.method), StationJudge):
        return None
    return [
        {
            "between": [judge.stations[each.upstream], judge.stations[each.downstream]],
            "probability": _rounded("probability", each.probability),
            "flow_vph": _rounded("flow_vph", each.flow_vph),
            "minutes": round(float(each.minutes), 1),
        }
        | ({"beneath": names} if (names := judge.overpasses(each)) else {})
        for each in judge.bottlenecks(now.belief)
    ]


def _since(now: Moment) -> Since:
    assert isinstance(now.model, RoadModel)
    if now.start is None:
        return elapsed(now.t * now.model.step_seconds / 60)
    return Clock(now.start, absolute=True).since


def _rounded(key: str, value: str | float) -> str | float:
    return value if isinstance(value, str) else round(float(value), 3 * (key == "probability"))
