"""What a road adds to each live estimate."""

from typing import Any

from filterbench.extensions import register_live_output
from filterbench.live.describe import Moment

from ..bridges.clock import Clock, elapsed
from ..bridges.verdicts import Since
from ..ctm.base import RoadModel
from .judge import StationJudge, judge_for


@register_live_output("verdicts")
def verdicts(now: Moment) -> dict[str, Any] | None:
    if (judge := judge_for(now.model, now.observation, now.method)) is None:
        return None
    assert isinstance(now.model, RoadModel)
    found = judge.verdicts(now.belief, now.t, now.reading, _since(now))
    return {
        name: {key: _rounded(key, value) for key, value in verdict._asdict().items()}
        for name, verdict in zip(now.model.road.bridges, found, strict=True)
    }


@register_live_output("bottlenecks")
def bottlenecks(now: Moment) -> list[dict[str, Any]] | None:
    if not isinstance(judge := judge_for(now.model, now.observation, now.method), StationJudge):
        return None
    return [
        {
            "between": [judge.stations[each.upstream], judge.stations[each.downstream]],
            "probability": _rounded("probability", each.probability),
            "flow_vph": _rounded("flow_vph", each.flow_vph),
            "minutes": round(float(now.t * judge.monitor.line.minutes - each.began), 1),
        }
        for each in judge.bottlenecks(now.belief)
    ]


def _since(now: Moment) -> Since:
    assert isinstance(now.model, RoadModel)
    if now.start is None:
        return elapsed(now.t * now.model.step_seconds / 60)
    return Clock(now.start, absolute=True).since


def _rounded(key: str, value: str | float) -> str | float:
    return value if isinstance(value, str) else round(float(value), 3 * (key == "probability"))
