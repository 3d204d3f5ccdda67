"""A belief about lasting modes, after the news that gave rise to them has changed."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np

from ..core.arrays import Array
from ..core.interfaces import Belief, Filter
from ..core.protocols import ModeWeighing, MonitoredModes, Switching
from ..scores.modes import ModeReader

_RESOLUTION = 1e-12  # Of the probabilities that a filter keeps apart from its members.


def with_new_prior(
    belief: Belief, t: int, method: Filter, old: Switching, new: Switching, first: Collection[str]
) -> Belief:
    """By Bayes' rule: what the readings said of each mode stays, and its prior is exchanged.

    `first` names what the filter's memory held at time 0.
    """
    before, after = old.mode_prior(t), new.mode_prior(t)
    if isinstance(new, MonitoredModes) or np.array_equal(before, after):
        return belief
    own = method.mode_probabilities(belief) if isinstance(method, ModeWeighing) else None
    held = ModeReader(old, method)(belief, t)
    # Members say nothing of a mode that is rarer than one of them.
    least = 1 / len(belief.ensemble) if own is None else _RESOLUTION
    weights = after * np.nan_to_num((held + least) / (before + least), nan=1)
    wanted = weights / weights.sum(axis=1, keepdims=True)

    def moved(values: Array) -> Array:
        shape = np.shape(values)
        is_states = len(shape) > 1 and shape[-1] == new.space.size != shape[-2]
        return _in_modes(values, new.space[new.mode_field], wanted) if is_states else values

    memory = {k: wanted if v is own else moved(v) for k, v in belief.memory.items()}
    if own is not None and not after[:, 1:].any():  # It has no modes left to weigh.
        memory = {name: values for name, values in memory.items() if name in first}
    ensemble = _in_modes(belief.ensemble, new.space[new.mode_field], wanted)
    return replace(belief, ensemble=ensemble, memory=memory)


def _in_modes(states: Array, columns: slice, shares: Array) -> Array:
    """States (..., members, size) with modes in these shares (sites, modes), in the same order."""
    ranks = states[..., columns].argsort(axis=-2, kind="stable").argsort(axis=-2)
    levels = (ranks + 0.5) / states.shape[-2]
    moved = states.copy()
    moved[..., columns] = (levels[..., None] > shares.cumsum(axis=1)[:, :-1]).sum(axis=-1)
    return moved
