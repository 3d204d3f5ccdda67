"""The clock, positions, units and station names of a detector file, for labelling results."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from filterbench.core.interfaces import Model
from filterbench.numerics.arrays import Array

from ..ctm.base import RoadModel
from ..io.options import KM_PER_MILE, km_per_unit
from ..road.clock import Clock

if TYPE_CHECKING:
    from filterbench.results.layout import Coordinate

    from .layout import CorridorFit


@dataclass(frozen=True)
class RoadLabels:
    """The `AxisLabels` of a corridor. Results and checkpoints store them as `signposts`."""

    clock: Clock
    #: By station: its name, its km along the road, and whether the filters are denied it.
    names: list[str]
    along_km: list[float]
    held_out: list[bool]
    position_column: str = "position_km"
    #: The file's position (in km) of the road's start, and 1 or -1 as positions rise or fall.
    origin_km: float = 0.0
    sign: int = 1
    in_mph: bool = False

    @classmethod
    def of(cls, fit: "CorridorFit", clock: Clock) -> Self:
        data, axis = fit.data, fit.axis
        # A file with no speeds gets mph if its positions are in miles.
        in_miles = "speed_kmh" not in data.measures and km_per_unit(data.position_column) != 1
        return cls(
            clock,
            list(map(str, data.stations.index)),
            fit.along_km.tolist(),
            np.isin(np.arange(len(data.stations)), fit.held_out).tolist(),
            data.position_column,
            axis.origin_km,
            axis.sign,
            in_miles or "speed_mph" in data.measures,
        )

    @classmethod
    def from_plain(cls, plain: Mapping[str, Any]) -> Self:
        return cls(**{**plain, "clock": Clock(*plain["clock"])})

    def plain(self) -> dict[str, Any]:
        return asdict(self)

    @property
    def length_unit(self) -> tuple[str, float]:
        """Its name, and its size in km."""
        size = km_per_unit(self.position_column)
        return "km" if size == 1 else "mi", size

    @property
    def speed_unit(self) -> tuple[str, float]:
        """Its name, and its size in km/h."""
        return ("mph", KM_PER_MILE) if self.in_mph else ("km/h", 1.0)

    def position(self, along_km: Array | float) -> Array:
        """From km along the road to the file's own positions."""
        km = self.origin_km + self.sign * np.array(along_km)
        return np.asarray(np.round(km / self.length_unit[1], 9))

    def dates(self, model: Model, steps: int) -> tuple[Array, str]:
        seconds = np.round(60 * model.time(np.arange(steps + 1)), 3)
        return self.clock.start + seconds, self.clock.name

    def places(self, model: Model) -> dict[str, "Coordinate"]:
        assert isinstance(model, RoadModel)
        edges = self.position(model.grid.edges_km)
        units = "km" if self.length_unit[0] == "km" else "mile"
        about = {"units": units, "long_name": self.position_column}
        return {
            "file_position": (
                ("cell",),
                self.position(model.grid.centres_km),
                about | {"bounds": "file_position_bounds"},
            ),
            "file_position_bounds": (("cell", "bound"), np.c_[edges[:-1], edges[1:]], {}),
            "station": (("station",), np.array(self.names), {"standard_name": "platform_name"}),
            "station_position": (("station",), self.position(np.array(self.along_km)), about),
            "station_held_out": (
                ("station",),
                np.array(self.held_out, np.int8),
                {"units": "1", "long_name": "1 if the filter was not given its readings"},
            ),
        }
