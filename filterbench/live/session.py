"""`Live`, a filter that is given each reading as it comes.

After it come the helpers that age a belief through an outage, that revise it for an event, and that
store it in a checkpoint.
"""

import copy
import os
from bisect import bisect_left
from collections.abc import Collection, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._compat.checkpoints import (
    resumed_filter,
    upgraded_checkpoint,
    with_present_findings,
    zeros_as_unset,
)
from ..core.belief import in_c_order, write_back
from ..core.interfaces import Belief, Filter, Model, Observation
from ..core.loop import Assimilation, augmented, finite_reading
from ..core.protocols import Forecasting, ModeWeighing, Shakeable, Switching, own_mode_posterior
from ..core.series import smooths_series
from ..errors import BrokenContract, DamagedFile, InputError, Refusal
from ..io import storage
from ..numerics.arrays import Array
from ..plugins.boundary import replace_failed
from ..plugins.registry import create, name_of, section_of
from ..plugins.settings import merged
from ..scenarios.base import stream
from ..scores.fields import ModeReader
from ..scores.marginals import equally_weighted
from .describe import Moment, added_output, describe, output_monitor

_FORECAST_MEMBERS = 60
PathLike = str | os.PathLike[str]


class Live:
    """A filter that is given each reading as it comes. Its memory does not grow with time.

    Args:
        method: The `Filter`.
        model: The `Model` that it forecasts with.
        observation: The `Observation` that describes the sensors.
        seed: Of the filter's random numbers.
        start: The time of step 0 in seconds since 1970 (UTC), by which events are placed.

    >>> import filterbench as fb
    >>> from filterbench.filters import KF
    >>> level = fb.FunctionModel(lambda x: x, initial=([0.0], 1.0))
    >>> live = fb.Live(KF(), level, fb.FunctionObservation(level, lambda x: x, noise=1.0))
    >>> live.update([3.0])
    >>> live.step, live.belief.mean.round(3).tolist()
    (1, [1.5])
    """

    def __init__(
        self,
        method: Filter,
        model: Model,
        observation: Observation,
        *,
        seed: int = 0,
        start: float | None = None,
    ) -> None:
        if smooths_series(method):
            raise Refusal(
                'lag="all" smooths after the last reading, and live readings have no last one: '
                "give the lag as a number of readings"
            )
        model, observation = augmented(method, model, observation)
        self._method, self._base, self._observation = method, model, observation
        self._seed, self.start = seed, start
        self._events: dict[str, dict[str, Any]] = {}
        self._model = model
        self._cycles = self._started(model)
        self._first_belief = self._cycles.belief
        #: One of the filter's beliefs, and the copy of it that users were given.
        self._shown = self._first_belief, in_c_order(self._first_belief)
        self._reading = np.full(len(observation.positions), np.nan)

    def _started(self, model: Model) -> Assimilation:
        parts = self._method, model, self._observation
        cycles = Assimilation(*parts, stream(self._seed, 0, "filter"))
        if not cycles.monitor and (monitor := output_monitor(model, parts[2], cycles.method)):
            cycles.monitor = monitor
            cycles.belief = replace(cycles.belief, findings=monitor.first_findings())
        return cycles

    @property
    def step(self) -> int:
        """How many readings it has taken."""
        return self._cycles.t

    @property
    def belief(self) -> Belief:
        """The filter's belief after the last reading."""
        if self._shown[0] is not (own := self._cycles.belief):
            self._shown = own, in_c_order(own)
        return self._shown[1]

    def _take_writes(self) -> None:
        """Pass on to the filter what a user has written to the members of `belief`."""
        own, shown = self._shown
        if own is self._cycles.belief:
            write_back(shown, own)

    def update(self, reading: Sequence[float] | Array) -> None:
        """Take the next interval's reading: a value for each sensor, NaN for a silent one."""
        self._take_writes()
        self._cycles.advance(given := finite_reading(reading))
        self._reading = given.copy()

    def estimate(self) -> dict[str, Any]:
        """The present estimate with 90% intervals, as plain data."""
        model, belief = self._model, self.belief
        found = {"step": self.step, **describe(model, belief, self.step, self._method)}
        if belief.revised:
            earlier = sorted(belief.revised.items())
            found["revised"] = [{"step": t, **describe(model, each, t)} for t, each in earlier]
        return found | added_output(self.moment(), found)

    def moment(self) -> Moment:
        """The present, as a live output sees it."""
        parts = self._model, self._observation, self._cycles.method
        return Moment(*parts, self.belief, self.step, self._reading.copy(), self.start)

    def forecast(self, horizons: Sequence[float]) -> list[dict[str, Any]]:
        """Estimates at these times ahead, in the model's units. It leaves the filter as it was."""
        rng, belief = stream(self._seed, self.step, "scores"), self.belief
        # The filter's own variant of the model keeps the estimated parameters between steps.
        method = self._cycles.method
        model = method.model if isinstance(method, Forecasting) else self._model
        members = equally_weighted(belief, _FORECAST_MEMBERS, rng)
        if belief.variance is not None:
            noise = rng.standard_normal((_FORECAST_MEMBERS, len(belief.variance)))
            members = np.repeat(members, _FORECAST_MEMBERS, axis=0)
            moving = model.space.updated
            members[:, moving] += (noise * np.sqrt(abs(belief.variance)))[:, moving]
            members = model.constrain(members)
        found, t = [], self.step
        for horizon in sorted(horizons):
            while self._time(t) < self._time(self.step) + horizon - 1e-9:
                t += 1
                members = replace_failed(model.step(members, t, rng))[0]
            ahead = self._time(t) - self._time(self.step)
            future = Belief(members, wrapping=belief.wrapping)
            found.append({"ahead": ahead, **describe(self._model, future, t)})
        return found

    def _time(self, t: int) -> float:
        return float(self._model.time(np.array(t)))

    def add_event(self, path: PathLike, event_id: str | None = None) -> list[str]:
        """Learn of an event from its file, and give any notes and warnings about it.

        It acts from its own time, or from now if that has passed or `start` is unknown. A new id
        is a further event; a known one revises or withdraws that event, and what followed from it.
        """
        if not isinstance(self._base, Shakeable):
            raise InputError(f"the model {name_of(self._base)} takes no events")
        name, when, settings = self._base.event_settings(Path(path), event_id)
        now = self._time(self.step)
        minute = now if self.start is None else max((when - self.start) / 60, now)
        settings["time_min"] = minute
        revise = getattr(self._base, "revised_events", _revised_by_id)
        events, said = revise(self._events, name, settings)
        if events == self._events:
            return [said] if said else []
        old, known = self._model, set(self._model.notes())
        self._set_events(events)
        if isinstance(old, Switching) and isinstance(self._model, Switching):
            parts = self._method, old, self._model, self._first_belief.memory
            self._take_writes()
            self._cycles.belief = with_new_prior(self._cycles.belief, self.step, *parts)
        notes = [note for note in self._model.notes() if note not in known]
        if said is not None:
            return [said, *notes] if said else notes
        acts = (
            f"The event {name} acts from minute {settings['time_min']:g} of the readings, "
            f"which have reached minute {now:g}."
        )
        if self.start is None:
            acts += " Its own time is not used, since the readings' times have no zone."
        elif (hours := (self.start + 60 * now - when) / 3600) > 1:
            acts += f" Warning: it happened {hours:,.0f} h earlier."
        return [acts, *notes]

    def _set_events(self, events: dict[str, dict[str, Any]]) -> None:
        if events:
            assert isinstance(self._base, Shakeable)
            model: Model = self._base.with_events(list(events.values()))
        else:
            model = self._base
        restarted = self._started(model)
        self._cycles.method, self._cycles.monitor = restarted.method, restarted.monitor
        self._model, self._events = model, events

    def _settings(self) -> dict[str, Any]:
        parts = {"filter": self._method, "model": self._base, "observation": self._observation}
        sections = {role: section_of(part) for role, part in parts.items()}
        return sections | {"seed": self._seed}

    def save(self, path: PathLike, extra: Mapping[str, Any] | None = None) -> None:
        """Write a checkpoint atomically. `extra` is plain data that `restore` gives back."""
        self._take_writes()
        belief = self._cycles.belief
        generator = copy.deepcopy(dict(self._cycles.rng.bit_generator.state))
        generator["state"]["state"] = generator["state"]["state"].tolist()
        header = {"settings": self._settings(), "step": self.step, "events": self._events}
        header |= {"generator": generator, "extra": extra or {}, "has_versions": True}
        header |= {"diagnostics": {name: float(v) for name, v in belief.diagnostics.items()}}
        storage.save(Path(path), header, belief_arrays(belief))

    def restore(self, path: PathLike) -> dict[str, Any]:
        """Go on from a checkpoint of the same filter, model, sensors and seed."""
        header, arrays = storage.load(Path(path))
        if "settings" not in header:
            raise DamagedFile(f"{path} is not a checkpoint")
        stored = replace(belief_from(arrays), diagnostics=header.get("diagnostics", {}))
        belief, settings = upgraded_checkpoint(
            stored, header["settings"], self._first_belief, self._base
        )
        if section := resumed_filter(section_of(self._method), settings["filter"]):
            self._method = create("filter", section)
        if "has_versions" not in header:
            settings = zeros_as_unset(settings, self._settings())
        # Settings that a later release adds are not in the file, and do not count.
        if belief is None or merged(self._settings(), settings) != self._settings():
            raise InputError(
                f"{path} is a checkpoint of other settings; give those, or another file"
            )
        self._set_events(header["events"])
        belief = with_present_findings(belief, self._cycles.monitor, header["step"])
        self._cycles.adopt(belief, header["step"])
        self._cycles.rng.bit_generator.state = header["generator"]
        return dict(header["extra"])


def age(live: Live, steps: int, computed: int) -> None:
    """Pass `steps` with no readings, of which the filter runs through the last `computed`.

    That gives the belief of running through them all if the model forgets its state within
    `computed` steps. It never forgets an event, so the step of each is run too.
    """
    live._take_writes()
    model, cycles, end = live._model, live._cycles, live.step + steps
    silence = np.full(len(live._reading), np.nan)

    def has_changed(t: int) -> bool:
        return isinstance(model, Switching) and not np.array_equal(
            model.mode_prior(t), model.mode_prior(cycles.t)
        )

    while cycles.t < end:
        quiet = bisect_left(range(cycles.t + 1, end - computed + 1), True, key=has_changed)
        cycles.t += quiet
        if cycles.t < end:
            live.update(silence)


# Revising the events, and the belief about the modes that they cause.

_RESOLUTION = 1e-12  # Of the probabilities that a filter keeps apart from its members.


def _revised_by_id(
    events: Mapping[str, dict[str, Any]], name: str, settings: dict[str, Any]
) -> tuple[dict[str, dict[str, Any]], str | None]:
    """The default `revised_events`: a report replaces the one with its id, and keeps its time."""
    settings["time_min"] = events.get(name, settings)["time_min"]
    return {**events, name: settings}, None


def with_new_prior(
    belief: Belief, t: int, method: Filter, old: Switching, new: Switching, first: Collection[str]
) -> Belief:
    """The belief under the new model's prior of the modes, with the same likelihood.

    `first` names what the filter's memory held at time 0.
    """
    before, after = old.mode_prior(t), new.mode_prior(t)
    if own_mode_posterior(new) or np.array_equal(before, after):
        return belief
    own = method.mode_probabilities(belief) if isinstance(method, ModeWeighing) else None
    held = ModeReader(old, method)(belief, t)
    # An ensemble cannot resolve a probability below one member's share.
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


# A belief as the named arrays of a checkpoint.


def belief_arrays(belief: Belief) -> dict[str, Array]:
    own = {
        "ensemble": belief.ensemble,
        "log_weights": belief.log_weights,
        "variance": belief.variance,
    }
    arrays = {name: values for name, values in own.items() if values is not None}
    for name, values in belief.memory.items():
        # NumPy would pickle anything else, and a checkpoint is never unpickled.
        if np.asarray(values).dtype.hasobject:
            raise BrokenContract(f"a checkpoint holds arrays, and the memory {name!r} is none")
        arrays[f"memory.{name}"] = np.asarray(values)
    arrays |= {f"findings.{name}": values for name, values in belief.findings.items()}
    inner = {f"revised.{t}": each for t, each in belief.revised.items()}
    for prefix, each in (
        inner | ({"forecast": belief.forecast} if belief.forecast else {})
    ).items():
        bare = Belief(each.ensemble, each.log_weights, each.variance)
        arrays |= {f"{prefix}.{name}": values for name, values in belief_arrays(bare).items()}
    return arrays


def belief_from(arrays: Mapping[str, Array]) -> Belief:
    revised, forecast = _below("revised", arrays), _below("forecast", arrays)
    times = sorted({int(name.partition(".")[0]) for name in revised})
    return Belief(
        arrays["ensemble"],
        arrays.get("log_weights"),
        arrays.get("variance"),
        _below("memory", arrays),
        findings=_below("findings", arrays),
        forecast=belief_from(forecast) if forecast else None,
        revised={t: belief_from(_below(str(t), revised)) for t in times},
    )


def _below(prefix: str, arrays: Mapping[str, Array]) -> dict[str, Array]:
    start = f"{prefix}."
    return {name.removeprefix(start): v for name, v in arrays.items() if name.startswith(start)}
