"""What a user's function is given beside the state: `t`, `dt`, `u` and `rng`, if it names them."""

import copy
import inspect
from collections.abc import Callable, Iterator
from typing import Any, Self

import numpy as np

from ...errors import InputError
from ..timeline import NoTimeline, Timeline

_SOURCES = {"dt": "times", "u": "inputs"}
_MOST_GUESSED_INPUTS = 200


class Arguments:
    """An argument `dt` or `u` with a default keeps it, unless the timeline has a value for it."""

    def __init__(self, function: Callable[..., object] | None, name: str, of_state: bool) -> None:
        self._name, self.timeline = name, Timeline()
        try:
            parameters = list(inspect.signature(function).parameters.values()) if function else []
        except (TypeError, ValueError):  # Compiled functions may have no signature.
            parameters = []
        allowed = {"t", "dt", "u", "rng"} if of_state else {"t", "dt", "u"}
        others = [p for p in parameters[of_state:] if "*" not in str(p).partition(":")[0]]
        #: Each parameter after the state, with its default.
        self.defaults = {p.name: p.default for p in others}
        self._needed = {p.name for p in others if p.default is p.empty}
        # An argument t=0.1 is a length of time, and not the step's number.
        self.named = allowed & {
            p.name for p in others if p.name in _SOURCES or not isinstance(p.default, float)
        }
        if of_state and ((parameters and parameters[0].name == "t") or self._needed - allowed):
            raise InputError(
                f"{name} must take the state first, and need nothing else but `t`, `dt`, `u` and "
                "`rng`: give its other arguments defaults, or wrap it in a lambda"
            )
        if self._needed - allowed:
            raise InputError(
                f"{name} may be a function of `t`, `dt` and `u`, by those names, and not of "
                f"`{min(self._needed - allowed)}`"
            )
        self._follow(self.timeline)

    def _follow(self, timeline: Timeline) -> None:
        absent = {name for name, source in _SOURCES.items() if getattr(timeline, source) is None}
        self.timeline = timeline
        #: Those of `t`, `dt` and `u` that it is given.
        self.given = tuple(sorted(self.named - absent - {"rng"}))
        #: Those that it needs, and the timeline lacks.
        self.lacking = tuple(sorted(self._needed & absent))

    def on(self, timeline: Timeline) -> Self:
        placed = copy.copy(self)
        placed._follow(timeline)
        return placed

    def require(self) -> None:
        for name in self.lacking:
            key = _SOURCES[name]
            raise NoTimeline(
                f"{self._name} needs `{name}`: give {key}= to Recorded or Twin (in a command, "
                f"data.{key} or scenario.{key}). For assimilate or Live, take that scenario's "
                "model and observation"
            )

    def at(self, t: int) -> dict[str, Any]:
        """The values of step `t`, by name."""
        if self.lacking:
            self.require()
        if not self.given:
            return {}
        return {name: t if name == "t" else getattr(self.timeline, name)(t) for name in self.given}

    @property
    def tried_step(self) -> int:
        """A step at which to try the function. In one of no length it might do nothing."""
        times = self.timeline.times
        return (
            int(np.argmax(np.diff(times) > 0)) + 1
            if "dt" in self.given and times is not None
            else 1
        )

    def forms(self) -> Iterator[Self]:
        """These, and then with a single input as an array (1,) for a number, or the reverse."""
        yield self
        times, inputs = self.timeline.times, self.timeline.inputs
        if "u" in self.given and inputs is not None and inputs.size == len(inputs):
            other = inputs[:, None] if inputs.ndim == 1 else inputs[:, 0]
            yield self.on(Timeline(times, other, self.timeline.units))

    def guesses(self, steps: int) -> Iterator[Timeline]:
        """Timelines on which the function may work, for trying it before it has its own."""
        sizes = range(1, _MOST_GUESSED_INPUTS + 1) if "u" in self._needed else [0]
        for dt in (1.0, 0.01) if "dt" in self._needed else [0.0]:
            for size in sizes:
                times = dt * np.arange(steps + 1) if dt else None
                yield Timeline(times, np.ones((steps, size)) if size else None)
