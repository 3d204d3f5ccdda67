"""Density from whatever a station measures."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from filterbench.numerics.arrays import Array

USUAL_LENGTH_M = 6.5  # Of a vehicle and the detector together.
USUAL_SPEED_KMH, USUAL_CAPACITY_VPH, USUAL_WAVE_KMH = 105.0, 2000.0, 18.5
_SLOWEST_KMH = 3.0
_HOW = {
    "density": "is the file's own",
    "occupancy": "is occupancy over an effective vehicle length of {:.2f} m",
    "flow and speed": "is flow over speed",
    "speed": "is read from speed alone, by a usual diagram, so free flow is only a guess",
    "flow": f"is flow over {USUAL_SPEED_KMH:g} km/h; flow alone cannot show a queue",
}


@dataclass
class DensityRule:
    """`lanes` stands in wherever the file gives no lane count."""

    source: str
    vehicle_length_m: float
    lanes: int

    @classmethod
    def fitted(
        cls, values: Mapping[str, Array], length_m: float | None, lanes: int | None
    ) -> "DensityRule":
        has = {name for name, each in values.items() if np.isfinite(each).any()}
        source = next(name for name in _HOW if set(name.split(" and ")) <= has)
        rule = cls(source, length_m or USUAL_LENGTH_M, lanes or _lane_count(values, has, length_m))
        if length_m is None and {"occupancy", "flow", "speed", "lanes"} <= has:
            with np.errstate(divide="ignore", invalid="ignore"):
                metres = 1000 * values["occupancy"] * values["speed"] / rule.flow_per_lane(values)
            if len(metres := metres[(metres > 2) & (metres < 25)]):
                rule.vehicle_length_m = float(np.median(metres))
        return rule

    def describe(self) -> str:
        return f"density {_HOW[self.source].format(self.vehicle_length_m)}"

    def _lanes(self, values: Mapping[str, Array]) -> Array | int:
        return np.nan_to_num(values["lanes"], nan=self.lanes) if "lanes" in values else self.lanes

    def flow_per_lane(self, values: Mapping[str, Array]) -> Array:
        flow: Array = values["flow"] / self._lanes(values)
        return flow

    def per_lane(self, values: Mapping[str, Array]) -> Array:
        """In veh/km/lane. Where the usual source is blank, another measured one stands in."""
        sources = [name for name in list(_HOW)[:3] if set(name.split(" and ")) <= values.keys()]
        density = self._from(self.source, values)
        for source in sources:
            density = np.where(np.isnan(density), self._from(source, values), density)
        return density

    def _from(self, source: str, values: Mapping[str, Array]) -> Array:
        if source == "density":
            return np.asarray(values["density"] / self._lanes(values))
        if source == "occupancy":
            return values["occupancy"] * (1000 / self.vehicle_length_m)
        if source == "speed":
            jam = USUAL_CAPACITY_VPH * (1 / USUAL_SPEED_KMH + 1 / USUAL_WAVE_KMH)
            return jam * USUAL_WAVE_KMH / (values["speed"] + USUAL_WAVE_KMH)
        flow = self.flow_per_lane(values)
        speed = USUAL_SPEED_KMH if source == "flow" else np.maximum(values["speed"], _SLOWEST_KMH)
        return np.where(flow == 0, 0, flow / speed)


def _lane_count(values: Mapping[str, Array], has: set[str], length_m: float | None) -> int:
    """The file's usual count, or one that fits its totals. With no totals, all is for one lane."""
    if "lanes" in has:
        lanes = np.nanmedian(values["lanes"])
    elif {"flow", "speed", "occupancy"} <= has:
        moving = values["occupancy"] * values["speed"] * 1000 / (length_m or USUAL_LENGTH_M)
        lanes = np.nansum(values["flow"] + 0 * moving) / max(
            np.nansum(moving + 0 * values["flow"]), 1
        )
    elif "flow" in has:
        lanes = np.nanquantile(values["flow"], 0.95) / USUAL_CAPACITY_VPH
    elif "density" in has:
        light, heavy = np.nanquantile(values["density"], [0.25, 0.999])
        lanes = max(light / 15, heavy / 120)
    else:
        lanes = 1
    return int(np.clip(np.rint(lanes), 1, 30))
