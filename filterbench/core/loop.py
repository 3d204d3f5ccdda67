"""The one time loop. It drives every filter: in twin experiments, on files and live.

`Assimilation` is the loop, and `assimilate` its public form. `augmented` first widens the model and
its sensors by the parameters that the filter estimates.
"""

import copy
from collections.abc import Callable, Iterable, Sized
from dataclasses import replace
from functools import partial
from typing import Protocol, runtime_checkable

import numpy as np
from numpy.random import Generator

from .._compat.checkpoints import in_present_layout
from ..errors import BrokenContract, InputError
from ..numerics.arrays import Array, as_floats
from ..plugins.declarations import declared, is_guarded
from ..plugins.stopwatch import Stopwatch, uncounted
from .belief import checked_belief, in_c_order, with_wrapping, write_back
from .interfaces import Belief, Filter, Model, Observation
from .protocols import Augmentable, Estimating, LinearSensors, Monitor, Monitored
from .series import RunningAhead, SeriesFiltering, SeriesMoments, SeriesSmoothing, smooths_series

Watcher = Callable[[int, Belief], None]


class Assimilation:
    """One filter at work: give it each step's reading in turn.

    `last_step` is that of the last reading, if it is known. Unless it is `timed`, `cpu_seconds`
    leaves out the cycles. A fit, which starts thousands of like runs, has the pair `checked` once.
    """

    belief: Belief
    t: int

    def __init__(
        self,
        method: Filter,
        model: Model,
        observation: Observation,
        rng: Generator,
        last_step: int | None = None,
        timed: bool = True,
        checked: bool = False,
    ) -> None:
        model, observation = augmented(method, model, observation)
        if not checked:
            method.check(model, observation)
        self.method = copy.copy(method)
        if last_step and isinstance(self.method, RunningAhead):
            self.method.stop_at(last_step)
        self.rng, self._is_timed = rng, timed
        self._sensors = len(observation.positions)
        self._space, self._is_guarded = model.space, is_guarded(method)
        self._observation, self._wrapping = observation, model.space.wrapping or None
        self.monitor: Monitor | None = None
        if isinstance(observation, Monitored) and not method.baseline:
            self.monitor = observation.monitor_for(model)
        self._watch, self._earlier_seconds = Stopwatch(), 0.0
        self._watch.start()
        first = self.method.start(model, observation, rng)
        self._watch.stop()
        self.adopt(first, 0)
        if self.monitor:
            self.belief = replace(self.belief, findings=self.monitor.first_findings())

    @property
    def cpu_seconds(self) -> float:
        """The filter's own CPU time so far, less compilation and the frame's copies and checks."""
        return self._earlier_seconds + self._watch.seconds

    @cpu_seconds.setter
    def cpu_seconds(self, seconds: float) -> None:
        self._watch, self._earlier_seconds = Stopwatch(), seconds

    def advance(self, reading: Array) -> Belief:
        """Run one cycle. The filter gets a copy of the reading, so it cannot reach later ones."""
        reading = as_floats(reading, "a reading")
        if reading.shape != (self._sensors,):
            reading = self._completed(reading)
        before, t = self.belief, self.t + 1
        if self._is_timed:
            self._watch.start()
        given = self.monitor.for_filter(reading) if self.monitor else reading
        belief = self.method.cycle(before, given, t, self.rng)
        if self._is_timed:
            self._watch.stop()
        self.adopt(belief, t)
        if self.monitor and before.findings:
            self._watch.start()
            found = replace(
                self.belief, findings=self.monitor.next_findings(before.findings, reading, t)
            )
            shown = found if "any_order" in declared(self.monitor) else uncounted(in_c_order, found)
            self.belief = replace(found, ensemble=self.monitor.informed(shown, t))
            self._watch.stop()
        return self.belief

    def _completed(self, reading: Array) -> Array:
        """A reading of the wrong size is refused, unless an earlier release had that size."""
        if (whole := in_present_layout(self._observation, reading)) is not None:
            return whole
        raise InputError(
            f"reading {self.t + 1} has shape {reading.shape}, not ({self._sensors},): "
            "give one value for each sensor, and NaN for a silent one"
        )

    def run(self, readings: Iterable[Array], watchers: Iterable[Watcher] = ()) -> Belief:
        """Go through the readings. Each watcher sees the belief now and after every cycle."""
        watchers = list(watchers)
        for watch in watchers:
            watch(self.t, self.belief)
        if smooths_series(self.method):
            return self._run_and_smooth(self.method, list(readings), watchers)
        for reading in readings:
            self.advance(reading)
            for watch in watchers:
                watch(self.t, self.belief)
        return self.belief

    def in_one_pass(self, readings: Array) -> SeriesMoments | None:
        """The moments of a whole run from step 0, if the filter has a pass of its own for that."""
        if isinstance(self.method, SeriesFiltering) and not self.monitor:
            return self.method.filter_series(self.belief, readings)
        return None

    def _run_and_smooth(
        self, method: SeriesSmoothing, readings: list[Array], watchers: list[Watcher]
    ) -> Belief:
        """Keep every belief, so that the last one can revise all the others."""
        first, beliefs = self.t, []
        overwrites = "keeps_arguments" not in declared(method)
        for reading in readings:
            beliefs.append(copy.deepcopy(self.belief) if overwrites else self.belief)
            self.advance(reading)
            if len(beliefs) == len(readings):
                beliefs.append(copy.deepcopy(self.belief) if overwrites else self.belief)
                self._watch.start()
                smoothed = method.smooth_series(beliefs)
                self._watch.stop()
                if len(smoothed) != len(beliefs):
                    raise BrokenContract(
                        f"{type(method).__name__}.smooth_series must return a belief for each of "
                        f"the {len(beliefs)} that it is given, not {len(smoothed)}"
                    )
                revised = dict(zip(range(first, self.t), smoothed, strict=False))
                self.adopt(replace(self.belief, revised=revised), self.t)
            for watch in watchers:
                watch(self.t, self.belief)
        return self.belief

    def adopt(self, belief: Belief, t: int) -> None:
        """Take this as the belief at time `t`."""
        if self._is_guarded:
            belief = checked_belief(belief, self._space.size, t, type(self.method).__name__)
        wrapping = self._wrapping
        self.belief, self.t = with_wrapping(belief, wrapping) if wrapping else belief, t


@runtime_checkable
class SupportsArray(Protocol):
    def __array__(self) -> Array: ...


def finite_reading(values: object) -> Array:
    """One step's reading as a user gives it, (sensors,)."""
    reading = np.atleast_1d(as_floats(values, "a reading"))
    if np.isinf(reading).any():
        raise InputError("a reading is infinite; give NaN for a sensor that has no value")
    return reading


def assimilate(
    method: Filter,
    model: Model,
    observation: Observation,
    readings: Iterable[Array],
    rng: Generator,
    watchers: Iterable[Watcher] = (),
) -> Belief:
    """Run one filter over readings (observations) 1, 2, ..., and give its last `Belief`.

    This is the bare loop of forecast and analysis, with no scores and no files. To score and rank
    filters, use `compare`; for readings that arrive one at a time, `Live`.

    Args:
        method: The `Filter`. It is copied, so it can be used again.
        model: The `Model` that it forecasts with.
        observation: The `Observation` that describes the sensors.
        readings: A row for each step, (steps, sensors), with NaN or a mask for a silent sensor.
        rng: The source of the filter's random numbers, as from `np.random.default_rng(0)`.
        watchers: Functions that are called as `watch(t, belief)`, at time 0 and after every cycle.

    A constant with the prior N(0, 1) is read as 3 twice, with an error variance of 1:

    >>> import numpy as np
    >>> import filterbench as fb
    >>> from filterbench.filters import KF
    >>> level = fb.FunctionModel(lambda x: x, initial=([0.0], 1.0))
    >>> gauge = fb.FunctionObservation(level, lambda x: x, noise=1.0)
    >>> def show(t, belief):
    ...     print(t, belief.mean.round(2), belief.variance.round(2))
    >>> last = fb.assimilate(KF(), level, gauge, [[3.0], [3.0]], np.random.default_rng(0), [show])
    0 [0.] [1.]
    1 [1.5] [0.5]
    2 [2.] [0.33]
    """
    last_step = len(readings) if isinstance(readings, Sized) else None
    if isinstance(readings, SupportsArray):  # Going through a DataFrame would give its headers.
        table = as_floats(readings, "the readings")
        is_sound = table.ndim == 2 and not np.isinf(table).any()
        readings = table if is_sound else map(finite_reading, table)
    else:
        readings = map(finite_reading, readings)
    cycles = Assimilation(method, model, observation, rng, last_step, timed=False)
    return in_c_order(cycles.run(readings, map(_shown_c_order, watchers)))


def _shown_c_order(watch: Watcher) -> Watcher:
    """A user's watcher sees C order, and what it writes to the members still reaches the filter."""

    def shown(t: int, belief: Belief) -> None:
        flags = belief.ensemble.flags
        if flags.c_contiguous or not flags.writeable:
            watch(t, belief)
        else:
            watch(t, copied := in_c_order(belief))
            write_back(copied, belief)

    return shown


# Parameters that have no columns until a filter estimates them (state augmentation).

_TAKING_STATES = ("predict", "log_likelihood", "log_likelihood_terms", "sample")


def augmented(method: Filter, model: Model, observation: Observation) -> tuple[Model, Observation]:
    """The pair with the columns that this filter's beliefs have; the same pair if it adds none."""
    names = method.estimate if isinstance(method, Estimating) else ()
    if not isinstance(names, tuple | list) or not isinstance(model, Augmentable):
        return model, observation
    wider = model.estimating([name for name in names if name in model.parameter_values()])
    if wider.space.size == model.space.size:
        return model, observation
    return wider, _blind_to_added(observation, model.space.size, wider)


def augmented_states(states: Array, model: Model, wider: Model, truth: Model | None) -> Array:
    """True states (times, size) in the columns of `wider`; NaN where `truth` has no such value."""
    whole = np.full((len(states), wider.space.size), np.nan)
    whole[:, : model.space.size] = states
    if not isinstance(truth, Augmentable):
        return whole
    for name, value in truth.parameter_values().items():
        if name in wider.space.fields and name not in model.space.fields:
            whole[:, wider.space[name]] = value
    return whole


def _blind_to_added(observation: Observation, size: int, wider: Model) -> Observation:
    """Sensors of the same class, shown only the `size` columns that they were made for."""
    sensors = copy.copy(observation)
    sensors.model = wider
    for name in _TAKING_STATES:
        if callable(method := getattr(observation, name, None)):
            vars(sensors)[name] = partial(_on_first_columns, method, size)
    if isinstance(observation, LinearSensors):
        vars(sensors)["linear_operator"] = partial(_padded, observation, wider.space.size - size)
    return sensors


def _on_first_columns(
    method: Callable[..., Array], size: int, states: Array, *others: object
) -> Array:
    return method(states[..., :size], *others)


def _padded(observation: LinearSensors, added: int) -> Array | None:
    H = observation.linear_operator()
    return None if H is None else np.pad(H, ((0, 0), (0, added)))
