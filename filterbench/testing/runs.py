"""Runs of a filter that keep to a budget."""

from collections.abc import Iterator

import numpy as np
from numpy.random import default_rng

from ..core.arrays import Array
from ..core.interfaces import Belief, Filter
from ..core.loop import Assimilation
from ..core.settings import build, settings_of
from ..scenarios.base import Scenario
from ..scores.marginals import mean_and_sd
from .budget import Budget


def rebuilt(method: Filter, **settings: float) -> Filter:
    """The filter with those of the settings that it has. It may derive things from them."""
    own = {key: getattr(method, key) for key in settings_of(type(method)) if hasattr(method, key)}
    return build(type(method), own | {key: v for key, v in settings.items() if key in own})


def started(method: Filter, scenario: Scenario, seed: int = 0) -> Assimilation:
    return Assimilation(method, scenario.model, scenario.observation, default_rng(seed))


def beliefs(
    method: Filter,
    scenario: Scenario,
    readings: Array,
    budget: Budget,
    repeats: int = 1,
    least: int | None = None,
) -> Iterator[Belief]:
    """The belief after each reading, for one seed after another. The next cycle may change it."""
    for turn in budget.paced(repeats * len(readings), "cycles", least):
        seed, row = divmod(turn, len(readings))
        if not row:
            cycles = started(method, scenario, seed)
        yield cycles.advance(readings[row])


def moments(belief: Belief) -> Array:
    """The means and the sds, (2, size)."""
    return np.array(mean_and_sd(belief, slice(None)))
