"""Readings that were recorded, of a truth that may or may not be known."""

import copy
from collections.abc import Mapping
from typing import Any, ClassVar, Self

import numpy as np
from numpy.random import Generator

from ..core.functions.needs import lacking
from ..core.gaussian import GaussianObservation
from ..core.interfaces import Model, Observation
from ..errors import InputError, SettingError, under
from ..io.series.options import SeriesOptions
from ..numerics.arrays import Array
from ..numerics.memory_order import ordered_mean
from ..plugins.declarations import is_written_for
from ..plugins.isolation import isolated
from ..plugins.registry import create, name_of, register
from ..plugins.settings import Count, build, coerce
from .base import REFERENCE_MEMBERS, Scenario, Trial, stream
from .timing import on_timeline
from .twin import Twin, TwinSettings, changed_model


@register("recorded")
class Recorded(Scenario):
    """Your own readings (observations), with a truth or without: a scenario for `compare`.

    With no truth, filters are scored on how well they forecast each reading before they see it.

    Args:
        model: The `Model` that filters are given.
        observation: The `Observation` that describes the sensors.
        readings: A row for each step from 1 and a column for each sensor, with NaN or a mask for a
            silent one: an array, a pandas or xarray object, or a file.
        truth: The first field or the whole state, with a row for each step from 0 or from 1, in the
            same forms. NaN is unknown.
        times: The true time of each reading, as numbers or dates or a file, with that of step 0
            first if you wish; or True for the readings' own time column, which is the default if a
            function needs `dt`. They need not be evenly spaced.
        inputs: The known input `u` of each step, in the same forms as the readings. Row k acts in
            the step that ends at reading k.
        steps: Use only this many readings, from the first.
        burn_in: Scores count the steps from this one on. It is cut to half of the steps.
        reference: The model of the blind forecast, which BEEQ compares with. By default, `model`.
        name: Its name in reports.
        reference_members: The blind forecast is the mean of this many runs of `reference`.
        options: The settings of the config section `data`, such as `columns` or `missing_value`.

    >>> import numpy as np
    >>> import filterbench as fb
    >>> level = fb.FunctionModel(lambda x: x, initial=([0.0], 1.0), noise=0.1)
    >>> gauge = fb.FunctionObservation(level, lambda x: x, noise=0.5)
    >>> fb.Recorded(level, gauge, [0.9, 1.1, np.nan, 1.4]).steps
    4
    """

    sections: ClassVar = {"data": SeriesOptions}
    is_recorded = True

    def __init__(
        self,
        model: Model,
        observation: Observation,
        readings: object,
        truth: object = None,
        *,
        times: object = None,
        inputs: object = None,
        steps: int | None = None,
        burn_in: int = 0,
        reference: Model | None = None,
        name: str = "recorded",
        reference_members: int = REFERENCE_MEMBERS,
        **options: Any,
    ) -> None:
        from ..io.series.loading import load_series

        with under("data"):
            settings = build(SeriesOptions, options)
        with under("steps"):
            steps = coerce(steps, Count | None)
        with under("scenario.reference_members"):
            self.reference_members = coerce(reference_members, Count)
        if burn_in < 0:
            raise SettingError("scenario.burn_in", f"must be at least 0, not {burn_in}")
        if times is None and "dt" in lacking(model, reference, observation):
            times = True
        recording = load_series(readings, truth, settings, times, inputs)
        (self.model, self.reference), self.observation = on_timeline(
            recording.timeline, (model, reference or model), observation
        )
        self.name, self._notes, self.timeline = name, recording.notes, recording.timeline
        self._readings = recording.readings[:steps]
        self.steps = len(self._readings)
        self.burn_in = min(burn_in, self.steps // 2)
        self._check_sensors(recording.sensor_names)
        truth, sensors, variables = recording.truth, recording.sensor_names, recording.truth_names
        if truth is not None and sensors != variables and sorted(sensors) == sorted(variables):
            truth = truth[:, [variables.index(name) for name in sensors]]
            self._notes.append("Assumed: the truth's columns go in the readings' order, by name.")
        self._take_truth(truth)

    def _check_sensors(self, names: list[str]) -> None:
        given, sensors = self._readings.shape[1], len(self.observation.positions)
        if given != sensors:
            columns = f" ({', '.join(names[:6])}{', ...' * (len(names) > 6)})" * bool(names)
            turned = " Is it transposed? Each row is one step." * (self.steps == sensors)
            raise InputError(
                f"the readings have {given} columns{columns}, and the observation "
                f"{name_of(self.observation)} has {sensors} sensors on the model "
                f"{name_of(self.model)}: set the model's size, observation.variables or "
                f"data.columns to match.{turned}"
            )
        if not isinstance(self.observation, GaussianObservation):
            return
        law = self.observation.error_law
        if len(places := np.argwhere(law.cannot_give(self._readings))):
            value, name = self._readings[tuple(places[0])], name_of(law)
            raise InputError(
                f"a reading at step {places[0, 0] + 1} is {value:g}, which a {name} error cannot "
                f"give. If it marks a gap, set data.missing_value={value:g}; else use another law"
            )

    def _take_truth(self, truth: Array | None) -> None:
        space, self.has_truth = self.model.space, truth is not None
        if truth is None:
            truth = np.full((self.steps + 1, space.target.size), np.nan)
        if truth.shape[1] not in (space.target.size, space.size):
            whole = f", or for all {space.size} of the state" * (space.size > space.target.size)
            raise InputError(
                f"the truth has {truth.shape[1]} columns, and needs one for each of the "
                f"{space.target.size} variables of {space.target.name}{whole}; NaN is unknown"
            )
        truth = truth[: self.steps + 1]
        self.knows_states = self.has_truth and truth.shape[1] == space.size
        self._truth = truth[:, : space.target.size]
        self._states = truth if self.knows_states else np.empty((0, space.size))
        scored = self._truth[self.burn_in :] if self.has_truth else self._readings[self.burn_in :]
        if np.isnan(scored).all():
            what = "truth" if self.has_truth else "reading"
            raise InputError(
                f"there is no {what} to score on from step {self.burn_in} to {self.steps}"
            )

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        with under("scenario"):
            settings = build(TwinSettings, config["scenario"])
        data = cls.section(config, "data")
        if config["truth"]:
            raise SettingError("truth", "does not apply to recorded readings; see data.truth_file")
        for key in ("times", "inputs"):
            if getattr(settings, key) is not None:
                raise SettingError(f"scenario.{key}", f"is for twins; set data.{key}")
        if data.file is None:
            raise SettingError("data.file", "is required: readings as CSV, netCDF or .npy")
        model = create("model", config["model"])
        scenario = cls(
            model,
            create("observation", config["observation"], model),
            data.file,
            data.truth_file,
            steps=config["steps"],
            burn_in=settings.burn_in,
            reference=create("model", changed_model(config, "reference"), key="reference"),
            name=settings.name,
            reference_members=settings.reference_members,
            **config["data"],
        )
        scenario.initial_estimate = settings.initial_estimate
        return scenario

    @classmethod
    def sketch(cls, config: Mapping[str, Any]) -> Scenario:
        return Twin.sketch({**config, "steps": 1})

    def excerpt(self, steps: int, burn_in: int) -> Self:
        part = copy.copy(self)
        part.steps, part.burn_in, part._readings = steps, burn_in, self._readings[:steps]
        part._truth, part._states = self._truth[: steps + 1], self._states[: steps + 1]
        return part

    def common_stream(self, seed: int, run: int) -> Generator:
        return stream(seed, 0, "common")  # Every run is of the one recording.

    def given_to_filters(self, seed: int, run: int) -> tuple[Model, Observation, Array]:
        if not is_written_for(self, "given_to_filters", "make_trial", "trial"):
            return super().given_to_filters(seed, run)
        arrays = dict.fromkeys(("truth", "reference", "states"), np.empty(0))
        arrays["readings"] = self._thinned(seed)
        trial = self.completed(arrays, seed, run)
        return trial.model, trial.observation, trial.readings

    def _thinned(self, seed: int) -> Array:
        readings, sensors = self._readings.copy(), self.observation
        keeps_all = np.array_equal(sensors.every, 1) and np.array_equal(sensors.missing, 0)
        if not keeps_all or getattr(sensors.thin, "__func__", None) is not Observation.thin:
            steps = np.arange(1, self.steps + 1)
            isolated((sensors,))[0].thin(readings, steps, stream(seed, 0, "readings"))
        return readings

    def make_trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        model, observation = isolated((self.reference, self.observation))
        model = model.for_run(self.common_stream(seed, run))
        readings = self._thinned(seed)
        expected = None if self.has_truth else np.full((self.steps + 1, readings.shape[1]), np.nan)

        def predict(t: int, ensemble: Array) -> None:
            if expected is not None and t:
                predicted = observation.reading_wrapping.gathered(observation.predict(ensemble, t))
                expected[t] = ordered_mean(predicted)
                if not np.isfinite(expected[t]).all():
                    expected[t] = np.ma.masked_invalid(predicted).mean(axis=0).filled(np.nan)

        if reference is None or expected is not None:
            reference = self.open_loop(model, stream(seed, run, "reference"), predict)
        return Trial(readings, self._truth.copy(), reference, self._states.copy(), expected)

    def assumptions(self) -> list[str]:
        parts = f"the model {name_of(self.model)} and the observation {name_of(self.observation)}"
        return [*self._notes, f"Filters are given {parts}.", *self.model.notes()]
