"""The one time loop. It drives every filter: in twin experiments, on files and live."""

import copy
import time
from collections.abc import Callable, Iterable

import numpy as np
from numpy.random import Generator

from .arrays import Array
from .compiled import compile_clock
from .errors import InputError
from .interfaces import Belief, Filter, Model, Observation

Watcher = Callable[[int, Belief], None]


class Assimilation:
    """One filter at work: give it each step's reading in turn."""

    def __init__(
        self, method: Filter, model: Model, observation: Observation, rng: Generator
    ) -> None:
        method.check(model, observation)
        self.method = copy.copy(method)
        self.rng = rng
        self.t = 0
        self._sensors = len(observation.positions)
        self._size = model.space.size
        compile_clock.listen()
        began = _clock()
        self.belief = self._checked(self.method.start(model, observation, rng))
        #: The filter's own CPU time, less compilation.
        self.cpu_seconds = _clock() - began

    def advance(self, reading: Array) -> Belief:
        """Run one cycle. The filter gets a copy of the reading, so it cannot reach later ones."""
        reading = np.array(reading, dtype=float)
        if reading.shape != (self._sensors,):
            raise InputError(
                f"reading {self.t + 1} has shape {reading.shape}, not ({self._sensors},): "
                "give one value for each sensor, and NaN for a silent one"
            )
        began = _clock()
        belief = self.method.cycle(self.belief, reading, self.t + 1, self.rng)
        self.cpu_seconds += _clock() - began
        self.belief = self._checked(belief)
        self.t += 1
        return belief

    def run(self, readings: Iterable[Array], watchers: Iterable[Watcher] = ()) -> Belief:
        """Go through the readings. Each watcher sees the belief now and after every cycle."""
        watchers = list(watchers)
        for watch in watchers:
            watch(self.t, self.belief)
        for reading in readings:
            self.advance(reading)
            for watch in watchers:
                watch(self.t, self.belief)
        return self.belief

    def _checked(self, belief: Belief) -> Belief:
        shape = belief.ensemble.shape if isinstance(belief, Belief) else None
        if shape is None or len(shape) != 2 or shape[1] != self._size:
            got = type(belief).__name__ if shape is None else f"one of shape {shape}"
            raise TypeError(
                f"{type(self.method).__name__} must return a Belief whose ensemble has the shape "
                f"(members, {self._size}), not {got}"
            )
        return belief


def _clock() -> float:
    return time.process_time() - compile_clock.seconds


def assimilate(
    method: Filter,
    model: Model,
    observation: Observation,
    readings: Iterable[Array],
    rng: Generator,
    watchers: Iterable[Watcher] = (),
) -> Belief:
    """Run a filter over readings 1, 2, ..., and give its last belief.

    Each watcher is called as `watch(t, belief)` at time 0 and after every cycle.
    """
    return Assimilation(method, model, observation, rng).run(readings, watchers)
