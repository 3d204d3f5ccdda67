"""What a filter believes of a switching model's modes, such as each bridge's damage."""

from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.interfaces import Belief
from .collector import Collector, Variable
from .sample_kernel import state_shares

SURE = 0.9


def mode_probabilities(model: Any, belief: Belief, t: int) -> Array:
    """(sites, modes): the filter's own if it keeps them, and else its members' shares."""
    apparent = _believed(model, belief)
    # Quicker, in every step, than asking whether it is `Confounded`.
    if hasattr(model, "mode_causes"):
        return np.asarray((apparent[:, None] @ model.mode_causes(t))[:, 0])
    return apparent


def _believed(model: Any, belief: Belief) -> Array:
    if "mode_probabilities" in belief.memory:
        return belief.memory["mode_probabilities"]
    states = len(model.space.fields[model.mode_field].states)
    modes = belief.ensemble[:, model.space[model.mode_field]]
    if belief.variance is not None:  # Moments say nothing of a discrete state.
        return np.full((modes.shape[1], states), np.nan)
    return state_shares(modes, belief.weights, states)


class Modes(Collector):
    """`model` is a `Switching` one, and `states` its true states, if they are known."""

    def __init__(self, model: Any, steps: int, states: Array, kept: bool) -> None:
        self._model, self._kept = model, kept
        self._field = field = model.space.fields[model.mode_field]
        self._truth = np.rint(states[:, model.space[field.name]]).astype(int)
        self._probability = np.full((steps + 1, field.size, len(field.states)), np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        self._probability[t] = mode_probabilities(self._model, belief, t)

    def results(self) -> dict[str, Variable]:
        field, probability, model = self._field, self._probability, self._model
        name, dims = field.name, ("step", "site", "state")
        sites = field.labels or tuple(map(str, range(field.size)))
        labels = (("site", sites), ("state", field.states))
        # Sure from the first step after which the last state's probability stays high.
        final = np.take_along_axis(probability, probability[-1:].argmax(axis=2)[..., None], 2)
        sure = np.logical_and.accumulate(final[::-1, :, 0] >= SURE)[::-1]
        since = np.where(sure[-1], model.time(sure.argmax(axis=0)), np.nan)
        results = {
            f"{name}_probability": Variable(dims, probability, "1", "posterior", labels=labels),
            f"{name}_sure_at": Variable(
                dims[1:2], since, model.time_units, f"P stays above {SURE}"
            ),
        }
        if self._kept:
            prior = np.array([model.mode_prior(t) for t in range(len(probability))], np.float32)
            results[f"{name}_prior"] = Variable(dims, prior, "1", "with no readings", True)
        if len(self._truth):
            last = probability[-1, np.arange(field.size), self._truth[-1]].astype(float).mean()
            results[f"true_{name}"] = Variable(dims[:2], self._truth.astype(np.int8), "1", "state")
            results[f"p_true_{name}"] = Variable((), last, "1", "at the last step; mean over sites")
        return results
