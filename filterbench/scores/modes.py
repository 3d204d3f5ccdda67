"""What a filter believes of a switching model's modes."""

import numpy as np

from ..core.arrays import Array
from ..core.interfaces import Belief, Filter
from ..core.protocols import ModeWeighing, MonitoredModes, Switching
from .base import Collector, Run, Variable
from .sample_kernel import add_state_shares

SURE = 0.9


class ModeReader:
    """Reads the probabilities of a model's modes from one filter's beliefs."""

    def __init__(self, model: Switching, method: Filter) -> None:
        self.field = model.space.fields[model.mode_field]
        self._shape = (self.field.size, len(self.field.states))
        self._columns = model.space[model.mode_field]
        self._monitored = model if isinstance(model, MonitoredModes) else None
        self._weighing = method if isinstance(method, ModeWeighing) else None

    def __call__(self, belief: Belief, t: int) -> Array:
        """(sites, modes): the filter's own if it keeps them, and else its members' shares."""
        if self._monitored:
            return self._monitored.found_modes(belief, t)
        if self._weighing and (own := self._weighing.mode_probabilities(belief)) is not None:
            return own
        if belief.variance is not None:  # Moments say nothing of a discrete state.
            return np.full(self._shape, np.nan)
        modes, shares = belief.ensemble[:, self._columns], np.zeros(self._shape)
        add_state_shares(modes, belief.weights, shares)
        return shares


class Modes(Collector):
    """The modes' probabilities over time, beside the true modes if those are known."""

    def __init__(self, run: Run, model: Switching) -> None:
        self._model, self._kept, self._prior = run.model, run.kept, model.mode_prior
        self._read = ModeReader(model, run.method)
        self._field = field = self._read.field
        truth = run.trial.states[:, run.model.space[field.name]]
        self._truth = np.rint(truth if np.isfinite(truth).all() else truth[:0]).astype(int)
        shape = (run.scenario.steps + 1, field.size, len(field.states))
        self._probability = np.full(shape, np.nan, np.float32)

    def __call__(self, t: int, belief: Belief) -> None:
        self._probability[t] = self._read(belief, t)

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
            prior = np.array([self._prior(t) for t in range(len(probability))], np.float32)
            results[f"{name}_prior"] = Variable(dims, prior, "1", "with no readings", True)
        if len(self._truth):
            last = probability[-1, np.arange(field.size), self._truth[-1]].astype(float).mean()
            results[f"true_{name}"] = Variable(dims[:2], self._truth.astype(np.int8), "1", "state")
            results[f"p_true_{name}"] = Variable((), last, "1", "at the last step; mean over sites")
        return results
