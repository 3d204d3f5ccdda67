"""When each step happens, and what is known to drive it."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..numerics.arrays import Array, as_floats


class NoTimeline(InputError):
    """A function needs `dt` or `u`, and has been given no times or no inputs."""


@dataclass(frozen=True, eq=False)
class Timeline:
    """The `times=` and `inputs=` of a scenario, as a `Timed` model or observation is given them.

    >>> from filterbench.protocols import Timeline
    >>> timeline = Timeline(times=[0, 0.5, 2], inputs=[10, 20])
    >>> timeline.dt(2), float(timeline.u(2))
    (1.5, 20.0)
    """

    #: The time of each step from 0, (steps + 1,); None if steps are only counted.
    times: Array | None = None
    #: The known input of each step from 1, (steps,) or (steps, inputs); None if there is none.
    inputs: Array | None = None
    #: The unit of the times, for the axes of pictures.
    units: str = "1"

    def __post_init__(self) -> None:
        for name, axes in (("times", (1,)), ("inputs", (1, 2))):
            if getattr(self, name) is not None:
                values = vars(self)[name] = as_floats(getattr(self, name), name)
                if values.ndim not in axes or not np.isfinite(values).all():
                    raise InputError(f"{name} must be finite, with a row for each step")
        if self.times is not None and (back := np.flatnonzero(np.diff(self.times) < 0)).size:
            before, after = self.times[back[0] : back[0] + 2]
            raise InputError(f"times go back from {before:g} to {after:g}, at step {back[0] + 1}")

    def dt(self, t: int) -> float:
        """The time from step `t - 1` to step `t`."""
        assert self.times is not None
        _require_step(t, len(self.times) - 1, "times")
        return float(self.times[t] - self.times[t - 1])

    def u(self, t: int) -> Array:
        """The input that acts from step `t - 1` to step `t`, as a copy: a number, or (inputs,)."""
        assert self.inputs is not None
        _require_step(t, len(self.inputs), "inputs")
        return self.inputs[t - 1].copy()  # type: ignore[no-any-return]

    def time(self, t: Array) -> Array:
        """The times of steps `t`."""
        assert self.times is not None
        _require_step(int(np.max(t, initial=1)), len(self.times) - 1, "times")
        return np.asarray(self.times[t])


def _require_step(t: int, last: int, what: str) -> None:
    if not 1 <= t <= last:
        raise InputError(f"step {t} is asked for, and the {what} are those of steps 1 to {last}")
