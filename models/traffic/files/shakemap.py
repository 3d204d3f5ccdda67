"""The grid of a USGS ShakeMap."""

from dataclasses import dataclass
from xml.etree.ElementTree import Element

import numpy as np

from filterbench.core.arrays import Array
from filterbench.core.errors import InputError

# Accelerations are in percent g, whether or not they say so.
_ACCELERATIONS = {"PGA": "pga", "PSA03": "sa03", "PSA10": "sa10", "PSA30": "sa30"}
_PER_G = {"": 100, "pctg": 100, "%g": 100, "g": 1}


@dataclass
class ShakeMap:
    lats: Array
    lons: Array
    #: By measure, (lats, lons), both rising: accelerations in g, and `pgv` in cm/s.
    measures: dict[str, Array]

    def at(self, lat: float, lon: float, what: str) -> dict[str, float]:
        """Bilinear between the four nearest points. `what` is named if it lies outside."""
        lon += 360 * (lon < self.lons[0] and lon + 360 <= self.lons[-1])
        if not (self.lats[0] <= lat <= self.lats[-1] and self.lons[0] <= lon <= self.lons[-1]):
            raise InputError(
                f"{what} at {lat:g}, {lon:g} is outside the ShakeMap grid, which covers latitudes "
                f"{self.lats[0]:g} to {self.lats[-1]:g} and longitudes "
                f"{self.lons[0]:g} to {self.lons[-1]:g}"
            )
        row = min(int(np.searchsorted(self.lats, lat, "right")), len(self.lats) - 1)
        rows = slice(row - 1, row + 1)
        return {
            name: float(
                np.interp(lat, self.lats[rows], [np.interp(lon, self.lons, r) for r in grid[rows]])
            )
            for name, grid in self.measures.items()
        }


def read_shakemap(root: Element) -> ShakeMap:
    try:
        fields = sorted(root.iter("grid_field"), key=lambda field: int(field.attrib["index"]))
        size = next(root.iter("grid_specification"), Element("")).attrib
        shape = int(size["nlat"]), int(size["nlon"]), len(fields)
        data = np.array((root.findtext("grid_data") or "").split(), float)
    except ValueError as error:
        raise InputError(f"the grid holds something that is not a number: {error}") from None
    if min(shape) < 2 or data.size != shape[0] * shape[1] * shape[2] or not np.isfinite(data).all():
        raise InputError(
            f"the grid should hold {' × '.join(map(str, shape))} finite numbers; it has {data.size}"
        )
    # Rows start at the north-west corner, and longitude changes fastest.
    grids = data.reshape(shape)[::-1].transpose(2, 0, 1)
    by_name = {
        f.attrib["name"].upper(): (f.get("units", "").lower(), g)
        for f, g in zip(fields, grids, strict=True)
    }
    lats, lons = by_name["LAT"][1][:, 0], np.unwrap(by_name["LON"][1][0], period=360)
    if (np.diff(lats) <= 0).any() or (np.diff(lons) <= 0).any():
        raise InputError("the grid's rows do not run from the north-west corner, longitude fastest")
    measures = {"pgv": by_name["PGV"][1]} if "PGV" in by_name else {}
    for name in _ACCELERATIONS.keys() & by_name.keys():
        units, grid = by_name[name]
        if units not in _PER_G:
            raise InputError(f"the grid gives {name} in {units!r}, not in percent g")
        measures[_ACCELERATIONS[name]] = grid / _PER_G[units]
    return ShakeMap(lats, lons, dict(sorted(measures.items())))
