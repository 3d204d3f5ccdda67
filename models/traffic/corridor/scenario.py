"""The scenario of a detector file."""

from collections.abc import Mapping
from dataclasses import asdict, replace
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np

from filterbench.core.arrays import Array, Indices
from filterbench.core.errors import SettingError, under
from filterbench.core.registry import create, register
from filterbench.core.settings import merged, plain
from filterbench.scenarios.base import Scenario, Trial, stream
from filterbench.scenarios.twin import Twin

from .model import CorridorModel
from .sensors import Stations
from .settings import DetectorSettings

if TYPE_CHECKING:
    from ..files.detectors import Detectors


@register("corridor")
class Corridor(Scenario):
    """There is no truth, so filters are scored on the stations that they are not given.

    Runs differ only in the filters' own random numbers.
    """

    model: CorridorModel
    observation: Stations
    companions = ("interpolation",)
    sections: ClassVar = {"detectors": DetectorSettings}

    def __init__(self, config: Mapping[str, Any], data: "Detectors") -> None:
        from .survey import Survey  # pandas loads only for those who read files.

        for key in ("truth", "reference"):
            if config[key]:
                raise SettingError(key, "does not apply to recorded readings")
        values = {name: each[: config["steps"]] for name, each in data.values.items()}
        self._survey = survey = Survey(
            replace(data, values=values), self.section(config, "detectors"), config["model"]
        )
        self.name = config["scenario"]["name"]
        self.model = create("model", survey.model)
        given = {key: v for key, v in config["observation"].items() if v is not None and v != []}
        for key in {"density_at", "speed_at", "flow_at", "probes"} & {k for k in given if given[k]}:
            raise SettingError(f"observation.{key}", "is set by the detector file")
        self.observation = create("observation", merged(survey.observation, given), self.model)
        if self.observation.faults:
            raise SettingError("observation.faults", "applies to twin experiments only")
        with under("detectors.road_start"):
            self._cells = np.array([self.model.grid.cell_at(km) for km in survey.along_km.clip(0)])
        density = survey.rule.per_lane(values) * self.model.lanes[self._cells]
        self.steps = len(density)
        self._speed = values["speed"] if survey.has_speed else np.empty((self.steps, 0))
        speeds = [self._speed[:, survey.kept]] if survey.has_speed else []
        self._readings = np.hstack([density[:, survey.kept], *speeds])
        self._judges = survey.held_out if len(survey.held_out) else survey.kept
        self._truth = np.vstack([np.full(len(self._judges), np.nan), density[:, self._judges]])
        if np.isnan(self._truth).all():
            raise SettingError("detectors.keep_every", "holds out only stations with no reading")

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        from ..files.detectors import read_detectors

        return cls(config, read_detectors(cls.section(config, "detectors")))

    @classmethod
    def sketch(cls, config: Mapping[str, Any]) -> Scenario:
        flat: Any = {"density": [0], "value": [1]}
        road: Any = {"links": {"corridor": {"length_km": 1, "lanes": 1}}}
        model = CorridorModel(
            road=road,
            stations_km=[0, 1],
            mean_density=1,
            local_sd=0,
            reading_sd=flat,
            change_sd=flat,
        )
        return Twin(model, Stations(model, density_at=[0, 1]), 1)

    @classmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        return [config[key] for key in ("detectors", "model", "observation", "steps")]

    @property
    def scored(self) -> Indices:
        cells: Indices = self._cells[self._judges]
        return cells

    def make_trial(self, seed: int, run: int, reference: Array | None = None) -> Trial:
        readings, rng = self._readings.copy(), stream(seed, run, "readings")
        self.observation.thin(readings, np.arange(1, self.steps + 1), rng)
        if reference is None:
            untold = replace(self.model, quake_input=False, damage=None)
            reference = self.open_loop(untold, stream(seed, run, "reference"))
        return Trial(readings, self._truth, reference, np.empty((0, self.model.space.size)))

    @property
    def scored_speeds(self) -> Array:
        """What the scored stations measured, (steps, stations) in km/h; no columns if nothing."""
        return self._speed[:, self._judges] if self._speed.size else self._speed

    def notes(self) -> list[str]:
        return [*self.assumptions(), self._scoring()]

    def assumptions(self) -> list[str]:
        return [*self._survey.notes, *self.model.notes()]

    def _scoring(self) -> str:
        kept, held_out = len(self._survey.kept), len(self._survey.held_out)
        scoring = f"Filters get {kept} stations, and are scored on the other {held_out}."
        if not held_out:
            scoring = (
                "Filters are scored on the stations that they are given, which favours copying "
            )
            scoring += "them. For a fair comparison, set detectors.keep_every=3."
        return scoring

    def wiring(self) -> dict[str, Any]:
        """Plain data by which `reading` turns live rows into readings."""
        survey, data = self._survey, self._survey.data
        return {
            "stations": list(data.stations.index[survey.kept]),
            "interval": data.interval,
            "options": plain(data.settled),
            "rule": asdict(survey.rule),
            "lanes": data.stations.get("lanes", 0 * data.stations.position + np.nan)
            .iloc[survey.kept]
            .tolist(),
        }

    @staticmethod
    def reading(wiring: Mapping[str, Any], sensors: Stations, values: Mapping[str, Array]) -> Array:
        from .density import DensityRule

        count = len(wiring["stations"])
        lanes = np.where(np.isfinite(values["lanes"]), values["lanes"], wiring["lanes"])
        per_lane = DensityRule(**wiring["rule"]).per_lane({**values, "lanes": lanes})
        density = per_lane * sensors.model.lanes[sensors.cells[:count]]
        return np.concatenate([density, values["speed"]])[: len(sensors.cells)]
