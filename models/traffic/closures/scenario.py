"""A corridor whose readings and truth come from one simulated case."""

from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, ClassVar, Self

from filterbench.errors import SettingError
from filterbench.plugins.registry import register
from filterbench.plugins.settings import Configurable, Range, merged

from ..corridor import Corridor


class ClosureSettings(Configurable):
    """Which simulated road `scenario=closure` runs on."""

    #: The same number always draws the same road, demand, stations and loss.
    case: Annotated[int, Range(0, 10**9)] = 0
    #: Whether filters are told of the earthquake. If not, this is incident detection.
    earthquake: bool = True


@register("closure")
class Closure(Corridor):
    sections: ClassVar = {"closure": ClosureSettings}

    rank_by = "field_density_rmse"
    folder: Path
    _about: str

    @classmethod
    def from_config(cls, config: Mapping[str, Any]) -> Self:
        from ..files.detectors import read_detectors
        from ..sumo.cache import case_folder
        from ..sumo.draw import draw_case

        settings = cls.section(config, "closure")
        if config["model"].get("bridges_file") or config["model"].get("quake"):
            raise SettingError("model", "a simulated case brings its own bridges and earthquake")
        folder = case_folder(settings.case)
        model: dict[str, Any] = {"bridges_file": str(folder / "bridges.csv")}
        if settings.earthquake:
            model["quake"] = {"file": str(folder / "event.geojson")}
        files: dict[str, Any] = {
            "file": str(folder / "readings.csv"),
            "truth_file": str(folder / "truth.csv"),
        }
        files |= {"folds": 0}
        whole = merged(config, {"detectors": files, "model": model})
        scenario = cls(whole, read_detectors(cls.section(whole, "detectors")))
        scenario.folder, scenario._about = folder, draw_case(settings.case).describe()
        return scenario

    @classmethod
    def section(cls, config: Mapping[str, Any], key: str) -> Any:
        return Corridor.section(config, key) if key == "detectors" else super().section(config, key)

    @classmethod
    def identity(cls, config: Mapping[str, Any]) -> Any:
        return [config[key] for key in ("closure", "model", "observation", "steps")]

    def notes(self) -> list[str]:
        return [f"Simulated {self._about}."]
