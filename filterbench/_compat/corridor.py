"""A corridor's states and readings as earlier releases laid them out.

The corridor's model and its stations take these functions as their `from_earlier`. The frame may
not import those classes, so they are typed as `Any`.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray


def upgraded_states(self: Any, values: NDArray[Any]) -> NDArray[Any] | None:
    """States (..., earlier size) in the model's columns; None if no release had that size.

    Earlier states had no offset of the speed, which is the same as an offset of zero.
    """
    size = self.space["speed_offset"].start
    earlier = values if values.shape[-1] == size else _from_first_release(self, values)
    if earlier is None:
        return None
    return np.concatenate([earlier, np.zeros((*values.shape[:-1], self.space.size - size))], -1)


def _from_first_release(model: Any, values: NDArray[Any]) -> NDArray[Any] | None:
    """The first release's state had a cell transmission model's columns, and no queues.

    What damage added to the density there joins the waves; the stations then show its queue.
    """
    cells, bridges, knots = model.grid.cells, len(model.road.bridges), len(model.knots_km)
    unused = len(model.grid.stretch_of) - cells + model.grid.diagram.size
    sizes = [cells, unused, bridges, knots, cells, cells, cells * bool(bridges)]
    if values.shape[-1] != sum(sizes):
        return None
    parts = np.split(values, np.cumsum(sizes)[:-1], axis=-1)
    density, _, damage, background, waves, local, excess = parts
    waves = waves + excess / model.lanes if bridges else waves
    none = np.zeros((*values.shape[:-1], model.space.fields["queues"].size))
    return np.concatenate([density, background, waves, local, damage, none], axis=-1)


def upgraded_reading(self: Any, values: NDArray[Any]) -> NDArray[Any] | None:
    """The first release's readings had no flows, so density times speed stands for them."""
    count = len(self.density_at)
    if values.shape != (len(self.cells) - len(self.flow_at),) or len(self.flow_at) != count:
        return None
    density, speed = values[:count], values[count:]
    if len(speed) != count:
        state = np.zeros((1, self.model.grid.cells))
        state[0, self.cells[:count]] = density
        speed = self.model.speeds(state, self.cells[:count])[0]
    return np.concatenate([values, np.where(density == 0, 0, density * speed)])


def replayed_findings(self: Any, belief: Any, t: int) -> Any:
    """A monitor's findings at step `t`, from the belief of a release that judged otherwise.

    The rules kept the stations' last 50 minutes as `history`, so today's filter runs through it.
    """
    if (rows := belief.findings.get("history")) is not None:
        return self.replayed(rows[max(len(rows) - t, 0) :], t)
    found, rows = self.first_findings(), _estimated_history(self, belief, t)
    for step, measured in enumerate(rows, t - len(rows) + 1):
        found = self._next(found, measured, step)
    return found


def _estimated_history(monitor: Any, belief: Any, t: int) -> list[NDArray[Any]]:
    """The first release kept no readings, so its estimate stands for those since the last shock."""
    model, cells, line = monitor._model, monitor._cells, monitor.line
    steps = min((t + 1 - shock.step for shock in model.shocks.past(t)), default=0)
    density = belief.mean[cells] / model.lanes[cells]
    speed = model.speeds(belief.mean[None, : model.grid.cells], cells)[0]
    measured = np.array([density * speed * line.lanes, density, speed])
    # Rows that were exactly alike would be those of a frozen feed.
    return [measured * (1 + 1e-9 * k) for k in range(min(steps, len(line.blank_history())))]
