"""The traffic that a belief shows now, and that it leads one to expect."""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator

from filterbench.core.interfaces import Belief
from filterbench.numerics.arrays import Array
from filterbench.plugins.boundary import replace_failed
from filterbench.scores.fields import LEVELS, quantiles
from filterbench.scores.marginals import equally_weighted

from ..ctm.base import RoadModel

_MEMBERS = 60
_EVERY_MINUTES = 2


class Traffic(NamedTuple):
    """At some times, each the end of an interval, in the model's minutes."""

    minutes: Array  # (times,)
    speed: Array  # (times, cells), km/h
    queue: Array  # (times, levels), km
    travel: Array  # (times, levels), minutes; infinite through a closed bridge


def conditions(model: RoadModel, belief: Belief) -> tuple[Array, Array, Array]:
    """One time of `Traffic`. The travel time is that of the first route."""
    found = model.summaries(belief.ensemble)
    queue, travel = (
        quantiles(found[name].values, belief)[:, 0]
        if name in found
        else np.full(len(LEVELS), np.nan)
        for name in ("queue_length", "travel_time")
    )
    return belief.weights @ model.speeds(belief.ensemble, slice(None)), queue, travel


def forecast(
    model: RoadModel, belief: Belief, t: int, minutes: float, rng: Generator
) -> Traffic | None:
    """The next `minutes` after step `t`. A belief of moments alone is not a state to step."""
    if belief.variance is not None or not minutes:
        return None
    every = max(int(_EVERY_MINUTES * 60 / model.step_seconds), 1)
    last = t + math.ceil(minutes * 60 / model.step_seconds - 1e-9)
    members, rows = equally_weighted(belief, _MEMBERS, rng), []
    for step in range(t + 1, last + 1):
        members = replace_failed(model.step(members, step, rng))[0]
        if (last - step) % every == 0:
            rows.append((step * model.step_seconds / 60, *conditions(model, Belief(members))))
    return Traffic(*map(np.array, zip(*rows, strict=True)))
